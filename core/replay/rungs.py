"""A move between states as a few yes-or-no questions, so that one regression serves any number of states.

States are ranked from worst to best, and a rung lies between each rank and the next. A move first asks whether the arm
passes the rung above it. If so it asks of the next rung up, and so on; if not, whether it stays above the rung below
it, and so on down. "Yes" is always the better answer.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats, Ints


class Answers(NamedTuple):
    moves: Ints  # [answer]: the position of its move
    rungs: Ints
    signs: Floats  # 1 for yes and -1 for no


def answers(before: Ints, after: Ints, state_count: int) -> Answers:
    """Of the moves between these ranks."""
    lowest = np.minimum(before, after - 1).clip(0)
    counts = np.maximum(before, after).clip(max=state_count - 2) - lowest + 1
    moves = np.repeat(np.arange(len(before)), counts)
    rungs = np.arange(len(moves)) - (counts.cumsum() - counts - lowest)[moves]
    return Answers(moves, rungs, np.where(rungs < after[moves], 1.0, -1.0))


def next_chances(yes: Floats, ranks: Ints) -> Floats:
    """yes[..., rung] for arms at ranks[...] -> chances[..., next rank]."""
    above = np.arange(yes.shape[-1]) >= ranks[..., None]
    # Each is the chance of ending beyond the rung, on the side that is away from the arm.
    rises = np.where(above, yes, 1.0).cumprod(-1)
    falls = np.where(np.arange(yes.shape[-1]) <= ranks[..., None], 1 - yes, 1.0)[..., ::-1].cumprod(-1)[..., ::-1]
    edge = np.zeros((*yes.shape[:-1], 1))
    return np.diff(np.concatenate([edge, np.where(above, 1 - rises, falls), edge + 1], -1)).clip(0)
