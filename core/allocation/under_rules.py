"""Choosing under rules and with a control share: docs/how-to/rules.md gives the order of precedence."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nswhittle.core.allocation import assignment
from nswhittle.core.allocation.allowances import Limits, eligible_arms
from nswhittle.core.allocation.deadlines import meet_deadlines
from nswhittle.core.allocation.lottery import Lottery
from nswhittle.core.allocation.money import total
from nswhittle.core.allocation.raffle import Raffle
from nswhittle.core.allocation.rules import NO_RULES
from nswhittle.core.allocation.shares import Shares
from nswhittle.core.allocation.shortlist import Picks, Quotas
from nswhittle.core.allocation.spending import Spender
from nswhittle.core.allocation.top_k import best_first, marginal_index, tie_order, top
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Conflict, Reason
from nswhittle.core.roster import Roster

_LARGEST_GAIN = 1e150


class Chosen(NamedTuple):
    activate: Ints
    actions: Ints
    reasons: Ints
    price: float  # of one unit of cost
    spent: float
    workers: Ints | None = None
    probabilities: Floats | None = None  # [arm, action]
    conflicts: tuple[Conflict, ...] = ()


def top_choice(roster: Roster, batch: Batch, current: Floats) -> Chosen:
    """What a `Chooser` would give where the budget counts arms and nothing else limits them."""
    arms, budget = np.flatnonzero(eligible_arms(roster, batch, NO_RULES)), int(batch.budget)
    indices = current[arms]
    activate = top(arms.compress(indices >= 0), current, budget, tie_order(roster))
    count, price = len(activate), marginal_index(indices, budget)
    return Chosen(activate, np.ones(count, np.int8), np.zeros(count, np.uint8), price, float(count))


class Chooser:
    """One step's choice. gains[arm, action] are from the policy that serves the arm.

    An action needs a positive gain to be worth choosing. Where the gain is `by_index[arm]`, 0 is enough.
    """

    def __init__(self, roster: Roster, limits: Limits, gains: Floats, by_index: Bools, in_control: Bools) -> None:
        self.roster, self.limits, self.ties = roster, limits, tie_order(roster)
        self.gainful = gains > 0
        self.gainful[:, 1] |= by_index & (gains[:, 1] == 0)
        self.gains = gains if np.isfinite(gains).all() else np.nan_to_num(gains.clip(-_LARGEST_GAIN, _LARGEST_GAIN))
        self.shares = Shares(roster, limits, in_control)

    def at(self, budget: float) -> "Chooser":
        """The same for another budget. Where all arms cost the same, they are not ordered again."""
        kept = {"eligible": self.eligible} if self.limits.is_even else {}
        other = copy.copy(self)
        other.__dict__ = {name: value for name, value in vars(self).items() if not hasattr(Chooser, name)} | kept
        other.limits = self.limits.at(budget)
        other.shares = Shares(self.roster, other.limits, self.shares.in_control)
        return other

    @cached_property
    def spender(self) -> Spender:
        limits = self.limits
        worthwhile = self.gainful & limits.offers & (limits.costs <= limits.budget)
        worthwhile[np.flatnonzero(~limits.allowed)] = False
        return Spender(self.gains, worthwhile, self.ties, self.shares)

    @cached_property
    def eligible(self) -> Ints:
        """The arms, best first."""
        arms = np.flatnonzero(self.limits.eligible)
        merits = self.gains[:, 1] if self.limits.is_even else self.spender.merits(self._blank())[0]
        arms = arms[best_first(merits[arms], self.ties[arms])]
        return arms[self.shares.merged(arms)]

    @cached_property
    def allowed(self) -> Ints:
        return self.eligible.compress(self.limits.allowed[self.eligible])

    def choose(self, current: Floats) -> Chosen:
        """The choice, sorted by `current`."""
        picks, probabilities = self.pick()
        activate = np.flatnonzero(picks.chosen)
        activate = activate[best_first(current[activate], self.ties[activate])]
        actions, reasons, price = picks.actions[activate], picks.reasons[activate], self._price(current)
        if (by_rule := (reasons != Reason.INDEX) & (reasons != Reason.EXPLORATION)).any():
            reasons[by_rule & (self._by_index_alone()[activate] == actions)] = Reason.INDEX
        reasons[self.shares.in_control[activate] & (reasons == Reason.INDEX)] = Reason.CONTROL
        spent = min(total(self.roster.costs[activate, actions]), self.limits.given_budget)
        workers = picks.staff.workers[activate] if picks.staff else None
        conflicts = self.limits.conflicts(picks.actions)
        return Chosen(activate, actions, reasons, price, spent, workers, probabilities, conflicts)

    def pick(self) -> tuple[Picks, Floats | None]:
        """The arms' actions, and under an exploration share the probabilities[arm, action] of each."""
        limits, rules, picks = self.limits, self.limits.rules, self._blank()
        draws = round(rules.exploration_share * self.shares.slices, 9) if rules.exploration_share else 0
        if limits.forceable.any():
            picks.force(self.eligible[limits.forceable[self.eligible]])
        if rules.longest_wait is not None:
            meet_deadlines(picks, self.allowed, wanted=self._filled(picks, math.ceil(draws)).chosen)
        if not rules.exploration_share:
            return self._filled(picks, 0), None

        more = fewer = self._lottery(picks, math.ceil(draws))
        probabilities = more.probabilities()
        if chance_of_more := draws % 1:
            fewer = self._lottery(more.picks, math.floor(draws))
            with_fewer = fewer.probabilities()
            probabilities = with_fewer + chance_of_more * (probabilities - with_fewer)
        lottery = more if self._random("exploration").random() < chance_of_more else fewer
        lottery.draw()
        return lottery.picks, probabilities

    def _lottery(self, picks: Picks, slices: int) -> Lottery | Raffle:
        """Of so many slices of the budget, once the rest is spent."""
        filled, random = self._filled(picks, slices), self._random("lottery")
        if self.limits.counts_only_groups:
            return Lottery(filled, slices, random)
        return Raffle(filled, self.shares.money(slices) if slices else -1, random)

    def _filled(self, picks: Picks, kept_slices: int) -> Picks:
        """A copy with the floors met, and all but some slices of the budget offered to the gains."""
        keep, share = (self.shares.money(kept_slices), kept_slices / self.shares.slices) if kept_slices else (0, 0.0)
        picks, quotas = self._with_floors(picks, kept_slices), self.shares.quotas(kept_slices)
        if share:
            picks.hold_back(share, self._random("held back").random())
        picks = self._spent(picks, keep, quotas)
        if self.limits.rules.fill_budget:
            picks.take(self.allowed, Reason.FILL_BUDGET, keep, quotas, self.gains)
            picks.take(self.allowed, Reason.FILL_BUDGET, keep, gains=self.gains)
        picks.release()
        return picks

    def _with_floors(self, picks: Picks, kept_slices: int) -> Picks:
        """A copy with the floors met by the best arms, or by the cheapest if the best cost too much."""
        best = picks.copy()
        if not picks.owed.any():
            return best
        best.take_floors(self.allowed, self.shares.quotas(kept_slices))
        best.take_floors(self.allowed)
        if self.limits.is_even or not best.owed.any():
            return best
        cheapest = picks.copy()
        cheapest.take_floors(self.allowed[np.argsort(self.limits.least_costs(self.allowed), kind="stable")])
        return cheapest if cheapest.owed.sum() < best.owed.sum() else best

    def _spent(self, picks: Picks, keep: int, quotas: Quotas) -> Picks:
        if not self.limits.is_even:
            return self.spender.spend(picks, keep, quotas)
        arms, filled = self.allowed[self.gainful[self.allowed, 1]], picks.copy()
        filled.take(arms, Reason.INDEX, keep, quotas)
        is_crossed = picks.staff and filled.staff and filled.staff.refused.any() and filled.shut_out()[arms].any()
        return self._reassigned(picks, filled, arms, keep) if is_crossed and not self.shares.sizes[1] else filled

    def _reassigned(self, picks: Picks, filled: Picks, arms: Ints, keep: int) -> Picks:
        """`filled`, or a better list from `picks` if the exact assignment finds one."""
        arms, cost = arms[~(picks.chosen | picks.shut_out())[arms]], int(self.limits.costs[0, 1])
        if picks.staff is None or not 0 < len(arms) <= assignment.MOST_ARMS:
            return filled
        values, other = assignment.worth(self.gains[arms, 1], self.ties[arms]), picks.copy()
        count = min((picks.left - keep) // cost if cost else len(arms), picks.tally.caps[1] - picks.chosen.sum())
        other.take(assignment.best_order(picks, picks.staff, arms, values, max(count, 0)), Reason.INDEX, keep)
        return other if values[other.chosen[arms]].sum() > values[filled.chosen[arms]].sum() else filled

    def _by_index_alone(self) -> Ints:
        """[arm]: the actions that need no rule. In a head count, those of the best of all arms count too."""
        quotas = self.shares.quotas(0)
        picks = self._spent(self._blank(with_floors=False), 0, quotas)
        if self.limits.counts_only_groups:
            arms = self.eligible[self.gainful[self.eligible, 1]]
            for share, quota in enumerate(quotas):
                picks.actions[arms[self.shares.in_control[arms] == share][:quota]] = 1
        return picks.actions

    def _price(self, current: Floats) -> float:
        limits = self.limits
        if not limits.is_even:
            is_sliced = limits.rules.exploration_share or self.shares.sizes[1]  # a plan's own price would be noisy
            return (self.spender.merits(self._blank())[1] if is_sliced else self.spender.price) * limits.units
        if not (cost := int(limits.costs[0, 1])) or (count := limits.budget // cost) > limits.seats():
            return 0.0
        gains = np.where(self.shares.in_control, current, self.gains[:, 1])
        return marginal_index(gains[limits.eligible], count) / float(limits.given_costs[0, 1])

    def _blank(self, with_floors: bool = True) -> Picks:
        return Picks(self.limits, self.shares.in_control, with_floors)

    def _random(self, purpose: str) -> np.random.Generator:
        return self.roster.problem.random(self.roster.step, purpose)
