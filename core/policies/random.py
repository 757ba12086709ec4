"""Spend the budget on arms chosen at random."""

import numpy as np

from nswhittle.core.policies.rankings import in_turn
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.roster import Roster


class Random(Policy):
    """Every index is zero, so the seeded ties decide."""

    several_actions = True

    def rank(self, roster: Roster, budget: float) -> Ranking:
        return in_turn(np.zeros((len(roster), self.problem.state_count)), roster, budget)
