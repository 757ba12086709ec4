"""What the audit holds, as Python objects."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import Field

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Floats, Ints
from nswhittle.core.batch import AS_DECIDED, Batch, Profile
from nswhittle.core.learner import Learner
from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod, RuleSettings
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.schemas.views import Agreement, Source, StepSummary

NOT_CHOSEN = -1

# What each of a step's columns holds for an arm that was not there.
_BLANKS = {
    "state": np.int8(ABSENT),
    "was_activated": np.int8(0),
    "eligible": np.True_,
    "reason": np.int8(NOT_CHOSEN),
    "index": np.float64(np.nan),
    # Only where the step had them:
    "previous_state": np.int8(UNSEEN),
    "forced": np.False_,
    "probability": np.float64(0),
    # Only once the step has been corrected, and never stored:
    "action": np.int8(AS_DECIDED),
    "corrected": np.False_,
}
COLUMNS = tuple(_BLANKS)


def blank_column(name: str, count: int) -> np.ndarray:
    return np.full(count, _BLANKS[name])


def widened(columns: Arrays, count: int) -> Arrays:
    """With absent arms added, up to this many positions."""
    if (more := count - len(columns["state"])) <= 0:
        return columns
    return {name: np.concatenate([values, blank_column(name, more)]) for name, values in columns.items()}


def actions_of(columns: Arrays, following: Arrays | None = None) -> Ints:
    """What was really done at a step: as the following one reports, or until then as decided or corrected."""
    if following is not None:
        return following["was_activated"][: len(columns["state"])]
    decided = (columns["reason"] != NOT_CHOSEN).astype(np.int8)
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
    """The arms' names by position. Never changed in place.

    A position that the audit refers to is never used again. It has no name if its arm was erased, left with a voided
    step, or was merged into another.
    """

    names: list[str | None]
    positions: dict[str, int]
    retired: frozenset[int] = frozenset()
    revision: str = field(default_factory=new_revision)
    merged: Mapping[int, int] = field(default_factory=dict)  # the position that now holds each merged one's history

    @classmethod
    def of(cls, names: list[str | None], retired: frozenset[int], merged: Mapping[int, int] = {}) -> "Directory":
        positions = {name: position for position, name in enumerate(names) if name is not None}
        return cls(names, positions, retired, merged=merged)

    @property
    def arm_count(self) -> int:
        return len(self.positions) - len(self.retired)

    def joined(self, names: list[str]) -> "Directory":
        joining = dict(zip(names, range(len(self.names), len(self.names) + len(names)), strict=True))
        return Directory([*self.names, *names], self.positions | joining, self.retired, merged=self.merged)

    def retiring(self, position: int, retired: bool) -> "Directory":
        arms = self.retired | {position} if retired else self.retired - {position}
        return replace(self, retired=arms, revision=new_revision())

    def renamed(self, news: Mapping[int, str | None]) -> "Directory":
        """A position that loses its name is no longer retired."""
        names = [news.get(position, name) for position, name in enumerate(self.names)]
        return Directory.of(names, frozenset(arm for arm in self.retired if names[arm] is not None), self.merged)

    def name_at(self, position: int) -> str | None:
        return self.names[self.merged.get(position, position)]

    def with_merged(self, position: int) -> list[int]:
        """The position, and those whose arms were merged into it."""
        return [position, *(gone for gone, kept in self.merged.items() if kept == position)]

    def named(self, positions: Ints) -> list[str]:
        return [self.names[position] or self.name_at(position) or "" for position in positions.tolist()]

    def active(self) -> Ints:
        """The positions of the arms that are neither retired nor erased."""
        positions = np.fromiter(self.positions.values(), np.int64, len(self.positions))
        return positions[~np.isin(positions, list(self.retired))] if self.retired else positions


class KeptSummary(StepSummary):
    """A step's summary as the audit holds it, in JSON."""

    receipt: KeptReceipt | None = None
    label: str | None = None  # what a file called the step: its date, or a number of its own
    reward_span: float = 1.0  # what the policy's indices and price were multiplied by
    has_previous_states: bool = False
    amendments: int = 0  # how many the cohort had had
    namesakes: list[tuple[int, int]] = Field(default_factory=list)  # a new arm, and the one that had its name
    contradictions: list[str] = Field(default_factory=list)

    @property
    def date(self) -> str | None:
        return None if self.label is None or self.label.lstrip("+-").isdecimal() else self.label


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
    budget: int
    usual_budget: int  # the cohort's, which the rules expect at later steps
    price: float
    rules: RuleSettings
    summary: KeptSummary
    agreement: Agreement

    @property
    def amendments(self) -> int:
        return self.summary.amendments


class Activations(NamedTuple):
    """The chosen arms, best first."""

    arms: Ints
    indices: Floats
    reasons: Ints

    def without(self, positions: Sequence[int]) -> "Activations":
        others = ~np.isin(self.arms, positions)
        return Activations._make(column[others] for column in self)


@dataclass(frozen=True, eq=False)
class StepRecord:
    """A whole step. `columns` are arrays over positions; `was_activated` has no AS_DECIDED left in it."""

    header: StepHeader
    activations: Activations
    columns: Arrays
    profiles: dict[str, Profile]

    def batch(self) -> Batch:
        column = self.columns.get
        flags = column("was_activated"), column("eligible"), column("forced")
        return Batch(self.columns["state"], self.header.budget, *flags, self.profiles, column("previous_state"))
