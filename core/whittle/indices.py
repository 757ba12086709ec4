"""Exact Whittle indices (Niño-Mora 2020; Gast, Gaujal and Khun 2023).

Start with every state active, then rest the state whose advantage `gain - price * work` reaches zero at the lowest
price. Each rest is a rank-one update, so an arm costs O(S³). A non-indexable arm gets, for each state, the price at
which this sweep rests it: finite, and never below that of a state rested earlier.
"""

import numpy as np
from numpy.typing import ArrayLike

from nswhittle.core.arrays import ACTION_COUNT, Bools, Floats
from nswhittle.core.checks import check_discount
from nswhittle.core.kernels import inlined, kernel, over_arms

_NO_WORK = 1e-12
_ROUNDING = 1e-9
_ROW_TOLERANCE = 1e-6


def whittle_indices(transitions: ArrayLike, rewards: ArrayLike, discount: float) -> Floats:
    """The price per activation at which resting and activating are equally good.

    transitions[arm, state, action, next_state], rewards[arm, state, action] or rewards[state, action]
    -> indices[arm, state]
    """
    check_discount(discount)
    model = np.ascontiguousarray(transitions, dtype=np.float64)
    if model.ndim != 4 or model.shape[2:] != (ACTION_COUNT, model.shape[1]) or model.shape[1] == 0:
        raise ValueError(f"transitions has shape {model.shape}; it must be (arms, states, 2, states)")
    earned = np.asarray(rewards, dtype=np.float64)
    if earned.shape not in (model.shape[:3], model.shape[1:3]):
        raise ValueError(f"rewards has shape {earned.shape}; it must be {model.shape[:3]} or {model.shape[1:3]}")
    if not np.isfinite(earned).all():
        raise ValueError(f"rewards{np.argwhere(~np.isfinite(earned))[0].tolist()} is not a finite number")
    rows = model.reshape(-1, model.shape[1])
    if (row := _first_bad_row(rows)) >= 0:
        place = [int(axis) for axis in np.unravel_index(row, model.shape[:3])]
        raise ValueError(f"transitions{place} is {rows[row].tolist()}; a row must be non-negative and sum to 1")
    return solve_indices(model, earned, discount)[0]


def solve_indices(transitions: Floats, rewards: Floats, discount: float) -> tuple[Floats, Bools]:
    """`whittle_indices` for input that is known to be valid -> indices[arm, state], indexable[arm]."""
    model = np.ascontiguousarray(transitions, dtype=np.float64)
    arm_count, state_count = model.shape[:2]
    earned = per_arm(rewards)
    indices, indexable = np.empty((arm_count, state_count)), np.empty(arm_count, np.bool_)
    fill = _fill_two_states if state_count == 2 else _fill

    def run(arms: slice) -> None:
        fill(model[arms], rows_of(earned, arms), float(discount), indices[arms], indexable[arms])

    over_arms(run, arm_count, 2 * state_count**3)
    return indices, indexable


def per_arm(rewards: Floats) -> Floats:
    """Rewards as kernels take them: [arm, state, action], with one row when every arm shares it."""
    return np.require(rewards, np.float64, ["C", "W"]).reshape(-1, *rewards.shape[-2:])


def rows_of(rewards: Floats, arms: slice) -> Floats:
    """The part of `per_arm` rewards that a slice of arms needs."""
    return rewards if len(rewards) == 1 else rewards[arms]


@kernel
def _first_bad_row(rows: Floats) -> int:
    for row in range(rows.shape[0]):
        total, negative = 0.0, False
        for column in range(rows.shape[1]):
            total += rows[row, column]
            negative |= rows[row, column] < -_ROUNDING
        if negative or not abs(total - 1.0) <= _ROW_TOLERANCE:
            return row
    return -1


@inlined
def two_state_indices(
    rest0: float, act0: float, rest1: float, act1: float, rewards: Floats, discount: float
) -> tuple[float, float]:
    """The sweep in closed form. `rest0` is the chance of state 1 after resting in state 0, and so on."""
    lift0, lift1 = discount * (act0 - rest0), discount * (act1 - rest1)
    extra0, extra1 = rewards[0, 1] - rewards[0, 0], rewards[1, 1] - rewards[1, 0]
    value_gap = (rewards[1, 1] - rewards[0, 1]) / (1.0 - discount * (act1 - act0))
    index0, index1 = extra0 + lift0 * value_gap, extra1 + lift1 * value_gap
    if index0 <= index1:
        mixing = 1.0 - discount * (act1 - rest0)
        index1 = (extra1 * mixing + lift1 * (rewards[1, 1] - rewards[0, 0])) / (mixing + lift1)
    else:
        mixing = 1.0 - discount * (rest1 - act0)
        index0 = (extra0 * mixing + lift0 * (rewards[1, 0] - rewards[0, 1])) / (mixing - lift0)
    return index0, index1


@kernel
def _fill_two_states(model: Floats, rewards: Floats, discount: float, indices: Floats, indexable: Bools) -> None:
    for arm in range(len(model)):
        earned = rewards[min(arm, len(rewards) - 1)]
        indices[arm, 0], indices[arm, 1] = two_state_indices(
            model[arm, 0, 0, 1], model[arm, 0, 1, 1], model[arm, 1, 0, 1], model[arm, 1, 1, 1], earned, discount
        )
        indexable[arm] = True


@kernel
def _fill(model: Floats, rewards: Floats, discount: float, indices: Floats, indexable: Bools) -> None:
    workspace = index_workspace(model.shape[1])
    for arm in range(len(model)):
        indexable[arm] = arm_indices(model[arm], rewards[min(arm, len(rewards) - 1)], discount, workspace, indices[arm])


@inlined
def index_workspace(state_count: int) -> Floats:
    return np.empty((2, state_count + 2, state_count))


@kernel
def arm_indices(model: Floats, rewards: Floats, discount: float, workspace: Floats, indices: Floats) -> bool:
    """Fill one arm's indices[state], and say whether it is indexable.

    Row `j` of the table is how much a unit of reward in state `j` adds to each state's advantage. Its last two rows
    are the advantages' gain and work.
    """
    state_count = len(indices)
    table, gain, work = workspace[1], state_count, state_count + 1
    _start_all_active(model, rewards, discount, workspace[0], table)
    indices[:] = np.inf  # marks a state that is still active
    price, indexable = -np.inf, True
    for _ in range(state_count):
        rested, lowest = -1, np.inf
        for state in range(state_count):
            if indices[state] == np.inf:
                crossing = table[gain, state] / table[work, state] if table[work, state] > _NO_WORK else np.inf
                if rested < 0 or crossing < lowest:
                    rested, lowest = state, crossing
        if lowest < np.inf:
            price = max(price, lowest)
        for state in range(state_count):
            if indices[state] < np.inf and table[gain, state] - price * table[work, state] > _ROUNDING:
                indexable = False
        indices[rested] = price
        pivot = 1.0 / (1.0 + table[rested, rested])
        for row in range(state_count + 2):
            if row >= state_count or indices[row] == np.inf:
                _subtract_row(table, row, rested, table[row, rested] * pivot, 0)
    return indexable


@inlined
def _start_all_active(model: Floats, rewards: Floats, discount: float, system: Floats, table: Floats) -> None:
    """Solve (I - γ P_active)ᵀ table = γ (P_active - P_rest)ᵀ. It is diagonally dominant, so no pivoting is needed."""
    size = len(rewards)
    for state in range(size):
        for following in range(size):
            system[following, state] = -discount * model[state, 1, following]
            table[following, state] = discount * (model[state, 1, following] - model[state, 0, following])
        system[state, state] += 1.0
        table[size, state], table[size + 1, state] = rewards[state, 1] - rewards[state, 0], 1.0
    for pivot in range(size):
        inverse = 1.0 / system[pivot, pivot]
        system[pivot, pivot] = inverse
        for row in range(pivot + 1, size):
            factor = system[row, pivot] * inverse
            if factor != 0.0:
                _subtract_row(system, row, pivot, factor, pivot + 1)
                _subtract_row(table, row, pivot, factor, 0)
    for pivot in range(size - 1, -1, -1):
        for state in range(size):
            table[pivot, state] *= system[pivot, pivot]
        for row in range(pivot):
            _subtract_row(table, row, pivot, system[row, pivot], 0)
        _subtract_row(table, size, pivot, -rewards[pivot, 1], 0)


@inlined
def _subtract_row(matrix: Floats, target: int, source: int, factor: float, start: int) -> None:
    # Unsigned positions spare numba its test for negative ones, which would keep the loop from vectorising.
    row, other = np.uint64(target), np.uint64(source)
    for column in range(np.uint64(start), np.uint64(matrix.shape[1])):
        matrix[row, column] -= factor * matrix[other, column]
