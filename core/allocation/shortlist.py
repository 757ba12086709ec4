"""A choice in the making. Every arm enters through here, so the budget always holds."""

import copy
import heapq

import numpy as np

from nswhittle.core.allocation.allowances import UNLIMITED, Limits
from nswhittle.core.arrays import Bools, Ints
from nswhittle.core.decision import Reason
from nswhittle.core.kernels import inlined, kernel

_NO_QUOTAS = (UNLIMITED, UNLIMITED)


class Picks:
    """Each method takes arms in the order given, skips those already chosen, and stops when the budget is spent."""

    def __init__(self, limits: Limits, in_control: Bools, budget: int, with_floors: bool = True) -> None:
        self.limits = limits
        self.in_control = in_control
        self.budget = budget
        self.floors = limits.reachable_floors if with_floors else np.zeros_like(limits.floors)
        self.chosen = np.zeros(len(in_control), np.bool_)
        self.reasons = np.zeros(len(in_control), np.uint8)
        self.counts = np.zeros(len(limits.floors), np.int64)  # [group]

    def copy(self) -> "Picks":
        other = copy.copy(self)
        other.chosen, other.reasons, other.counts = self.chosen.copy(), self.reasons.copy(), self.counts.copy()
        return other

    @property
    def left(self) -> int:
        return self.budget - int(self.counts.sum())

    @property
    def room(self) -> Ints:
        """[group]: how many more arms it may have."""
        return np.maximum(self.limits.ceilings - self.counts, 0)

    @property
    def owed(self) -> Ints:
        """[group]: how many more arms its floor needs."""
        return np.maximum(self.floors - self.counts, 0)

    def force(self, arms: Ints) -> None:
        """Whatever the caps."""
        self.add(arms[~self.chosen[arms]][: self.left], Reason.FORCED)

    def take(self, arms: Ints, reason: Reason, keep: int = 0, quotas: tuple[int, int] = _NO_QUOTAS) -> None:
        """Within the caps. Only a floor may use the last `keep` of the budget, or what the floors still need.

        `quotas` bounds the totals of the treated and the control share.
        """
        controls = int(np.count_nonzero(self.chosen & self.in_control))
        unspent = np.array([quotas[0] - (self.budget - self.left - controls), quotas[1] - controls])
        arms = arms[~self.chosen[arms]]
        places = _in_order(self.limits.groups[arms], self.in_control[arms], unspent, *self._purse(keep))
        self.add(arms[places], reason)

    def take_floors(self, arms: Ints, quotas: tuple[int, int] = _NO_QUOTAS) -> None:
        if self.owed.any():
            self.take(arms, Reason.FLOOR, keep=self.budget, quotas=quotas)

    def take_nested(self, arms: Ints, offers: Ints, needs: Ints, reason: Reason) -> None:
        """For each i, have `needs[i]` of the arms at places `offers[: i + 1]`. An offer of -1 is no arm.

        None of `arms` may be chosen yet.
        """
        self.add(arms[_nested(self.limits.groups[arms], offers, needs, *self._purse(0))], reason)

    def add(self, arms: Ints, reason: Reason) -> None:
        """The caller has checked the budget and the caps."""
        self.chosen[arms] = True
        self.reasons[arms] = reason
        self.counts += self.limits.count(arms)

    def _purse(self, keep: int) -> tuple[Ints, Ints, Ints]:
        owed = self.owed
        return self.room, owed, np.array([self.left, self.left - keep - owed.sum()], np.int64)


@inlined
def _pay(group: int, room: Ints, owed: Ints, funds: Ints) -> bool:
    """Charge one activation, if it fits. `funds` is the budget left, and the part of it that no floor needs."""
    if room[group] <= 0 or funds[0] <= 0 or (owed[group] <= 0 and funds[1] <= 0):
        return False
    if owed[group] > 0:
        owed[group] -= 1
    else:
        funds[1] -= 1
    room[group] -= 1
    funds[0] -= 1
    return True


@kernel
def _in_order(groups: Ints, in_control: Bools, unspent: Ints, room: Ints, owed: Ints, funds: Ints) -> Bools:
    taken = np.zeros(len(groups), np.bool_)
    for place in range(len(groups)):
        share = 1 if in_control[place] else 0
        if unspent[share] > 0 and _pay(groups[place], room, owed, funds):
            unspent[share] -= 1
            taken[place] = True
    return taken


@kernel
def _nested(groups: Ints, offers: Ints, needs: Ints, room: Ints, owed: Ints, funds: Ints) -> Bools:
    taken = np.zeros(len(groups), np.bool_)
    offered = [0][:0]  # an empty list whose type numba can infer
    count = 0
    for turn in range(len(offers)):
        if offers[turn] >= 0:
            heapq.heappush(offered, offers[turn])
        while count < needs[turn] and len(offered) > 0:
            place = heapq.heappop(offered)
            if _pay(groups[place], room, owed, funds):
                taken[place] = True
                count += 1
    return taken
