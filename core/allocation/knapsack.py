"""Whole actions for whole arms: round the relaxation, then search among the changes that lose least at its prices."""

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.allocation.allowances import places_in_group
from nswhittle.core.allocation.prices import Knapsack, Relaxed
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import kernel

_CHANGES, _ALIKE = 96, 4  # how many changes are searched, and how many of them may be just alike
_MOST_NODES = 30_000
_CLOSE = 1e-9  # gains that differ by a smaller share are equal


def packed(knapsack: Knapsack, found: Relaxed, ties: Floats) -> Ints:
    """[arm]: an action. Where the search finds nothing within the limits, a few arms too many remain."""
    choice, margins, count = _rounded(knapsack, found, ties), found.margins, knapsack.gains.shape[1]
    near = np.flatnonzero(margins <= (np.partition(margins, _CHANGES)[_CHANGES] if len(margins) > _CHANGES else np.inf))
    arms, actions = near.repeat(count), np.tile(np.arange(count), len(near))
    is_change = (actions != choice[arms]) & (knapsack.gains[arms, actions] > -np.inf)
    arms, actions = arms[is_change], actions[is_change]

    rises = knapsack.gains[arms, actions] - knapsack.gains[arms, choice[arms]]
    losses = found.net(knapsack, arms, choice[arms]) - found.net(knapsack, arms, actions)
    losses[losses <= _CLOSE * abs(rises)] = 0
    order = np.lexsort((ties[arms] * np.sign(rises), rises, losses))
    alike = np.cumsum((np.diff(rises[order], prepend=0) != 0) | (np.diff(losses[order], prepend=0) != 0))
    order = order[places_in_group(alike) < _ALIKE][:_CHANGES]
    arms, actions = arms[order], actions[order]

    uses = np.ascontiguousarray(knapsack.uses(arms, actions) - knapsack.uses(arms, choice[arms]))
    chosen = np.flatnonzero(choice != REST)
    spare = knapsack.limits - knapsack.used_by(chosen, choice[chosen])
    bound, (path, best) = float((spare * found.prices).sum()), np.zeros((2, len(arms) + 1), np.int64)
    made = best[: _search(arms, losses[order], rises[order], uses, spare, bound, path, best)]
    choice[arms[made]] = actions[made]
    return choice


def _rounded(knapsack: Knapsack, found: Relaxed, ties: Floats) -> Ints:
    """Arms on which the proposals differ in the same way share out their actions by the mixture, in the ties' order.

    Where money has no price, arms of different costs can tie. The cheaper then go first, so that it still suffices.
    """
    choice: Ints = found.proposals[0].copy()
    if not len(split := np.flatnonzero((found.proposals != choice).any(0))):
        return choice
    proposals, values = found.proposals[:, split], found.prices * knapsack.limits
    costs = knapsack.at(knapsack.costs, split, proposals).max(0) * (values[0] <= _CLOSE * values.sum())
    ways = knapsack.at(knapsack.sorts, split, proposals)
    order = np.lexsort((ties[split], costs, *ways))
    split, proposals, alike = (
        split[order],
        proposals[:, order],
        np.cumsum(np.diff(ways[:, order], prepend=-1).any(0)) - 1,
    )
    quantiles = (places_in_group(alike) + 0.5 + 1e-6) / np.bincount(alike)[alike]
    shares = np.zeros((len(split), knapsack.gains.shape[1]))
    for proposal, weight in zip(proposals, found.weights / found.weights.sum(), strict=True):
        shares[np.arange(len(split)), proposal] += weight
    choice[split] = (shares.cumsum(1) < 1 - quantiles[:, None]).sum(1)
    return choice


@kernel
def _search(
    arms: Ints, losses: Floats, rises: Floats, uses: Floats, spare: Floats, bound: float, path: Ints, best: Ints
) -> int:
    """Put in `best` the changes that keep within `spare` and raise the gain most, and give their number.

    Sets of one change are tried, then of two, and so on. A set's rise is at most `bound` less its losses, which come
    in rising order.
    """
    nodes, size, record = 0, 0, 0.0
    for limit in range(len(spare)):
        record = -np.inf if spare[limit] < 0 else record
    for deepest in range(len(arms)):
        depth, path[0], reached = 0, 0, False
        while depth >= 0 and nodes < _MOST_NODES:
            change, loss, rise, moved, repeats = path[depth], 0.0, 0.0, 0.0, False
            for level in range(depth + 1 if change < len(arms) else 0):
                loss, rise = loss + losses[path[level]], rise + rises[path[level]]
                moved += abs(rises[path[level]])
                repeats |= level < depth and arms[path[level]] == arms[change]
            nodes += 1
            if change == len(arms) or bound - loss <= record:
                depth -= 1
            elif not repeats and depth < deepest:
                depth += 1
                path[depth] = change
            elif not repeats:
                reached, fits = True, rise > record + _CLOSE * moved
                for limit in range(len(spare) if fits else 0):
                    used = 0.0
                    for level in range(depth + 1):
                        used += uses[path[level], limit]
                    fits &= used <= spare[limit]
                if fits:
                    record, size = rise, depth + 1
                    for level in range(size):
                        best[level] = path[level]
            path[max(depth, 0)] += 1
        if not reached:
            break
    return size
