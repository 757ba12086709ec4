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
from nswhittle.core.lanes import Lanes, add, all_lanes, gather, get, if_above, in_lanes, larger, put, room
from nswhittle.core.policies.adaptive.situations import Chain

_HORIZONS, _MOST_SWEEPS = 4, 200  # values look ahead for so many times 1 / (1 − discount) steps
_FORBIDDEN = 1e6  # a charge that no gain reaches, where rewards are at most 1 in size
_LEAST_WORK = 0.2
_VALUE, _WORK = 0, 1  # the kinds of what a sweep finds. Work counts the activations to come


@by_reference
class _Chains(NamedTuple):
    """A `Chain` with an arm in each lane. No lane reads another, so no arm's result depends on its neighbours."""

    moves: Floats  # [block, memory, origin, action, next origin, lane]
    rewards: Floats  # [block, memory or 1, origin, action, lane]
    charges: Floats  # [block, origin, action, lane]
    beliefs: Floats  # [block, origin, lane]
    starts: Floats  # [block, lane]: where the arm's own memory begins in `edges`
    following: Ints  # [memory, origin, action]
    discount: float
    sweeps: int
    values: Floats  # [sweep % 2, kind, memory, origin, lane]
    edges: Floats  # [kind, memory, origin, action, lane]: how much more of each an action brings than rest
    found: Floats  # [block, origin, action, lane]

    @classmethod
    def of(cls, chain: Chain, following: Ints, discount: float, charges: Floats) -> "_Chains":
        arrays = chain.moves, chain.rewards, charges, chain.beliefs, chain.memories * following[0].size
        moves, rewards, charges, beliefs, starts = map(in_lanes, arrays)
        sweeps = min(round(_HORIZONS / (1 - discount)), _MOST_SWEEPS)
        work = room(2, 2, *following.shape[:2]), room(2, *following.shape), np.zeros_like(charges)
        return cls(moves, rewards, charges, beliefs, starts, following, discount, sweeps, *work)

    def by_place(self, count: int) -> Floats:
        """`found` as [origin, action, place]"""
        return np.moveaxis(self.found, 0, 2).reshape(*self.found.shape[1:3], -1)[..., :count].astype(np.float64)


def gains_at(chain: Chain, following: Ints, discount: float, charges: Floats, allowed: Bools) -> Floats:
    """charges[action, place], allowed[origin, action, place] -> gains[origin, action, place] at each arm's memory."""
    chains = _Chains.of(chain, following, discount, np.where(allowed, charges.clip(max=_FORBIDDEN), _FORBIDDEN))
    _find_gains(chains)
    return chains.by_place(len(chain.memories))


def indices_of(chain: Chain, following: Ints, discount: float, allowed: Bools) -> Floats:
    """[origin, place]. It is exact for what is believed of each arm now, and right to first order for other origins."""
    chains = _Chains.of(chain, following, discount, _FORBIDDEN * ~allowed)
    _find_indices(chains)
    return chains.by_place(len(chain.memories))[:, 1]


@helper
def _clear_values(chains: _Chains) -> None:
    for kind in range(2):
        for memory in range(len(chains.following)):
            for origin in range(chains.following.shape[1]):
                put(all_lanes(0), chains.values, 0, kind, memory, origin)


@helper
def _ahead(chains: _Chains, block: int, sweep: int, kind: int, memory: int, origin: int, action: int) -> Lanes:
    """The discounted value, or work, of where the action leads."""
    expected, then = all_lanes(0), chains.following[memory, origin, action]
    for end in range(chains.following.shape[1]):
        chance = get(chains.moves, block, memory, origin, action, end)
        expected += chance * get(chains.values, sweep % 2, kind, then, end)
    return expected * chains.discount


@helper
def _value(chains: _Chains, block: int, sweep: int, memory: int, origin: int, action: int) -> Lanes:
    """Before the action's charge."""
    reward = get(chains.rewards, block, min(memory, chains.rewards.shape[1] - 1), origin, action)
    return reward + _ahead(chains, block, sweep, _VALUE, memory, origin, action)


@kernel
def _find_gains(chains: _Chains) -> None:
    """Value iteration, for a fixed number of sweeps."""
    memories, origins, actions = chains.following.shape
    for block in range(len(chains.moves)):
        _clear_values(chains)
        for sweep in range(chains.sweeps):
            for memory in range(memories):
                for origin in range(origins):
                    best = resting = _value(chains, block, sweep, memory, origin, REST)
                    for action in range(1, actions):
                        value = _value(chains, block, sweep, memory, origin, action)
                        if sweep == chains.sweeps - 1:
                            put(value - resting, chains.edges, _VALUE, memory, origin, action)
                        best = larger(value - get(chains.charges, block, origin, action), best)
                    put(best, chains.values, 1 - sweep % 2, _VALUE, memory, origin)
        for origin in range(origins):
            for action in range(1, actions):
                gain = gather(chains.edges, get(chains.starts, block), origin * actions + action)
                put(gain, chains.found, block, origin, action)


@kernel
def _find_indices(chains: _Chains) -> None:
    """Value iteration with one action, whose price moves after each sweep."""
    for block in range(len(chains.moves)):
        _clear_values(chains)
        price = all_lanes(0)
        for sweep in range(chains.sweeps):
            _sweep(chains, block, sweep, price)
            price = _moved_price(chains, block, sweep, price)


@helper
def _sweep(chains: _Chains, block: int, sweep: int, price: Lanes) -> None:
    for memory in range(len(chains.following)):
        for origin in range(chains.following.shape[1]):
            resting = _value(chains, block, sweep, memory, origin, REST)
            acting = _value(chains, block, sweep, memory, origin, 1)
            resting_work = _ahead(chains, block, sweep, _WORK, memory, origin, REST)
            acting_work = _ahead(chains, block, sweep, _WORK, memory, origin, 1) + 1
            put(acting - resting, chains.edges, _VALUE, memory, origin, 1)
            put(acting_work - resting_work, chains.edges, _WORK, memory, origin, 1)
            acting -= get(chains.charges, block, origin, 1) + price
            put(larger(acting, resting), chains.values, 1 - sweep % 2, _VALUE, memory, origin)
            put(
                if_above(acting, resting, acting_work, resting_work),
                chains.values,
                1 - sweep % 2,
                _WORK,
                memory,
                origin,
            )


@helper
def _moved_price(chains: _Chains, block: int, sweep: int, price: Lanes) -> Lanes:
    """Half a Newton step towards the price at which the one action just pays, with the values moved to match."""
    memories, origins, _ = chains.following.shape
    starts, surplus, work = get(chains.starts, block), all_lanes(0), all_lanes(0)
    for origin in range(origins):
        own_surplus = gather(chains.edges, starts, 2 * origin + 1) - price
        own_work = larger(gather(chains.edges, starts, 2 * (memories * origins + origin) + 1), _LEAST_WORK)
        put(price + own_surplus / own_work, chains.found, block, origin, 1)
        belief = get(chains.beliefs, block, origin)
        surplus, work = surplus + belief * own_surplus, work + belief * own_work
    move, values, new = 0.5 * surplus / larger(work, _LEAST_WORK), chains.values, 1 - sweep % 2
    for memory in range(memories):
        for origin in range(origins):
            add(0 - move * get(values, new, _WORK, memory, origin), values, new, _VALUE, memory, origin)
    return price + move
