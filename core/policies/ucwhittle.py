"""UCWhittle (Wang, Xu, Taneja and Tambe 2023): optimistic indices on all history, with no window and no widening."""

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT
from nswhittle.core.policies.counting import Counting
from nswhittle.core.policy import Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster
from nswhittle.core.whittle.indices import solve_indices
from nswhittle.core.whittle.optimism import FULL_RADIUS, extended_value_iteration

_DELTA = 0.05
_SWEEPS, _TOLERANCE = 50, 1e-3


class UCWhittle(Counting):
    """The radius is `scale` √(2 S ln(2 S A N t⁴ / δ) / n). At a scale of 1 it holds every distribution for long."""

    def __init__(self, problem: Problem, scale: float = 0.06) -> None:
        super().__init__(problem)
        self.scale = scale

    def rank(self, roster: Roster, budget: float) -> Ranking:
        counts, states, discount = self.arms["counts"], self.problem.state_count, self.problem.discount
        visits = np.maximum(counts.sum(3), 1)
        rows = states * ACTION_COUNT * max(len(roster), 1)
        radius = self.scale * np.sqrt(2 * states * np.log(2 * rows * max(roster.step, 1) ** 4 / _DELTA) / visits)
        estimate = counts / visits[..., None]
        unvisited = ~counts.any(3)
        estimate[unvisited], radius[unvisited] = 1 / states, FULL_RADIUS
        price = roster.price * roster.activation_cost
        found = extended_value_iteration(estimate, radius, roster.rewards, discount, price, _SWEEPS, _TOLERANCE)
        indices, indexable = solve_indices(found.transitions, roster.rewards, discount)
        return Ranking(indices, non_indexable=int((~indexable).sum()))
