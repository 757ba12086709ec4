"""What the audit holds, as Python objects."""

import secrets
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Arrays, Floats, Ints
from nswhittle.core.batch import Batch, Profile
from nswhittle.service.schemas.cohort_settings import CohortSettings, RuleSettings
from nswhittle.service.schemas.views import Agreement, Source, StepSummary

NOT_CHOSEN = -1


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


@dataclass(frozen=True, eq=False)
class Directory:
    """The arms' names by position. An erased arm keeps its position, with no name. Never changed in place."""

    names: list[str | None]
    positions: dict[str, int]
    retired: frozenset[int] = frozenset()
    revision: str = field(default_factory=new_revision)

    @classmethod
    def of(cls, names: list[str | None], retired: frozenset[int], revision: str | None = None) -> "Directory":
        positions = {name: position for position, name in enumerate(names) if name is not None}
        return cls(names, positions, retired, revision or new_revision())

    @property
    def arm_count(self) -> int:
        return len(self.positions) - len(self.retired)

    def joined(self, names: list[str]) -> "Directory":
        joining = dict(zip(names, range(len(self.names), len(self.names) + len(names)), strict=True))
        return Directory([*self.names, *names], self.positions | joining, self.retired)

    def named(self, positions: Ints) -> list[str]:
        return [self.names[position] or "" for position in positions.tolist()]

    def active(self) -> Ints:
        """The positions of the arms that are neither retired nor erased."""
        positions = np.fromiter(self.positions.values(), np.int64, len(self.positions))
        return positions[~np.isin(positions, list(self.retired))] if self.retired else positions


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
    summary: StepSummary
    agreement: Agreement


class Activations(NamedTuple):
    """The chosen arms, best first."""

    arms: Ints
    indices: Floats
    reasons: Ints


@dataclass(frozen=True, eq=False)
class StepRecord:
    """A whole step. `columns` are arrays over positions: state, was_activated (as resolved), eligible, reason and
    index; forced and probability where the step had them."""

    header: StepHeader
    activations: Activations
    columns: Arrays
    profiles: dict[str, Profile]

    def batch(self) -> Batch:
        column = self.columns.get
        states, budget = self.columns["state"], self.header.budget
        return Batch(states, budget, column("was_activated"), column("eligible"), column("forced"), self.profiles)
