"""What the baselines that learn a model share: each arm's own counts of its transitions, over all its history."""

import numpy as np

from nswhittle.core.arrays import Arrays, Floats
from nswhittle.core.policy import Policy
from nswhittle.core.roster import Moves, Roster


class Counting(Policy):
    def blank_arms(self, count: int) -> Arrays:
        states = self.problem.state_count
        return {"counts": np.zeros((count, states, self.problem.action_count, states), np.int32)}

    def observe(self, moves: Moves, roster: Roster) -> None:
        arms = np.flatnonzero(moves.complete)
        self.arms["counts"][arms, moves.before[arms], moves.action[arms], moves.after[arms]] += 1

    def posterior(self, strength: float) -> Floats:
        """Dirichlet parameters [arm, state, action, next_state], under a flat prior worth `strength` samples a row."""
        parameters: Floats = self.arms["counts"] + strength / self.problem.state_count
        return parameters
