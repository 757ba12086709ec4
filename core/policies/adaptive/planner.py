"""Values at a price. Each arm is alone with its own problem, in its own units, and pays a charge for each action:

    V(situation) = max over actions of  reward − charge + discount × Σ chance × V(next situation)

An action's gain is what it adds over resting, with the future valued so, before its own charge. With one action, each
arm's charge is moved by Newton's method until it equals the gain, which makes it the Whittle index.
"""

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.kernels import kernel, stage
from nswhittle.core.lanes import LANE_COUNT, add, all_lanes, gather, get, if_above, larger, put
from nswhittle.core.policies.adaptive.situations import Chain

_HORIZONS, _MOST_SWEEPS = 4, 200  # values look ahead for so many times 1 / (1 − discount) steps
_FORBIDDEN = 1e6  # a charge that no gain reaches, where rewards are at most 1 in size
_LEAST_WORK = 0.2


def gains_at(chain: Chain, following: Ints, discount: float, charges: Floats, allowed: Bools) -> Floats:
    """charges[action, place], allowed[origin, action, place] -> gains[origin, action, place] at each arm's memory."""
    return _solve(chain, following, discount, np.where(allowed, charges.clip(max=_FORBIDDEN), _FORBIDDEN), False)


def indices_of(chain: Chain, following: Ints, discount: float, allowed: Bools) -> Floats:
    """[origin, place]. It is exact for what is believed of each arm now, and right to first order for other origins."""
    return _solve(chain, following, discount, _FORBIDDEN * ~allowed, True)[:, 1]


def _solve(chain: Chain, following: Ints, discount: float, charges: Floats, seeking: bool) -> Floats:
    arrays = chain.moves, chain.rewards, charges, chain.beliefs, chain.memories * following[0].size
    sweeps = min(round(_HORIZONS / (1 - discount)), _MOST_SWEEPS)
    moves, rewards, charges, beliefs, starts = map(_in_lanes, arrays)
    found = _sweep_blocks(moves, rewards, charges, beliefs, starts, following, discount, sweeps, seeking)
    return np.moveaxis(found, 0, 2).reshape(*found.shape[1:3], -1)[..., : len(chain.memories)].astype(np.float64)


def _in_lanes(array: Floats | Ints) -> Floats:
    """[..., place] -> [block, ..., lane]"""
    blocks, left = divmod(array.shape[-1], LANE_COUNT)
    lanes = np.zeros((blocks + (left > 0), *array.shape[:-1], LANE_COUNT), np.float32)
    lanes[:blocks] = np.moveaxis(
        array[..., : blocks * LANE_COUNT].reshape(*array.shape[:-1], blocks, LANE_COUNT), -2, 0
    )
    lanes[blocks:, ..., :left] = array[..., blocks * LANE_COUNT :]
    return lanes


@kernel
def _sweep_blocks(
    moves: Floats,
    rewards: Floats,
    charges: Floats,
    beliefs: Floats,
    starts: Floats,
    following: Ints,
    discount: float,
    sweeps: int,
    seeking: bool,
) -> Floats:
    """No lane reads another, and the sweeps are a fixed number, so no arm's result depends on its neighbours."""
    memories, origins, actions = following.shape
    found = np.zeros((len(moves), origins, actions, LANE_COUNT), np.float32)
    for block in range(len(moves)):
        values, price = np.zeros((2, 2, memories, origins, LANE_COUNT), np.float32), np.zeros(LANE_COUNT, np.float32)
        edges = np.zeros((2, memories, origins, actions, LANE_COUNT), np.float32)
        for sweep in range(sweeps):
            _sweep(
                moves[block],
                rewards[block],
                charges[block],
                price,
                following,
                discount,
                seeking,
                values[sweep % 2],
                values[1 - sweep % 2],
                edges,
            )
            if seeking:
                _move_price(beliefs[block], starts[block], price, values[1 - sweep % 2], edges, found[block])
        for origin in range(origins * (not seeking)):
            for action in range(actions):
                put(gather(edges, get(starts, block), origin * actions + action), found, block, origin, action)
    return found


@stage
def _sweep(
    moves: Floats,
    rewards: Floats,
    charges: Floats,
    price: Floats,
    following: Ints,
    discount: float,
    seeking: bool,
    old: Floats,
    new: Floats,
    edges: Floats,
) -> None:
    """One step of value iteration. The first axis of the last three holds a value, and its slope against the price."""
    for memory in range(following.shape[0]):
        for origin in range(following.shape[1]):
            best = resting = best_work = resting_work = all_lanes(0)
            for action in range(following.shape[2]):
                value, work, then = all_lanes(0), all_lanes(0), following[memory, origin, action]
                for end in range(following.shape[1]):
                    chance = get(moves, memory, origin, action, end)
                    value += chance * get(old, 0, then, end)
                    if seeking:
                        work += chance * get(old, 1, then, end)
                value, work = get(rewards, memory, origin, action) + value * discount, work * discount + (action > 0)
                if not action:
                    best, resting, best_work, resting_work = value, value, work, work
                    continue
                put(value - resting, edges, 0, memory, origin, action)
                put(work - resting_work, edges, 1, memory, origin, action)
                value -= get(charges, origin, action) + get(price)
                best, best_work = larger(value, best), if_above(value, best, work, best_work)
            put(best, new, 0, memory, origin)
            put(best_work, new, 1, memory, origin)


@stage
def _move_price(beliefs: Floats, starts: Floats, price: Floats, values: Floats, edges: Floats, found: Floats) -> None:
    """Half a Newton step towards the price at which the one action just pays, with the values moved to match."""
    origins, surplus, work = len(beliefs), all_lanes(0), all_lanes(0)
    for origin in range(origins):
        own_surplus = gather(edges, get(starts), 2 * origin + 1) - get(price)
        own_work = larger(gather(edges, get(starts), 2 * (len(values[0]) * origins + origin) + 1), _LEAST_WORK)
        put(get(price) + own_surplus / own_work, found, origin, 1)
        surplus, work = surplus + get(beliefs, origin) * own_surplus, work + get(beliefs, origin) * own_work
    move = 0.5 * surplus / larger(work, _LEAST_WORK)
    add(move, price)
    for memory in range(values.shape[1]):
        for origin in range(origins):
            add(0 - move * get(values, 1, memory, origin), values, 0, memory, origin)
