"""The policies that know a world's true transitions, and so set the top of its scale. Run them fully seen."""

import numpy as np

from nswhittle.core.allocation.prices import clearing_prices
from nswhittle.core.arrays import Arrays, Floats, Ints
from nswhittle.core.policies.rankings import by_gains
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
from nswhittle.core.whittle.indices import solve_indices
from nswhittle.core.worlds.world import World

_PULL = 0.3  # of each step's clearing prices on those at which the future is valued
_FIRST_ROUNDS = 12
_MOST_IMPROVEMENTS = 50


def oracle(problem: Problem, world: World) -> Policy:
    return PricedOracle(problem, world) if problem.actions else Oracle(problem, world)


class Oracle(Policy):
    """Whittle indices on the true transitions of each step."""

    def __init__(self, problem: Problem, world: World) -> None:
        self.world = world
        super().__init__(problem)
        self._solved: tuple[Floats, Floats] | None = None

    def blank_arms(self, count: int) -> Arrays:
        return {"memories": np.zeros(count, np.int64)}

    def observe(self, moves: Moves, roster: Roster) -> None:
        if memory := self.world.memory:
            following = memory.following[self.arms["memories"], moves.before.clip(0), moves.action]
            self.arms["memories"] = following * (moves.before >= 0)

    def rank(self, roster: Roster, budget: float) -> Ranking:
        moves, rewards = self.world.moves(roster.step - 1), roster.rewards[..., self.world.situation_states, :]
        if self._solved is None or self._solved[0] is not moves or len(self._solved[1]) < len(roster):
            known = moves if rewards.ndim == 2 else moves[: len(roster)]
            self._solved = moves, solve_indices(known, rewards, self.problem.discount)[0]
        indices = self._solved[1].reshape(len(self._solved[1]), -1, self.problem.state_count)
        return Ranking(indices[np.arange(len(roster)), self.arms["memories"]])


class PricedOracle(Oracle):
    """Each arm's exact gains, with its future valued at the prices of money and caps that have cleared lately."""

    several_actions = True

    def blank_arms(self, count: int) -> Arrays:
        plans = np.zeros((count, len(self.world.situation_states)), np.int64)  # the best action in each situation
        gains = np.zeros((count, self.problem.state_count, self.problem.action_count))
        return super().blank_arms(count) | {"plans": plans, "gains": gains}

    def observe(self, moves: Moves, roster: Roster) -> None:
        super().observe(moves, roster)
        problem, arms = self.problem, np.flatnonzero(roster.states >= 0)
        caps = np.array([np.inf, *(np.inf if action.cap is None else action.cap for action in problem.actions)])
        budget, costs, allowed = float(self.world.budgets[roster.step - 1]), roster.costs[arms], roster.allowed[arms]
        prices = self.shared.setdefault("prices", np.zeros(1 + problem.action_count))  # of money, then of each action
        for _ in range(_FIRST_ROUNDS if roster.step == 1 else 1):
            gains = self._gains(roster, arms, prices[0] * costs + prices[1:])
            current = gains[np.arange(len(arms)), roster.states[arms]]
            prices += _PULL * (np.hstack(clearing_prices(current, costs, budget, caps, allowed)) - prices)
        self.arms["gains"][arms] = gains

    def rank(self, roster: Roster, budget: float) -> Ranking:
        return by_gains(self.arms["gains"], roster)

    def _gains(self, roster: Roster, arms: Ints, charges: Floats) -> Floats:
        """[place in arms, state, action] at each arm's present memory, by policy iteration from the last plans."""
        discount, states, plans = self.problem.discount, self.world.situation_states, self.arms["plans"][arms]
        moves, rewards = self.world.moves(roster.step - 1)[arms], roster.arm_rewards[arms][:, states]
        closed = roster.barred[arms, None] | ~self.problem.allowed[states]
        net, (place, situation) = np.where(closed, -np.inf, rewards - charges[:, None]), np.indices(plans.shape)
        for _ in range(_MOST_IMPROVEMENTS):
            taken = place, situation, plans
            values = np.linalg.solve(np.eye(len(states)) - discount * moves[taken], net[taken][..., None])
            ahead = discount * (moves @ values[:, None])[..., 0]
            better = (net + ahead).max(2) > (net + ahead)[taken] + 1e-12
            if not better.any():
                break
            plans = np.where(better, (net + ahead).argmax(2), plans)
        self.arms["plans"][arms] = plans
        memory_count = len(states) // self.problem.state_count
        worth = (rewards + ahead).reshape(len(arms), memory_count, *self.problem.rewards.shape)
        now: Floats = worth[np.arange(len(arms)), self.arms["memories"][arms]]
        return now - now[..., :1]
