"""`nswhittle decide`, `import`, `correct` and `register`: a file, sent to a running service."""

import codecs
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer
from pydantic_core import from_json, to_json

from nswhittle._client import DEFAULT_URL
from nswhittle.service.cli.options import (
    CohortName,
    Url,
    client_at,
    parsed_amount,
    parsed_control,
    parsed_json,
)
from nswhittle.service.cli.output import is_writable
from nswhittle.service.cli.reading import ActionCosts, reads_file, receipt_text
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.quoting import quoted, shown
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt

File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="CSV, TSV, a workbook, Parquet or JSON Lines.")]

_NEW_COHORT = "The new cohort"


def _setting(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_NEW_COHORT)


@reads_file
def decide(
    cohort: CohortName,
    file: File,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", dir_okay=False, help="A workbook if it ends in .xlsx, else CSV. By default stdout."
        ),
    ] = None,
    step: Annotated[int | None, typer.Option(help="The step's number, which makes a second run safe.")] = None,
    budget: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="In place of the cohort's, for this step.")
    ] = None,
    cap: Annotated[
        list[str] | None,
        typer.Option(metavar="ACTION=N", help="In place of an action's cap, for this step. Repeat it."),
    ] = None,
    force_in: Annotated[
        list[str] | None, typer.Option(metavar="ARM", help="An arm to activate, or ARM=ACTION. Repeat it.")
    ] = None,
    force_out: Annotated[list[str] | None, typer.Option(metavar="ARM", help="An arm to leave out. Repeat it.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Store nothing.")] = False,
    url: Url = DEFAULT_URL,
    *,
    reading: Reading,
) -> None:
    """Take a step from a spreadsheet with the columns arm and state, and write the call sheet: the arms to activate."""
    import polars as pl

    from nswhittle.service.files.writing import csv_chunks, workbook_bytes

    if output and not is_writable(output):
        raise Invalid(f"cannot write {output}, so no step was taken")
    options: dict[str, Any] = {
        "budget": None if budget is None else parsed_amount(budget, "--budget"),
        "force_in": force_in,
        "force_out": force_out,
        "format": "json",
    }
    options |= {"dry_run": dry_run} | ({"cap": cap} if cap else {})
    with client_at(url) as client:
        answer = from_json(str(client.step_from_file(cohort, file, step=step, **options, **reading.as_text())))
    done = "A dry run: nothing was stored." if dry_run else f"Took step {answer['step']}."
    if "spent" in answer:
        counts = ", ".join(f"{shown(action)} {count:,}" for action, count in Counter(answer["actions"]).items())
        done += f" The list ({counts or 'empty'}) costs {answer['spent']:,.15g} of {answer['budget']:,.15g}."
    notes = receipt_text(Receipt(**answer["receipt"]), answer["warnings"]) if answer["receipt"] else ""
    typer.echo(f"{done}\n{notes}".strip(), err=True)
    table = pl.DataFrame(answer["call_sheet"], strict=False)
    if output is None:
        typer.echo(b"".join(csv_chunks([table])).decode(), nl=False)
        return
    is_workbook = output.suffix.lower() == ".xlsx"
    # The mark makes Excel read CSV as UTF-8.
    content = workbook_bytes(table, "Sheet1") if is_workbook else codecs.BOM_UTF8 + b"".join(csv_chunks([table]))
    try:
        output.write_bytes(content)
    except OSError as error:
        again = "" if dry_run else f"; to get the list, run the command again with --step {answer['step']}"
        raise Invalid(f"cannot write {output}: {error.strerror}{again}") from error


@reads_file
def import_trace(
    cohort: CohortName,
    file: File,
    rewards: Annotated[str | None, _setting("STATE=R,...", "With --budget: create the cohort.")] = None,
    budget: Annotated[str | None, _setting("AMOUNT", "With --rewards: create the cohort.")] = None,
    action: ActionCosts = None,
    feature: Annotated[list[str] | None, _setting("NAME", "A column of numbers that describe arms. Repeat it.")] = None,
    detail: Annotated[list[str] | None, _setting("NAME", "A column to keep, such as Phone. Repeat it.")] = None,
    label: Annotated[list[str] | None, _setting("NAME", "A column for rules and reports. Repeat it.")] = None,
    rules: Annotated[str | None, _setting("JSON", 'Its rules, such as {"cooldown": 2}.')] = None,
    control: Annotated[str | None, _setting("JSON", 'Its control share, such as {"share": 0.2} or just 0.2.')] = None,
    discount: Annotated[
        float | None, _setting("NUMBER", "What reward one step later is worth; by default 0.9.")
    ] = None,
    url: Url = DEFAULT_URL,
    *,
    reading: Reading,
) -> None:
    """Start a cohort from a history, so that its first list already knows the past."""
    from nswhittle.service.traces.rewards import parse_actions, parse_rewards

    if (rewards is None) != (budget is None):
        raise Invalid("give both --rewards and --budget to create the cohort, or neither if it exists")
    given = {
        "features": feature or None,
        "rules": parsed_json(rules, "--rules") if rules else None,
        "discount": discount,
        "control": parsed_control(control) if control else None,
        "actions": {name: {"cost": cost} for name, cost in parse_actions(action or ()).items()} or None,
        "details": detail or None,
        "labels": label or None,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    if settings and rewards is None:
        flag = name if (name := next(iter(settings))) == "rules" else name.removesuffix("s")
        raise Invalid(f"--{flag} is for a cohort that the import creates, so give --rewards and --budget too")
    with client_at(url) as client:
        created = False
        if rewards is not None and budget is not None:
            table, created = parse_rewards(rewards), all(each.cohort != cohort for each in client.cohorts())
            client.create_cohort(
                cohort, states=table, rewards=table, budget=parsed_amount(budget, "--budget"), **settings
            )
        try:
            found = client.import_trace(cohort, file, **reading.as_text())
        except (Invalid, TooLarge):
            if created:  # so that the command can be run again with other states
                client.delete_cohort(cohort)
            raise
    typer.echo(f"Imported {found.step} steps of {found.arm_count} arms. The next step is {found.step + 1}.")
    typer.echo(receipt_text(Receipt.model_validate(found.model_dump()["receipt"])))


@reads_file
def correct(
    cohort: CohortName,
    file: Annotated[
        Path | None, typer.Argument(dir_okay=False, help="With the columns step, arm, and state or action.")
    ] = None,
    step: Annotated[
        int | None, typer.Option(help="In place of a file: the step, by the cohort's count from 1.")
    ] = None,
    at: Annotated[str | None, typer.Option(help="In place of --step: its date, or what your files call it.")] = None,
    arm: Annotated[str | None, typer.Option(help="In place of a file: the arm.")] = None,
    state: Annotated[str | None, typer.Option(help="Its state at that step; empty for not seen.")] = None,
    action: Annotated[
        bool | None,
        typer.Option(
            help="Whether it was then activated. A name may follow, as in --action visit.", show_default=False
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    *,
    reading: Reading,
) -> None:
    """Correct what past steps held. The cohort then learns as if the right facts had come on time."""
    given = {"step": at or step, "arm": arm, "action": action}
    if action and file and arm:  # the flag takes no value, so the action's name stands where a file would
        given["action"], file = str(file), None
    one: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    one |= {} if state is None else {"state": state or None}
    if bool(file) == bool(one) or (one and not ({"step", "arm"} < one.keys())) or (at and step):
        raise Invalid(
            "give a file of corrections, or else --step or --at, and --arm, with --state, --action or --no-action"
        )
    if file and not file.exists():
        raise Invalid(f"there is no file {quoted(str(file))}")
    with client_at(url) as client, TemporaryDirectory(prefix="nswhittle-") as folder:
        if at:
            (file := Path(folder, "correction")).write_bytes(
                to_json({name: "not seen" if value is None else value for name, value in one.items()})
            )
        done = client.correct_from_file(cohort, file, **reading.as_text()) if file else client.correct(cohort, [one])
        imports = [event["detail"] for event in client.events(cohort) if event["kind"] == "imported"] if step else []
    typer.echo(f"Corrections that changed the past: {done.changed:,}. Already so: {done.unchanged:,}.")
    if imports and (first := str(imports[-1]["first"])).isdecimal() and first != "1":
        typer.echo(
            f"--step counts from 1, where your history counts from {first}. To name a step as it does, give --at."
        )
    if receipt := done.model_dump().get("receipt"):
        typer.echo(receipt_text(Receipt(**receipt), first_line=1))


@reads_file
def register(
    cohort: CohortName,
    file: File,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and store nothing.")] = False,
    url: Url = DEFAULT_URL,
    *,
    reading: Reading,
) -> None:
    """Add or change arms between steps, from a spreadsheet with the column arm and one for each detail or label."""
    with client_at(url) as client:
        done = client.register_from_file(cohort, file, dry_run=dry_run, **reading.as_text())
    counts = f"{done.added:,} added, {done.changed:,} changed, {done.unchanged:,} already so."
    typer.echo(f"A dry run: nothing was stored. Arms: {counts}" if dry_run else f"Arms: {counts}")
    typer.echo(receipt_text(Receipt.model_validate(done.receipt), done.warnings, first_line=1))
