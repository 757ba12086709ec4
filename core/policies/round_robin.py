"""Take the arms in turn."""

import numpy as np

from nswhittle.core.policies.rankings import in_turn
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.roster import Roster


class RoundRobin(Policy):
    """The index is the steps since the arm was last activated. One that never was has waited since before it joined."""

    several_actions = True

    def rank(self, roster: Roster, budget: float) -> Ranking:
        waited = roster.step - np.maximum(roster.activated_at, roster.joined_at - 1).astype(np.float64)
        return in_turn(np.repeat(waited[:, None], self.problem.state_count, axis=1), roster, budget)
