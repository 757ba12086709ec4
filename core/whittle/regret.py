"""The dynamic regret of Hung, Hsieh and Wang, computed exactly, and their bound on it.

At each step the true transitions are frozen and the budget is replaced by its best price λ*. A rule then has the value
V = E Σ γ^t (Σ_i R_i − λ* (Σ_i a_i − K)), and its regret is how far that falls short of the best rule's. Both separate
by arm. Arms whose state is UNSEEN or ABSENT are left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats, Ints
from nswhittle.core.decision import Decision
from nswhittle.core.kernels import kernel, over_arms
from nswhittle.core.whittle.indices import per_arm, rows_of
from nswhittle.core.whittle.price import dual_price

_TIE = 1e-9
_IMPROVEMENT = 1e-11  # relative; a smaller gain is rounding, and following it could cycle


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best that can be done at one step. Any number of rules and actions can be measured against it."""

    transitions: Floats  # [arm, state, action, next_state]
    rewards: Floats  # [arm or 1, state, action]
    discount: float
    states: Ints  # [arm]
    price: float
    action_values: Floats  # [arm, action], in the current state; zero for an arm left out

    def regret(self, rule: Floats) -> float:
        """The paper's regret of rule[arm, state], the chance that an arm is activated in each state."""
        values, chances = np.zeros(len(self.states)), np.ascontiguousarray(rule, np.float64)

        def run(arms: slice) -> None:
            model = self.transitions[arms], rows_of(self.rewards, arms), self.discount
            _value_of_rule(*model, self.price, self.states[arms], chances[arms], values[arms])

        over_arms(run, len(values), self.transitions.shape[1] ** 3)
        return float((self.action_values.max(1) - values).clip(0).sum())

    def action_regret(self, actions: Ints) -> float:
        """The regret of taking actions[arm] now and following the best rule afterwards.

        It needs no rule, so it measures a log and a policy alike. No rule that takes these actions has less regret.
        """
        taken = np.where(actions, self.action_values[:, 1], self.action_values[:, 0])
        return float((self.action_values.max(1) - taken).sum())


class Planner:
    """Finds each step's `Optimum` by policy iteration, starting from the rule that was best at the step before."""

    def __init__(self, rewards: Floats, discount: float) -> None:
        self.rewards, self.discount = per_arm(rewards), float(discount)
        self._transitions: Floats | None = None
        self._rule: Floats = np.zeros((0, self.rewards.shape[1]))
        self._totals: Floats = np.zeros((0, self.rewards.shape[1], 2))  # the rule's discounted reward and activations

    def optimum(self, transitions: Floats, states: Ints, budget: int) -> Optimum:
        """`states` may stop short of the last arm. Pass the same `transitions` object again only if it is unchanged."""
        if len(transitions) != len(self._rule):
            self._rule, self._totals = np.zeros(transitions.shape[:2]), np.empty((*transitions.shape[:2], 2))
        if transitions is not self._transitions:
            self._transitions, self._totals[:] = transitions, np.nan
        model, states = np.ascontiguousarray(transitions[: len(states)], np.float64), states.astype(np.int16)
        action_values, activations = np.zeros((len(states), ACTION_COUNT)), np.zeros(len(states))

        def totals(price: float) -> tuple[float, float]:
            def run(arms: slice) -> None:
                outputs = self._rule[arms], self._totals[arms], action_values[arms], activations[arms]
                _improve(model[arms], rows_of(self.rewards, arms), self.discount, price, states[arms], *outputs)

            over_arms(run, len(states), 8 * model.shape[1] ** 2)
            return float(np.maximum(*action_values.T).sum()), float(activations.sum())

        price = dual_price(totals, budget, self.discount, 1e-12 * len(states) / (1 - self.discount))
        totals(price)
        return Optimum(model, self.rewards, self.discount, states, price, action_values)


def rule_of(decision: Decision) -> Floats:
    """The rule[arm, state] that a decision stands for: activate in the states whose index reaches the price.

    Where the policy names no price, the price is the budget's last index and ties at it fall at random. A state at
    that price then gets the share of the tied arms that was activated, so random choice is the rule K / N.
    """
    margin, share = decision.ranking.indices - decision.price, 1.0
    if decision.ranking.price is None and (tied := np.abs(decision.current - decision.price) <= _TIE).any():
        share = tied[decision.activate].sum() / tied.sum()
    return np.where(np.abs(margin) <= _TIE, share, margin > 0)


def regret_bound(arm_count: int, state_count: int, horizon: int, variation_budget: float) -> float:
    """The order of the theorem's bound: N² S^½ B^¼ T^¾, and never less than the N² S^½ T^½ of no drift.

    Constants, logarithms and the dependence on the discount and on δ are dropped, so only ratios of it mean anything.
    """
    return float(arm_count**2 * math.sqrt(state_count * horizon) * max(variation_budget * horizon, 1) ** 0.25)


@kernel
def _evaluate(model: Floats, rewards: Floats, discount: float, rule: Floats, system: Floats, totals: Floats) -> None:
    """Solve (I − γ P_rule) totals = (reward, activation). It is diagonally dominant, so no pivoting is needed."""
    size = len(rule)
    for state in range(size):
        chance = rule[state]
        for following in range(size):
            mixed = (1 - chance) * model[state, 0, following] + chance * model[state, 1, following]
            system[state, following] = (state == following) - discount * mixed
        totals[state, 0], totals[state, 1] = (1 - chance) * rewards[state, 0] + chance * rewards[state, 1], chance
    for pivot in range(size):
        for row in range(size):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot + 1, size):
                    system[row, column] -= factor * system[pivot, column]
                totals[row, 0] -= factor * totals[pivot, 0]
                totals[row, 1] -= factor * totals[pivot, 1]
    for state in range(size):
        totals[state, 0] /= system[state, state]
        totals[state, 1] /= system[state, state]


@kernel
def _value_of_rule(
    model: Floats, rewards: Floats, discount: float, price: float, states: Ints, rule: Floats, values: Floats
) -> None:
    size = model.shape[1]
    system, totals = np.empty((size, size)), np.empty((size, 2))
    for arm in range(len(states)):
        if states[arm] >= 0:
            _evaluate(model[arm], rewards[min(arm, len(rewards) - 1)], discount, rule[arm], system, totals)
            values[arm] = totals[states[arm], 0] - price * totals[states[arm], 1]


@kernel
def _improve(
    model: Floats,
    rewards: Floats,
    discount: float,
    price: float,
    states: Ints,
    rule: Floats,
    totals: Floats,
    action_values: Floats,
    activations: Floats,
) -> None:
    """Make each arm's rule the best at this price. NaN totals mark a rule not yet evaluated under this model."""
    size, owner, least = model.shape[1], len(rewards) - 1, _IMPROVEMENT * (1 + price) / (1 - discount)
    system = np.empty((size, size))
    for arm in range(len(states)):
        if states[arm] < 0:
            continue
        stale = np.isnan(totals[arm, 0, 0])
        while True:
            if stale:
                _evaluate(model[arm], rewards[min(arm, owner)], discount, rule[arm], system, totals[arm])
            stale = False
            for state in range(size):
                rest, active = rewards[min(arm, owner), state, 0], rewards[min(arm, owner), state, 1] - price
                for following in range(size):
                    ahead = discount * (totals[arm, following, 0] - price * totals[arm, following, 1])
                    rest += model[arm, state, 0, following] * ahead
                    active += model[arm, state, 1, following] * ahead
                if (rest - active if rule[arm, state] else active - rest) > least:
                    rule[arm, state], stale = 1 - rule[arm, state], True
                if state == states[arm]:
                    action_values[arm, 0], action_values[arm, 1] = rest, active
            if not stale:
                break
        activations[arm] = totals[arm, states[arm], 1]
