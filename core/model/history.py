"""The sliding window: each arm's last states and actions, one code a step, in a ring.

The ring is codes[step % WINDOW, arm], so that a step writes two short runs of bytes and not one byte in every page.
A code holds the state in its high bits and the action in its low ones. Code 0 is an arm that is absent and resting.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, Bools, Floats, Ints
from nswhittle.core.kernels import by_reference
from nswhittle.core.model.state import WINDOW
from nswhittle.core.roster import Moves


@by_reference
class Window(NamedTuple):
    """The last steps of some arms, oldest first."""

    arms: Ints  # [place]
    states: Ints  # [place, slot]
    actions: Ints  # [place, slot]
    tilts: Floats  # [place, action, part]: of each arm
    shifts: Floats  # [slot, action, part]: of the cohort
    hazards: Floats  # [slot]
    step: int  # of the last slot

    @classmethod
    def of(cls, codes: Ints, arms: Ints, tilts: Floats, shifts: Floats, hazards: Floats, step: int) -> "Window":
        ordered, bits = codes.take(arms, 1)[positions(step)].T.astype(np.int16, order="C"), _bits(tilts.shape[1])
        return cls(arms, (ordered >> bits) + ABSENT, ordered & (2**bits - 1), tilts, shifts, hazards, step)


def positions(step: int) -> Ints:
    """[slot]: where each of the window's steps lies in a ring. The last slot is this step."""
    return np.arange(step + 1, step + 1 + WINDOW) % WINDOW


def _bits(action_count: int) -> int:
    return (action_count - 1).bit_length()


def blank_history(arm_count: int, state_count: int, action_count: int) -> Ints:
    return np.zeros((WINDOW, arm_count), np.min_scalar_type(((state_count - ABSENT) << _bits(action_count)) - 1))


def write_step(codes: Ints, moves: Moves, step: int, action_count: int) -> Bools:
    """Returns [arm]: whether its previous state has only now been learned, or has been put right."""
    previous, bits = codes[(step - 1) % WINDOW], _bits(action_count)
    found: Bools = previous >> bits != moves.before - ABSENT
    previous[:] = (moves.before - ABSENT << bits) + moves.action
    codes[step % WINDOW] = moves.after - ABSENT << bits
    return found


def steps_away(codes: Ints, arms: Ints, step: int) -> Ints:
    """[place]: for how many steps before the last each of these arms was absent and resting, up to the window."""
    there = codes.take(arms, 1)[positions(step)[-3::-1]] != 0
    return np.where(there.any(0), there.argmax(0), WINDOW)
