"""The regret of the log and of each policy, at some steps of a replay."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, Bools, Floats, Ints
from nswhittle.core.decision import Decision
from nswhittle.core.problem import Problem
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import DrawnModel
from nswhittle.core.whittle.price import dual_price
from nswhittle.core.whittle.regret import Planner, rule_of

_MOST_IMPROVEMENTS = 30
_RATE_STRENGTH = 2.0  # visits at which an arm's own rate counts as much as the wider one


class Regrets:
    """Regret is slow to compute, so the run is cut into up to `most` spans, and one random step stands for each."""

    def __init__(self, problem: Problem, model: DrawnModel, most: int) -> None:
        history = model.history
        bounds = np.unique(np.arange(most + 1) * len(history.seen) // max(most, 1))
        steps = problem.random(0, "regret steps").integers(bounds[:-1], bounds[1:]).tolist()
        self.spans = dict(zip(steps, map(slice, bounds, bounds[1:]), strict=True))
        self.problem, self.model, self.transitions = problem, model, lru_cache(1)(model.transitions)
        if not problem.actions:
            self.planner = Planner(np.ascontiguousarray(history.arm_rewards), problem.discount)
            self.logged_rule = _logged_rules(history, model)

    def measure(self, step: int, budget: float, states: Ints, actions: Ints, decisions: Sequence[Decision]) -> Floats:
        """[run, 2]: the paper's regret and action regret, from states and actions[run, arm], the log's first.

        With named actions a decision stands for no rule in other states, so both are the action regret.
        """
        history = self.model.history
        known, transitions = history.joined[step], self.transitions(int(self.model.epochs[step]))
        states, actions = np.where(history.eligible[step], states, ABSENT)[:, :known], actions[:, :known]
        if self.problem.actions:
            arms = np.flatnonzero(history.eligible[step])
            model = transitions[arms], history.arm_rewards[arms], history.arm_costs[step, arms]
            values = priced_values(*model, history.allowed(step)[arms], states[0, arms], budget, self.problem.discount)
            best, taken = values.max(2)[range(len(arms)), states[:, arms]], (states[:, arms], actions[:, arms])
            lost = np.nan_to_num(best - values[range(len(arms)), *taken], posinf=0).sum(1)
            return np.column_stack([lost, lost])
        rules, found = [self.logged_rule(step)[:known], *map(rule_of, decisions)], []
        for run, rule in enumerate(rules):
            optimum = self.planner.optimum(transitions, states[run], int(budget))
            found.append([optimum.regret(rule), optimum.action_regret(actions[run])])
        return np.array(found)


def priced_values(
    transitions: Floats, rewards: Floats, costs: Floats, allowed: Bools, states: Ints, budget: float, discount: float
) -> Floats:
    """[arm, state, action]: each action's value once money has the price at which arms in `states` spend the budget.

    rewards[arm, state, action] are from 0 to 1. An action that is not allowed[arm, state, action] is worth −∞.
    """
    unit = float(costs[costs > 0].min(initial=np.inf))
    arms, size = np.arange(len(states)), rewards.shape[1]
    amounts = np.stack(np.broadcast_arrays(rewards, costs[:, None] / unit), -1)
    rule = np.zeros(rewards.shape[:2], np.int64)

    def solved(price: float) -> tuple[Floats, Floats]:
        """By policy iteration: the actions' values, and the best rule's discounted [reward, spending]."""
        for _ in range(_MOST_IMPROVEMENTS):
            taken = arms[:, None], np.arange(size), rule
            totals = np.linalg.solve(np.eye(size) - discount * transitions[taken], amounts[taken])
            ahead = np.einsum("nsat,nt->nsa", transitions, totals @ [1, -price])
            values = np.where(allowed, amounts @ [1, -price] + discount * ahead, -np.inf)
            if not (better := values.max(2) > values[taken] + 1e-9).any():
                break
            rule[better] = values.argmax(2)[better]
        return values, totals[arms, states].sum(0)

    def totals(price: float) -> tuple[float, float]:
        reward, spending = solved(price)[1].tolist()
        return reward - price * spending, spending

    return solved(dual_price(totals, budget / unit, discount, 1e-6 * len(states) / (1 - discount)))[0]


def _logged_rules(history: History, model: DrawnModel) -> Callable[[int], Floats]:
    """step -> rule[arm, state]: the logged action in the arm's state, and elsewhere how often the log activated it.

    The paper's regret needs an action for every state, and a log shows one. The rate is the arm's in that state and
    epoch, shrunk towards its rate over the whole log, and that towards the cohort's.
    """
    states, state_count = model.states, len(history.rewards)
    arms, size = np.arange(history.seen.shape[1]), history.seen.shape[1] * state_count

    def tally(steps: slice | Bools) -> tuple[Floats, Floats]:
        present = history.present[steps]
        cells = (arms * state_count + states[steps])[present]
        counts = np.bincount(cells * ACTION_COUNT + history.actions[steps][present], minlength=ACTION_COUNT * size)
        rests, activations = counts.reshape(len(arms), -1, ACTION_COUNT).transpose(2, 0, 1).astype(np.float64)
        return activations, rests + activations

    def shrunk(activations: Floats, visits: Floats, wider: Floats) -> Floats:
        rates: Floats = (activations + _RATE_STRENGTH * wider) / (visits + _RATE_STRENGTH)
        return rates

    activations, visits = tally(slice(None))
    overall = shrunk(activations, visits, activations.sum(0) / visits.sum(0).clip(1))
    in_epoch = lru_cache(1)(lambda epoch: shrunk(*tally(model.epochs == epoch), overall))

    def rule(step: int) -> Floats:
        chances: Floats = in_epoch(int(model.epochs[step])).copy()
        chances[arms, states[step].clip(0)] = history.actions[step]
        return chances

    return rule
