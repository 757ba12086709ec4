"""Whittle-index Q-learning (Biswas, Aggarwal, Varakantham and Tambe 2021)."""

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Arrays
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster


class WIQL(Policy):
    """The index is Q(s, 1) − Q(s, 0), learned at the rate 1 / visits^`decay`.

    With a chance of c / (c + t) a step chooses at random instead, where c is `exploration` times the number of arms.
    `values` is Q less its starting guess: the state's resting reward now, and `start` at every later step.
    The published rates are `exploration=1, decay=1`; an optimistic start explores better.
    """

    def __init__(self, problem: Problem, exploration: float = 0.0, decay: float = 0.6, start: float = 1.0) -> None:
        super().__init__(problem)
        self.exploration, self.decay, self.start = exploration, decay, start

    def blank_arms(self, count: int) -> Arrays:
        shape = count, self.problem.state_count, ACTION_COUNT
        return {"values": np.zeros(shape), "visits": np.zeros(shape, np.int32)}

    def observe(self, moves: Moves, roster: Roster) -> None:
        values, visits, arms = self.arms["values"], self.arms["visits"], np.flatnonzero(moves.complete)
        before, after = moves.before[arms], moves.after[arms]
        row, rewards = (arms, before, moves.action[arms]), roster.arm_rewards
        ahead = rewards[arms, after, 0] - self.start + values[arms, after].max(1)
        visits[row] += 1
        error = rewards[row] - rewards[arms, before, 0] + self.problem.discount * ahead - values[row]
        values[row] += error / visits[row] ** self.decay

    def rank(self, roster: Roster, budget: float) -> Ranking:
        values, scale = self.arms["values"], self.exploration * len(roster)
        if self.problem.random(roster.step, "wiql").random() * (scale + roster.step) < scale:
            return Ranking(np.zeros(values.shape[:2]))
        return Ranking(values[..., 1] - values[..., 0])
