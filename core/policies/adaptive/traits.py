"""The fixed points at which the types stand, and a first guess at what each trait does to an arm."""

import numpy as np
from scipy.special import ndtri

from nswhittle.core.arrays import ACTION_COUNT, Floats
from nswhittle.core.lanes import LANE_COUNT

TYPE_COUNT = LANE_COUNT
_USUAL_LOADINGS = (0.7, 0.375, 0.5, 0.4)  # in log-odds per standard deviation


def _spread_evenly() -> Floats:
    """A Kronecker sequence and its mirror image, made uncorrelated with unit variance."""
    ratio = 1.1673039782614187  # the root of x⁵ = x + 1, whose powers fill four dimensions evenly
    strides = np.append(ratio ** -np.arange(1.0, 5), np.sqrt(2) - 1)
    half = (0.5 + np.outer(np.arange(1, TYPE_COUNT // 2 + 1), strides)) % 1 - 0.5
    points = ndtri(0.5 + 0.96 * np.concatenate([half, -half]))
    whitened: Floats = np.linalg.solve(np.linalg.cholesky(points.T @ points / TYPE_COUNT), points.T)
    return np.ascontiguousarray(whitened.round(6))


TRAITS = _spread_evenly()  # [trait, type]: four that shape the rows, then how prone the type is to memory
TERMS = np.vstack([np.ones(TYPE_COUNT), TRAITS[:4]])  # [term, type]: a row's log-chances are linear in these


def better(rows: Floats, values: Floats) -> Floats:
    """The direction[..., next_state] in which log-chances move as rows[..., next_state] improve.

    It is scaled so that one unit is about one unit of log-odds between a row's better and its worse outcomes.
    """
    above = values - (rows * values).sum(-1, keepdims=True)
    gap = (rows * abs(above)).sum(-1, keepdims=True)
    return np.asarray((above * (1 - (rows**2).sum(-1, keepdims=True)) / (gap + 1e-9)).clip(-3, 3))


def usual_loadings(transitions: Floats, values: Floats) -> Floats:
    """How arms tend to differ, alike in every state: the prior mean of each trait's effect on the log-chances.

    The traits are: gains from activation, does well anyway, stays where it is, and stays when activated.
    transitions[state, action, next_state], values[state] -> loadings[trait, state, action, next_state]
    """
    improves, same = better(transitions, values), np.eye(len(values))[:, None, :]
    stays = same - (same * transitions).sum(2, keepdims=True)
    activated = np.arange(ACTION_COUNT)[:, None]
    shapes = np.stack([improves * activated, improves, stays, stays * activated])
    return np.asarray(shapes * np.reshape(_USUAL_LOADINGS, (-1, 1, 1, 1)))
