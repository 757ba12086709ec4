"""How features and groups tilt an arm's rows, and the M step for that.

A feature enters by its normal score, which is its rank in the cohort read off a bell curve. So its units do not
matter, and a wild value counts as no more than the highest. A missing feature is taken to be the median.
"""

from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.model.lessons import Lessons
from nswhittle.core.model.shrinkage import Blocks, alike, newton_step, product
from nswhittle.core.model.state import Features
from nswhittle.core.roster import Roster

_QUANTILES = np.array([0.01, 0.03, 0.08, 0.16, 0.26, 0.38, 0.5, 0.62, 0.74, 0.84, 0.92, 0.97, 0.99])
_USUAL_SLOPES = np.array([[0.5, 0.3], [0.5, 0.4]])  # standard deviations: at rest, and in an action's effect
_CHANCE = 0.9
_DAMPING = 0.5


@cache
def _blocks(feature_count: int, action_count: int) -> Blocks:
    """Each feature has two: what it does at rest, and what it does to the actions."""
    acting = np.kron(np.linalg.cholesky(alike(action_count - 1)), np.diag(_USUAL_SLOPES[1]))
    basis = np.kron(np.eye(feature_count), block_diag(np.diag(_USUAL_SLOPES[0]), acting))
    ends = np.tile([2, len(acting)], feature_count).cumsum()
    return Blocks(basis, ends, np.full(len(ends), _CHANCE), 0.0, np.zeros(len(ends)))


def blank_features(feature_count: int, action_count: int) -> Features:
    knots = np.zeros((feature_count, len(_QUANTILES)))
    return Features(knots, knots.copy(), _blocks(feature_count, action_count).blank(), np.zeros((0, 2 * action_count)))


def tilts_of(features: Features, roster: Roster, arms: Ints, hope: float = 0.0) -> Floats:
    """[place in arms, action, part]. `hope` raises each action's tilt by that many of its standard deviations."""
    parts = features.groups.shape[1]
    tilts = np.zeros((len(arms), parts))
    if len(features.knots):
        scores, slopes = _scores(features, roster, arms), features.slopes
        tilts += np.einsum("fi,fp->ip", scores, slopes.values.reshape(-1, parts))
        if hope:
            variances = slopes.covariance.diagonal().reshape(-1, parts)[:, 2::2] * slopes.scales[1::2, None].clip(max=1)
            tilts[:, 2::2] += hope * np.sqrt(np.einsum("fi,fa->ia", scores**2, variances))
    if len(features.groups):
        groups = roster.groups[arms]
        known = (groups >= 0) & (groups < len(features.groups))
        tilts[known] += features.groups[groups[known]]
    return tilts.reshape(len(arms), parts // 2, 2).astype(np.float32)


def _scores(features: Features, roster: Roster, arms: Ints) -> Floats:
    """[feature, place in arms]"""
    columns = zip(roster.features[arms].T, features.knots, features.scores, strict=True)
    return np.nan_to_num([np.interp(*column) for column in columns])


def fit_features(features: Features, roster: Roster, arms: Ints, lessons: Lessons) -> None:
    """An arm's slope, squared, stands in for its curvature. That allows for what its unknown type could explain."""
    parts = features.groups.shape[1]
    slopes, plain = lessons.by_arm.reshape(len(arms), parts, 2).transpose(2, 0, 1)
    spread = slopes * np.sqrt((1 - _DAMPING) / lessons.arm_weights)[:, None]
    if count := len(features.knots):
        scores = np.vstack([_scores(features, roster, arms), np.ones(len(arms))])
        each = (scores.T[:, :, None] * spread[:, None]).reshape(len(arms), -1)
        curvature = product(each.T.copy(), each).reshape(count + 1, parts, count + 1, parts)
        curvature[:, range(parts), :, range(parts)] += np.einsum(
            "fgi,ip->pfg", scores[:, None] * scores, _DAMPING * plain
        )
        slope, old = np.einsum("fi,ip->fp", scores, slopes).ravel(), features.slopes.values
        blocks = _blocks(count, parts // 2)
        features.slopes = newton_step(features.slopes, blocks, slope, curvature.reshape(len(slope), -1), parts)
        features.slopes.values = old + (features.slopes.values - old).clip(-0.3, 0.3)
        _fit_knots(features, roster.features[arms])
    if (grouped := roster.groups[arms] >= 0).any():
        _fit_groups(features, roster.groups[arms[grouped]], slopes[grouped], (spread**2 + _DAMPING * plain)[grouped])


def _fit_knots(features: Features, values: Floats) -> None:
    for feature, column in enumerate(np.sort(values, 0).T):
        if len(column := column[np.isfinite(column)]):
            knots = column[(_QUANTILES * len(column)).astype(int)]
            ranks = (np.searchsorted(column, knots) + np.searchsorted(column, knots, "right")) / (2 * len(column))
            features.knots[feature], features.scores[feature] = knots, ndtri(ranks)


def _fit_groups(features: Features, groups: Ints, slopes: Floats, curvatures: Floats) -> None:
    more = np.zeros((max(int(groups.max()) + 1 - len(features.groups), 0), slopes.shape[1]))
    old = np.vstack([features.groups, more])
    information, pull = np.zeros_like(old), np.zeros_like(old)
    np.add.at(information, groups, curvatures)
    np.add.at(pull, groups, slopes)
    pull += information * old
    pull -= information * pull.sum(0) / (information.sum(0) + 1)  # what all groups share belongs to the types
    # How far groups differ in each part, by the method of moments.
    variance = ((pull**2 - information).sum(0) / ((information**2).sum(0) + 10)).clip(1e-3, 4)
    features.groups = old + 0.6 * (pull / (information + 1 / variance) - old).clip(-0.6, 0.6)
