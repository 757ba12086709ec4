"""A guess at each of the cohort's rows from its other rows, for those that have been tried seldom or never."""

import numpy as np

from nswhittle.core.arrays import Floats

_ROUNDS = 4
_USUAL_WEIGHTS = np.reshape([0.1, 0.6, 0.05, 0.1, 0.02], (-1, 1, 1, 1))  # of the guesses, in rows


def guess_rows(counts: Floats) -> Floats:
    """Mix five guesses, each as far as it predicts the rows that have data.

    A row may go anywhere, stay, go where other states go, move as far as they do, or do as the other actions do.
    counts[state, action, next_state] -> transitions[state, action, next_state]
    """
    states, actions = np.arange(len(counts)), counts.shape[1]
    seen = counts / (counts.sum(2, keepdims=True) + 2)
    moves = (states - states[:, None, None] + len(states)) * actions + np.arange(actions)[:, None]
    same_move = np.bincount(moves.ravel(), seen.ravel())[moves] - seen
    stay = np.broadcast_to(np.eye(len(states))[:, None], seen.shape)
    other_states, other_actions = seen.sum(0) - seen, seen.sum(1, keepdims=True) - seen
    guesses = np.stack([np.ones_like(seen), stay, other_states, same_move, other_actions]) + 0.05 / len(states)
    guesses /= guesses.sum(3, keepdims=True)
    weights = np.full((len(guesses), 1, actions, 1), 1 / len(guesses))
    for _ in range(_ROUNDS):
        parts = weights * guesses
        weights = (parts * (seen / parts.sum(0))).sum((1, 3), keepdims=True) + _USUAL_WEIGHTS
        weights /= weights.sum(0)
    mixed: Floats = (weights * guesses).sum(0)
    return mixed
