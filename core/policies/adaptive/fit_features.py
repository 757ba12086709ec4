"""How features and groups tilt an arm's rows, and the M step for that.

A feature enters by its normal score, which is its rank in the cohort read off a bell curve. So its units do not
matter, and a wild value counts as no more than the highest. A missing feature is taken to be the median.
"""

import numpy as np
from scipy.special import ndtri

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.policies.adaptive.review import PART_COUNT, Lessons
from nswhittle.core.policies.adaptive.shrinkage import Blocks, newton_step
from nswhittle.core.policies.adaptive.state import Features
from nswhittle.core.roster import Roster

_QUANTILES = np.array([0.01, 0.03, 0.08, 0.16, 0.26, 0.38, 0.5, 0.62, 0.74, 0.84, 0.92, 0.97, 0.99])
_USUAL_SLOPES = np.array([0.5, 0.3, 0.4, 0.4])  # standard deviations, by part
_CHANCE = 0.9
_DAMPING = 0.5


def _blocks(feature_count: int) -> Blocks:
    ends = np.arange(2, PART_COUNT * feature_count + 1, 2)  # what a feature does at rest, and to an activation
    return Blocks(
        np.diag(np.tile(_USUAL_SLOPES, feature_count)), ends, np.full(len(ends), _CHANCE), 0.0, np.zeros(len(ends))
    )


def blank_features(feature_count: int) -> Features:
    knots = np.zeros((feature_count, len(_QUANTILES)))
    return Features(knots, knots.copy(), _blocks(feature_count).blank(), np.zeros((0, PART_COUNT)))


def tilts_of(features: Features, roster: Roster, arms: Ints, hope: float = 0.0) -> Floats:
    """[place in arms, part]. `hope` raises an activation's tilt by that many of its standard deviations."""
    tilts = np.zeros((len(arms), PART_COUNT))
    if len(features.knots):
        scores, slopes = _scores(features, roster, arms), features.slopes
        tilts += np.einsum("fi,fp->ip", scores, slopes.values.reshape(-1, PART_COUNT))
        if hope:
            variances = slopes.covariance.diagonal()[2::PART_COUNT] * slopes.scales[1::2].clip(max=1)
            tilts[:, 2] += hope * np.sqrt(np.einsum("fi,f->i", scores**2, variances))
    if len(features.groups):
        groups = roster.groups[arms]
        known = (groups >= 0) & (groups < len(features.groups))
        tilts[known] += features.groups[groups[known]]
    return tilts


def _scores(features: Features, roster: Roster, arms: Ints) -> Floats:
    """[feature, place in arms]"""
    columns = zip(roster.features[arms].T, features.knots, features.scores, strict=True)
    return np.nan_to_num([np.interp(*column) for column in columns])


def fit_features(features: Features, roster: Roster, arms: Ints, lessons: Lessons) -> None:
    """An arm's slope, squared, stands in for its curvature. That allows for what its unknown type could explain."""
    slopes = lessons.tilt_slopes
    curvatures = slopes[:, :, None] * slopes[:, None] * (1 - _DAMPING) / lessons.arm_weights[:, None, None]
    curvatures[:, range(PART_COUNT), range(PART_COUNT)] += _DAMPING * lessons.tilt_curvatures
    if count := len(features.knots):
        scores = np.vstack([_scores(features, roster, arms), np.ones(len(arms))])
        slope = np.einsum("fi,ip->fp", scores, slopes).ravel()
        by_pair = np.einsum(
            "fgi,pqi->fpgq", scores[:, None] * scores, np.ascontiguousarray(curvatures.transpose(1, 2, 0))
        )
        old = features.slopes.values
        features.slopes = newton_step(
            features.slopes, _blocks(count), slope, by_pair.reshape(len(slope), -1), PART_COUNT
        )
        features.slopes.values = old + (features.slopes.values - old).clip(-0.3, 0.3)
        _fit_knots(features, roster.features[arms])
    if (grouped := roster.groups[arms] >= 0).any():
        _fit_groups(features, roster.groups[arms[grouped]], slopes[grouped], np.einsum("ipp->ip", curvatures[grouped]))


def _fit_knots(features: Features, values: Floats) -> None:
    for feature, column in enumerate(np.sort(values, 0).T):
        if len(column := column[np.isfinite(column)]):
            knots = column[(_QUANTILES * len(column)).astype(int)]
            ranks = (np.searchsorted(column, knots) + np.searchsorted(column, knots, "right")) / (2 * len(column))
            features.knots[feature], features.scores[feature] = knots, ndtri(ranks)


def _fit_groups(features: Features, groups: Ints, slopes: Floats, curvatures: Floats) -> None:
    more = np.zeros((max(int(groups.max()) + 1 - len(features.groups), 0), PART_COUNT))
    old = np.vstack([features.groups, more])
    information, pull = np.zeros_like(old), np.zeros_like(old)
    np.add.at(information, groups, curvatures)
    np.add.at(pull, groups, slopes)
    pull += information * old
    pull -= information * pull.sum(0) / (information.sum(0) + 1)  # what all groups share belongs to the types
    # How far groups differ in each part, by the method of moments.
    variance = ((pull**2 - information).sum(0) / ((information**2).sum(0) + 10)).clip(1e-3, 4)
    features.groups = old + 0.6 * (pull / (information + 1 / variance) - old).clip(-0.6, 0.6)
