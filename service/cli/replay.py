"""`nswhittle replay`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from nswhittle.service.cli.options import parsed_control, parsed_json
from nswhittle.service.cli.output import check_output, progress_bar, write_report
from nswhittle.service.cli.reading import ActionCosts, reads_file
from nswhittle.service.schemas.reading import Reading


@reads_file
def replay(
    file: Annotated[Path, Argument(help="A table with the columns step, arm, state and action.")],
    rewards: Annotated[
        str | None,
        Option(metavar="STATE=R,...", help="What each state is worth. STATE=REST:ACTIVATE if the action matters."),
    ] = None,
    budget: Annotated[
        float | None,
        Option(metavar="K", help="Activations per step, or with --action money, to try beside what the log spent."),
    ] = None,
    action: ActionCosts = None,
    discount: Annotated[float, Option(help="What reward one step later is worth.")] = 0.9,
    policy: Annotated[
        list[str] | None,
        Option(
            help="A policy's name, or module:Class. Repeat it.",
            show_default="adaptive, paper, worst-first, round-robin, random",
        ),
    ] = None,
    rules: Annotated[str | None, Option(metavar="JSON", help="A cohort's rules, as in the API.")] = None,
    control: Annotated[str | None, Option(metavar="JSON", help="A control share, as in the API.")] = None,
    draws: Annotated[int | None, Option(help="Models to draw.", show_default="fewer for a larger trace")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 0,
    feature: Annotated[list[str] | None, Option(metavar="NAME", help="A feature's column. Repeat it.")] = None,
    expected_gain: Annotated[
        float | None,
        Option(help="The gain per arm and step to plan a trial for.", show_default="the best policy's"),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")] = False,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Also write a report with charts.")] = None,
    *,
    reading: Reading,
) -> None:
    """Judge a log: would any policy have earned more than its actions did?"""
    from nswhittle.service.replays import run
    from nswhittle.service.replays.report import render_report
    from nswhittle.service.simulations import inputs
    from nswhittle.service.traces.rewards import parse_actions, parse_rewards

    check_output(report, "--report", ("html", "htm"))
    with progress_bar("Replaying") as progress:
        result = run.replay(
            file,
            policies=[*map(inputs.find_policy, policy)] if policy else None,
            progress=progress,
            rewards=None if rewards is None else parse_rewards(rewards),
            actions=parse_actions(action or ()),
            budget=budget,
            discount=discount,
            rules=parsed_json(rules, "--rules") if rules else {},
            control=parsed_control(control) if control else None,
            draws=draws,
            seed=seed,
            features=feature or [],
            expected_gain=expected_gain,
            **dict(reading),
        )
    typer.echo(result.model_dump_json(indent=2) if as_json else str(result))
    if report:
        write_report(report, render_report, result)
