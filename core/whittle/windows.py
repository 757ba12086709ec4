"""Sliding windows of transitions, each arm with a length of its own.

A ring holds one code per arm and step, as [slot, arm], so that a step rewrites one run of memory. The counts follow
the ring: a step adds the new transition and takes away the one that leaves the window.
"""

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.roster import Moves

_GAP = -1


def empty_ring() -> Ints:
    return np.full((1, 0), _GAP, np.int32)


def slide(ring: Ints, counts: Ints, windows: Ints, moves: Moves, step: int) -> Ints:
    """Update counts[arm, state, action, next_state] in place, and return the ring, enlarged if it had to be."""
    state_count = counts.shape[1]
    ring = _fitted(ring, step, int(windows.max(initial=1)), len(counts))
    codes = (moves.before.astype(np.int32) * ACTION_COUNT + moves.action) * state_count + moves.after
    cells = counts.reshape(len(counts), ACTION_COUNT * state_count**2)
    _slide(ring, cells, windows, np.where(moves.complete, codes, _GAP), step)
    return ring


def _fitted(ring: Ints, step: int, longest: int, arm_count: int) -> Ints:
    """Slots double as steps pass, up to the longest window, so a long window costs nothing until it fills."""
    slots = max(len(ring), min(longest, 1 << step.bit_length()))
    if (slots, arm_count) == ring.shape:
        return ring
    larger = np.full((slots, arm_count), _GAP, ring.dtype)
    kept = np.arange(max(step - len(ring), 0), step)
    larger[kept % slots, : ring.shape[1]] = ring[kept % len(ring)]
    return larger


@kernel
def _slide(ring: Ints, cells: Ints, windows: Ints, codes: Ints, step: int) -> None:
    for arm in range(len(cells)):
        leaving = ring[(step - windows[arm]) % len(ring), arm] if step > windows[arm] else _GAP
        if leaving != _GAP:
            cells[arm, leaving] -= 1
        if codes[arm] != _GAP:
            cells[arm, codes[arm]] += 1
        ring[step % len(ring), arm] = codes[arm]
