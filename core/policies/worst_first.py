"""Attend to the arms that are doing worst."""

import numpy as np

from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.roster import Roster


class WorstFirst(Policy):
    """The index is what the state's resting reward lacks of 1."""

    def rank(self, roster: Roster, budget: float) -> Ranking:
        return Ranking(np.ones((len(roster), self.problem.state_count)) - roster.rewards[..., 0])
