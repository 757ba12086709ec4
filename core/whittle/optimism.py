"""Confidence sets and extended value iteration (Hung, Hsieh and Wang, steps 2 and 3 of NS-Whittle).

A row's confidence set is an L1 ball around its estimate. The optimistic model takes from each ball the row that makes
the arm's value largest.
"""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats
from nswhittle.core.kernels import inlined, kernel, over_arms
from nswhittle.core.whittle.indices import per_arm, rows_of

FULL_RADIUS = 2.0  # an L1 ball this wide holds every distribution


class Optimism(NamedTuple):
    action_values: Floats  # Q[arm, state, action]
    activations: Floats  # discounted activations [arm, state] of the policy that is greedy in Q
    transitions: Floats  # the optimistic model [arm, state, action, next_state]


def confidence_radius(visits: Floats, state_count: int, horizon: int, delta: float) -> Floats:
    """L1 radius around an empirical row, before widening.

    visits[arm, state, action] -> radius[arm, state, action]
    """
    spread = 2 * state_count * math.log(state_count * ACTION_COUNT * horizon / delta)
    return np.sqrt(spread / np.maximum(visits, 1))


def extended_value_iteration(
    estimate: Floats, radius: Floats, rewards: Floats, discount: float, price: float, sweeps: int, tolerance: float
) -> Optimism:
    """Sweep from Q = 0, at most `sweeps` times or until no value changes by `tolerance`.

    estimate[arm, state, action, next_state], radius[arm, state, action], rewards[(arm,) state, action]
    """
    earned = per_arm(rewards)
    found = Optimism(np.zeros(radius.shape), np.zeros(radius.shape[:2]), np.empty(estimate.shape))

    def run(arms: slice) -> None:
        outputs = found.action_values[arms], found.activations[arms], found.transitions[arms]
        _iterate(estimate[arms], radius[arms], rows_of(earned, arms), discount, price, sweeps, tolerance, *outputs)

    discount, price = float(discount), float(price)
    over_arms(run, len(estimate), 200 * estimate.shape[1] ** 2)
    return found


@inlined
def sort_states(values: Floats, order: np.ndarray) -> bool:
    """Sort `order` by value, worst state first; say whether it changed. Insertion suits a nearly sorted order."""
    changed = False
    for end in range(1, len(order)):
        state, place = order[end], end
        while place > 0 and values[order[place - 1]] > values[state]:
            order[place] = order[place - 1]
            place -= 1
            changed = True
        order[place] = state
    return changed


@inlined
def shift_mass(estimate: Floats, radius: Floats, order: np.ndarray, model: Floats) -> None:
    """In each row of one arm, move up to half the radius of mass to the best state, from the worst first."""
    best = order[-1]
    for state in range(len(order)):
        for action in range(ACTION_COUNT):
            left = radius[state, action] / 2
            model[state, action, best] = estimate[state, action, best]
            for place in range(len(order) - 1):
                moved = min(left, estimate[state, action, order[place]])
                model[state, action, order[place]] = estimate[state, action, order[place]] - moved
                model[state, action, best] += moved
                left -= moved


@kernel
def _iterate(
    estimate: Floats,
    radius: Floats,
    rewards: Floats,
    discount: float,
    price: float,
    sweeps: int,
    tolerance: float,
    action_values: Floats,
    activations: Floats,
    models: Floats,
) -> None:
    state_count = estimate.shape[1]
    values, counted = np.empty(state_count), np.empty(state_count)
    for arm in range(len(estimate)):
        q, model, earned = action_values[arm], models[arm], rewards[min(arm, len(rewards) - 1)]
        order = np.arange(state_count)
        for sweep in range(sweeps):
            for state in range(state_count):
                values[state], counted[state] = max(q[state, 0], q[state, 1]), activations[arm, state]
            if sort_states(values, order) or sweep == 0:  # the best rows depend only on the order of the values
                shift_mass(estimate[arm], radius[arm], order, model)
            change = 0.0
            for state in range(state_count):
                for action in range(ACTION_COUNT):
                    ahead, later = 0.0, 0.0
                    for following in range(state_count):
                        ahead += model[state, action, following] * values[following]
                        later += model[state, action, following] * counted[following]
                    value = earned[state, action] - price * action + discount * ahead
                    change = max(change, abs(value - q[state, action]))
                    q[state, action] = value
                    if action == 0 or value > q[state, 0]:
                        activations[arm, state] = action + discount * later
            if change < tolerance:
                break
