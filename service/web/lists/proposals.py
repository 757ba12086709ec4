"""A step's sheet while it is looked at: the manager's choices so far, and the list that they give."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.register.looking_up import matching
from nswhittle.service.cohorts.sheets import spreadsheets
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet
from nswhittle.service.cohorts.sheets.sheet_answers import ANSWERS
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.actions import Worker
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.uploads.drafts import Draft

IN, OUT = "in", "out"


class SheetDraft(Draft):
    """`arms` holds [IN or OUT, an action or None] for each arm that she forced in or left out."""

    step: int  # the only one that it can become
    budget: float | None = None
    caps: dict[str, int | None] = Field(default_factory=dict)
    capacities: dict[str, int | None] = Field(default_factory=dict)
    details: list[str] = Field(default_factory=list)  # the headers that the cohort is to keep from now on
    answered: list[str] = Field(default_factory=list)  # the codes of the doubts that `ANSWERS` settle

    def chosen(self, way: str) -> dict[str, str | None]:
        return {arm: action for arm, (its_way, action) in self.arms.items() if its_way == way}

    def choosing(self, arm: str, way: str | None, action: str | None = None) -> Self:
        """No `way` takes the choice back."""
        others = {name: choice for name, choice in self.arms.items() if name != arm}
        return self.model_copy(update={"arms": others | ({arm: [way, action]} if way else {})})

    def keeping(self, header: str, is_kept: bool) -> Self:
        others = [each for each in self.details if each != header]
        return self.model_copy(update={"details": others + [header] * is_kept})

    def limited(self, typed: Typed, settings: CohortSettings) -> Self:
        """With the form's limits, where they are not the cohort's own."""
        budget = typed.amount("budget", "The budget") if settings.actions else typed.whole("budget", "The budget")
        caps = {name: action.cap for name, action in settings.actions.items() if action.offered}
        capacities = {name: worker.capacity for name, worker in settings.workers.items()}

        def changed(field: str, usual: dict[str, int | None]) -> dict[str, int | None]:
            given = {name: typed.whole(f"{field}:{name}", f"The limit for {quoted(name)}") for name in usual}
            return {name: limit for name, limit in given.items() if limit != usual[name]}

        limits = {"caps": changed("cap", caps), "capacities": changed("capacity", capacities)}
        return self.model_copy(update=limits | {"budget": None if budget == settings.budget else budget})

    def limits(self, settings: CohortSettings) -> Typed:
        """As the form shows them."""
        values: dict[str, object] = {"budget": settings.budget if self.budget is None else self.budget}
        values |= {f"cap:{name}": self.caps.get(name, action.cap) for name, action in settings.actions.items()}
        values |= {f"capacity:{name}": worker.capacity for name, worker in self.workers(settings).items()}
        return Typed.showing(values)

    def workers(self, settings: CohortSettings) -> dict[str, Worker]:
        return {
            name: worker.model_copy(update={"capacity": self.capacities.get(name, worker.capacity)})
            for name, worker in settings.workers.items()
        }

    def decide(
        self, stores: Stores, cohort: Cohort, file: Path, reading: Reading, key: str | None = None, dry_run: bool = True
    ) -> CallSheet:
        settings = cohort.settings
        details = list(dict.fromkeys([*settings.details, *self.details]))
        with _about_her_choices(settings):
            sheet, _ = spreadsheets.step_from_sheet(
                stores,
                cohort.name,
                file,
                reading,
                key,
                step=self.step,
                budget=self.budget,
                force_in=[{"arm": arm, "action": action} if action else arm for arm, action in self.chosen(IN).items()],
                force_out=list(self.chosen(OUT)),
                caps=self.caps,
                workers=self.workers(settings) if self.capacities else None,
                remember={"details": details} if details != settings.details else {},
                answers=[answer for code, answer in ANSWERS.items() if code in self.answered],
                dry_run=dry_run,
            )
        return sheet

    def unmet(self, sheet: CallSheet) -> list[str]:
        """Those who were forced in, and are not on the list as asked."""
        decision = sheet.decision
        given = dict.fromkeys(decision.activate) | dict(zip(decision.activate, decision.actions or (), strict=False))
        return [arm for arm, action in self.chosen(IN).items() if arm not in given or action not in (None, given[arm])]


@contextmanager
def _about_her_choices(settings: CohortSettings) -> Iterator[None]:
    """A refusal of `force_in` or `force_out`, in the words of the page's buttons."""
    try:
        yield
    except Invalid as refusal:
        field, arm, cause = map(refusal.facts.get, ("field", "arm", "cause"))
        if field not in ("force_in", "force_out") or cause == "not_allowed":
            raise
        if arm is None:
            raise Invalid(f"the budget is too small for the {settings.words.arms} whom you forced in") from None
        why = "the sheet says that they may not be chosen" if cause == "ineligible" else "this sheet has no such id"
        chosen = "forced in" if field == "force_in" else "left out"
        raise Invalid(f"you {chosen} {quoted(arm)}, but {why}; take that choice back below") from None


def arm_to_force(stores: Stores, cohort: Cohort, sheet: CallSheet, text: str) -> str:
    """The row of the sheet that she means by an id, a name or a phone. Raises Invalid if it cannot be listed."""
    directory, arms, noun = load_directory(stores, cohort), sheet.observations["arm"], cohort.settings.words.arm
    if not text:
        raise Invalid("type the id as it stands in the sheet")
    if text not in arms and text not in directory.positions:
        found = directory.named(np.flatnonzero(matching(stores, cohort, directory, text)))
        found = list(dict.fromkeys([*found, *_rows_holding(sheet, text)]))
        if len(found) > 1:
            raise Invalid(f"{quoted(text)} could be {listed(found, 5)}; type the id")
        if not found or not (cohort.settings.details or "details" in sheet.observations):
            raise Invalid(f"this sheet has no {noun} {quoted(text)}")
        text = found[0]
    position, page = directory.positions.get(text), f"on that {noun}’s page"
    if position in directory.opted_out:
        raise Invalid(f"{quoted(text)} has opted out; the opt-out can be lifted {page}")
    if position in directory.retired:
        raise Invalid(f"{quoted(text)} is retired, and can be brought back {page}")
    if text not in arms:
        raise Invalid(f"{quoted(text)} has no row in this sheet")
    for fact, stop, cause in (("eligible", False, "may not be chosen"), ("opted_out", True, "has opted out")):
        if fact in sheet.observations and sheet.observations[fact][arms.index(text)] is stop:
            raise Invalid(f"the sheet says that {quoted(text)} {cause}")
    return text


def _rows_holding(sheet: CallSheet, text: str) -> list[str]:
    """The arms with the text among the sheet's own details, which the register does not have yet."""

    def bare(cell: str) -> str:
        return "".join(each for each in unicodedata.normalize("NFKD", cell.casefold()) if each.isalnum())

    wanted, columns = bare(text), sheet.observations.get("details", {}).values()
    rows = zip(sheet.observations["arm"], *columns, strict=True)
    return [arm for arm, *cells in rows if wanted and any(wanted in bare(cell) for cell in cells if cell)]
