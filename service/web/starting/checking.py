"""A new cohort's last page: its history read as the import will read it, a replay of it, and making the cohort."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import xxhash
from pydantic import BaseModel, Field
from pydantic_core import to_json

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.sheets import spreadsheets
from nswhittle.service.errors import Conflict, Invalid, NotFound, Refusal, TooLarge
from nswhittle.service.http.access import Caller
from nswhittle.service.jobs.lifecycle import check_room
from nswhittle.service.quoting import quoted
from nswhittle.service.replays import jobs
from nswhittle.service.replays.options import ReplayOptions, budget_apart
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Remark
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.review import reviewed
from nswhittle.service.web.starting.columns import state_counts
from nswhittle.service.web.starting.states import NewCohort


class Rehearsal(BaseModel):
    of: str = ""  # the file and the answers that it was made with
    reading: Reading = Reading()  # with which the file goes through
    receipt: Receipt | None = None
    remarks: list[Remark] = Field(default_factory=list)
    counts: dict[str, int] = Field(default_factory=dict)  # of the rows in each state
    no_replay: str | None = None  # why none was started


class TriedCohort(NewCohort):
    rehearsal: Rehearsal = Rehearsal()
    claimed: str | None = None  # the name under which it is being made
    is_made: bool = False
    only_replays: bool = False  # then no cohort is made

    def check_name(self, stores: Stores, visitor: Caller) -> None:
        name = self.name()
        if self.only_replays:
            return
        visitor.check(name, writes=True)
        with suppress(NotFound):
            stores.audit.cohort(name)
            if self.claimed != name:
                raise Conflict(f"there is already a cohort called {quoted(name)}; choose another name")

    def checked(self) -> str:
        """The same as long as the cohort would be. Raises Invalid if an answer is lacking or wrong."""
        settings = self.settings()
        answers = self.digest, self.name(), self.overruled, settings, self.full_reading(settings)
        return xxhash.xxh3_64_hexdigest(to_json(answers))

    def usual_spending(self) -> float:
        """Of a step in the history, to three figures."""
        receipt, actions = self.rehearsal.receipt or Receipt(), self.settings().actions
        counts = receipt.actions or dict.fromkeys(actions, receipt.activations)
        spent = sum(action.cost * counts.get(name, 0) for name, action in actions.items())
        spent = spent if actions else receipt.activations
        return float(f"{spent / (receipt.steps or 1):.3g}")

    def misfits(self) -> list[str]:
        """Choices that the history makes doubtful, such as those made before it was read in another way."""
        settings, usual = self.settings(), self.usual_spending()
        empty = [state for state, count in self.rehearsal.counts.items() if not count]
        found = [f"no row is in the state {quoted(state)}, so nothing is known of it" for state in empty]
        if usual and settings.budget >= max(2 * usual, 2):
            found.append(f"the budget is {settings.budget / usual:.3g} times what your history used in a step")
        return found

    def try_out(self, stores: Stores, visitor: Caller, drafts: Drafts) -> None:
        """Unless it has been tried with these very answers."""
        if not self.file_name or self.rehearsal.of == self.checked():
            return
        self.forget_rehearsal(stores, visitor)
        settings = self.settings()
        names: dict[str, Any] = {
            name: list(getattr(settings, name)) for name in ("states", "features", "actions", "details", "labels")
        }
        with self.file(drafts) as file:
            found = reviewed(lambda how: read_history(file, how, **names), self.full_reading(settings), self.overruled)
            self.rehearsal = Rehearsal(of=self.checked(), reading=found.reading, remarks=found.remarks)
            if history := found.result:
                self.rehearsal.receipt, self.rehearsal.counts = history.receipt, state_counts(history.trace)
            if not (found.remarks or self.only_replays):
                try:  # at the history's own spending, so that a larger budget is not taken for better choices
                    self.replay = self._submit(stores, visitor, file, policies=[settings.policy.kind])
                except Refusal as refusal:
                    self.rehearsal.no_replay = str(refusal)
        self.save(drafts)

    def is_ready(self, checked: str) -> bool:
        """Whether the page that she saw, with this mark, showed it as it now is, and nothing stood in its way."""
        is_tried = not self.file_name or self.rehearsal.of == checked
        return checked == self.checked() and is_tried and not self.rehearsal.remarks

    def start_replay(self, stores: Stores, visitor: Caller, drafts: Drafts) -> str:
        """Of several policies, and of her budget beside what the history spent."""
        with self.file(drafts) as file:
            budget = budget_apart(self.settings().budget, self.usual_spending())
            return self._submit(stores, visitor, file, budget=budget)

    def make(self, stores: Stores, visitor: Caller, drafts: Drafts) -> None:
        self.claimed = name = self.name()
        self.save(drafts)
        if not self.file_name:
            make_cohort(stores, name, self.settings(), None, visitor.key)
            return
        with self.file(drafts) as file:
            make_cohort(stores, name, self.settings(), (file, self.rehearsal.reading), visitor.key)
        if self.replay:
            with suppress(Refusal):  # the cohort stands, and its page can start another
                jobs.hand_to_cohort(stores, self.replay, name)

    def forget_rehearsal(self, stores: Stores, visitor: Caller) -> None:
        if self.replay:
            with suppress(NotFound):
                jobs.delete_replay(stores, self.replay, visitor.key, visitor.cohorts)
        self.rehearsal, self.replay = Rehearsal(), None

    def _submit(self, stores: Stores, visitor: Caller, file: Path, **asked: object) -> str:
        check_room(stores)
        settings = self.settings()
        own = {field: getattr(settings, field) for field in ("rewards", "features", "actions", "words")}
        options = validate(ReplayOptions, dict(self.rehearsal.reading) | own | asked | {"name": self.name()})
        return jobs.submit_file(stores, file, options, visitor.key).id


def make_cohort(
    stores: Stores, name: str, settings: CohortSettings, history: tuple[Path, Reading] | None, key: str | None
) -> None:
    """With its whole history, or not at all. A repeat changes nothing."""
    view, is_new = lifecycle.create_cohort(stores, name, settings, key)
    if history and not view.step:
        try:
            spreadsheets.import_file(stores, name, *history, key)
        except (Invalid, TooLarge):
            if is_new:
                lifecycle.delete_cohort(stores, name)
            raise
