"""What the rules allow and demand at one step, as arrays."""

import copy

import numpy as np

from nswhittle.core.actions import NO_LABEL, PLAIN, REST
from nswhittle.core.allocation.money import in_units
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.allocation.staffing import Staff
from nswhittle.core.arrays import ABSENT, Bools, Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Conflict
from nswhittle.core.roster import NEVER, Roster

UNLIMITED = 2**31


def arms_in_play(roster: Roster, batch: Batch, rules: Rules) -> Bools:
    """The arms present, less those opted out, barred from every action, or in a state in which nobody is chosen."""
    present: Bools = batch.states != ABSENT
    if "opted_out" in roster.arrays:
        present &= ~roster.opted_out
    if roster.problem.actions or "barred" in roster.arrays:
        present &= any_action(roster.allowed)
    if not len(rules.never_in):
        return present
    if (state := max(rules.never_in)) >= roster.problem.state_count:
        raise ValueError(f"never_in holds the state {state}; the states are 0 to {roster.problem.state_count - 1}")
    return present & ~np.isin(roster.last_states, list(rules.never_in))


def eligible_arms(roster: Roster, batch: Batch, rules: Rules) -> Bools:
    present = arms_in_play(roster, batch, rules)
    return present if batch.eligible is None else present & batch.eligible


def any_action(marks: Bools) -> Bools:
    """marks[arm, action] -> [arm], leaving out rest. Far quicker than `any` along so short an axis."""
    found = marks[:, 1].copy()
    for column in marks.T[2:]:
        found |= column
    return found


class Limits:
    """Groups are renumbered: 0 holds every arm with neither floor nor cap, and group g > 0 has code `codes[g - 1]`.

    Households, the values of the `one_per` label, are renumbered from 1. `costs` and `budget` are in whole units.
    """

    def __init__(self, roster: Roster, batch: Batch, rules: Rules) -> None:
        self.rules, self.is_money = rules, bool(roster.problem.actions)
        self.codes = sorted({*rules.floors, *rules.caps})
        self.groups = _renumbered(roster.groups, self.codes)
        self.floors = np.array([0, *(rules.floors.get(code, 0) for code in self.codes)], np.int64)
        self.caps = np.array([UNLIMITED, *(rules.caps.get(code, UNLIMITED) for code in self.codes)], np.int64)
        self.households = _households(roster, rules.one_per)
        own_caps = [None, *(action.cap for action in roster.problem.actions or [PLAIN])]
        caps = [batch.caps.get(code, cap) for code, cap in enumerate(own_caps)]
        self.action_caps = np.array([UNLIMITED if cap is None else min(cap, UNLIMITED) for cap in caps], np.int64)
        self.staff = Staff.of(batch.workers, roster) if len(batch.workers) else None
        self.counts_only_groups = not (self.is_money or self.staff or batch.caps or rules.one_per is not None)

        self.present = arms_in_play(roster, batch, rules)
        self.offers = roster.allowed & self.staff.servable() if self.staff else roster.allowed  # [arm, action]
        self.offers[:, REST] = False
        self.eligible = self.present & any_action(self.offers) & (True if batch.eligible is None else batch.eligible)
        self.forced = np.zeros(len(roster), np.bool_) if batch.forced is None else batch.forced
        self.forceable = self.forced & self.eligible
        self.demands: tuple[Ints, Ints] = np.zeros(0, np.intp), np.zeros(0, np.int8)  # arms, and the actions named
        if batch.forced_actions is not None:
            self._narrow_offers(np.flatnonzero(self.forced & (batch.forced_actions != REST)), batch.forced_actions)
        activated_at = roster.activated_at.astype(np.int64)
        steps_to_rest = activated_at + rules.cooldown + 1 - roster.step
        self.cooling: Bools = (steps_to_rest > 0) & (activated_at != NEVER)
        self.allowed = self.eligible & ~self.cooling
        waiting_since = np.maximum(activated_at, roster.joined_at - 1)
        self.slack: Ints = waiting_since + (rules.longest_wait or UNLIMITED) - roster.step  # 0: due at this step

        self.ceilings = np.minimum(self.caps, np.maximum(self._spare_arms(steps_to_rest), self.floors))
        within_reach = self.count(self.allowed | self.forceable) if self.floors.any() else 0
        self.reachable_floors = np.minimum(np.minimum(self.floors, self.caps), within_reach)

        self.given_costs: Floats = (
            roster.costs if "costs" in roster.arrays and len(roster) else roster.problem.costs[None]
        )
        self.is_even = self.offers.shape[1] == 2 and not np.ptp(self.given_costs[:, 1])  # one action, one cost
        self._set_budget(batch.budget)

    def at(self, budget: float) -> "Limits":
        other = copy.copy(self)
        other._set_budget(budget)
        return other

    def costs_of(self, arms: Ints) -> Ints:
        """[place in arms, action]"""
        return self.costs.take(arms, 0, mode="clip")

    def least_costs(self, arms: Ints) -> Ints:
        """[place in arms]: of its cheapest action; above the budget if it has none."""
        if self.is_even:
            return np.full(len(arms), self.costs[0, 1])
        least: Ints = np.where(self.offers[arms], self.costs_of(arms), self.budget + 1).min(1)
        return least

    def seats(self) -> int:
        """The most arms that the actions' caps and the workers can take in a step."""
        caps = self.action_caps * self.offers.any(0)
        if (staff := self.staff) is None:
            return int(caps.sum())
        staffed = np.minimum(caps, staff.does @ staff.capacity).sum()
        return int(caps[~staff.needed].sum() + min(staffed, staff.capacity.sum()))

    def count(self, arms: Bools | Ints) -> Ints:
        """How many of these arms each group has."""
        return np.bincount(self.groups[arms], minlength=len(self.floors))

    def conflicts(self, actions: Ints) -> tuple[Conflict, ...]:
        """Every rule that these actions[arm] break, in order of precedence."""
        chosen = actions != REST
        arms = np.flatnonzero(chosen)
        counts, missed = self.count(arms), self.forced & ~chosen
        missed[self.demands[0]] = actions[self.demands[0]] != self.demands[1]
        over_caps = np.bincount(actions[arms], minlength=len(self.action_caps)) - self.action_caps
        found = [
            Conflict("forced", int(missed.sum())),
            Conflict("cooldown", int((self.cooling & chosen).sum())),
            *(Conflict("action_cap", int(over), action=code) for code, over in enumerate(over_caps) if over > 0),
            Conflict("one_per", int((np.bincount(self.households[arms])[1:] - 1).clip(0).sum())),
            *self._by_group("cap", counts - self.caps),
            *self._by_group("floor", self.floors - counts),
            Conflict("longest_wait", int((self.present & (self.slack <= 0) & ~chosen).sum())),
        ]
        return tuple(conflict for conflict in found if conflict.count)

    def _narrow_offers(self, arms: Ints, forced_actions: Ints) -> None:
        """An arm that is forced to an action that it may not have counts as not forced."""
        actions = forced_actions[arms]
        self.demands = arms, actions
        self.forceable[arms] &= self.offers[arms, actions]
        kept = self.forceable[arms]
        self.offers[arms[kept]] = actions[kept, None] == np.arange(self.offers.shape[1])

    def _set_budget(self, budget: float) -> None:
        self.given_budget = float(budget)
        if self.is_money:
            self.costs, self.budget = in_units(self.given_costs, budget)
        else:
            self.costs, self.budget = np.array([[0, 1]], np.int64), int(min(budget, UNLIMITED))
        self.units = self.budget / budget if self.is_money and budget else 1.0  # in one of money
        self.reserves = np.zeros_like(self.floors)  # [group]: the mean cost of the cheapest arms that meet its floor
        if (floors := self.reachable_floors).any():
            arms = np.flatnonzero((self.allowed | self.forceable) & (floors > 0)[self.groups])
            costs, groups = self.least_costs(arms), self.groups[arms]
            order = np.lexsort((costs, groups))
            order = order[(places_in_group(groups[order]) < floors[groups[order]]) & (costs[order] <= self.budget)]
            sums = np.bincount(groups[order], costs[order], len(floors))
            self.reserves = np.ceil(sums / floors.clip(1)).astype(np.int64)

    def _by_group(self, rule: str, excess: Ints) -> list[Conflict]:
        return [Conflict(rule, int(excess[group]), self.codes[group - 1]) for group in np.flatnonzero(excess > 0)]

    def _spare_arms(self, steps_to_rest: Ints) -> Ints:
        """How many arms each group can activate now and still meet its floor until they have cooled down."""
        if not (self.rules.cooldown and self.floors.any()):
            return np.full(len(self.floors), UNLIMITED)
        spare = self.count(self.present) - self.floors * self.rules.cooldown
        cooling = np.flatnonzero(self.present & self.cooling)
        cooling = cooling[np.lexsort((steps_to_rest[cooling], self.groups[cooling]))]
        groups = self.groups[cooling]
        # Until an arm returns, the floors live on the rested arms and on those that return before it.
        supply = self.count(self.present & ~self.cooling)[groups] + places_in_group(groups)
        np.minimum.at(spare, groups, supply - self.floors[groups] * (steps_to_rest[cooling] - 1))
        return np.where(self.floors > 0, spare, UNLIMITED)


def places_in_group(sorted_groups: Ints) -> Ints:
    """0, 1, 2, ... starting again at each new group."""
    return np.arange(len(sorted_groups)) - np.searchsorted(sorted_groups, sorted_groups)


def _households(roster: Roster, label: str | None) -> Ints:
    households = np.zeros(len(roster), np.int32)
    if label is not None:
        values = roster.labels(label)
        households[values != NO_LABEL] = np.unique(values[values != NO_LABEL], return_inverse=True)[1] + 1
    return households


def _renumbered(groups: Ints, codes: list[int]) -> Ints:
    if not codes:
        return np.zeros(len(groups), np.int32)
    numbers = np.zeros(max([int(groups.max(initial=0)), *codes]) + 2, np.int32)  # NO_GROUP reads the last entry
    numbers[codes] = np.arange(1, len(codes) + 1)
    return numbers[groups]
