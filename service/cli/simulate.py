"""`nswhittle simulate`"""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from typer import Argument, Option

from nswhittle.service.cli.output import check_output, progress_bar
from nswhittle.service.errors import Invalid

_DEFAULT_POLICIES = ["adaptive", "paper", "ucwhittle", "worst-first", "random", "oracle"]
_WITH_SEVERAL_ACTIONS = ["adaptive", "myopic", "worst-first", "random", "oracle"]
_WORTH_SAYING = 0.1


def simulate(
    world: Annotated[str, Argument(help="A named world (see --list) or a JSON world file.")] = "backfire-flip",
    policy: Annotated[
        list[str] | None,
        Option(help="A policy's name, or module:Class. Repeat it.", show_default=", ".join(_DEFAULT_POLICIES)),
    ] = None,
    seeds: Annotated[int, Option(min=1, max=1000, help="How many cohorts to draw from the world.")] = 5,
    rules: Annotated[str | None, Option(metavar="JSON", help="A cohort's rules, as in the API.")] = None,
    control: Annotated[str | None, Option(metavar="JSON", help="A control share, as in the API.")] = None,
    regret: Annotated[bool, Option(help="Compute the paper's regret at every step.")] = True,
    workers: Annotated[int | None, Option(min=1, help="Processes.", show_default="one for each core")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")] = False,
    plot: Annotated[Path | None, Option(help="Draw reward and regret to a .png, .svg or .pdf file.")] = None,
    trace: Annotated[Path | None, Option(help="Save the first policy's first run as .csv or .parquet.")] = None,
    list_worlds: Annotated[bool, Option("--list", help="List the named worlds.")] = False,
) -> None:
    """Compare policies in a simulated world. A score of 0 is random choice, and 1 knows the true transitions."""
    from nswhittle.core.worlds import compare_policies
    from nswhittle.service.rendering.drawing import FORMATS, save_figure
    from nswhittle.service.simulations import inputs, outputs
    from nswhittle.service.traces.writing import write_trace

    if list_worlds:
        return _print_worlds(as_json)
    check_output(plot, "--plot", FORMATS)
    check_output(trace, "--trace", ("csv", "parquet"))
    source = inputs.find_world(world)
    for action in (first := source.draw(0)).unaffordable():
        typer.echo(f"Warning: {action!r} costs more than the whole budget, so it is never chosen.", err=True)
    usual = _WITH_SEVERAL_ACTIONS if first.problem.action_count > 2 else _DEFAULT_POLICIES
    policies = {text: inputs.find_policy(text) for text in policy or usual}
    with progress_bar("Simulating") as progress:
        result = compare_policies.simulate(
            source,
            policies,
            seeds=seeds,
            rules=inputs.parse_rules(rules, source),
            control=inputs.parse_control(control),
            regret=regret,
            workers=workers or 2 * seeds,
            progress=lambda done, total: progress(done / total),
        )
    if as_json:
        typer.echo(json.dumps({"world": world} | outputs.as_json(result), indent=2))
    else:
        typer.echo(f"{result}\n\n" + ("One seed." if seeds == 1 else f"Means of {seeds} seeds, with 95% intervals."))
        typer.echo("Score: 0 is random choice, 1 the oracle. The rest are totals over a run.")
        for name, series in result.series.items():
            if (saturated := series["saturated"].mean()) >= _WORTH_SAYING:
                typer.echo(
                    f"{name}: {saturated:.0%} of its confidence sets were so wide as to hold every distribution."
                )
    if trace:
        write_trace(result.trace(next(iter(result.scores)), result.seeds[0]), trace)
    if plot:
        try:
            save_figure(outputs.charts(result), plot)
        except OSError as error:
            raise Invalid(f"cannot write {plot}: {error.strerror}") from error
    return None


def _print_worlds(as_json: bool) -> None:
    from nswhittle.service.simulations.outputs import listed_worlds

    if as_json:
        typer.echo(json.dumps(listed_worlds(), indent=2))
        return
    fields = "family", "menu", "drift", "states", "arms", "budget", "steps"
    table = Table("world", *fields, "held out", box=None, pad_edge=False, collapse_padding=True)
    for name, listed in listed_worlds().items():
        table.add_row(name, *(str(listed["spec"][field]) for field in fields), "yes" if listed["held_out"] else "")
    Console().print(table)
