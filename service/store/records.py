"""What the audit holds, as Python objects."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from nswhittle.core import actions as coded
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Floats, Ints
from nswhittle.core.batch import AS_DECIDED, Batch, Profile
from nswhittle.core.learner import Learner
from nswhittle.service.schemas.actions import ActionSettings, Worker
from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod, RuleSettings
from nswhittle.service.schemas.fields import when_set
from nswhittle.service.schemas.health import StepHealth
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.schemas.views import Agreement, Source, StepSummary

NOT_CHOSEN = -1

# What each of a step's columns holds for an arm that was not there.
_BLANKS = {
    "state": np.int8(ABSENT),
    "was_activated": np.int8(0),  # this and every other action is a code, and 0 is rest
    "eligible": np.True_,
    "reason": np.int8(NOT_CHOSEN),
    "index": np.float64(np.nan),
    # Only where the step had them:
    "previous_state": np.int8(UNSEEN),
    "forced": np.False_,
    "forced_action": np.int8(0),
    "left_out": np.False_,  # by the step's `force_out`
    "opted_out": np.False_,
    "decided": np.int8(0),  # the action listed; without it, the first
    "given": np.int64(0),  # a bit for each lasting fact that the step gave, changed or not
    "probability": np.float64(0),  # of any action; `probability:CODE` is that of one
    "gain": np.float64(np.nan),  # only as `gain:CODE`
    # Only once the step has been corrected, and never stored:
    "action": np.int8(AS_DECIDED),
    "corrected": np.False_,
}
COLUMNS = tuple(_BLANKS)


def blank_column(name: str, count: int) -> np.ndarray:
    return np.full(count, _BLANKS[name.partition(":")[0]])


def widened(columns: Arrays, count: int) -> Arrays:
    """With absent arms added, up to this many positions."""
    if (more := count - len(columns["state"])) <= 0:
        return columns
    return {name: np.concatenate([values, blank_column(name, more)]) for name, values in columns.items()}


def decided_actions(columns: Arrays) -> Ints:
    """The action that a step listed each arm for."""
    listed: Ints = (columns["reason"] != NOT_CHOSEN).astype(np.int8)
    return listed * columns["decided"].clip(1) if "decided" in columns else listed


def probabilities_of(columns: Arrays, action_count: int) -> Floats | None:
    """[arm, action], if the step drew at random."""
    if "probability" not in columns:
        return None
    first = columns.get("probability:1", columns["probability"])
    others = [columns.get(f"probability:{code}", first * 0) for code in range(2, action_count)]
    return np.column_stack([1 - columns["probability"], first, *others])


def gains_of(columns: Arrays, action_count: int) -> Floats | None:
    """[arm, action], if the step had actions. NaN for an absent arm, and for an action added since."""
    if (first := columns.get("gain:1")) is None:
        return None
    others = [columns.get(f"gain:{code}", first * np.nan) for code in range(2, action_count)]
    return np.column_stack([first * 0, first, *others])


def actions_of(columns: Arrays, following: Arrays | None = None) -> Ints:
    """What was really done at a step: as the following one reports, or until then as decided or corrected."""
    if following is not None:
        return following["was_activated"][: len(columns["state"])]
    decided = decided_actions(columns)
    return np.where(columns["action"] == AS_DECIDED, decided, columns["action"]) if "action" in columns else decided


def found_states(columns: Arrays, following: Arrays | None) -> Ints:
    """A step's states, with what the following step's `previous_state` says of them."""
    if following is None or "previous_state" not in following:
        return columns["state"]
    found = following["previous_state"][: len(columns["state"])]
    return np.where(found >= 0, found, columns["state"])


def new_revision() -> str:
    return secrets.token_hex(8)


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
        """One that has seen nothing yet."""
        control = self.control_period.made() if self.control_period else None
        return Learner(self.settings.problem(), self.settings.policy.made(), control)

    def rules(self, header: "StepHeader | None" = None) -> Rules:
        """Those of the next step, or of a past one."""
        rules, budget = (header.rules, header.usual_budget) if header else (self.settings.rules, self.settings.budget)
        return rules.coded(self.groups, budget, self.settings.states)


@dataclass(frozen=True, eq=False)
class Directory:
    """The arms' names by position, who is retired or has opted out, and the labels' values. Never changed in place.

    A position that the audit refers to is never used again. It has no name if its arm was erased, left with a voided
    step, or was merged into another.
    """

    names: list[str | None]
    positions: dict[str, int]
    retired: frozenset[int] = frozenset()
    revision: str = field(default_factory=new_revision)
    merged: Mapping[int, int] = field(default_factory=dict)  # the position that now holds each merged one's history
    opted_out: frozenset[int] = frozenset()
    reinstated: Mapping[int, int] = field(default_factory=dict)  # the step from which each counts for `retire_after`
    label_values: Sequence[str | None] = ()  # by code, for all labels; None where no arm has it any more

    @classmethod
    def of(cls, names: list[str | None], retired: frozenset[int], merged: Mapping[int, int] = {}) -> "Directory":
        positions = {name: position for position, name in enumerate(names) if name is not None}
        return cls(names, positions, retired, merged=merged)

    @property
    def arm_count(self) -> int:
        return len(self.positions) - len(self.retired)

    @cached_property
    def label_codes(self) -> dict[str, int]:
        return {text: code for code, text in enumerate(self.label_values) if text is not None}

    @cached_property
    def retired_positions(self) -> Ints:
        return np.sort(np.fromiter(self.retired, np.int64, len(self.retired)))

    def changed(self, **fields: Any) -> "Directory":
        return replace(self, **fields, revision=new_revision())

    def joined(self, names: list[str]) -> "Directory":
        joining = dict(zip(names, range(len(self.names), len(self.names) + len(names)), strict=True))
        return self.changed(names=[*self.names, *names], positions=self.positions | joining)

    def flagged(self, flag: str, values: Mapping[int, bool], step: int) -> "Directory":
        """With `retired` or `opted_out` set for some positions, from this step on."""
        before: frozenset[int] = getattr(self, flag)
        if not (flipped := {position for position, value in values.items() if value != (position in before)}):
            return self
        back = dict.fromkeys(flipped & before, step) if flag == "retired" else {}
        return self.changed(**{flag: before ^ flipped}, reinstated={**self.reinstated, **back})

    def with_label_values(self, texts: Iterable[str | None]) -> "Directory":
        news = [text for text in dict.fromkeys(texts) if text and text not in self.label_codes]
        return self.changed(label_values=[*self.label_values, *news]) if news else self

    def renamed(self, news: Mapping[int, str | None]) -> "Directory":
        return self.with_names([news.get(position, name) for position, name in enumerate(self.names)])

    def with_names(self, names: list[str | None]) -> "Directory":
        """Nothing is kept of a position that has no name."""
        positions = {name: position for position, name in enumerate(names) if name is not None}
        named = frozenset(positions.values())
        reinstated = {position: step for position, step in self.reinstated.items() if position in named}
        flags = {"retired": self.retired & named, "opted_out": self.opted_out & named}
        return self.changed(names=names, positions=positions, reinstated=reinstated, **flags)

    def first_flagged(self, before: "Directory") -> int:
        """The lowest position that is new, or flagged otherwise than before."""
        pairs = (self.retired, before.retired), (self.opted_out, before.opted_out)
        return min(
            [len(before.names), *(position for now, then in pairs if now is not then for position in now ^ then)]
        )

    def name_at(self, position: int) -> str | None:
        return self.names[self.merged.get(position, position)]

    def with_merged(self, position: int) -> list[int]:
        """The position, and those whose arms were merged into it."""
        return [position, *(gone for gone, kept in self.merged.items() if kept == position)]

    def named(self, positions: Ints) -> list[str]:
        names: list[Any] = list(map(self.names.__getitem__, positions.tolist()))
        return names if None not in names else [self.name_at(position) or "" for position in positions.tolist()]

    def active(self) -> Ints:
        """The positions of the arms that are neither retired nor erased."""
        positions = np.fromiter(self.positions.values(), np.int64, len(self.positions))
        return positions[~np.isin(positions, self.retired_positions)] if self.retired else positions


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
        flags = column("was_activated"), column("eligible"), column("forced")
        others = self.profiles, column("previous_state"), column("forced_action")
        return Batch(self.columns["state"], self.header.budget, *flags, *others)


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
