"""Exact Whittle indices (Niño-Mora 2020; Gast, Gaujal and Khun 2023).

Start with every state active, then rest the state whose advantage `gain - price * work` reaches zero at the lowest
price. Each rest is a rank-one update, so an arm costs O(S³). A non-indexable arm gets, for each state, the price at
which this sweep rests it: finite, and never below that of a state rested earlier.

The sweep takes a block of arms at once, one in each lane. No lane reads another, so an arm's indices do not depend on
its neighbours.
"""

import numpy as np
from numpy.typing import ArrayLike

from nswhittle.core.arrays import ACTION_COUNT, Bools, Floats
from nswhittle.core.checks import check_discount
from nswhittle.core.kernels import helper, inlined, kernel, over_arms, stage
from nswhittle.core.lanes import DOUBLE_LANE_COUNT, Lanes, filled, gather, get, highest, if_above, larger, put

_NO_WORK = 1e-12
_ROUNDING = 1e-9
_ROW_TOLERANCE = 1e-6
_PAST_TOLERANCE = float(np.nextafter(_ROW_TOLERANCE, 1))
_NEVER = float(np.finfo(np.float64).max)  # the price at which a state with no work would rest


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
    indices, _, are_distributions = _solve(model, earned, discount)
    if not are_distributions:
        with np.errstate(all="ignore"):
            bad = (model.min(axis=3) < -_ROUNDING) | ~(np.abs(model.cumsum(axis=3)[..., -1] - 1) <= _ROW_TOLERANCE)
        place = np.argwhere(bad)[0].tolist()
        raise ValueError(f"transitions{place} is {model[*place].tolist()}; a row must be non-negative and sum to 1")
    return indices


def solve_indices(transitions: Floats, rewards: Floats, discount: float) -> tuple[Floats, Bools]:
    """`whittle_indices` for input that is known to be valid -> indices[arm, state], indexable[arm]."""
    return _solve(np.ascontiguousarray(transitions, dtype=np.float64), rewards, discount)[:2]


def _solve(model: Floats, rewards: Floats, discount: float) -> tuple[Floats, Bools, bool]:
    """The last says whether every row is a distribution, which costs little while the rows are in the cache."""
    arm_count, state_count = model.shape[:2]
    earned, verdicts = per_arm(rewards), []
    indices, indexable = np.empty((arm_count, state_count)), np.empty(arm_count, np.bool_)
    fill = _fill_two_states if state_count == 2 else _fill

    def run(arms: slice) -> None:
        verdicts.append(fill(model[arms], rows_of(earned, arms), float(discount), indices[arms], indexable[arms]))

    over_arms(run, arm_count, 2 * state_count**3)
    return indices, indexable, all(verdicts)


def per_arm(rewards: Floats) -> Floats:
    """Rewards as kernels take them: [arm, state, action], with one row when every arm shares it."""
    return np.require(rewards, np.float64, ["C", "W"]).reshape(-1, *rewards.shape[-2:])


def rows_of(rewards: Floats, arms: slice) -> Floats:
    """The part of `per_arm` rewards that a slice of arms needs."""
    return rewards if len(rewards) == 1 else rewards[arms]


@kernel
def _fill_two_states(model: Floats, rewards: Floats, discount: float, indices: Floats, indexable: Bools) -> bool:
    """The sweep in closed form. `rest0` is the chance of state 1 after resting in state 0, and so on."""
    rows, earned, valid = model.ravel(), rewards.ravel(), True
    for row in range(len(rows) // 2):
        first, second = rows[2 * row], rows[2 * row + 1]
        valid &= (first >= -_ROUNDING) & (second >= -_ROUNDING) & (abs(first + second - 1.0) <= _ROW_TOLERANCE)
    for arm in range(len(model)):
        rest0, act0, rest1, act1 = rows[8 * arm + 1], rows[8 * arm + 3], rows[8 * arm + 5], rows[8 * arm + 7]
        own = earned[4 * min(arm, len(rewards) - 1) :]  # in the order of rest0, act0, rest1, act1
        lift0, lift1 = discount * (act0 - rest0), discount * (act1 - rest1)
        extra0, extra1 = own[1] - own[0], own[3] - own[2]
        value_gap = (own[3] - own[1]) / (1.0 - discount * (act1 - act0))
        index0, index1 = extra0 + lift0 * value_gap, extra1 + lift1 * value_gap
        # The state that rests second has another index. To work out both costs less than a branch.
        mixing0, mixing1 = 1.0 - discount * (rest1 - act0), 1.0 - discount * (act1 - rest0)
        second0 = (extra0 * mixing0 + lift0 * (own[2] - own[1])) / (mixing0 - lift0)
        second1 = (extra1 * mixing1 + lift1 * (own[3] - own[0])) / (mixing1 + lift1)
        indices[arm, 0] = index0 if index0 <= index1 else second0
        indices[arm, 1] = second1 if index0 <= index1 else index1
    indexable[:] = True
    return valid


@kernel
def _fill(model: Floats, rewards: Floats, discount: float, indices: Floats, indexable: Bools) -> bool:
    size = model.shape[1]
    system, table = _aligned(size + 2, size + 2), _aligned(size + 2, size)
    found, valid = _aligned(2, size), True
    for first in range(0, len(model), DOUBLE_LANE_COUNT):
        _load(model, rewards, first, system, table)
        valid &= _are_distributions(system, table)
        _start_all_active(discount, system, table)
        _sweep(table, system, found)
        for lane in range(min(DOUBLE_LANE_COUNT, len(model) - first)):
            for state in range(size):
                indices[first + lane, state] = found[0, state, lane]
            indexable[first + lane] = found[1, 0, lane] <= _ROUNDING
    return valid


@inlined
def _aligned(rows: int, columns: int) -> Floats:
    """[row, column, lane], on the boundary of a cache line."""
    size = rows * columns * DOUBLE_LANE_COUNT
    room = np.empty(size + 8)
    start = -np.int64(room.ctypes.data) % 64 // 8
    return room[start : start + size].reshape(rows, columns, DOUBLE_LANE_COUNT)


@stage
def _load(model: Floats, rewards: Floats, first: int, system: Floats, table: Floats) -> None:
    """P_activeᵀ above the rewards of activating, and P_restᵀ above those of resting. The last arm fills spare lanes."""
    size, last = np.uint64(model.shape[1]), len(model) - 1  # unsigned positions spare numba its test for negative ones
    for state in range(size):
        for following in range(size):
            for lane in range(DOUBLE_LANE_COUNT):
                arm = np.uint64(min(first + lane, last))
                table[following, state, lane] = model[arm, state, 0, following]
                system[following, state, lane] = model[arm, state, 1, following]
        for lane in range(DOUBLE_LANE_COUNT):
            arm = np.uint64(min(first + lane, len(rewards) - 1))
            table[size, state, lane], system[size, state, lane] = rewards[arm, state, 0], rewards[arm, state, 1]


@stage
def _are_distributions(active: Floats, rest: Floats) -> bool:
    size = rest.shape[1]
    faults = filled(get(rest, 0, 0), 0)
    for state in range(size):
        faults += _faults(active, state, size) + _faults(rest, state, size)
    return highest(faults) == 0


@helper
def _faults(rows: Floats, state: int, size: int) -> Lanes:
    total = least = get(rows, 0, state)
    for following in range(1, size):
        chance = get(rows, following, state)
        total, least = total + chance, if_above(least, chance, chance, least)
    is_off = if_above(_PAST_TOLERANCE, larger(total - 1.0, 1.0 - total), 0.0, 1.0)  # NaN too
    return if_above(-_ROUNDING, least, 1.0, is_off)


@stage
def _start_all_active(discount: float, system: Floats, table: Floats) -> None:
    """Solve (I - γ P_active)ᵀ table = γ (P_active - P_rest)ᵀ. It is diagonally dominant, so no pivoting is needed.

    Row `j` of the table is then how much a unit of reward in state `j` adds to each state's advantage. Its last two
    rows are the advantages' gain and work.
    """
    size = table.shape[1]
    for row in range(size):
        for state in range(size):
            put(discount * (get(system, row, state) - get(table, row, state)), table, row, state)
            put(-discount * get(system, row, state), system, row, state)
        put(get(system, row, row) + 1.0, system, row, row)
        put(get(system, size, row) - get(table, size, row), table, size, row)
        put(filled(get(table, size, row), 1), table, size + 1, row)
    for pivot in range(size):
        inverse = 1.0 / get(system, pivot, pivot)
        put(inverse, system, pivot, pivot)
        for row in range(pivot + 1, size):
            factor = get(system, row, pivot) * inverse
            _subtract_row(system, row, system, pivot, factor, pivot + 1, size)
            _subtract_row(table, row, table, pivot, factor, 0, size)
    for pivot in range(size - 1, -1, -1):
        for state in range(size):
            put(get(table, pivot, state) * get(system, pivot, pivot), table, pivot, state)
        for row in range(pivot):
            _subtract_row(table, row, table, pivot, get(system, row, pivot), 0, size)
        _subtract_row(table, size, table, pivot, -1.0 * get(system, size, pivot), 0, size)


@stage
def _sweep(table: Floats, scratch: Floats, found: Floats) -> None:
    """Row 0 of `found` gets the indices; found[1, 0] the most that a rested state ever gained by being activated."""
    size = table.shape[1]
    zero = filled(get(table, 0, 0), 0)
    price, regained = zero - np.inf, zero
    for state in range(size):
        put(zero + np.inf, found, 0, state)  # marks a state that is still active
    for left in range(size - 1, -1, -1):
        rested, lowest = zero, zero + np.inf
        for state in range(size):
            gain, work = get(table, size, state), get(table, size + 1, state)
            crossing = if_above(get(found, 0, state), _NEVER, if_above(work, _NO_WORK, gain / work, _NEVER), np.inf)
            rested, lowest = if_above(lowest, crossing, state, rested), if_above(lowest, crossing, crossing, lowest)
        price = if_above(_NEVER, lowest, larger(lowest, price), price)
        for state in range(size):
            advantage = get(table, size, state) - price * get(table, size + 1, state)
            regained = if_above(get(found, 0, state), _NEVER, regained, larger(advantage, regained))
        for state in range(size):
            put(_if_same(rested, state, price, get(found, 0, state)), found, 0, state)
        if left:
            _rest(rested, table, scratch)
    put(regained, found, 1, 0)


@helper
def _if_same(lanes: Lanes, number: int, then: Lanes, otherwise: Lanes) -> Lanes:
    return if_above(0.5, larger(lanes - number, number - lanes), then, otherwise)


@helper
def _rest(rested: Lanes, table: Floats, scratch: Floats) -> None:
    """The rank-one update, by each lane's own row and column."""
    size = table.shape[1]
    for state in range(size):
        put(gather(table, rested * size, state), scratch, 0, state)
    pivot = 1.0 / (1.0 + gather(scratch, rested, 0))
    for row in range(size + 2):
        _subtract_row(table, row, scratch, 0, gather(table, rested, row * size) * pivot, 0, size)


@helper
def _subtract_row(matrix: Floats, row: int, other: Floats, source: int, factor: Lanes, start: int, stop: int) -> None:
    for column in range(start, stop):
        put(get(matrix, row, column) - factor * get(other, source, column), matrix, row, column)
