"""What is left of a confirmed sheet, for as long as a draft lasts: its other columns, for the arms on the list."""

from typing import Self

from pydantic import BaseModel

from nswhittle.service.cohorts.sheets.call_sheets import CallSheet
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores


class Confirmed(BaseModel):
    draft: str
    digest: str
    revision: str | None  # of its step, which may since have been undone and taken again
    headers: list[str]
    arms: dict[str, tuple[int, list[str | None]]] = {}  # a position finds the arm again after a renaming

    @classmethod
    def of(cls, sheet: CallSheet, directory: Directory, draft: str, digest: str, revision: str | None) -> Self:
        rows = sheet.table.select("arm", *sheet.others).rows() if sheet.others else []
        arms = {arm: (directory.positions[arm], cells) for arm, *cells in rows if arm in directory.positions}
        return cls(draft=draft, digest=digest, revision=revision, headers=list(sheet.others), arms=arms)

    @classmethod
    def load(cls, stores: Stores, cohort: Cohort, drafts: Drafts, step: int) -> Self | None:
        kept = cls.model_validate_json(note) if (note := drafts.note(note_name(step))) else None
        return kept if kept and kept.revision == stores.audit.revision(cohort, step) else None

    def added_to(self, sheet: CallSheet, directory: Directory) -> CallSheet:
        by_name = {directory.name_at(position): cells for position, cells in reversed(self.arms.values())}
        rows = [by_name.get(arm, [None] * len(self.headers)) for arm in sheet.table["arm"]]
        return sheet.with_others({header: [row[place] for row in rows] for place, header in enumerate(self.headers)})


def note_name(step: int) -> str:
    return f"step-{step}"
