"""Look one step ahead."""

from nswhittle.core.policies.counting import Counting
from nswhittle.core.policy import Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster


class Myopic(Counting):
    """The index is what activating adds to this step's reward and the next, on the arm's own counts.

    Each active row starts with `optimism` imagined moves to the best state, or an arm that began badly would never be
    tried again.
    """

    def __init__(self, problem: Problem, strength: float = 1.0, optimism: float = 0.25) -> None:
        super().__init__(problem)
        self.strength, self.optimism = strength, optimism

    def rank(self, roster: Roster, budget: float) -> Ranking:
        rewards, posterior = roster.rewards, self.posterior(self.strength)
        worth = rewards.max(-1)[..., None, None, :]
        earned, visits = (posterior * worth).sum(3), posterior.sum(3)
        earned[..., 1] += self.optimism * worth.max(-1)[..., 0]
        visits[..., 1] += self.optimism
        values = rewards + self.problem.discount * earned / visits
        return Ranking(values[..., 1] - values[..., 0])
