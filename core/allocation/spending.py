"""Spend what the rules have left on the largest total gain, where actions or costs differ.

The knapsack knows the money, the actions' caps and the workers' total time. Its plan is offered to the list, largest
net gain first. If a group, a household or some workers turn out full, the plan is made again without those shut out.
"""

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.allocation.allowances import any_action
from nswhittle.core.allocation.knapsack import net_gains, packed
from nswhittle.core.allocation.prices import Knapsack, Relaxed, relaxed
from nswhittle.core.allocation.shares import Shares
from nswhittle.core.allocation.shortlist import Picks, Quotas
from nswhittle.core.allocation.top_k import best_first
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.decision import Reason

_MOST_PLANS = 6


class Spender:
    """gains[arm, action] are from the policy that serves the arm, and `worthwhile` marks the offers worth making."""

    def __init__(self, gains: Floats, worthwhile: Bools, ties: Floats, shares: Shares) -> None:
        self.gains, self.worthwhile, self.ties, self.shares = gains, worthwhile, ties, shares
        self.price = 0.0  # of a unit of money, in the treated share's latest plan

    def spend(self, picks: Picks, keep: int, quotas: Quotas) -> None:
        """Arms already on the list stay on it, but may get another action."""
        offers = self.worthwhile.copy()
        held = np.flatnonzero(picks.chosen)
        offers[held] = picks.limits.offers[held] & (picks.limits.costs_of(held) <= picks.budget)
        offers[:, REST] = picks.actions == REST
        offers[np.flatnonzero(picks.shut_out()), 1:] = False
        remaining, trial = offers, picks
        for _ in range(_MOST_PLANS):
            arms, actions = self._plan(picks, remaining, keep, quotas)
            trial = picks.copy()
            trial.offer(arms, actions, Reason.INDEX, keep, quotas)
            missed = trial.actions[arms] != actions
            if not missed.any() or not (closed := _closed(trial))[arms[missed], actions[missed]].any():
                break
            closed[held, picks.actions[held]] = False
            remaining = remaining & ~closed
        picks.tally, picks.staff, picks.reasons = trial.tally, trial.staff, trial.reasons
        self._top_up(picks, offers, keep, quotas)

    def merits(self, picks: Picks) -> Floats:
        """[arm]: the net gain of its best action, at the prices that would clear with no rule but the caps."""
        offers, merits = self.worthwhile.copy(), np.zeros(len(self.gains))
        offers[:, REST] = True
        for share in range(2):
            if len(arms := np.flatnonzero(picks.tally.in_control == share)):
                knapsack, found = self._relaxed(picks, arms, offers, share, self.shares.quotas(0)[share])
                net = net_gains(knapsack._replace(gains=self.gains[arms]), found)
                merits[arms] = np.where(picks.limits.offers[arms], net, -np.inf)[:, 1:].max(1)
        return merits

    def _plan(self, picks: Picks, offers: Bools, keep: int, quotas: Quotas) -> tuple[Ints, Ints]:
        """The changes to the list, as arms and actions: first for those on it, and then best first."""
        tally, plan, nets = picks.tally, picks.actions.copy(), np.zeros(len(self.gains))
        has_offer = any_action(offers)
        for share in range(2):
            if len(arms := np.flatnonzero(has_offer & (tally.in_control == share))):
                spent = int(tally.spent[share])
                budget = spent + max(min(quotas[share] - spent, picks.left - keep), 0)
                knapsack, found = self._relaxed(picks, arms, offers, share, budget)
                plan[arms] = packed(knapsack, found, self.ties[arms])
                nets[arms] = net_gains(knapsack, found)[np.arange(len(arms)), plan[arms]]
        arms = np.flatnonzero(plan != picks.actions)
        arms = arms[best_first(nets[arms], self.ties[arms])]
        arms = arms[self.shares.merged(arms)]
        arms = arms[np.argsort(picks.actions[arms] == REST, kind="stable")]
        return arms, plan[arms]

    def _relaxed(self, picks: Picks, arms: Ints, offers: Bools, share: int, budget: int) -> tuple[Knapsack, Relaxed]:
        """For some arms of one share, among them all of that share that are on the list."""
        capped, caps = np.eye(offers.shape[1], dtype=np.bool_), picks.tally.caps
        if picks.staff:
            pools, capacities = picks.staff.pools()
            capped, caps = np.vstack([capped, pools]), np.concatenate([caps, capacities])
        start = picks.actions[arms]
        given = np.bincount(start, minlength=offers.shape[1])
        others = capped[:, 1:] @ (picks.tally.with_action - given)[1:]
        caps = np.minimum(self.shares.of_caps(caps, share), caps - others)
        caps = np.maximum(caps, capped[:, 1:] @ given[1:])
        binding = (caps < len(arms)) & ~capped[:, REST]
        costs = picks.limits.costs if len(picks.limits.costs) == 1 else picks.limits.costs.take(arms, 0)
        gains = np.where(offers.take(arms, 0), self.gains.take(arms, 0), -np.inf)
        knapsack = Knapsack(gains, costs.astype(np.float64), budget, capped[binding], caps[binding].astype(np.float64))
        found = relaxed(knapsack, start)
        self.price = self.price if share else found.price
        return knapsack, found

    def _top_up(self, picks: Picks, offers: Bools, keep: int, quotas: Quotas) -> None:
        """Use what is left over, by extra gain for extra cost, until no offer that adds gain fits."""
        costs, rows = np.broadcast_to(picks.limits.costs, offers.shape), np.arange(len(offers))
        for _ in range(2 * offers.shape[1]):
            within = costs[rows, picks.actions] + max(picks.left - keep, 0)
            fitting = offers & (costs <= within[:, None]) & (picks.tally.with_action < picks.tally.caps)
            fitting[rows, picks.actions] = fitting[:, REST] = False
            arms, actions = np.divmod(np.flatnonzero(fitting), offers.shape[1])
            before = picks.actions[arms]
            rises = self.gains[arms, actions] - self.gains[arms, before]
            better = (rises > 0) | (before == REST)
            arms, actions, before, rises = arms[better], actions[better], before[better], rises[better]
            order = best_first(rises / (costs[arms, actions] - costs[arms, before]).clip(0.5), self.ties[arms])
            order = order[np.sort(np.unique(arms[order], return_index=True)[1])]
            order = order[self.shares.merged(arms[order])]
            if not len(order):
                return
            picks.offer(arms[order], actions[order], Reason.INDEX, keep, quotas)
            refused = order[picks.actions[arms[order]] != actions[order]]
            offers[arms[refused], actions[refused]] = False


def _closed(picks: Picks) -> Bools:
    """[arm, action]: the offers not taken that a full group, household or set of workers has no room for."""
    closed = np.repeat(picks.shut_out()[:, None], len(picks.tally.caps), axis=1)
    if staff := picks.staff:
        closed |= (staff.refused > 0)[staff.kinds]
    closed[np.arange(len(closed)), picks.actions] = closed[:, REST] = False
    return closed
