"""The fixed points at which the types stand, and the ways in which a trait tends to bend an arm's rows."""

import numpy as np
from scipy.special import ndtri

from nswhittle.core.arrays import Floats
from nswhittle.core.lanes import LANE_COUNT

TYPE_COUNT = LANE_COUNT
RESPONSE, PULL, STAYING, CONTRAST, PRONENESS, SKEW = range(6)


def _spread_evenly() -> Floats:
    """A Kronecker sequence and its mirror image, made uncorrelated with unit variance."""
    ratio = 1.1673039782614187  # the root of x⁵ = x + 1, whose powers fill four dimensions evenly
    strides = np.append(ratio ** -np.arange(1.0, 5), np.sqrt(2) - 1)
    half = (0.5 + np.outer(np.arange(1, TYPE_COUNT // 2 + 1), strides)) % 1 - 0.5
    points = ndtri(0.5 + 0.96 * np.concatenate([half, -half]))
    points = np.column_stack([points, points[:, RESPONSE] ** 2 - np.mean(points[:, RESPONSE] ** 2)])
    whitened: Floats = np.linalg.solve(np.linalg.cholesky(points.T @ points / TYPE_COUNT), points.T)
    return np.ascontiguousarray(whitened.round(6))


TRAITS = _spread_evenly()  # [trait, type]. The last is the first squared, so that a few arms can respond a lot
TERMS = np.vstack([np.ones(TYPE_COUNT), TRAITS])  # [term, type]: a row's log-chances are linear in these
_USUAL = (0.7, 0.375, 0.5, 0.4, 0.4, 0.15)  # by trait, in log-odds per standard deviation


def better(rows: Floats, values: Floats) -> Floats:
    """The direction[..., next_state] in which log-chances move as rows[..., next_state] improve.

    It is scaled so that one unit is about one unit of log-odds between a row's better and its worse outcomes.
    """
    above = values - (rows * values).sum(-1, keepdims=True)
    gap = (rows * abs(above)).sum(-1, keepdims=True)
    return np.asarray((above * (1 - (rows**2).sum(-1, keepdims=True)) / (gap + 1e-9)).clip(-3, 3))


def shapes_of(transitions: Floats, values: Floats) -> Floats:
    """The two ways in which arms tend to differ, alike in every state: they do better, or they stay where they are.

    transitions[state, action, next_state], values[state] -> [shape, state, action, next_state]
    """
    same = np.eye(len(values))[:, None, :]
    return np.stack([better(transitions, values), same - (same * transitions).sum(2, keepdims=True)])


def usual_sizes(action_count: int) -> Floats:
    """[action, trait, shape]: how much of each shape a trait adds, before there is any data.

    With several actions, two traits say which of them an arm prefers.
    """
    sizes, several = np.zeros((action_count, len(TRAITS), 2)), action_count - 1
    sizes[1:, RESPONSE, 0], sizes[:, PULL, 0], sizes[:, STAYING, 1] = _USUAL[:3]
    sizes[1:, SKEW, 0] = _USUAL[SKEW]
    if several == 1:
        sizes[1, CONTRAST, 1] = _USUAL[CONTRAST]
    for waves, trait in enumerate((CONTRAST, PRONENESS)[: several - 1], 1):
        sizes[1:, trait, 0] = _USUAL[trait] * np.sqrt(2) * np.cos(np.pi * waves * (np.arange(several) + 0.5) / several)
    return sizes
