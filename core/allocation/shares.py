"""How a step's budget is shared between exploration, the control share and the treated arms.

Shares are whole *slices* of the budget, rounded at random so that they are exact on average. A slice is one activation
in a head count. With money it pays for the dearest action at its middle cost, or a small share could never afford that.
"""

import math
from functools import cached_property

import numpy as np

from nswhittle.core.allocation.allowances import UNLIMITED, Limits
from nswhittle.core.arrays import Bools, Ints
from nswhittle.core.roster import Roster


class Shares:
    """Pairs are for the treated arms and then the control share."""

    def __init__(self, roster: Roster, limits: Limits, in_control: Bools) -> None:
        self.limits, self.in_control = limits, in_control
        controls = int(np.count_nonzero(in_control & limits.present))
        self.sizes = int(np.count_nonzero(limits.present)) - controls, controls
        self.rounding = roster.problem.random(roster.step, "shares").random() if controls else 0.0

    @cached_property
    def slices(self) -> int:
        limits = self.limits
        if not limits.is_money:
            return limits.budget
        arms = np.flatnonzero(limits.present)
        costs = limits.costs_of(arms)
        fitting = limits.offers[arms] & (costs <= limits.budget)
        middles = [
            np.sort(column[fits])[fits.sum() // 2]
            for column, fits in zip(costs.T, fitting.T, strict=True)
            if fits.any()
        ]
        return limits.budget // dearest if (dearest := int(max(middles, default=0))) else max(len(arms), 1)

    def money(self, slices: int) -> int:
        if slices and self.limits.is_even and (cost := int(self.limits.costs[0, 1])):
            return min(slices * cost, self.limits.budget)
        return slices and self.limits.budget * slices // self.slices

    def quotas(self, kept_slices: int) -> tuple[int, int]:
        """The two parts of the budget, less some slices.

        Where workers or a cap allow fewer activations than the budget buys, only those are shared. Otherwise one
        share could use up its part of the budget, and leave the other less than its part of the activations.
        """
        budget = self.limits.budget - self.money(kept_slices)
        if not self.sizes[1]:
            return budget, 0
        slices = self.slices - kept_slices
        if self.limits.is_even and (seats := self.limits.seats()) < self.slices:
            slices = math.ceil(slices * seats / self.slices)
            budget = min(budget, self.money(slices))
        part = min(self.money(self.parts(slices)[1]), budget)
        return budget - part, part

    def parts(self, count: int) -> tuple[int, int]:
        """A count in proportion to the shares' arms."""
        part = min(math.floor(count * self.sizes[1] / max(sum(self.sizes), 1) + self.rounding), count)
        return count - part, part

    def of_caps(self, caps: Ints, share: int) -> Ints:
        return np.array([cap if cap >= UNLIMITED else self.parts(cap)[share] for cap in caps.tolist()], np.int64)

    def merged(self, arms: Ints) -> Ints:
        """Places in `arms`. Two policies' gains do not compare, so each arm goes by its quantile within its share."""
        if not all(self.sizes):
            return np.arange(len(arms))
        quantiles = np.empty(len(arms))
        for share, offset in enumerate((self.rounding, 1 - self.rounding)):
            members = self.in_control[arms] == share
            quantiles[members] = (np.arange(members.sum()) + offset) / self.sizes[share]
        return np.argsort(quantiles, kind="stable")
