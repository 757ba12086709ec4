"""Spend the budget on arms chosen at random."""

import numpy as np

from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.roster import Roster


class Random(Policy):
    """Every index is zero, so the seeded ties decide."""

    several_actions = True

    def rank(self, roster: Roster, budget: float) -> Ranking:
        indices = np.zeros((len(roster), self.problem.state_count))
        if not self.problem.actions:
            return Ranking(indices)
        return Ranking(
            indices, gains=roster.costs * self.problem.random(roster.step, "random").random(roster.costs.shape)
        )
