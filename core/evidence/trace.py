"""A logged history: who was in which state at each step, and what was then done."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Trace:
    """One row per arm and step, sorted by step and then arm. The columns hold positions in the lists of names.

    Steps count from 0 and are one period apart: a period that the log skips has a label and no rows. An axis of
    actions is indexed by their codes, so it begins with rest.
    """

    arm_names: Sequence[str]
    state_names: Sequence[str]
    step_labels: Sequence[str]
    steps: Ints  # [row]
    arms: Ints  # [row]
    states: Ints  # [row]: a state or UNSEEN
    actions: Ints  # [row]: 0 for rest, and from 1 the actions in the order of `action_names`
    group_names: Sequence[str] = ()
    groups: Ints | None = None  # [arm]: -1 for none
    features: Floats | None = None  # [arm, feature]
    probability: Floats | None = None  # [row]: the chance of the only action; NaN where it is not known
    eligible: Bools | None = None  # [row]: whether the arm could be activated
    previous_state: Ints | None = None  # [row]: the state one step earlier, learned only at this one; or UNSEEN
    rewards: Floats | None = None  # [arm, state, action]: an arm's own, as last given; NaN for an arm that has none
    action_names: Sequence[str] = ()  # without rest; none for a log whose one action has no name
    probabilities: Floats | None = None  # [row, action]: in place of `probability` where actions have names
    costs: Floats | None = None  # [row, action]: the arm's own at that step; NaN where it is the action's
    weights: Floats | None = None  # [row]: what the arm's rewards are multiplied by; NaN for 1
    barred: Bools | None = None  # [row, action]
    labels: Mapping[str, Ints] = field(default_factory=dict)  # for each label, the code of each arm's latest value

    @property
    def action_count(self) -> int:
        """With rest."""
        return 1 + max(len(self.action_names), 1)

    @property
    def chances(self) -> Floats | None:
        """[row, action]: the chance with which the log took each action, from whichever column it has."""
        if self.probability is None or self.action_count > 2:
            return self.probabilities
        return np.column_stack([1 - self.probability, self.probability])

    @property
    def step_count(self) -> int:
        """The periods that have rows."""
        return int(np.count_nonzero(np.diff(self.steps))) + bool(len(self.steps))

    @property
    def transition_count(self) -> int:
        """How often an arm's state is known at two consecutive steps."""
        count, last_seen = 0, np.full(len(self.arm_names), -2, np.int64)
        for step, rows in enumerate(self.rows_by_step()):
            arms = self.arms[rows]
            if self.previous_state is not None:
                found = arms[(self.previous_state[rows] >= 0) & (last_seen[arms] != step - 1)]
                count += int(np.count_nonzero(last_seen[found] == step - 2)) if step > 1 else 0
                last_seen[found] = step - 1 if step else -2
            seen = arms[self.states[rows] >= 0]
            count += int(np.count_nonzero(last_seen[seen] == step - 1))
            last_seen[seen] = step
        return count

    @property
    def activation_count(self) -> int:
        return int(np.count_nonzero(self.actions))

    def rows_by_step(self) -> Iterator[slice]:
        """The rows of each step, those without any included."""
        bounds = np.searchsorted(self.steps, np.arange(len(self.step_labels) + 1, dtype=self.steps.dtype)).tolist()
        return map(slice, bounds[:-1], bounds[1:])
