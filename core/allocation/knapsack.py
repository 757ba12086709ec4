"""Whole actions for whole arms: round the relaxation, then search among the changes that lose least at its prices."""

import numpy as np

from nswhittle.core.allocation.allowances import places_in_group
from nswhittle.core.allocation.prices import Knapsack, Relaxed
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import kernel

_CHANGES, _ALIKE = 96, 4  # how many changes are searched, and how many of them may be just alike
_MOST_NODES = 30_000
_CLOSE = 1e-9  # gains that differ by a smaller share are equal


def net_gains(knapsack: Knapsack, found: Relaxed) -> Floats:
    """[arm, action]: the gain less all charges."""
    return knapsack.gains - (found.price * knapsack.costs + found.charges)


def packed(knapsack: Knapsack, found: Relaxed, ties: Floats) -> Ints:
    """[arm]: an action. Where the search finds nothing within the limits, a few arms too many remain."""
    choice = _rounded(found, ties, knapsack.gains.shape[1])
    gains, costs = knapsack.gains, np.broadcast_to(knapsack.costs, knapsack.gains.shape)
    rows, net = np.arange(len(choice)), net_gains(knapsack, found)
    losses = net[rows, choice][:, None] - net
    losses[rows, choice] = np.inf
    counts = np.bincount(choice, minlength=gains.shape[1])
    spare = np.array([knapsack.budget - costs[rows, choice].sum(), *(knapsack.caps - knapsack.capped @ counts)])
    flat = losses.ravel()
    most = np.partition(flat, 2 * _CHANGES)[2 * _CHANGES] if len(flat) > 2 * _CHANGES else np.inf
    arms, actions = np.divmod(np.flatnonzero((flat <= most) & (flat < np.inf)), gains.shape[1])

    rises = gains[arms, actions] - gains[arms, choice[arms]]
    loss = np.where(losses[arms, actions] > _CLOSE * abs(rises), losses[arms, actions], 0.0)
    order = np.lexsort((ties[arms] * np.sign(rises), rises, loss))
    kinds = np.cumsum((np.diff(rises[order], prepend=0) != 0) | (np.diff(loss[order], prepend=0) != 0))
    order = order[places_in_group(kinds) < _ALIKE][:_CHANGES]
    arms, actions, capped = arms[order], actions[order], knapsack.capped.T.astype(np.float64)
    uses = np.column_stack([costs[arms, actions] - costs[arms, choice[arms]], capped[actions] - capped[choice[arms]]])

    bound = float((spare * np.array([found.price, *found.cap_prices])).sum())
    path, best = np.zeros((2, len(arms) + 1), np.int64)
    made = best[: _search(arms, loss[order], rises[order], np.ascontiguousarray(uses), spare, bound, path, best)]
    choice[arms[made]] = actions[made]
    return choice


def _rounded(found: Relaxed, ties: Floats, action_count: int) -> Ints:
    """Arms on which the proposals differ in the same way share out their actions by the mixture, in the ties' order."""
    proposals = np.array(found.proposals)
    choice = proposals[0].copy()
    if not len(split := np.flatnonzero((proposals != choice).any(0))):
        return choice
    split = split[np.lexsort((ties[split], *proposals[:, split]))]
    kinds = np.cumsum(np.diff(proposals[:, split], prepend=-1).any(0)) - 1
    quantiles = (places_in_group(kinds) + 0.5 + 1e-6) / np.bincount(kinds)[kinds]
    shares = np.zeros((len(split), action_count))
    for proposal, weight in zip(proposals, found.weights / found.weights.sum(), strict=True):
        shares[np.arange(len(split)), proposal[split]] += weight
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
