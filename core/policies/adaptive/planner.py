"""Values at a price. Each arm is alone with its own problem, in its own units, and pays a charge for each action:

    V(situation) = max over actions of  reward − charge + discount × Σ chance × V(next situation)

An action's gain is what it adds over resting, with the future valued so, before its own charge. With one action, each
arm's charge is moved by Newton's method until it equals the gain, which makes it the Whittle index.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.kernels import by_reference, helper, kernel
from nswhittle.core.lanes import LANE_COUNT, Lanes, add, all_lanes, gather, get, if_above, larger, put, room
from nswhittle.core.policies.adaptive.situations import Chain

_HORIZONS, _MOST_SWEEPS = 4, 200  # values look ahead for so many times 1 / (1 − discount) steps
_FORBIDDEN = 1e6  # a charge that no gain reaches, where rewards are at most 1 in size
_LEAST_WORK = 0.2
_VALUE, _WORK = 0, 1


@by_reference
class _Blocks(NamedTuple):
    """A `Chain` with an arm in each lane. No lane reads another, so no arm's result depends on its neighbours."""

    moves: Floats  # [block, memory, origin, action, next origin, lane]
    rewards: Floats  # [block, memory or 1, origin, action, lane]
    charges: Floats  # [block, origin, action, lane]
    beliefs: Floats  # [block, origin, lane]
    starts: Floats  # [block, lane]: where the arm's own memory begins in `edges`
    following: Ints  # [memory, origin, action]
    discount: float
    sweeps: int
    values: (
        Floats  # [sweep % 2, kind, memory, origin, lane]. The kinds are the value, and the work: activations to come
    )
    edges: Floats  # [kind, memory, origin, action, lane]: how much more of each an action brings than rest
    found: Floats  # [block, origin, action, lane]

    @classmethod
    def of(cls, chain: Chain, following: Ints, discount: float, charges: Floats) -> "_Blocks":
        arrays = chain.moves, chain.rewards, charges, chain.beliefs, chain.memories * following[0].size
        moves, rewards, charges, beliefs, starts = map(_in_lanes, arrays)
        sweeps = min(round(_HORIZONS / (1 - discount)), _MOST_SWEEPS)
        work = room(2, 2, *following.shape[:2]), room(2, *following.shape), np.zeros_like(charges)
        return cls(moves, rewards, charges, beliefs, starts, following, discount, sweeps, *work)

    def by_place(self, count: int) -> Floats:
        """`found` as [origin, action, place]"""
        return np.moveaxis(self.found, 0, 2).reshape(*self.found.shape[1:3], -1)[..., :count].astype(np.float64)


def gains_at(chain: Chain, following: Ints, discount: float, charges: Floats, allowed: Bools) -> Floats:
    """charges[action, place], allowed[origin, action, place] -> gains[origin, action, place] at each arm's memory."""
    blocks = _Blocks.of(chain, following, discount, np.where(allowed, charges.clip(max=_FORBIDDEN), _FORBIDDEN))
    _find_gains(blocks)
    return blocks.by_place(len(chain.memories))


def indices_of(chain: Chain, following: Ints, discount: float, allowed: Bools) -> Floats:
    """[origin, place]. It is exact for what is believed of each arm now, and right to first order for other origins."""
    blocks = _Blocks.of(chain, following, discount, _FORBIDDEN * ~allowed)
    _find_indices(blocks)
    return blocks.by_place(len(chain.memories))[:, 1]


def _in_lanes(array: Floats | Ints) -> Floats:
    """[..., place] -> [block, ..., lane]"""
    blocks, left = divmod(array.shape[-1], LANE_COUNT)
    lanes, whole = room(blocks + (left > 0), *array.shape[:-1]), array[..., : blocks * LANE_COUNT]
    lanes[:blocks] = np.moveaxis(whole.reshape(*array.shape[:-1], blocks, LANE_COUNT), -2, 0)
    lanes[blocks:, ..., :left], lanes[blocks:, ..., left:] = array[..., blocks * LANE_COUNT :], 0
    return lanes


@helper
def _clear_values(blocks: _Blocks) -> None:
    for kind in range(2):
        for memory in range(len(blocks.following)):
            for origin in range(blocks.following.shape[1]):
                put(all_lanes(0), blocks.values, 0, kind, memory, origin)


@helper
def _ahead(blocks: _Blocks, block: int, sweep: int, kind: int, memory: int, origin: int, action: int) -> Lanes:
    """The discounted value, or work, of where the action leads."""
    expected, then = all_lanes(0), blocks.following[memory, origin, action]
    for end in range(blocks.following.shape[1]):
        chance = get(blocks.moves, block, memory, origin, action, end)
        expected += chance * get(blocks.values, sweep % 2, kind, then, end)
    return expected * blocks.discount


@helper
def _value(blocks: _Blocks, block: int, sweep: int, memory: int, origin: int, action: int) -> Lanes:
    """Before the action's charge."""
    reward = get(blocks.rewards, block, min(memory, blocks.rewards.shape[1] - 1), origin, action)
    return reward + _ahead(blocks, block, sweep, _VALUE, memory, origin, action)


@kernel
def _find_gains(blocks: _Blocks) -> None:
    """Value iteration, for a fixed number of sweeps."""
    memories, origins, actions = blocks.following.shape
    for block in range(len(blocks.moves)):
        _clear_values(blocks)
        for sweep in range(blocks.sweeps):
            for memory in range(memories):
                for origin in range(origins):
                    best = resting = _value(blocks, block, sweep, memory, origin, REST)
                    for action in range(1, actions):
                        value = _value(blocks, block, sweep, memory, origin, action)
                        if sweep == blocks.sweeps - 1:
                            put(value - resting, blocks.edges, _VALUE, memory, origin, action)
                        best = larger(value - get(blocks.charges, block, origin, action), best)
                    put(best, blocks.values, 1 - sweep % 2, _VALUE, memory, origin)
        for origin in range(origins):
            for action in range(1, actions):
                gain = gather(blocks.edges, get(blocks.starts, block), origin * actions + action)
                put(gain, blocks.found, block, origin, action)


@kernel
def _find_indices(blocks: _Blocks) -> None:
    """Value iteration with one action, whose price moves after each sweep."""
    for block in range(len(blocks.moves)):
        _clear_values(blocks)
        price = all_lanes(0)
        for sweep in range(blocks.sweeps):
            _sweep(blocks, block, sweep, price)
            price = _moved_price(blocks, block, sweep, price)


@helper
def _sweep(blocks: _Blocks, block: int, sweep: int, price: Lanes) -> None:
    for memory in range(len(blocks.following)):
        for origin in range(blocks.following.shape[1]):
            resting = _value(blocks, block, sweep, memory, origin, REST)
            acting = _value(blocks, block, sweep, memory, origin, 1)
            resting_work = _ahead(blocks, block, sweep, _WORK, memory, origin, REST)
            acting_work = _ahead(blocks, block, sweep, _WORK, memory, origin, 1) + 1
            put(acting - resting, blocks.edges, _VALUE, memory, origin, 1)
            put(acting_work - resting_work, blocks.edges, _WORK, memory, origin, 1)
            acting -= get(blocks.charges, block, origin, 1) + price
            put(larger(acting, resting), blocks.values, 1 - sweep % 2, _VALUE, memory, origin)
            put(
                if_above(acting, resting, acting_work, resting_work),
                blocks.values,
                1 - sweep % 2,
                _WORK,
                memory,
                origin,
            )


@helper
def _moved_price(blocks: _Blocks, block: int, sweep: int, price: Lanes) -> Lanes:
    """Half a Newton step towards the price at which the one action just pays, with the values moved to match."""
    memories, origins, _ = blocks.following.shape
    starts, surplus, work = get(blocks.starts, block), all_lanes(0), all_lanes(0)
    for origin in range(origins):
        own_surplus = gather(blocks.edges, starts, 2 * origin + 1) - price
        own_work = larger(gather(blocks.edges, starts, 2 * (memories * origins + origin) + 1), _LEAST_WORK)
        put(price + own_surplus / own_work, blocks.found, block, origin, 1)
        belief = get(blocks.beliefs, block, origin)
        surplus, work = surplus + belief * own_surplus, work + belief * own_work
    move, values, new = 0.5 * surplus / larger(work, _LEAST_WORK), blocks.values, 1 - sweep % 2
    for memory in range(memories):
        for origin in range(origins):
            add(0 - move * get(values, new, _WORK, memory, origin), values, new, _VALUE, memory, origin)
    return price + move
