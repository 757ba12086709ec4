"""What the audit holds, as Python objects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from nswhittle.core import actions as coded
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import Arrays, Floats, Ints
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.learner import Learner
from nswhittle.service.schemas.actions import ActionSettings, Worker
from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod, RuleSettings
from nswhittle.service.schemas.fields import when_set
from nswhittle.service.schemas.health import StepHealth
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.schemas.views import Agreement, Source, StepSummary
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.register.facts import for_learner


@dataclass(frozen=True)
class Cohort:
    id: int
    uid: str
    name: str
    created_at: datetime
    settings: CohortSettings
    groups: tuple[str, ...]
    step: int
    arm_count: int
    version: int
    epoch: int
    directory_revision: str
    amendments: int
    control_period: ControlPeriod | None  # the latest, which may have ended
    erasing: list[int] | None  # positions still to scrub out of the steps; [] if only copies of them may remain
    last_revision: str = ""  # of its last step, when it was read
    has_registered: bool = False  # whether the register has been told anything since that step
    is_last_corrected: bool = False

    def learner(self) -> Learner:
        """A learner for this cohort that has seen nothing yet."""
        control = self.control_period.made() if self.control_period else None
        return Learner(self.settings.problem(), self.settings.policy.made(), control)

    def rules(self, header: "StepHeader | None" = None) -> Rules:
        """The rules of the next step, or of a past one."""
        rules, budget = (header.rules, header.usual_budget) if header else (self.settings.rules, self.settings.budget)
        return rules.coded(self.groups, budget, self.settings.states)


class KeptSummary(StepSummary):
    """A step's summary as the audit holds it, in JSON."""

    receipt: KeptReceipt | None = None
    label: str | None = None  # what a file called the step: its date, or a number of its own
    reward_span: float = 1.0  # what the policy's indices and price were multiplied by
    has_previous_states: bool = False
    amendments: int = 0  # how many the cohort had had
    namesakes: list[tuple[int, int]] = Field(default_factory=list)  # a new arm, and the one that had its name
    contradictions: list[str] = Field(default_factory=list)
    notes_given: bool = False  # whether the lack of a column `given` means that no fact was; not so before format 3
    kept_off: list[int] = when_set("Some of the arms that were forced in, though retired or opted out", list)
    silent_arms: list[int] = when_set("Some of those that `silent` counts", list)
    has_opt_outs: bool = when_set("Whether the step has the column `opted_out`", False)
    mentions: list[tuple[str, int, list[int]]] = when_set("A warning, its count of arms, and some of them", list)
    expired: int = when_set("How many arms `retire_after` retired", 0)
    health: StepHealth | None = when_set("Null before format 3")

    @property
    def date(self) -> str | None:
        return None if self.label is None or self.label.lstrip("+-").isdecimal() else self.label


class Terms(BaseModel):
    """What bound a step's list, besides its budget and rules. A cohort can change these without learning again."""

    actions: dict[str, ActionSettings] = Field(default_factory=dict)
    caps: dict[str, int | None] = Field(default_factory=dict)  # in place of the actions' own
    workers: dict[str, Worker] = Field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.actions or self.workers)

    def caps_in_force(self) -> dict[str, int]:
        caps = {name: action.cap for name, action in self.actions.items()} | self.caps
        return {name: cap for name, cap in caps.items() if cap is not None}

    def binding(self, batch: Batch, directory: Directory) -> Batch:
        """The batch under these caps and workers."""
        if not (self.caps or self.workers):
            return batch
        codes, values = {name: code for code, name in enumerate(self.actions, 1)}, directory.label_codes

        def served(texts: list[str]) -> list[int]:
            return [values.get(text, coded.NO_LABEL) for text in texts if text in values or not text]

        workers = [
            coded.Worker(
                worker.capacity,
                None if worker.actions is None else [codes[name] for name in worker.actions],
                {label: served(texts) for label, texts in worker.serves.items()},
            )
            for worker in self.workers.values()
        ]
        return replace(batch, caps={codes[name]: cap for name, cap in self.caps.items()}, workers=workers)


NO_TERMS = Terms()


@dataclass(frozen=True)
class StepHeader:
    step: int
    revision: str
    fingerprint: str
    at: datetime
    key: str | None
    source: Source
    policy_version: str
    position_count: int
    budget: float
    usual_budget: float  # the cohort's, which the rules expect at later steps
    price: float
    rules: RuleSettings
    summary: KeptSummary
    agreement: Agreement
    terms: Terms

    @property
    def amendments(self) -> int:
        return self.summary.amendments


class Activations(NamedTuple):
    """The chosen arms, best first. The last three are there only if the step had actions, or workers."""

    arms: Ints
    indices: Floats
    reasons: Ints
    actions: Ints | None = None
    costs: Floats | None = None
    workers: Ints | None = None  # places among the workers of the step's terms, or NO_WORKER

    @property
    def codes(self) -> Ints:
        return np.ones(len(self.arms), np.int8) if self.actions is None else self.actions

    def arrays(self) -> Arrays:
        return {name: column for name, column in self._asdict().items() if column is not None}

    def without(self, positions: Sequence[int]) -> "Activations":
        others = ~np.isin(self.arms, positions)
        return Activations(**{name: column[others] for name, column in self.arrays().items()})

    def merging(self, gone: int, kept: int) -> "Activations":
        if gone not in self.arms:
            return self
        if kept in self.arms:
            return self.without([gone])
        return self._replace(arms=np.where(self.arms == gone, kept, self.arms))


@dataclass(frozen=True, eq=False)
class StepRecord:
    """A whole step. `columns` are arrays over positions; `was_activated` has no AS_DECIDED left in it."""

    header: StepHeader
    activations: Activations
    columns: Arrays
    profiles: dict[str, Profile]

    def batch(self) -> Batch:
        """Without its caps and workers, which only a decision needs."""
        column = self.columns.get
        return Batch(
            self.columns["state"],
            self.header.budget,
            was_activated=column("was_activated"),
            eligible=column("eligible"),
            forced=column("forced"),
            profiles=for_learner(self.profiles),
            previous_state=column("previous_state"),
            forced_actions=column("forced_action"),
        )


class Undo(BaseModel):
    """What a step changed outside its own record, for a void to put back. Details keep their own account."""

    settings: dict[str, tuple[Any, Any]] = Field(default_factory=dict)  # each before and after; null for the default
    flags: dict[str, dict[int, bool]] = Field(default_factory=dict)  # `retired` and `opted_out`, as they were before

    @classmethod
    def between(cls, settings: tuple[CohortSettings, CohortSettings], *directories: Directory) -> "Undo":
        undo = cls()
        if settings[0] is not settings[1]:
            before, after = (each.model_dump(mode="json") for each in settings)
            pairs = {name: (before.get(name), after.get(name)) for name in before | after}
            undo.settings = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
        for flag in ("opted_out", "retired") if directories else ():
            then, now = (getattr(directory, flag) for directory in directories)
            if then is not now:
                undo.flags[flag] = {position: position in then for position in then ^ now}
        return undo
