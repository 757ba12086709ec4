"""What the rules allow and demand at one step, as arrays."""

import numpy as np

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT, Bools, Ints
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
        present &= roster.allowed[:, 1:].any(1)
    if not len(rules.never_in):
        return present
    if (state := max(rules.never_in)) >= roster.problem.state_count:
        raise ValueError(f"never_in holds the state {state}; the states are 0 to {roster.problem.state_count - 1}")
    return present & ~np.isin(roster.last_states, list(rules.never_in))


def eligible_arms(roster: Roster, batch: Batch, rules: Rules) -> Bools:
    present = arms_in_play(roster, batch, rules)
    return present if batch.eligible is None else present & batch.eligible


class Limits:
    """Groups are renumbered: 0 holds every arm with neither floor nor cap, and group g > 0 has code `codes[g - 1]`."""

    def __init__(self, roster: Roster, batch: Batch, rules: Rules) -> None:
        self.rules = rules
        self.codes = sorted({*rules.floors, *rules.caps})
        self.groups = _renumbered(roster.groups, self.codes)
        self.floors = np.array([0, *(rules.floors.get(code, 0) for code in self.codes)], np.int64)
        self.caps = np.array([UNLIMITED, *(rules.caps.get(code, UNLIMITED) for code in self.codes)], np.int64)

        self.present = arms_in_play(roster, batch, rules)
        self.eligible = eligible_arms(roster, batch, rules)
        self.forced = np.zeros(len(roster), np.bool_) if batch.forced is None else batch.forced
        activated_at = roster.activated_at.astype(np.int64)
        steps_to_rest = activated_at + rules.cooldown + 1 - roster.step
        self.cooling: Bools = (steps_to_rest > 0) & (activated_at != NEVER)
        self.allowed = self.eligible & ~self.cooling
        waiting_since = np.maximum(activated_at, roster.joined_at - 1)
        self.slack: Ints = waiting_since + (rules.longest_wait or UNLIMITED) - roster.step  # 0: due at this step

        self.ceilings = np.minimum(self.caps, np.maximum(self._spare_arms(steps_to_rest), self.floors))
        within_reach = self.count(self.allowed | self.forced & self.eligible)
        self.reachable_floors = np.minimum(np.minimum(self.floors, self.caps), within_reach)

    def count(self, arms: Bools | Ints) -> Ints:
        """How many of these arms each group has."""
        return np.bincount(self.groups[arms], minlength=len(self.floors))

    def conflicts(self, chosen: Bools) -> tuple[Conflict, ...]:
        """Every rule that this choice breaks, in order of precedence."""
        counts = self.count(chosen)
        found = [
            Conflict("forced", int((self.forced & ~chosen).sum())),
            Conflict("cooldown", int((self.cooling & chosen).sum())),
            *self._by_group("cap", counts - self.caps),
            *self._by_group("floor", self.floors - counts),
            Conflict("longest_wait", int((self.present & (self.slack <= 0) & ~chosen).sum())),
        ]
        return tuple(conflict for conflict in found if conflict.count)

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


def _renumbered(groups: Ints, codes: list[int]) -> Ints:
    numbers = np.zeros(max([int(groups.max(initial=0)), *codes]) + 2, np.int32)  # NO_GROUP reads the last entry
    numbers[codes] = np.arange(1, len(codes) + 1)
    return numbers[groups]
