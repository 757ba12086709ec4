"""Reading users' files as a cohort's files are read: with its states, features, bands and remembered settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nswhittle.service.cohorts.amending import corrections
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.lifecycle import describe_cohort
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet, call_sheet, step_labels
from nswhittle.service.cohorts.sheets.warm_start import import_trace, new_cohort
from nswhittle.service.cohorts.stepping import steps
from nswhittle.service.files.names import position_of
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.files import ImportView
from nswhittle.service.schemas.observations import SheetRequest
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading, Remembered
from nswhittle.service.schemas.views import Corrected
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.corrections import Past, corrections_in
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.sheets import read_sheet
from nswhittle.service.traces.step_labels import label_of_sheet


def step_from_sheet(
    stores: Stores,
    name: str,
    file: Path,
    reading: Reading,
    key: str | None,
    *,
    step: int | None = None,
    budget: int | None = None,
    force_in: Sequence[str] = (),
    force_out: Sequence[str] = (),
    dry_run: bool = False,
) -> tuple[CallSheet, bool]:
    """The call sheet, and whether a new step was taken: not so in a dry run or a retry."""
    cohort = stores.audit.cohort(name)
    settings, how = cohort.settings, _as_usual(reading, cohort.settings)
    sheet = read_sheet(file, how, states=settings.states, features=settings.features, usual=settings.reading.columns)
    label, target = None, cohort.step + 1 if step is None else step
    if sheet.step and target == cohort.step + 1:
        label = label_of_sheet(sheet.step, how, target, step_labels(stores, cohort), sheet.remarks)
    fields = {
        "observations": sheet.observations,
        "step": step,
        "budget": budget,
        "force_in": list(force_in),
        "force_out": list(force_out),
        "receipt": sheet.receipt.model_copy(update={"warnings": sheet.remarks.warnings}),
        "rows": sheet.rows,
        "doubts": sheet.remarks.doubts,
        "accept": reading.accept or target != cohort.step + 1,  # a retry is held against the stored step
        "label": label,
        "remember": _to_remember(reading, settings),
    }
    request = validate(SheetRequest, fields)
    decision, is_new = (
        (steps.dry_run(stores, name, request), False) if dry_run else steps.take_step(stores, name, request, key)
    )
    return call_sheet(decision, sheet.observations["arm"], sheet.observations["state"], sheet.others), is_new


def import_file(stores: Stores, name: str, file: Path, reading: Reading, key: str | None) -> ImportView:
    """The history becomes the first steps of a cohort that has taken none."""
    cohort = new_cohort(stores, name)
    settings = cohort.settings
    how, usual = _as_usual(reading, settings), settings.reading.columns
    history = read_history(
        file, how, states=settings.states, features=settings.features, usual=usual, groups=cohort.groups
    )
    # A spell's start is no column that a week's sheet has.
    unusual = {"stop", "year"} | ({"step"} if history.receipt.columns.keys() & {"stop", "year"} else set())
    import_trace(stores, name, history.trace, key, history.labels, _to_remember(reading, settings, unusual))
    return ImportView(**vars(describe_cohort(stores, name)), receipt=history.receipt)


def correct_from_file(stores: Stores, name: str, file: Path, reading: Reading, key: str | None) -> Corrected:
    """The file has the columns step and arm, and state or action or both. All its rows are applied, or none."""
    cohort = stores.audit.cohort(name)
    settings, how = cohort.settings, _as_usual(reading, cohort.settings)
    known = load_directory(stores, cohort).positions
    past = Past(cohort.step, step_labels(stores, cohort, cohort.step), known)
    found, receipt = corrections_in(file, how, settings.states, settings.reading.columns, past)
    return corrections.correct(stores, name, found, key).model_copy(update={"receipt": receipt})


def _as_usual(reading: Reading, settings: CohortSettings) -> Reading:
    """With the cohort's own settings for what the reading leaves unsaid."""
    usual = dict(settings.reading) | {"bands": settings.bands}
    unsaid = {field: value for field, value in usual.items() if field != "columns" and not getattr(reading, field)}
    return reading.model_copy(update=unsaid)


def _to_remember(reading: Reading, settings: CohortSettings, but: set[str] | None = None) -> dict[str, Any]:
    """The cohort's settings that this reading changes."""
    given = {role.lower(): header for role, header in reading.columns.items() if role.lower() not in (but or ())}
    replaced = {"state", "outcome"} if given.keys() & {"state", "outcome"} else set()
    columns = {role: header for role, header in settings.reading.columns.items() if role not in replaced} | given
    how = _as_usual(reading, settings)
    remembered = validate(Remembered, how.model_dump(include=set(Remembered.model_fields)) | {"columns": columns})
    bands = how.bands and {
        settings.states[position_of(name, settings.states) or 0]: at for name, at in how.bands.items()
    }
    return {
        field: value
        for field, value in (("reading", remembered), ("bands", bands))
        if value != getattr(settings, field)
    }
