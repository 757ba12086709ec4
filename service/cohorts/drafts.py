"""Erasing a person from a cohort's drafts: the uploads that the dashboard keeps until they are confirmed."""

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


class Note(BaseModel):
    """The part of every draft's note that an erasure must know. No other part may speak of an arm."""

    model_config = ConfigDict(extra="allow")

    reading: Reading = Reading()  # as the answers so far have it
    arms: dict[str, Any] = Field(default_factory=dict)  # what is kept about single arms, by their names
    look: Preview | None = None  # at the file; None until it is taken, or if the file holds no table
    id_column: str | None = None  # the header of the file's ids, once that is more than a guess


def forget_arms(stores: Stores, cohort: Cohort, names: Collection[str]) -> None:
    """Everyone else's rows stay, and so do the answers. Safe to repeat.

    A file becomes a plain table of the sheet that was being read. One whose ids cannot be found is dropped.
    """
    for drafts in Drafts.of_all_makers(stores, cohort.uid):
        for draft, text in drafts.notes().items():
            note = Note.model_validate_json(text)
            with TemporaryDirectory(prefix="nswhittle-") as folder:
                file = Path(folder, "upload")
                is_kept = drafts.fetch_file(draft, file) and _drop_rows(file, note, names)
                note.arms = {arm: kept for arm, kept in note.arms.items() if arm not in names}
                note.reading = note.reading.model_copy(update=_OF_THE_FORMER_FILE if is_kept else {})
                note.look = None
                drafts.replace(draft, note.model_dump_json(exclude_defaults=True), file if is_kept else None)


def _drop_rows(file: Path, note: Note, names: Collection[str]) -> bool:
    """Whether it could be done."""
    try:
        every_row = note.reading.model_copy(update={"where": {}})
        table = open_table(file, Wanted({}, keeps_others=True), every_row, Vocabulary(), Remarks())
    except (Invalid, TooLarge):
        return False
    hidden = [] if note.reading.hidden_rows == "read" else table.hidden.tolist()
    if note.id_column not in table.others.columns or (hidden and note.reading.hidden_rows is None):
        return False  # a plain table could not show that rows were hidden
    cells = table.others.filter(~pl.col(ROW).is_in(hidden)).drop(ROW).fill_null("")
    ids = pl.nth(cells.columns.index(note.id_column))
    cells.filter(~ids.is_in(list(names)) & ~trimmed(ids).is_in(list(names))).write_csv(file)
    return True
