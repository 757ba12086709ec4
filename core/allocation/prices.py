"""The prices at which money and caps clear: the knapsack's linear relaxation, by Dantzig and Wolfe's method.

    maximise Σ gains[arm, action] x[arm, action],  with Σ costs x ≤ budget,  Σ x ≤ cap over each cap's offers,

and each arm's x summing to 1. At given prices each arm just takes its best gain less charges. That is one *proposal*.
A small linear programme mixes the proposals so far, and its own prices give the next. It ends when the next adds
nothing, after some tens of proposals. A large cohort begins near the prices of a sample.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.kernels import by_reference, helper, kernel, stage
from nswhittle.core.lanes import DOUBLE_LANE_COUNT, Lanes, filled, get, highest, if_above, in_lanes, larger, put

_PROPOSALS_PER_LIMIT = 60
_TOLERANCE = 1e-12  # as a share of the total gain
_LEAST_PIVOT = 1e-11
_SAMPLE_FROM, _STRIDE = 4096, 13


@by_reference
class Knapsack(NamedTuple):
    """Offers of one *sort* count towards the same caps. Rest is of sort 0, which counts towards none."""

    gains: Floats  # [arm, action]; -inf where it is not allowed
    costs: Floats  # [arm or 1, action]
    sorts: Ints  # [arm or 1, action]
    capped: Bools  # [cap, sort]
    limits: Floats  # the budget, and then each cap

    def at(self, table: NDArray[Any], arms: Ints, actions: Ints) -> NDArray[Any]:
        """One of the tables above, for each of these offers."""
        return table[0].take(actions) if len(table) == 1 else table[arms, actions]

    def part(self, cells: Any) -> "Knapsack":
        """With these cells of each table that has a row for each arm."""
        tables: list[NDArray[Any]] = [table if len(table) == 1 else table[cells] for table in self[:3]]
        return self._replace(gains=tables[0], costs=tables[1], sorts=tables[2])

    def uses(self, arms: Ints, actions: Ints) -> Floats:
        """[offer, limit]"""
        return np.column_stack([self.at(self.costs, arms, actions), self.capped.T[self.at(self.sorts, arms, actions)]])

    def used_by(self, arms: Ints, actions: Ints) -> Floats:
        """[limit]: the sum of `uses`."""
        by_sort = np.bincount(self.at(self.sorts, arms, actions), minlength=self.capped.shape[1])
        return np.array([self.at(self.costs, arms, actions).sum(), *self.capped @ by_sort])


class Relaxed(NamedTuple):
    prices: Floats  # [limit]
    charges: Floats  # [sort]: the prices of its caps, summed
    margins: Floats  # [arm]: by how much its best action leads, at these prices
    proposals: Ints  # [proposal, arm]: an action
    weights: Floats  # [proposal]: the best mixture

    def net(self, knapsack: Knapsack, arms: Ints, actions: Ints) -> Floats:
        """The offers' gains, less all charges."""
        costs, sorts = (knapsack.at(table, arms, actions) for table in (knapsack.costs, knapsack.sorts))
        net: Floats = knapsack.gains[arms, actions] - self.prices[0] * costs - self.charges[sorts]
        return net


@by_reference
class _Offers(NamedTuple):
    """A knapsack's tables with an arm in each lane. Spare lanes gain nothing, so they rest."""

    gains: Floats  # [block, action, lane]
    costs: Floats  # [block or 1, action, lane]
    sorts: Ints  # [block or 1, action, lane]
    charges: Floats  # as `sorts`, at the prices in hand
    by_sort: Floats  # [sort]: the same charges
    choice: Floats  # [block, lane]: an action
    results: Floats  # [block, lane]: room for what is asked of each arm
    changed: Ints  # room for the arms that change their action

    @classmethod
    def of(cls, knapsack: Knapsack, start: Ints) -> "_Offers":
        costs, sorts = (table.repeat(DOUBLE_LANE_COUNT, 0) if len(table) == 1 else table for table in knapsack[1:3])
        gains, amounts, choice = (in_lanes(table.T, np.float64) for table in (knapsack.gains, costs, start))
        codes, by_sort = in_lanes(sorts.T, np.int64), np.zeros(knapsack.capped.shape[1])
        work = np.empty(choice.shape), np.empty(choice.size + 1, np.int64)
        return cls(gains, amounts, codes, np.empty(codes.shape), by_sort, choice, *work)


class _Master(NamedTuple):
    """The small programme. It has a row for each limit, as a share of it, and a last row for the mixture's sum.

    Columns are the rows' slacks and then the proposals. All count from the start, which is the last row's slack.
    """

    table: Floats  # [row, column]
    worth: Floats  # [column]
    used: Floats  # [column, limit]
    asked: Floats  # [column, limit]: the prices that drew the proposal; the last are the final ones
    basis: Ints  # [row]
    weights: Floats  # [row]
    duals: Floats  # [row]


def clearing_prices(
    gains: Floats, costs: Floats, budget: float, caps: Floats | None = None, allowed: Bools | None = None
) -> tuple[float, Floats]:
    """The price of a unit of cost, and of a place under each action's cap.

    gains[arm, action] and costs[arm or 1, action] have 0 for rest; caps[action] is infinite for none.

    >>> price, _ = clearing_prices(np.array([[0, 6.0], [0, 4.0], [0, 1.0]]), np.array([[0, 2.0]]), 3)
    >>> round(price, 9)
    2.0
    """
    if not len(gains):
        return 0.0, np.zeros(gains.shape[1])
    count = gains.shape[1]
    caps = np.full(count, np.inf) if caps is None else np.asarray(caps, np.float64)
    binding = (caps < len(gains)) & (np.arange(count) > 0)
    gains = gains if allowed is None else np.where(allowed, gains, -np.inf)
    capped, limits = np.eye(count, dtype=np.bool_)[binding], np.array([budget, *caps[binding]], np.float64)
    knapsack = Knapsack(gains, np.atleast_2d(costs), np.arange(count)[None], capped, limits)
    found = relaxed(knapsack, np.zeros(len(gains), np.int8))
    return float(found.prices[0]), found.charges


def relaxed(knapsack: Knapsack, start: Ints) -> Relaxed:
    """`start[arm]` are actions that keep the limits."""
    types = np.float64, np.float64, np.int64, np.bool_, np.float64  # the kernels are compiled for these alone
    knapsack = Knapsack(*(np.require(table, kind, ["C", "W"]) for table, kind in zip(knapsack, types, strict=True)))
    last = len(knapsack.limits)
    size = last * (_PROPOSALS_PER_LIMIT + 1) + 1
    tables = np.eye(last + 1, size), np.zeros(size), np.zeros((size, last)), np.zeros((size + 1, last))
    master = _Master(*tables, np.arange(last + 1), np.zeros(last + 1), np.zeros(last + 1))
    guesses = _guesses(knapsack, start) if len(start) >= _SAMPLE_FROM else np.empty((0, last))
    _solve(knapsack, offers := _Offers.of(knapsack, start), master, guesses)
    mixed = np.flatnonzero((master.basis >= last) & (master.weights > 1e-9))
    proposals = np.tile(start.astype(np.int8), (len(mixed), 1))
    for column, proposal in zip(master.basis[mixed], proposals, strict=True):
        if column > last:
            _propose(knapsack, offers, master.asked[column])
            proposal[:] = offers.choice.ravel()[: len(start)]
    _propose(knapsack, offers, master.asked[size])
    margins = offers.results.ravel()[: len(start)]
    return Relaxed(master.asked[size], offers.by_sort, margins, proposals, master.weights[mixed])


def _guesses(knapsack: Knapsack, start: Ints) -> Floats:
    """[guess, limit]: prices around those of a sample, far enough out to hold the true ones between them."""
    sample = knapsack.part(np.s_[::_STRIDE])._replace(limits=knapsack.limits / _STRIDE)
    prices = relaxed(sample, start[::_STRIDE]).prices
    directions = np.vstack([np.full(len(prices), 0.5), 0.5 - 1.5 * np.eye(len(prices))])
    guesses: Floats = prices * (1 + directions * 8 / np.sqrt(len(sample.gains)))
    return guesses


@helper
def _charge(capped: Bools, offers: _Offers, prices: Floats) -> None:
    for sort in range(len(offers.by_sort)):
        offers.by_sort[sort] = 0
        for cap in range(len(capped)):
            offers.by_sort[sort] += capped[cap, sort] * prices[cap + 1]
    for block in range(len(offers.sorts)):
        for action in range(offers.sorts.shape[1]):
            for lane in range(DOUBLE_LANE_COUNT):
                offers.charges[block, action, lane] = offers.by_sort[offers.sorts[block, action, lane]]


@helper
def _best(offers: _Offers, block: int, price: float) -> tuple[Lanes, Lanes]:
    """Each arm's best action at these prices, and its lead over the next."""
    cost_row, sort_row = min(block, len(offers.costs) - 1), min(block, len(offers.sorts) - 1)
    most = get(offers.gains, block, 0)
    best, second = filled(most, 0), filled(most, -np.inf)
    for action in range(1, offers.gains.shape[1]):
        net = get(offers.gains, block, action) - price * get(offers.costs, cost_row, action)
        net -= get(offers.charges, sort_row, action)
        best, second = if_above(net, most, action, best), larger(if_above(net, most, most, net), second)
        most = larger(net, most)
    return best, most - second


@kernel
def _propose(knapsack: Knapsack, offers: _Offers, prices: Floats) -> None:
    """Put each arm's best action in `choice`, and its lead in `results`."""
    _charge(knapsack.capped, offers, prices)
    for block in range(len(offers.gains)):
        best, lead = _best(offers, block, prices[0])
        put(best, offers.choice, block)
        put(lead, offers.results, block)


@helper
def _change_minds(knapsack: Knapsack, offers: _Offers, prices: Floats, used: Floats) -> float:
    """Move `choice` to the best actions at these prices, and `used` with it. Returns how far the total gain rises."""
    _charge(knapsack.capped, offers, prices)
    count, rise = 0, 0.0
    for block in range(len(offers.gains)):
        best, before = _best(offers, block, prices[0])[0], get(offers.choice, block)
        if highest((best - before) * (best - before)) > 0:
            put(before, offers.results, block)
            put(best, offers.choice, block)
            for lane in range(DOUBLE_LANE_COUNT):  # with no branch, since none could be foreseen
                offers.changed[count] = block * DOUBLE_LANE_COUNT + lane
                count += offers.choice[block, lane] != offers.results[block, lane]
    for place in range(count):
        arm = offers.changed[place]
        old, new = _action_in(offers.results, arm), _action_in(offers.choice, arm)
        rise += knapsack.gains[arm, new] - knapsack.gains[arm, old]
        _count(knapsack, arm, old, -1.0, used)
        _count(knapsack, arm, new, 1.0, used)
    return rise


@helper
def _action_in(table: Floats, arm: int) -> int:
    return int(table[arm // DOUBLE_LANE_COUNT, arm % DOUBLE_LANE_COUNT])


@helper
def _count(knapsack: Knapsack, arm: int, action: int, sign: float, used: Floats) -> None:
    used[0] += sign * knapsack.costs[min(arm, len(knapsack.costs) - 1), action]
    sort = knapsack.sorts[min(arm, len(knapsack.sorts) - 1), action]
    for cap in range(len(knapsack.capped)):
        used[cap + 1] += sign * knapsack.capped[cap, sort]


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
def _solve(knapsack: Knapsack, offers: _Offers, master: _Master, guesses: Floats) -> None:
    """Worth counts from the first proposal, so that one very large arm, which never changes its action after that,
    costs the others no precision."""
    table, worth, used, asked, basis, weights, duals = master
    limits, last = knapsack.limits, len(knapsack.limits)
    for arm in range(len(knapsack.gains)):
        _count(knapsack, arm, _action_in(offers.choice, arm), 1.0, used[last])
    for row in range(last):
        weights[row] = max(limits[row] - used[last, row], 0.0) / (limits[row] or 1.0)
    weights[last] = 1.0
    for column in range(last + 1, len(worth)):
        guess, totals = column - last - 1, used[column]
        for limit in range(last):
            asked[-1, limit] = max(duals[limit], 0.0) / (limits[limit] or 1.0)
            asked[column, limit] = guesses[guess, limit] if guess < len(guesses) else asked[-1, limit]
            totals[limit] = used[column - 1, limit]
        rise = _change_minds(knapsack, offers, asked[column], totals)
        if guess == 0:
            worth[last] = -rise
        else:
            worth[column] = worth[column - 1] + rise
        for row in range(last + 1):
            table[row, column] = table[row, last]
            for limit in range(last):
                table[row, column] += table[row, limit] * (totals[limit] - used[last, limit]) / (limits[limit] or 1.0)
        if not _optimise(table, worth, column + 1, basis, weights, duals) and guess >= len(guesses):
            return
