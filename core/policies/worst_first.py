"""Attend to the arms that are doing worst."""

import numpy as np

from nswhittle.core.policies.rankings import in_turn
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.roster import Roster


class WorstFirst(Policy):
    """The index is what the state's resting reward lacks of 1, or of the arm's own best if arms' rewards differ."""

    several_actions = True

    def rank(self, roster: Roster, budget: float) -> Ranking:
        resting = roster.rewards[..., 0]
        best = resting.max(1, keepdims=True) if resting.ndim == 2 else np.ones((len(roster), 1))
        return in_turn(best - resting, roster, budget)
