"""The part of a trace that is modelled, as dense arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import Action, label_profile
from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.batch import Profile, joining_profiles
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.problem import Problem

LONGEST_BRIDGE = 8  # steps of absence through which an arm keeps moving, at rest; after more it starts afresh
_OVER_STEPS = "seen", "actions", "late", "eligible", "chances", "own_costs", "barred"
_OVER_ARMS = "groups", "features", "own_rewards", "places"


@dataclass(frozen=True, eq=False)
class History:
    """Tables over steps and arms. Arms stand in the order in which they join."""

    rewards: Floats  # [state, action], the cohort's
    seen: Ints  # [step, arm]: a state, UNSEEN or ABSENT, with all that the log learned a step later
    actions: Ints  # [step, arm]
    late: Bools  # [step, arm]: the state was learned only at the next step
    eligible: Bools  # [step, arm]: present, and free to be activated
    chances: Floats | None = None  # [step, arm, action]: with which the log took each; NaN where not known
    groups: Ints | None = None  # [arm]
    features: Floats | None = None  # [arm, feature]
    own_rewards: Floats | None = None  # [arm, state, action]; NaN for an arm that has the cohort's
    menu: tuple[Action, ...] = ()  # the problem's actions
    own_costs: Floats | None = None  # [step, arm, action]; NaN where an arm has the action's
    barred: Bools | None = None  # [step, arm, action]
    places: Ints | None = None  # [arm]: its position in the trace
    labels: Mapping[str, Ints] = field(default_factory=dict)  # [arm], by the name of their profile

    @classmethod
    def of(cls, trace: Trace, problem: Problem, arms: Ints, first_step: int = 0) -> "History":
        """The history of these arms from `first_step` on. Each must have a row at that step or later."""
        rows = np.flatnonzero(np.isin(trace.arms, arms) & (trace.steps >= first_step))
        arms, first_rows = np.unique(trace.arms[rows], return_index=True)
        arms = arms[np.argsort(first_rows)]
        place = np.zeros(len(trace.arm_names), np.int32)
        place[arms] = np.arange(len(arms))

        def dense(column: NDArray[Any], blank: float, kind: type) -> NDArray[Any]:
            shape = len(trace.step_labels) - first_step, len(arms), *column.shape[1:]
            table: NDArray[Any] = np.full(shape, blank, kind)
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
        return cls(
            rewards=problem.rewards,
            seen=seen,
            actions=dense(trace.actions, 0, np.int8),
            late=late,
            eligible=eligible,
            chances=None if (chances := trace.chances) is None else dense(chances, np.nan, np.float64),
            groups=None if trace.groups is None else trace.groups[arms],
            features=None if trace.features is None else trace.features[arms],
            own_rewards=None if trace.rewards is None else trace.rewards[arms],
            menu=tuple(problem.actions),
            own_costs=None if trace.costs is None else dense(trace.costs, np.nan, np.float64),
            barred=None if trace.barred is None else dense(trace.barred, False, np.bool_),
            places=arms,
            labels={label_profile(label): codes[arms] for label, codes in trace.labels.items()},
        )

    def until(self, step: int) -> "History":
        """What was known at that step, of the arms that had joined."""
        arms = slice(int(self.joined[step]))
        cuts: dict[str, Any] = {"labels": {name: codes[arms] for name, codes in self.labels.items()}}
        for names, part in ((_OVER_STEPS, (slice(step + 1), arms)), (_OVER_ARMS, (arms,))):
            cuts |= {name: array[part] for name in names if (array := getattr(self, name)) is not None}
        return replace(self, **cuts)

    @cached_property
    def order(self) -> Ints:
        """The states from worst to best."""
        return np.argsort(self.rewards.sum(1), kind="stable")

    @cached_property
    def ranks(self) -> Ints:
        """[state]: its place in `order`."""
        return np.argsort(self.order)

    @cached_property
    def ineligible(self) -> Bools:
        return self.present & ~self.eligible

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
    def telling(self) -> Bools:
        """[step, arm]: the moves between the first and the last sight of the arm. The others teach nothing."""
        shown = self.seen >= 0
        telling: Bools = self.moving & np.maximum.accumulate(shown)[:-1] & np.maximum.accumulate(shown[::-1])[-2::-1]
        return telling

    @cached_property
    def leads_to(self) -> Ints:
        """[action]: the state that it is known to lead to, or -1."""
        known = [-1 if action.leads_to is None else action.leads_to for action in self.menu]
        return np.array([-1, *(known or [-1])])

    @cached_property
    def known_moves(self) -> Floats:
        """[action, next rank], for the actions with a `leads_to`. It gives way as far as the log contradicts it."""
        counts = (self.leads_to[:, None] == self.order) + 1e-7
        np.add.at(counts, (self.actions[:-1][self.complete], self.ranks[self.seen[1:][self.complete]]), 1)
        shares: Floats = counts / counts.sum(1, keepdims=True)
        return shares

    @cached_property
    def arm_costs(self) -> Floats:
        """[step, arm, action]. Without named actions, an activation costs 1."""
        usual = np.array([0.0, *([action.cost for action in self.menu] or [1.0])])
        if self.own_costs is None:
            return np.broadcast_to(usual, (*self.seen.shape, len(usual)))
        return np.where(np.isnan(self.own_costs) | (np.arange(len(usual)) == 0), usual, self.own_costs)

    @cached_property
    def spending(self) -> Floats:
        """[step]: what the log spent."""
        spent: Floats = np.take_along_axis(self.arm_costs, self.actions[..., None], 2).sum((1, 2))
        return spent.round(9)

    def allowed(self, step: int) -> Bools:
        """[arm, state, action]: not barred, and within the action's `only_in`."""
        allowed = np.ones(self.arm_rewards.shape, np.bool_)
        for code, action in enumerate(self.menu, 1):
            if action.only_in is not None:
                allowed[:, :, code] = np.isin(range(len(self.rewards)), list(action.only_in))
            if self.barred is not None:
                allowed[self.barred[step, :, code], :, code] = False
        return allowed

    @cached_property
    def arm_rewards(self) -> Floats:
        """[arm, state, action]"""
        if self.own_rewards is None:
            return np.broadcast_to(self.rewards, (self.seen.shape[1], *self.rewards.shape))
        return np.where(np.isnan(self.own_rewards), self.rewards, self.own_rewards)

    @cached_property
    def seen_rewards(self) -> Floats:
        """[step, arm]: NaN where the state is not known."""
        return np.where(self.seen >= 0, self.earned(self.seen, self.actions), np.nan)

    def earned(self, states: Ints, actions: Ints) -> Floats:
        """[..., arm] for states and actions of that shape. It means nothing where the state is negative."""
        earned: Floats = self.arm_rewards[np.arange(states.shape[-1]), states.clip(0), actions]
        return earned

    def profiles(self, step: int) -> dict[str, Profile]:
        """What a learner is told at this step: the facts of joining arms, and the costs and bars of all present."""
        first = int(self.joined[step - 1]) if step else 0
        rewards = None if self.own_rewards is None else self.arm_rewards
        profiles = joining_profiles(
            first, int(self.joined[step]), group=self.groups, features=self.features, rewards=rewards, **self.labels
        )
        for name, fact in (("costs", self.own_costs), ("barred", self.barred)):
            if fact is not None:
                profiles[name] = Profile(arms := np.flatnonzero(self.present[step]), fact[step, arms])
        return profiles
