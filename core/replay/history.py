"""The part of a trace that is modelled, as dense arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.batch import Profile, joining_profiles
from nswhittle.core.evidence.trace import Trace

LONGEST_BRIDGE = 8  # steps of absence through which an arm keeps moving, at rest; after more it starts afresh


@dataclass(frozen=True, eq=False)
class History:
    """Arms stand in the order in which they join."""

    rewards: Floats  # [state, action], the cohort's
    seen: Ints  # [step, arm]: a state, UNSEEN or ABSENT, with all that the log learned a step later
    actions: Ints  # [step, arm]
    late: Bools  # [step, arm]: the state was learned only at the next step
    eligible: Bools  # [step, arm]: present, and free to be activated
    probability: Floats | None = None  # [step, arm]: the log's chance of activating; NaN where not known
    groups: Ints | None = None  # [arm]
    features: Floats | None = None  # [arm, feature]
    own_rewards: Floats | None = None  # [arm, state, action]; NaN for an arm that has the cohort's

    @classmethod
    def of(cls, trace: Trace, rewards: Floats, arms: Ints, first_step: int = 0) -> "History":
        """Of the given arms, each of which has a row at `first_step` or later."""
        rows = np.flatnonzero(np.isin(trace.arms, arms) & (trace.steps >= first_step))
        arms, first_rows = np.unique(trace.arms[rows], return_index=True)
        arms = arms[np.argsort(first_rows)]
        place = np.zeros(len(trace.arm_names), np.int32)
        place[arms] = np.arange(len(arms))

        def dense(column: NDArray[Any], blank: float, kind: type) -> NDArray[Any]:
            table: NDArray[Any] = np.full((len(trace.step_labels) - first_step, len(arms)), blank, kind)
            table[trace.steps[rows] - first_step, place[trace.arms[rows]]] = column[rows]
            return table

        seen = dense(trace.states, ABSENT, np.int16)
        late = np.zeros(seen.shape, np.bool_)
        eligible = seen != ABSENT if trace.eligible is None else dense(trace.eligible, False, np.bool_)
        if trace.previous_state is not None:
            found = dense(trace.previous_state, UNSEEN, np.int16)[1:]
            known = (found >= 0) & (seen[:-1] != ABSENT)
            late[:-1] = known & (seen[:-1] == UNSEEN)
            seen[:-1][known] = found[known]
        probability = None if trace.probability is None else dense(trace.probability, np.nan, np.float64)
        facts: list[Any] = [
            None if fact is None else fact[arms] for fact in (trace.groups, trace.features, trace.rewards)
        ]
        return cls(rewards, seen, dense(trace.actions, 0, np.int8), late, eligible, probability, *facts)

    @cached_property
    def order(self) -> Ints:
        """The states from worst to best."""
        return np.argsort(self.rewards.sum(1), kind="stable")

    @cached_property
    def present(self) -> Bools:
        present: Bools = self.seen != ABSENT
        return present

    @cached_property
    def scored(self) -> Bools:
        """[step, arm]: the rows that count towards a gain. An arm that is never seen could only add a guess."""
        scored: Bools = self.present & (self.seen >= 0).any(0)
        return scored

    @cached_property
    def joined(self) -> Ints:
        """[step]: how many arms have joined by then."""
        return np.searchsorted(self.present.argmax(0), np.arange(len(self.seen)), side="right")

    @cached_property
    def bridged(self) -> Ints:
        """`seen`, with each short absence turned into steps at which the arm is UNSEEN."""
        steps = np.arange(len(self.seen), dtype=np.int32)[:, None]
        far = len(steps) + LONGEST_BRIDGE + 2
        left = np.maximum.accumulate(np.where(self.present, steps, -far))
        back = np.minimum.accumulate(np.where(self.present, steps, far)[::-1])[::-1]
        return np.where(~self.present & (back - left <= LONGEST_BRIDGE + 1), UNSEEN, self.seen).astype(np.int16)

    @cached_property
    def moving(self) -> Bools:
        """[step, arm]: the arm moves from this step to the next, whether or not either end is seen."""
        moving: Bools = (self.bridged[:-1] != ABSENT) & (self.bridged[1:] != ABSENT)
        return moving

    @cached_property
    def complete(self) -> Bools:
        """[step, arm]: the move from this step is seen at both ends."""
        complete: Bools = (self.seen[:-1] >= 0) & (self.seen[1:] >= 0)
        return complete

    @cached_property
    def arm_rewards(self) -> Floats:
        """[arm, state, action]"""
        if self.own_rewards is None:
            return np.broadcast_to(self.rewards, (self.seen.shape[1], *self.rewards.shape))
        return np.where(np.isnan(self.own_rewards), self.rewards, self.own_rewards)

    def earned(self, states: Ints, actions: Ints) -> Floats:
        """[..., arm] for states and actions of that shape. It means nothing where the state is negative."""
        earned: Floats = self.arm_rewards[np.arange(states.shape[-1]), states.clip(0), actions]
        return earned

    def profiles(self, step: int) -> dict[str, Profile]:
        """Of the arms that join at this step."""
        first = int(self.joined[step - 1]) if step else 0
        rewards = None if self.own_rewards is None else self.arm_rewards
        return joining_profiles(
            first, int(self.joined[step]), group=self.groups, features=self.features, rewards=rewards
        )
