"""The sliding window: each arm's last states and actions, one code a step, in a ring.

The ring is codes[step % WINDOW, arm], so that a step writes two short runs of bytes and not one byte in every page.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, Bools, Floats, Ints
from nswhittle.core.policies.adaptive.state import WINDOW
from nswhittle.core.roster import Moves


class Window(NamedTuple):
    """The last steps of some arms, oldest first."""

    arms: Ints  # [place]
    states: Ints  # [place, slot]
    actions: Ints  # [place, slot]
    tilts: Floats  # [place, part]
    hazards: Floats  # [slot]
    step: int  # of the last slot

    @classmethod
    def of(cls, codes: Ints, arms: Ints, tilts: Floats, hazards: Floats, step: int) -> "Window":
        ordered = np.roll(codes.take(arms, 1), -step - 1, 0).T.astype(np.int16, order="C")
        return cls(arms, (ordered >> 1) + np.int16(ABSENT), ordered & 1, tilts, hazards, step)


def blank_history(arm_count: int, state_count: int) -> Ints:
    """Code 0 is an arm that is absent and resting."""
    return np.zeros((WINDOW, arm_count), np.min_scalar_type(ACTION_COUNT * (state_count - ABSENT) - 1))


def write_step(codes: Ints, moves: Moves, step: int) -> Bools:
    """Returns [arm]: whether its previous state has only now been learned, or has been put right."""
    previous = codes[(step - 1) % WINDOW]
    found: Bools = previous >> 1 != moves.before - ABSENT
    previous[:] = ACTION_COUNT * (moves.before - ABSENT) + moves.action
    codes[step % WINDOW] = ACTION_COUNT * (moves.after - ABSENT)
    return found
