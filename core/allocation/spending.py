"""Spend what the rules have left on the largest total gain, where actions or costs differ.

The knapsack knows the money, the actions' caps, households and the workers' total time. Its plan is offered to the
list, largest net gain first. If some groups or workers turn out to be full, that *bottleneck* becomes one more cap, and
the plan is made again. The last plans just leave out what has no room.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.allocation.allowances import any_action
from nswhittle.core.allocation.knapsack import packed
from nswhittle.core.allocation.prices import Knapsack, relaxed
from nswhittle.core.allocation.shares import Shares
from nswhittle.core.allocation.shortlist import Picks, Quotas
from nswhittle.core.allocation.top_k import best_first, top
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.decision import Reason

_PLANS_THAT_ADD_CAPS, _MOST_PLANS = 6, 9
_FIRST_TOP_UP = 256  # arms: what a plan leaves over seldom needs more, and sorting all of them is slow


class _Caps(NamedTuple):
    """As in a `Knapsack`, for all arms."""

    sorts: Ints  # [arm or 1, action]
    capped: Bools  # [cap, sort]
    caps: Ints

    @classmethod
    def of(cls, picks: Picks) -> "_Caps":
        codes = np.arange(len(picks.tally.caps))
        capped, caps = codes[1:, None] == codes, picks.tally.caps[1:]
        if picks.staff:
            pools, capacities = picks.staff.pools()
            capped, caps = np.vstack([capped, pools]), np.concatenate([caps, capacities])
        return cls(codes[None], capped, caps)

    def with_cap(self, offers: Bools, cap: int) -> "_Caps":
        """One more, over offers[arm, action]."""
        split = 2 * self.sorts + offers
        kept = np.flatnonzero(np.bincount(split.ravel()))
        capped = np.vstack([self.capped[:, kept // 2], kept % 2 == 1])
        return _Caps(np.searchsorted(kept, np.arange(kept[-1] + 1))[split], capped, np.append(self.caps, cap))

    def used(self, arms: Ints, actions: Ints) -> Ints:
        sorts = self.sorts[np.minimum(arms, len(self.sorts) - 1), actions]
        used: Ints = self.capped @ np.bincount(sorts, minlength=self.capped.shape[1])
        return used


class Spender:
    """gains[arm, action] are from the policy that serves the arm, and `worthwhile` marks the offers worth making."""

    def __init__(self, gains: Floats, worthwhile: Bools, ties: Floats, shares: Shares) -> None:
        self.gains, self.worthwhile, self.ties, self.shares = gains, worthwhile, ties, shares
        self.price = 0.0  # of a unit of money, in the treated share's latest plan

    def spend(self, picks: Picks, keep: int, quotas: Quotas) -> Picks:
        """A copy. Arms already on the list stay on it, but may get another action."""
        offers, held = self.worthwhile.copy(), np.flatnonzero(picks.chosen)
        offers[held] = picks.limits.offers[held] & (picks.limits.costs_of(held) <= picks.budget)
        offers[:, REST] = picks.actions == REST
        offers[np.flatnonzero(picks.shut_out()), 1:] = False
        remaining, caps, trial = offers, _Caps.of(picks), picks
        for plans in range(_MOST_PLANS):
            arms, actions = self._plan(picks, remaining, caps, keep, quotas)
            trial = picks.copy()
            trial.offer(arms, actions, Reason.INDEX, keep, quotas)
            missed = trial.actions[arms] != actions
            if not missed.any() or not (closed := _closed(trial))[arms[missed], actions[missed]].any():
                break
            if plans < _PLANS_THAT_ADD_CAPS:
                caps = _with_bottlenecks(caps, trial, arms[missed])
            else:
                closed[held, picks.actions[held]] = False
                remaining = remaining & ~closed
        for most in [_FIRST_TOP_UP] + [len(offers)] * 2 * offers.shape[1]:
            if not self._top_up(trial, offers, most, keep, quotas):
                break
        return trial

    def merits(self, picks: Picks) -> tuple[Floats, float]:
        """Each arm's best net gain, and the treated arms' price, where each share has just its part of the budget."""
        offers, merits, prices = self.worthwhile.copy(), np.zeros(len(self.gains)), [0.0, 0.0]
        offers[:, REST] = True
        for share, size in enumerate(self.shares.sizes):
            if size:
                arms, budget = (
                    np.flatnonzero(picks.tally.in_control == share),
                    picks.budget * size // sum(self.shares.sizes),
                )
                knapsack = self._knapsack(picks, arms, offers, _Caps.of(picks), share, budget)
                found = relaxed(knapsack, picks.actions[arms])
                net, prices[share] = (
                    self.gains[arms] - found.prices[0] * knapsack.costs - found.charges,
                    found.prices[0],
                )
                merits[arms] = np.where(picks.limits.offers[arms], net, -np.inf).max(1)
        return merits, float(prices[0])

    def _plan(self, picks: Picks, offers: Bools, caps: _Caps, keep: int, quotas: Quotas) -> tuple[Ints, Ints]:
        """The changes to the list, as arms and actions: first for those on it, and then best first."""
        tally, plan, nets = picks.tally, picks.actions.copy(), np.zeros(len(self.gains))
        has_offer = any_action(offers)
        arms: Ints
        for share, members in enumerate((~tally.in_control, tally.in_control)):
            if len(arms := np.flatnonzero(has_offer & members)):
                spent = int(tally.spent[share])
                budget = spent + max(min(quotas[share] - spent, picks.left - keep), 0)
                knapsack, takers = self._knapsack(picks, arms, offers, caps, share, budget), None
                if len(tally.in_household) > 1:
                    households = tally.households[arms] * (picks.actions[arms] == REST)
                    knapsack, takers = _by_household(knapsack, households, picks.actions[arms], self.ties[arms])
                    arms, takers = arms[takers[:, REST]], arms[takers]
                found = relaxed(knapsack, picks.actions[arms])
                choice = packed(knapsack, found, self.ties[arms])
                rows = np.flatnonzero(choice != REST)
                arms = arms[rows] if takers is None else takers[rows, choice[rows]]
                plan[arms], nets[arms] = choice[rows], found.net(knapsack, rows, choice[rows])
                self.price = self.price if share else float(found.prices[0])
        arms = np.flatnonzero(plan != picks.actions)
        arms = arms[best_first(nets[arms], self.ties[arms])]
        arms = arms[self.shares.merged(arms)]
        arms = arms[np.argsort(picks.actions[arms] == REST, kind="stable")]
        return arms, plan[arms]

    def _knapsack(self, picks: Picks, arms: Ints, offers: Bools, caps: _Caps, share: int, budget: int) -> Knapsack:
        """For some arms of one share, among them all of that share that are on the list."""
        held = np.flatnonzero(picks.chosen)
        own = picks.tally.in_control[held] == share
        used, by_others = (caps.used(some, picks.actions[some]) for some in (held[own], held[~own]))
        limits = np.maximum(np.minimum(self.shares.of_caps(caps.caps, share), caps.caps - by_others), used)
        costs, sorts = (table if len(table) == 1 else table.take(arms, 0) for table in (picks.limits.costs, caps.sorts))
        gains, binding = self.gains.take(arms, 0), limits < len(arms)
        np.putmask(gains, ~offers.take(arms, 0), -np.inf)
        return Knapsack(
            gains, costs.astype(float), sorts, caps.capped[binding], np.array([budget, *limits[binding]], float)
        )

    def _top_up(self, picks: Picks, offers: Bools, most: int, keep: int, quotas: Quotas) -> bool:
        """Offer up to `most` arms the change that adds most gain for its cost and might fit. False if there is none."""
        tally, count, left = picks.tally, offers.shape[1], max(picks.left - keep, 0)
        cells, resting = np.arange(0, offers.size, count) + picks.actions, picks.actions == REST
        gain, cost = self.gains.take(cells), tally.costs.take(cells if len(tally.costs) > 1 else picks.actions)
        ratios, actions = np.full(len(offers), -1.0), np.zeros(len(offers), np.int8)
        for action in np.flatnonzero((tally.with_action < tally.caps)[1:]) + 1:
            extras, rises = tally.costs[:, action] - cost, self.gains[:, action] - gain
            arms = np.flatnonzero(offers[:, action] & (extras <= left) & ((rises > 0) | resting))
            ratio = rises[arms] / extras[arms].clip(0.5)
            better = ratio > ratios[arms]
            ratios[arms[better]], actions[arms[better]] = ratio[better], action
        if not len(best := top(np.flatnonzero(actions != REST), ratios, most, self.ties)):
            return False
        best = best[self.shares.merged(best)]
        picks.offer(best, actions[best], Reason.INDEX, keep, quotas)
        refused = best[picks.actions[best] != actions[best]]
        offers[refused, actions[refused]] = False
        return True


def _by_household(knapsack: Knapsack, households: Ints, start: Ints, ties: Floats) -> tuple[Knapsack, Ints]:
    """One row for each household, and the taker[row, action] of each action: the member who nets most by it."""
    rows = np.unique(np.where(households > 0, -households, np.arange(len(households))), return_inverse=True)[1]
    net, codes = knapsack.gains, np.arange(knapsack.gains.shape[1])
    if len(knapsack.costs) > 1 or len(knapsack.sorts) > 1:
        found = relaxed(knapsack, start)
        net = net - found.prices[0] * knapsack.costs - found.charges[knapsack.sorts]
    takers, last_first = np.empty((rows.max() + 1, len(codes)), np.intp), np.argsort(-ties)
    for action in codes:
        most = np.full(len(takers), -np.inf)
        np.maximum.at(most, rows, net[:, action])
        best = last_first[(net[:, action] == most[rows])[last_first]]
        takers[rows[best], action] = best
    return knapsack.part((takers, codes)), takers


def _with_bottlenecks(caps: _Caps, picks: Picks, missed: Ints) -> _Caps:
    """One more cap for all the groups that had no room for the arms `missed`, and one for all such workers."""
    groups = (picks.limits.count(missed) > 0) & (picks.room == 0)
    if groups.any():
        offers = np.outer(groups[picks.tally.groups], np.arange(len(picks.tally.caps)) != REST)
        caps = caps.with_cap(offers, int(picks.tally.in_group[groups].sum()))
    if (staff := picks.staff) and (workers := (staff.full > 0) & (staff.load >= staff.capacity)).any():
        caps = caps.with_cap(staff.confined(workers), int(staff.capacity[workers].sum()))
    return caps


def _closed(picks: Picks) -> Bools:
    """[arm, action]: the offers not taken that a full group, household or set of workers has no room for."""
    closed = np.repeat(picks.shut_out()[:, None], len(picks.tally.caps), axis=1)
    if staff := picks.staff:
        closed |= (staff.refused > 0).take(staff.kinds, 0)
    closed[np.arange(len(closed)), picks.actions] = closed[:, REST] = False
    return closed
