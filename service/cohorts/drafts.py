"""Erasing a person from drafts: the uploads that the dashboard keeps until they are confirmed."""

from collections.abc import Collection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from pydantic import BaseModel, ConfigDict, Field

from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files.headers import ROW, Wanted
from nswhittle.service.files.names import trimmed
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.columns.opening import open_table
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.preview import Preview
from nswhittle.service.traces.vocabulary import Vocabulary

_OF_THE_FORMER_FILE = {"sheet": None, "encoding": None, "no_header": False}
_NO_SHEET = "[?]"  # no spreadsheet allows these marks in a sheet's name
_WORKED_OUT = {"look", "first", "rehearsal"}  # the parts of a note that its page makes again from the file


class Note(BaseModel):
    """The part of every draft's note that an erasure must know. Of the rest, only `_WORKED_OUT` may speak of an arm."""

    model_config = ConfigDict(extra="allow")

    reading: Reading = Reading()  # as the answers so far have it
    arms: dict[str, Any] = Field(default_factory=dict)  # what is kept about single arms, by their names
    look: Preview | None = None  # at the file; None until it is taken, or if the file holds no table
    id_column: str | None = None  # the header of the file's ids, once that is more than a guess
    replay: str | None = None  # a job that was given a copy of the file
    erased_rows: int = 0


def forget_arms(stores: Stores, cohort: Cohort, names: Collection[str]) -> None:
    """From the cohort's drafts, and from those of new cohorts that hold one of the names. Safe to repeat.

    The latter may be about other people, so only those of keys that may open this cohort are touched, and their pages
    say what went.
    """
    for drafts in Drafts.of_all_makers(stores, cohort.uid):
        for draft, text in drafts.notes().items():
            _forget(stores, drafts, draft, Note.model_validate_json(text), names, only_if_found=False)
    for drafts in Drafts.of_all_makers(stores, None):
        key = stores.keys.named(drafts.maker) if drafts.maker else None
        if key is None or key.cohorts is None or cohort.name in key.cohorts:
            for draft, text in drafts.notes().items():
                _forget(stores, drafts, draft, Note.model_validate_json(text), names, only_if_found=True)


def _forget(
    stores: Stores, drafts: Drafts, draft: str, note: Note, names: Collection[str], *, only_if_found: bool
) -> None:
    """Everyone else's rows stay, and so do the answers.

    A file becomes a plain table of the sheet that was being read. One whose ids cannot be found is dropped.
    """
    ids = note.reading.read_as.get("arm", {})
    names = {*names, *(cell for cell, other in ids.items() if other in names)}
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        file = Path(folder, "upload")
        cells, hidden = _cells_of(file, note.reading) if drafts.fetch_file(draft, file) else (pl.DataFrame(), [])
        has_ids = note.id_column in cells.columns
        theirs = _holding(cells, [note.id_column] if has_ids else cells.columns, names)
        if only_if_found and not (theirs or _is_on_any_sheet(file, names)):
            return
        is_kept = has_ids and not (hidden and note.reading.hidden_rows is None)  # a plain table hides no row
        if is_kept:
            cells.filter(~pl.col(ROW).is_in([*theirs, *hidden])).drop(ROW).write_csv(file)
            note.reading = note.reading.model_copy(update=_OF_THE_FORMER_FILE)
            note.erased_rows += len(theirs)
        if job := note.replay and stores.jobs.find(note.replay):
            stores.jobs.delete(job)
        others = {cell: other for cell, other in ids.items() if cell not in names}
        read_as = {role: cells for role, cells in (note.reading.read_as | {"arm": others}).items() if cells}
        note.reading = note.reading.model_copy(update={"read_as": read_as})
        note.arms = {arm: kept for arm, kept in note.arms.items() if arm not in names}
        text = note.model_dump_json(exclude=_WORKED_OUT, exclude_defaults=True)
        drafts.replace(draft, text, file if is_kept else None)


def _cells_of(file: Path, reading: Reading) -> tuple[pl.DataFrame, list[int]]:
    """Empty if it holds no table. Also the rows that are hidden, unless they are to be read."""
    try:
        every_row = reading.model_copy(update={"where": {}})
        table = open_table(file, Wanted({}, keeps_others=True), every_row, Vocabulary(), Remarks())
    except (Invalid, TooLarge):
        return pl.DataFrame(), []
    return table.others.fill_null(""), [] if reading.hidden_rows == "read" else table.hidden.tolist()


def _is_on_any_sheet(file: Path, names: Collection[str]) -> bool:
    """False unless it is a workbook. One that lacks the sheet asked for names those that it has."""
    sheets: Any = []
    try:
        open_table(file, Wanted({}, keeps_others=True), Reading(sheet=_NO_SHEET), Vocabulary(), Remarks())
    except (Invalid, TooLarge) as refusal:
        sheets = refusal.facts.get("allowed", [])
    tables = (_cells_of(file, Reading(sheet=sheet, no_header=True))[0] for sheet in sheets)
    return any(_holding(cells, cells.columns, names) for cells in tables)


def _holding(cells: pl.DataFrame, headers: Collection[str | None], names: Collection[str]) -> list[int]:
    """The rows with one of the names under one of the headers."""
    columns = [pl.nth(place) for place, header in enumerate(cells.columns) if header in headers and header != ROW]
    tests = [column.is_in(list(names)) | trimmed(column).is_in(list(names)) for column in columns]
    return cells.filter(pl.any_horizontal(tests))[ROW].to_list() if tests else []
