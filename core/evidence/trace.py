"""A logged history: who was in which state at each step, and what was then done."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats, Ints


@dataclass(frozen=True, eq=False)
class Trace:
    """One row per arm and step, sorted by step and then arm. The columns hold positions in the lists of names.

    Steps count from 0 and are one period apart: a period that the log skips has a label and no rows.
    """

    arm_names: Sequence[str]
    state_names: Sequence[str]
    step_labels: Sequence[str]
    steps: Ints  # [row]
    arms: Ints  # [row]
    states: Ints  # [row]: a state or UNSEEN
    actions: Ints  # [row]: 0 or 1
    group_names: Sequence[str] = ()
    groups: Ints | None = None  # [arm]: -1 for none
    features: Floats | None = None  # [arm, feature]

    @property
    def step_count(self) -> int:
        """The periods that have rows."""
        return int(np.count_nonzero(np.diff(self.steps))) + bool(len(self.steps))

    @property
    def transition_count(self) -> int:
        """How often an arm's state was seen at two consecutive steps."""
        count, last_seen = 0, np.full(len(self.arm_names), -2, np.int64)
        for rows in np.split(np.arange(len(self.steps)), np.flatnonzero(np.diff(self.steps)) + 1):
            seen = rows[self.states[rows] >= 0]
            arms, steps = self.arms[seen], self.steps[seen]
            count += int(np.count_nonzero(last_seen[arms] + 1 == steps))
            last_seen[arms] = steps
        return count

    @property
    def activation_count(self) -> int:
        return int(np.count_nonzero(self.actions))

    def periods(self) -> Iterator[tuple[Ints, Ints]]:
        """For each step, states[arm] (ABSENT where there is no row) and actions[arm]."""
        bounds = np.searchsorted(self.steps, np.arange(len(self.step_labels) + 1, dtype=self.steps.dtype))
        for step in range(len(self.step_labels)):
            rows = slice(bounds[step], bounds[step + 1])
            states, actions = np.full(len(self.arm_names), ABSENT, np.int16), np.zeros(len(self.arm_names), np.int8)
            states[self.arms[rows]], actions[self.arms[rows]] = self.states[rows], self.actions[rows]
            yield states, actions
