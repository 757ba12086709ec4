"""What a step decides."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.policy import Ranking


class Reason(IntEnum):
    """Why an arm was chosen. The audit stores these numbers."""

    INDEX = 0
    FORCED = 1
    FLOOR = 2
    LONGEST_WAIT = 3
    FILL_BUDGET = 4
    EXPLORATION = 5
    CONTROL = 6


@dataclass(frozen=True)
class Conflict:
    """A rule that gave way at one step, and by how many activations."""

    rule: str  # "forced", "cooldown", "cap", "floor", "longest_wait", "action_cap" or "one_per"
    count: int
    group: int | None = None
    action: int | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    activate: Ints  # the arms' positions, best first
    reasons: Ints  # a Reason for each of them
    price: float  # of one unit of cost
    current: Floats  # [arm]: the index of every arm in its current state; NaN if absent
    ranking: Ranking
    probabilities: Floats | None = None  # [arm]: the chance of activation, under an exploration share
    conflicts: tuple[Conflict, ...] = ()
    actions: Ints = field(default_factory=lambda: np.empty(0, np.int8))  # beside `activate`; by default the first
    spent: float = -1.0  # the total cost; by default 1 for each arm
    gains: Floats | None = None  # [arm, action], before costs; NaN if absent. None for a problem without `actions`
    workers: Ints | None = None  # beside `activate`: a place in the batch's `workers`, or NO_WORKER
    action_probabilities: Floats | None = None  # [arm, action], with `probabilities`, for a problem with `actions`

    def __post_init__(self) -> None:
        if not len(self.actions):
            object.__setattr__(self, "actions", np.ones(len(self.activate), np.int8))
        if self.spent < 0:
            object.__setattr__(self, "spent", float(len(self.activate)))

    @property
    def indices(self) -> Floats:
        return self.current[self.activate]
