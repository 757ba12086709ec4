"""Thompson sampling: Whittle indices on one draw from each arm's own posterior."""

import numpy as np

from nswhittle.core.policies.counting import Counting
from nswhittle.core.policy import Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster
from nswhittle.core.whittle.indices import solve_indices


class Thompson(Counting):
    """It draws anew at every step. `sharpness` multiplies the posterior's parameters: above 1, it explores less."""

    def __init__(self, problem: Problem, strength: float = 0.3, sharpness: float = 4.0) -> None:
        super().__init__(problem)
        self.strength, self.sharpness = strength, sharpness

    def rank(self, roster: Roster, budget: float) -> Ranking:
        random = self.problem.random(roster.step, "thompson")
        weights = random.standard_gamma(self.sharpness * self.posterior(self.strength)) + np.finfo(float).tiny
        model = weights / weights.sum(3, keepdims=True)
        indices, indexable = solve_indices(model, roster.rewards, self.problem.discount)
        return Ranking(indices, non_indexable=int((~indexable).sum()))
