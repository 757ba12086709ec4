"""A move between states as a few yes-or-no questions, so that one regression serves any number of states.

States are ranked from worst to best, and a rung lies between each rank and the next. A move first asks whether the arm
passes the rung above it. If so it asks of the next rung up, and so on; if not, whether it stays above the rung below
it, and so on down. "Yes" is always the better answer.
"""

import numpy as np

from nswhittle.core.arrays import Floats, Ints


def answers(before: Ints, after: Ints, state_count: int) -> tuple[Ints, Ints, Floats]:
    """Ranks before[move] and after[move] -> each answer's move, its rung, and its sign: 1 for yes and -1 for no.

    Among four states, a rise from rank 1 to rank 2 passes rung 1 and fails rung 2:

    >>> [part.tolist() for part in answers(np.array([1]), np.array([2]), 4)]
    [[0, 0], [1, 2], [1.0, -1.0]]
    """
    lowest = np.minimum(before, after - 1).clip(0)
    counts = np.maximum(before, after).clip(max=state_count - 2) - lowest + 1
    moves = np.repeat(np.arange(len(before)), counts)
    rungs = np.arange(len(moves)) - (counts.cumsum() - counts - lowest)[moves]
    return moves, rungs, np.where(rungs < after[moves], 1.0, -1.0)


def next_chances(yes: Floats, ranks: Ints) -> Floats:
    """yes[..., rung] for arms at ranks[...] -> chances[..., next rank]."""
    above = np.arange(yes.shape[-1]) >= ranks[..., None]
    # Each is the chance of ending beyond the rung, on the side that is away from the arm.
    rises = np.where(above, yes, 1.0).cumprod(-1)
    falls = np.where(np.arange(yes.shape[-1]) <= ranks[..., None], 1 - yes, 1.0)[..., ::-1].cumprod(-1)[..., ::-1]
    edge = np.zeros((*yes.shape[:-1], 1))
    return np.diff(np.concatenate([edge, np.where(above, 1 - rises, falls), edge + 1], -1)).clip(0)
