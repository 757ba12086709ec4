"""The part of a trace that is modelled, as dense arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.evidence.trace import Trace

LONGEST_BRIDGE = 8  # steps of absence through which an arm keeps moving, at rest; after more it starts afresh
NO_MOVE = -1


@dataclass(frozen=True, eq=False)
class History:
    """Arms stand in the order in which they join."""

    state_count: int
    seen: Ints  # [step, arm]: a state, UNSEEN or ABSENT
    actions: Ints  # [step, arm]
    groups: Ints | None = None  # [arm]
    features: Floats | None = None  # [arm, feature]

    @classmethod
    def of(cls, trace: Trace, arms: Ints, first_step: int = 0) -> "History":
        """Of the given arms, each of which has a row at `first_step` or later."""
        place = np.full(len(trace.arm_names), -1, np.int32)
        place[arms] = np.arange(len(arms))
        rows = np.flatnonzero((place[trace.arms] >= 0) & (trace.steps >= first_step))
        cells = trace.steps[rows] - first_step, place[trace.arms[rows]]
        shape = len(trace.step_labels) - first_step, len(arms)
        seen, actions = np.full(shape, ABSENT, np.int16), np.zeros(shape, np.int8)
        seen[cells], actions[cells] = trace.states[rows], trace.actions[rows]
        order = np.argsort((seen != ABSENT).argmax(0), kind="stable")
        groups = None if trace.groups is None else trace.groups[arms[order]]
        features = None if trace.features is None else trace.features[arms[order]]
        return cls(len(trace.state_names), seen.take(order, axis=1), actions.take(order, axis=1), groups, features)

    @cached_property
    def present(self) -> Bools:
        present: Bools = self.seen != ABSENT
        return present

    @cached_property
    def bridged(self) -> Ints:
        """`seen`, with each short absence turned into steps at which the arm is UNSEEN."""
        steps = np.arange(len(self.seen), dtype=np.int32)[:, None]
        far = len(steps) + LONGEST_BRIDGE + 2
        left = np.maximum.accumulate(np.where(self.present, steps, -far))
        back = np.minimum.accumulate(np.where(self.present, steps, far)[::-1])[::-1]
        return np.where(~self.present & (back - left <= LONGEST_BRIDGE + 1), UNSEEN, self.seen).astype(np.int16)

    @cached_property
    def sight_rates(self) -> Floats:
        """[action]: how often a present arm's state is seen at the step after that action."""
        staying = self.present[:-1] & self.present[1:]
        seen, actions = self.seen[1:][staying] >= 0, self.actions[:-1][staying]
        totals = np.bincount(actions, minlength=ACTION_COUNT)
        rates = np.bincount(actions, seen, ACTION_COUNT) / totals.clip(1)
        rates[totals == 0] = (self.seen[self.present] >= 0).mean()
        return np.asarray(rates)

    def moves(self, states: Ints) -> Ints:
        """states[step, arm] -> each move's flat position in [state, action, next_state], or NO_MOVE."""
        before, after = states[:-1].astype(np.int32), states[1:]
        cells = (before * ACTION_COUNT + self.actions[:-1]) * self.state_count + after
        return np.where((before >= 0) & (after >= 0), cells, NO_MOVE)
