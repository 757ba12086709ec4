"""Choosing under rules and with a control share: docs/how-to/rules.md gives the order of precedence."""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.allocation.allowances import UNLIMITED, Limits
from nswhittle.core.allocation.deadlines import meet_deadlines
from nswhittle.core.allocation.lottery import Lottery
from nswhittle.core.allocation.shortlist import Picks
from nswhittle.core.allocation.top_k import top
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.decision import Conflict, Reason
from nswhittle.core.roster import Roster


class Choice(NamedTuple):
    activate: Ints
    reasons: Ints
    probabilities: Floats | None = None
    conflicts: tuple[Conflict, ...] = ()


class Chooser:
    """Orders one step's arms once, and chooses at any budget. `indices[arm]` are from the policy that serves it."""

    def __init__(self, roster: Roster, limits: Limits, indices: Floats, in_control: Bools) -> None:
        self.roster, self.limits, self.indices, self.in_control = roster, limits, indices, in_control
        self.share_sizes = np.bincount(in_control[limits.present], minlength=2)
        self.rounding = self._random("shares").random()
        eligible = np.flatnonzero(limits.eligible)
        self.eligible = self._interleaved(top(eligible, indices, len(eligible), self._random("ties")))
        self.allowed = self.eligible[limits.allowed[self.eligible]]
        self.worthwhile = self.allowed[indices[self.allowed] >= 0]

    def choose(self, budget: int, current: Floats) -> Choice:
        """The choice, sorted by `current`."""
        picks, probabilities = self.pick(budget)
        activate = self.eligible[picks.chosen[self.eligible]]
        activate = activate[np.argsort(-current[activate], kind="stable")]
        reasons = picks.reasons[activate]
        reasons[self._by_index_alone(picks.budget)[activate] & (reasons != Reason.EXPLORATION)] = Reason.INDEX
        reasons[self.in_control[activate] & (reasons == Reason.INDEX)] = Reason.CONTROL
        return Choice(activate, reasons, probabilities, self.limits.conflicts(picks.chosen))

    def pick(self, budget: int) -> tuple[Picks, Floats | None]:
        """The arms, and under an exploration share each arm's probability of being among them."""
        rules = self.limits.rules
        picks = Picks(self.limits, self.in_control, min(budget, UNLIMITED))
        draws = round(rules.exploration_share * picks.budget, 9)
        picks.force(self.eligible[self.limits.forced[self.eligible]])
        if rules.longest_wait is not None:
            meet_deadlines(picks, self.allowed, wanted=self._filled(picks, math.ceil(draws)).chosen)
        if not rules.exploration_share:
            return self._filled(picks, 0), None

        more = Lottery(self._filled(picks, math.ceil(draws)), math.ceil(draws))
        fewer = Lottery(self._filled(more.picks, math.floor(draws)), math.floor(draws))
        chance_of_more, random = draws % 1, self._random("exploration")
        probabilities = fewer.probabilities()
        probabilities += chance_of_more * (more.probabilities() - probabilities)
        lottery = more if random.random() < chance_of_more else fewer
        lottery.draw(random)
        return lottery.picks, probabilities

    def _filled(self, picks: Picks, keep: int) -> Picks:
        """A copy with the floors met, and all but `keep` of the budget offered to the indices."""
        picks, quotas = picks.copy(), self._quotas(picks.budget - keep)
        picks.take_floors(self.allowed, quotas)
        picks.take_floors(self.allowed)
        picks.take(self.worthwhile, Reason.INDEX, keep, quotas)
        if self.limits.rules.fill_budget:
            picks.take(self.allowed, Reason.FILL_BUDGET, keep, quotas)
            picks.take(self.allowed, Reason.FILL_BUDGET, keep)
        return picks

    def _by_index_alone(self, budget: int) -> Bools:
        """The arms that need no rule to be chosen: the best of all, and the best that cool-down and caps leave."""
        quotas = self._quotas(budget)
        picks = Picks(self.limits, self.in_control, budget, with_floors=False)
        picks.take(self.worthwhile, Reason.INDEX, quotas=quotas)
        chosen, arms = picks.chosen, self.eligible[self.indices[self.eligible] >= 0]
        for share, quota in enumerate(quotas):
            chosen[arms[self.in_control[arms] == share][:quota]] = True
        return chosen

    def _quotas(self, budget: int) -> tuple[int, int]:
        """The treated and the control share's parts of a budget, rounded without bias."""
        treated, control = self.share_sizes.tolist()
        part = min(math.floor(budget * control / max(treated + control, 1) + self.rounding), budget)
        return budget - part, part

    def _interleaved(self, arms: Ints) -> Ints:
        """Two policies' indices do not compare, so the shares are merged by each arm's quantile within its own."""
        if not self.share_sizes.all():
            return arms
        quantiles = np.empty(len(arms))
        for share, offset in enumerate((self.rounding, 1 - self.rounding)):
            members = self.in_control[arms] == share
            quantiles[members] = (np.arange(members.sum()) + offset) / self.share_sizes[share]
        return arms[np.argsort(quantiles, kind="stable")]

    def _random(self, purpose: str) -> np.random.Generator:
        return self.roster.problem.random(self.roster.step, purpose)
