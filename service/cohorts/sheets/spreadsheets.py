"""Users' files as a step, a history, corrections or a change of the register, each read in the cohort's usual way."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from nswhittle.service.cohorts.amending import corrections
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.lifecycle import describe_cohort
from nswhittle.service.cohorts.register import registering
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet, sheet_of_step
from nswhittle.service.cohorts.sheets.known_arms import doubt_lifted, doubt_strangers, known_of
from nswhittle.service.cohorts.sheets.naming_steps import RECENT, calendar_of
from nswhittle.service.cohorts.sheets.usual_reading import as_usual, to_remember, words_of
from nswhittle.service.cohorts.sheets.warm_start import import_trace, new_cohort
from nswhittle.service.cohorts.stepping import steps
from nswhittle.service.errors import Invalid
from nswhittle.service.files.faults import refused, remark
from nswhittle.service.schemas.changes import Correction
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.files import ImportView
from nswhittle.service.schemas.observations import NAMED_COLUMNS, ArmFacts, SheetRequest
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.register import Registered, RegisterRequest
from nswhittle.service.schemas.views import Corrected
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.calendar import Calendar
from nswhittle.service.traces.corrections import CorrectionsFile, corrections_in
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.sheets import Sheet, read_register, read_sheet

_ITEM = re.compile(r"(?:observations|corrections|arms)[\w.]*\[(\d+)\][\w.]*(?: \(arm .*?\))?")


def step_from_sheet(
    stores: Stores,
    name: str,
    file: Path,
    reading: Reading,
    key: str | None,
    *,
    step: int | None = None,
    budget: float | None = None,
    force_in: Sequence[str | Mapping[str, Any]] = (),
    force_out: Sequence[str] = (),
    dry_run: bool = False,
    caps: Mapping[str, int | None] | None = None,
    workers: Mapping[str, Any] | None = None,
    remember: Mapping[str, Any] = {},
    answers: Sequence[Callable[[Sheet, Directory], None]] = (),
) -> tuple[CallSheet, bool]:
    """The call sheet, and whether a new step was taken: not so in a dry run or a retry.

    `remember` are settings that change with the step, and with which the sheet is read. `answers` mend its cells.
    """
    cohort = stores.audit.cohort(name)
    settings, how = cohort.settings.model_copy(update=remember), as_usual(reading, cohort.settings)
    directory = load_directory(stores, cohort)
    sheet = read_sheet(
        file, how, known_of(stores, cohort, directory), **words_of(settings, [*filter(None, directory.label_values)])
    )
    for answer in answers:
        answer(sheet, directory)
    label, is_next = None, step in (None, cohort.step + 1)
    if sheet.step and is_next:
        label = _calendar(stores, cohort, how, RECENT).label_of_sheet(sheet.step, sheet.remarks)
    doubt_lifted(sheet, directory)
    fields = {
        "observations": sheet.observations,
        "step": step,
        "budget": budget,
        "force_in": [_with_action(item, settings, sheet.observations["arm"]) for item in force_in],
        "force_out": list(force_out),
        "caps": dict(caps or {}),
        "workers": workers,
        "receipt": sheet.receipt.model_copy(update={"warnings": sheet.remarks.warnings}),
        "rows": sheet.rows,
        "doubts": sheet.remarks.doubts,
        "accept": reading.accept or not is_next,  # a retry is held against the stored step
        "label": label,
        "remember": {**remember, **to_remember(reading, settings)},
    }
    with _by_row(sheet.rows, sheet.observations["arm"]):
        request = validate(SheetRequest, fields)
        decision, is_new = (
            (steps.dry_run(stores, name, request), False) if dry_run else steps.take_step(stores, name, request, key)
        )
    return sheet_of_step(stores, name, decision, sheet.observations, sheet.others), is_new


def import_file(stores: Stores, name: str, file: Path, reading: Reading, key: str | None) -> ImportView:
    """The history becomes the first steps of a cohort that has taken none."""
    cohort = new_cohort(stores, name)
    settings = cohort.settings
    history = read_history(file, as_usual(reading, settings), groups=cohort.groups, **words_of(settings))
    # A spell's start, or a part of a date, is no column that a week's sheet has; nor is its column A.
    parts = {"stop", "year", "slot"}
    unusual = parts | ({"step"} if history.receipt.columns.keys() & parts else set())
    unusual |= set(reading.columns) if reading.no_header else set()
    reading = reading.model_copy(update={"date_order": reading.date_order or history.date_order})
    remembered = to_remember(reading, settings, unusual)
    import_trace(stores, name, history.trace, key, history.labels, remembered, history.entries)
    return ImportView(**vars(describe_cohort(stores, name)), receipt=history.receipt)


def corrections_from_file(stores: Stores, name: str, file: Path, reading: Reading) -> tuple[list[Correction], Receipt]:
    """The file has the columns step and arm, and state or action or both. Nothing is stored."""
    found, _, receipt = _corrections(stores, name, file, reading)
    return found, receipt


def correct_from_file(stores: Stores, name: str, file: Path, reading: Reading, key: str | None) -> Corrected:
    """All its rows are applied, or none."""
    found, rows, receipt = _corrections(stores, name, file, reading)
    with _by_row(rows):
        return corrections.correct(stores, name, found, key).model_copy(update={"receipt": receipt})


def register_from_file(
    stores: Stores, name: str, file: Path, reading: Reading, *, settings: CohortSettings | None = None
) -> tuple[list[ArmFacts], Receipt]:
    """The arms that a sheet would add or change. Nothing is stored. `settings` stand in for the cohort's."""
    arms, _, receipt = _entries(stores, name, file, reading, settings)
    return arms, receipt


def register_file(
    stores: Stores, name: str, file: Path, reading: Reading, key: str | None, *, dry_run: bool, already_done: bool
) -> Registered:
    arms, rows, receipt = _entries(stores, name, file, reading, None)
    with _by_row(rows):
        done = registering.register(stores, name, arms, key, dry_run=dry_run, already_done=already_done)
    receipt = receipt.model_copy(update={"new_arms": done.added, "known_arms": done.changed + done.unchanged})
    return done.model_copy(update={"receipt": receipt, "warnings": [*receipt.warnings, *done.warnings]})


def _with_action(item: str | Mapping[str, Any], settings: CohortSettings, arms: Sequence[str]) -> object:
    """A flag or a query parameter gives an arm's action as ARM=ACTION."""
    if isinstance(item, str) and settings.actions and "=" in item and item not in arms:
        return dict(zip(("arm", "action"), item.rsplit("=", 1), strict=True))
    return item


def _corrections(stores: Stores, name: str, file: Path, reading: Reading) -> CorrectionsFile:
    cohort = stores.audit.cohort(name)
    how, arms = as_usual(reading, cohort.settings), load_directory(stores, cohort).positions
    return corrections_in(file, how, _calendar(stores, cohort, how), arms, **words_of(cohort.settings))


def _entries(
    stores: Stores, name: str, file: Path, reading: Reading, settings: CohortSettings | None
) -> tuple[list[ArmFacts], list[int], Receipt]:
    cohort = stores.audit.cohort(name)
    settings, directory = settings or cohort.settings, load_directory(stores, cohort)
    known, words = known_of(stores, cohort, directory), words_of(settings, [*filter(None, directory.label_values)])
    sheet = read_register(file, as_usual(reading, settings), known, **words)
    doubt_strangers(sheet, directory, cohort.groups)
    receipt = sheet.receipt.model_copy(update={"warnings": sheet.remarks.settle(reading.accept)})
    arms: list[dict[str, Any]] = [{} for _ in sheet.rows]
    for field, column in sheet.observations.items():
        for part, values in column.items() if field in NAMED_COLUMNS else [(None, column)]:
            for arm, value in zip(arms, values, strict=True):
                if value is not None:
                    (arm if part is None else arm.setdefault(field, {}))[field if part is None else part] = value
    with _by_row(sheet.rows):
        return validate(RegisterRequest, {"arms": arms}).arms, sheet.rows, receipt


def _calendar(stores: Stores, cohort: Cohort, reading: Reading, last: int | None = None) -> Calendar:
    return replace(calendar_of(stores, cohort, last), reading=reading)


@contextmanager
def _by_row(rows: Sequence[int], arms: Sequence[str] = ()) -> Iterator[None]:
    """A refusal of the request that a file stands for names a row of the file, in place of an item of JSON."""
    try:
        yield
    except Invalid as refusal:
        facts = dict(refusal.facts)
        field, arm = str(facts.pop("field", "")), facts.get("arm")
        if item := _ITEM.match(str(refusal)):
            message, row = _ITEM.sub(lambda each: f"row {rows[int(each[1])]}", str(refusal)), rows[int(item[1])]
        elif arm in arms and not field.startswith("force"):
            message = f"row {(row := rows[arms.index(arm)])}: {refusal}"
        else:
            raise
        raise refused(remark("other", message, rows=[row]), Invalid, **facts | {"row": row, "rows": [row]}) from None
