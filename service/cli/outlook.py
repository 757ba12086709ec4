"""`nswhittle outlook`"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from nswhittle._client import DEFAULT_URL
from nswhittle.service.cli.options import Url, client_at, parsed_amount, parsed_json
from nswhittle.service.cli.output import check_output, progress_bar, write_report
from nswhittle.service.cli.reading import ActionCosts, reads_file
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading

if TYPE_CHECKING:
    from nswhittle.service.outlooks.request import OutlookRequest
    from nswhittle.service.outlooks.result import OutlookResult

_POLL_SECONDS = 0.5


def _for_a_trace(text: str, metavar: str | None = None, default: str | bool = False) -> Any:
    return Option(metavar=metavar, help=text, show_default=default, rich_help_panel="For a trace, in place of settings")


@reads_file
def outlook(
    source: Annotated[
        str, Argument(metavar="COHORT_OR_FILE", help="A cohort's name, or a trace, which needs no server.")
    ],
    steps: Annotated[int, Option(help="How many steps to look ahead.")] = 10,
    budget: Annotated[
        list[str] | None,
        Option(
            metavar="B",
            help="A budget to try. Repeat it. For one that changes, give each step's with colons between: 20:20:24.",
            show_default="none, the usual, and a fifth more",
        ),
    ] = None,
    at_most: Annotated[str | None, Option(metavar="STATE=N", help="Find the least budget that ends so.")] = None,
    at_least: Annotated[str | None, Option(metavar="STATE=N", help="The other kind of target.")] = None,
    seed: Annotated[int | None, Option(help="The same seed gives the same result.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")] = False,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Also write a report with charts.")] = None,
    url: Url = DEFAULT_URL,
    rewards: Annotated[str | None, _for_a_trace("What each state is worth.", "STATE=R,...")] = None,
    action: ActionCosts = None,
    policy: Annotated[str | None, _for_a_trace("A policy's name, or module:Class.", default="adaptive")] = None,
    rules: Annotated[str | None, _for_a_trace("A cohort's rules, as in the API.", "JSON")] = None,
    discount: Annotated[float | None, _for_a_trace("What reward one step later is worth.", default="0.9")] = None,
    feature: Annotated[list[str] | None, _for_a_trace("A feature's column. Repeat it.", "NAME")] = None,
    *,
    reading: Reading,
) -> None:
    """Look ahead: what will each budget buy, and what budget does a goal need?"""
    from nswhittle.service.outlooks.report import render_report
    from nswhittle.service.traces.rewards import parse_actions, parse_rewards

    check_output(report, "--report", ("html", "htm"))
    request = _request(steps, budget, {"at_most": at_most, "at_least": at_least}, seed)
    settings: dict[str, Any] = {
        "rewards": rewards and parse_rewards(rewards),
        "actions": action and parse_actions(action),
    }
    settings |= {"rules": rules and parsed_json(rules, "--rules"), "discount": discount, "features": feature}
    settings = {name: value for name, value in settings.items() if value is not None}
    with progress_bar("Looking ahead") as progress:
        if Path(source).is_file():
            result = _of_trace(Path(source), dict(reading) | settings, request, policy or "adaptive", progress)
        elif settings or policy or reading != Reading() or "/" in source:
            raise Invalid(
                f"there is no file {quoted(source)}. A cohort has its own settings, and takes no flags for them"
            )
        else:
            result = _of_cohort(url, source, request, progress)
    typer.echo(result.model_dump_json(indent=2) if as_json else str(result))
    if report:
        write_report(report, render_report, result)


def _request(
    steps: int, budgets: list[str] | None, targets: dict[str, str | None], seed: int | None
) -> "OutlookRequest":
    from nswhittle.service.outlooks.request import OutlookRequest
    from nswhittle.service.schemas.parsing import validate

    asked: dict[str, Any] = {"steps": steps, "seed": seed}
    if budgets:
        each_step = [[parsed_amount(part, "--budget") for part in budget.split(":")] for budget in budgets]
        asked["budgets"] = [parts if len(parts) > 1 else parts[0] for parts in each_step]
    for bound, text in targets.items():
        if text is not None:
            state, _, count = text.rpartition("=")
            if not state or "target" in asked:
                raise Invalid("give one target, as in --at-most poor=40 or --at-least good=200")
            asked["target"] = {"state": state, bound: parsed_amount(count, f"--{bound.replace('_', '-')}")}
    return validate(OutlookRequest, asked)


def _of_trace(
    file: Path, settings: dict[str, Any], request: "OutlookRequest", policy: str, progress: Callable[[float], None]
) -> "OutlookResult":
    from nswhittle.core.policies import POLICIES
    from nswhittle.service.jobs.histories import TraceOptions
    from nswhittle.service.outlooks.run import trace_outlook
    from nswhittle.service.schemas.parsing import validate
    from nswhittle.service.simulations.inputs import find_policy

    if isinstance(maker := find_policy(policy), str):
        if maker not in POLICIES:
            raise Invalid(f"--policy {maker} knows a simulated world's true chances, so it cannot run a trace")
        maker = POLICIES[maker]
    options = validate(TraceOptions, settings | {"seed": request.seed or 0})
    return trace_outlook(file, options, request, (policy, maker), progress)


def _of_cohort(url: str, cohort: str, request: "OutlookRequest", progress: Callable[[float], None]) -> "OutlookResult":
    from nswhittle.service.outlooks.jobs import OutlookView

    with client_at(url) as client:
        job = client.start_outlook(cohort, **request.model_dump(mode="json", exclude_none=True))
        while job.status in ("queued", "running"):
            progress(job.progress)
            time.sleep(_POLL_SECONDS)
            job = client.outlook(cohort, job.id)
    view = OutlookView.model_validate_json(job.model_dump_json(exclude_unset=True, warnings=False))
    if view.result is None:
        raise Invalid(view.error or f"the outlook was {view.status}")
    return view.result
