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
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Remark
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.review import reviewed
from nswhittle.service.web.starting.states import NewCohort


class Trial(BaseModel):
    of: str = ""  # the file and the answers that it was made with
    reading: Reading = Reading()  # with which the file goes through
    receipt: Receipt | None = None
    remarks: list[Remark] = Field(default_factory=list)
    replay: str | None = None
    no_replay: str | None = None  # why none was started


class TriedCohort(NewCohort):
    trial: Trial = Trial()
    claimed: str | None = None  # the name under which it is being made
    is_made: bool = False

    def check_name(self, stores: Stores, visitor: Caller) -> None:
        visitor.check(self.name(), writes=True)
        with suppress(NotFound):
            stores.audit.cohort(self.name())
            if self.claimed != self.name():
                raise Conflict(f"there is already a cohort called {quoted(self.name())}; choose another name")

    def checked(self) -> str:
        """The same as long as the cohort would be. Raises Invalid if an answer is lacking or wrong."""
        settings = self.settings()
        answers = self.digest, self.name(), self.overruled, settings, self.full_reading(settings)
        return xxhash.xxh3_64_hexdigest(to_json(answers))

    def usual_spending(self) -> float:
        """Of a step in the history, to three figures."""
        receipt, actions = self.trial.receipt or Receipt(), self.settings().actions
        counts = receipt.actions or dict.fromkeys(actions, receipt.activations)
        spent = sum(action.cost * counts.get(name, 0) for name, action in actions.items())
        return float(f"{spent / (receipt.steps or 1):.3g}")

    def try_out(self, stores: Stores, visitor: Caller, drafts: Drafts) -> None:
        """Unless it has been tried with these very answers."""
        if not self.file_name or self.trial.of == self.checked():
            return
        self.forget_trial(stores, visitor)
        settings = self.settings()
        names: dict[str, Any] = {
            name: list(getattr(settings, name)) for name in ("states", "features", "actions", "details", "labels")
        }
        with self.file(drafts) as file:
            found = reviewed(
                lambda how: read_history(file, how, **names).receipt, self.full_reading(settings), self.overruled
            )
            self.trial = Trial(of=self.checked(), reading=found.reading, receipt=found.result, remarks=found.remarks)
            if not found.remarks:
                self._start_replay(stores, visitor, file, settings)
        self.save(drafts)

    def forget_trial(self, stores: Stores, visitor: Caller) -> None:
        if self.trial.replay:
            with suppress(NotFound):
                jobs.delete_replay(stores, self.trial.replay, visitor.key, visitor.cohorts)
        self.trial = Trial()

    def _start_replay(self, stores: Stores, visitor: Caller, file: Path, settings: CohortSettings) -> None:
        """With the budget that the history spent, so that a larger one is not taken for better choices."""
        asked = {"rewards": settings.rewards, "features": settings.features, "policies": [settings.policy.kind]}
        try:
            check_room(stores)
            options = validate(
                ReplayOptions,
                dict(self.trial.reading) | asked | {"actions": settings.actions},
            )
            self.trial.replay = jobs.submit_file(stores, file, options, visitor.key).id
        except Refusal as refusal:
            self.trial.no_replay = str(refusal)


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
