"""Look one step ahead."""

from nswhittle.core.policies.counting import Counting
from nswhittle.core.policies.rankings import by_gains
from nswhittle.core.policy import Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster


class Myopic(Counting):
    """The index is what activating adds to this step's reward and the next, on the arm's own counts.

    Each active row starts with `optimism` imagined moves to the best state, or an arm that began badly would never be
    tried again. With several actions the same is each one's gain, and the budget goes by gain for cost.
    """

    several_actions = True

    def __init__(self, problem: Problem, strength: float = 1.0, optimism: float = 0.25) -> None:
        super().__init__(problem)
        self.strength, self.optimism = strength, optimism

    def rank(self, roster: Roster, budget: float) -> Ranking:
        rewards, posterior = roster.rewards, self.posterior(self.strength)
        worth = rewards.max(-1)[..., None, None, :]
        earned, visits = (posterior * worth).sum(3), posterior.sum(3)
        earned[..., 1:] += self.optimism * worth.max(-1)
        visits[..., 1:] += self.optimism
        for code, action in enumerate(self.problem.actions, 1):
            if action.leads_to is not None:
                earned[..., code], visits[..., code] = worth[..., 0, action.leads_to], 1
        values = rewards + self.problem.discount * earned / visits
        gains = values - values[..., :1]
        return Ranking(gains[..., 1]) if self.problem.action_count == 2 else by_gains(gains, roster)
