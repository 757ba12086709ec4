"""The prices at which money and caps clear: the knapsack's linear relaxation, by Dantzig and Wolfe's method.

    maximise Σ gains[arm, action] x[arm, action],  with Σ costs x ≤ budget,  Σ x ≤ cap over each cap's actions,

and each arm's x summing to 1. At given prices each arm just takes its best gain less charges. That is one *proposal*.
A small linear programme mixes the proposals so far, and its own prices give the next. It ends when the next adds
nothing, after some tens of passes over the arms.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.kernels import kernel, stage

_PROPOSALS_PER_LIMIT = 60
_TOLERANCE = 1e-12  # as a share of the total gain
_LEAST_PIVOT = 1e-11


class Knapsack(NamedTuple):
    gains: Floats  # [arm, action]; -inf where it is not allowed
    costs: Floats  # [arm or 1, action]
    budget: float
    capped: Bools  # [cap, action]: the actions that count towards each cap
    caps: Floats  # [cap]


class Relaxed(NamedTuple):
    price: float  # of a unit of cost
    cap_prices: Floats  # [cap]
    charges: Floats  # [action]: the prices of its caps, summed
    proposals: list[Ints]  # each [arm]: an action
    weights: Floats  # [proposal]: the best mixture


def clearing_prices(
    gains: Floats, costs: Floats, budget: float, caps: Floats | None = None, allowed: Bools | None = None
) -> tuple[float, Floats]:
    """The price of a unit of cost, and of a place under each action's cap.

    gains[arm, action] and costs[arm or 1, action] have 0 for rest; caps[action] is infinite for none.

    >>> price, _ = clearing_prices(np.array([[0, 6.0], [0, 4.0], [0, 1.0]]), np.array([[0, 2.0]]), 3)
    >>> round(price, 9)
    2.0
    """
    count = gains.shape[1]
    caps = np.full(count, np.inf) if caps is None else np.asarray(caps, np.float64)
    binding = caps < len(gains)
    gains = gains if allowed is None else np.where(allowed, gains, -np.inf)
    knapsack = Knapsack(gains, np.atleast_2d(costs), budget, np.eye(count, dtype=np.bool_)[binding], caps[binding])
    found = relaxed(knapsack, np.zeros(len(gains), np.int8))
    return found.price, found.charges


def relaxed(knapsack: Knapsack, start: Ints) -> Relaxed:
    """`start[arm]` are actions that keep the limits."""
    gains, costs = (np.require(table, np.float64, "CW") for table in knapsack[:2])
    limits = np.array([knapsack.budget, *knapsack.caps], np.float64)
    rows, size = len(limits) + 1, len(limits) * (_PROPOSALS_PER_LIMIT + 1) + 1
    capped = np.ascontiguousarray(knapsack.capped)
    asked, basis, weights = np.zeros((size + 1, gains.shape[1])), np.arange(rows), np.zeros(rows)
    prices, table, worth = np.zeros(rows), np.eye(rows, size), np.zeros(size)
    choice, uses, best = start.astype(np.int8), np.zeros((3, max(rows, gains.shape[1]))), np.zeros(len(gains))
    _solve(gains, costs, capped, limits, choice, best, uses, asked, table, worth, basis, weights, prices)
    mixed = np.flatnonzero((basis >= rows - 1) & (weights > 1e-9))
    proposals = []
    for column in basis[mixed]:
        proposals.append(start.astype(np.int8))
        if column >= rows:
            _choose(gains, costs, asked[column], proposals[-1])
    charges = np.concatenate([[0], asked[-1, 1:]])
    return Relaxed(float(asked[-1, 0]), prices[1:-1].clip(0) / limits[1:].clip(1), charges, proposals, weights[mixed])


@kernel
def _choose(gains: Floats, costs: Floats, asked: Floats, choice: Ints) -> None:
    """Each arm's best action, where asked[0] is the price of money and the rest are the actions' charges."""
    for arm in range(len(gains)):
        row, best, most = min(arm, len(costs) - 1), 0, gains[arm, 0]
        for action in range(1, gains.shape[1]):
            net = gains[arm, action] - asked[0] * costs[row, action] - asked[action]
            best, most = (action, net) if net > most else (best, most)
        choice[arm] = best


@stage
def _tally(
    gains: Floats, costs: Floats, capped: Bools, choice: Ints, best: Floats, counts: Floats, used: Floats
) -> float:
    """Fill `used`, and give the total gain less `best`, so that one very large arm costs the others no precision."""
    gain = spent = 0.0
    for action in range(gains.shape[1]):
        counts[action] = 0
    for arm in range(len(gains)):
        action = choice[arm]
        gain += gains[arm, action] - best[arm]
        spent += costs[min(arm, len(costs) - 1), action]
        counts[action] += 1
    used[0] = spent
    for cap in range(len(capped)):
        used[cap + 1] = 0
        for action in range(gains.shape[1]):
            used[cap + 1] += counts[action] * capped[cap, action]
    return gain


@stage
def _optimise(table: Floats, worth: Floats, columns: int, basis: Ints, weights: Floats, prices: Floats) -> int:
    """The simplex method on the first columns of a tableau that began as the identity. Gives the pivots made."""
    rows = len(table)
    for pivots in range(columns):
        scale, entering, most = 0.0, -1, 0.0
        for row in range(rows):
            scale += abs(worth[basis[row]] * weights[row])
        for column in range(columns):
            price = 0.0
            for row in range(rows):
                price += worth[basis[row]] * table[row, column]
            if column < rows:
                prices[column] = price
            if worth[column] - price > max(most, _TOLERANCE * scale):
                entering, most = column, worth[column] - price
        leaving, least = -1, np.inf
        for row in range(rows if entering >= 0 else 0):
            if table[row, entering] > _LEAST_PIVOT and weights[row] / table[row, entering] < least:
                leaving, least = row, weights[row] / table[row, entering]
        if leaving < 0:
            return pivots
        pivot, basis[leaving], weights[leaving] = table[leaving, entering], entering, least
        for column in range(columns):
            table[leaving, column] /= pivot
        for row in range(rows):
            if row != leaving:
                factor = table[row, entering]
                weights[row] = max(weights[row] - factor * least, 0.0)
                for column in range(columns):
                    table[row, column] -= factor * table[leaving, column]
    return columns


@kernel
def _solve(
    gains: Floats, costs: Floats, capped: Bools, limits: Floats, choice: Ints, best: Floats, uses: Floats,
    asked: Floats, table: Floats, worth: Floats, basis: Ints, weights: Floats, prices: Floats,
) -> None:  # fmt: skip
    """A row for each limit, as a share of it and counted from the start's use, and a last row for the mixture's sum.

    The start is that last row's slack. asked[column] are the prices that drew each proposal; the last are the final.
    """
    last, counts, at_start, used = len(limits), uses[0], uses[1], uses[2]
    for arm in range(len(gains)):
        best[arm] = gains[arm, 0]
        for action in range(1, gains.shape[1]):
            best[arm] = max(best[arm], gains[arm, action])
    worth[last], weights[last] = _tally(gains, costs, capped, choice, best, counts, at_start), 1.0
    for row in range(last):
        weights[row] = max(limits[row] - at_start[row], 0.0) / (limits[row] or 1.0)
    for column in range(last + 1, len(worth)):
        asked[column, 0] = max(prices[0], 0.0) / (limits[0] or 1.0)
        for cap in range(len(capped)):
            for action in range(1, gains.shape[1]):
                asked[column, action] += capped[cap, action] * max(prices[cap + 1], 0.0) / (limits[cap + 1] or 1.0)
        for action in range(gains.shape[1]):
            asked[-1, action] = asked[column, action]
        _choose(gains, costs, asked[column], choice)
        worth[column] = _tally(gains, costs, capped, choice, best, counts, used)
        for row in range(last + 1):
            table[row, column] = table[row, last]
            for limit in range(last):
                table[row, column] += table[row, limit] * (used[limit] - at_start[limit]) / (limits[limit] or 1.0)
        if not _optimise(table, worth, column + 1, basis, weights, prices):
            return
