"""What the fitted model says of memory and features, with intervals.

The intervals come from the fit's curvature as if each arm's type were known, so they are widened by a fixed factor.
"""

from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.policies.adaptive.fit_memory import Curves
from nswhittle.core.policies.adaptive.review import PART_COUNT
from nswhittle.core.policies.adaptive.situations import TREND_COUNT
from nswhittle.core.policies.adaptive.state import Cohort, Slopes
from nswhittle.core.policy import Findings

_MARGIN = 1.96 * 1.3  # standard deviations
_SURE, _NOTABLE = 0.95, 0.15  # a finding's posterior chance, and its size
_WAVERING = (
    np.array([-1.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, -1.5]) / 3
)  # the pairs that differ from the state, less the others


def findings_of(cohort: Cohort, curves: Curves, silent: int) -> Findings:
    memory, lags, slopes = cohort.memory, curves.lag_count, cohort.features.slopes
    each, trend = np.eye(len(memory.curves.values)), np.eye(TREND_COUNT)
    strengths = replace(memory.curves, values=memory.curves.values + each[lags])
    course = each[lags : 2 * lags + 1]  # at once, and then at each lag
    timing = _ratios(strengths, course, course[strengths.values[lags : 2 * lags + 1].argmax()])
    sizes = {
        "repeat": _ratios(strengths, each[:lags] + course[0], course[0]),
        "late": timing[1:],
        "wavering": _sums(memory.curves, _WAVERING @ each[2 * lags + 1 :][: len(_WAVERING)]),
        "recent": _sums(memory.trends, trend[0] + trend[1]),
        "habit": _sums(memory.trends, trend[2]),
        "tolerance": _sums(memory.trends, trend[4]),
    }
    found = []
    for (name, size), chance in zip(
        sizes.items(), [*memory.curves.chances, *memory.trends.chances[[0, 1, 3]]], strict=True
    ):
        value, low, high = (size - (name == "repeat")).reshape(-1, 3).T
        if chance > _SURE and ((abs(value) > _NOTABLE) & (low * high > 0)).any():
            found.append(name)
    features = _sums(slopes, np.eye(len(slopes.values))[2::PART_COUNT])
    activations = round(float(cohort.types.visits[:, 1].sum()))
    return Findings(tuple(found), at_once=timing[0], features=features, activations=activations, silent=silent, **sizes)


def _sums(slopes: Slopes, weights: Floats) -> Floats:
    """The intervals of weights[..., coefficient] times the coefficients."""
    margins = _MARGIN * np.sqrt(((weights @ slopes.covariance) * weights).sum(-1).clip(0))
    values = weights @ slopes.values
    return np.stack([values, values - margins, values + margins], -1)


def _ratios(slopes: Slopes, above: Floats, below: Floats) -> Floats:
    """By the delta method. Strengths have no scale of their own, so only their ratios are known well."""
    base = max(float(below @ slopes.values), 0.05)
    ratios = (above @ slopes.values / base)[:, None]
    errors = _sums(slopes, (above - ratios * below) / base)
    return np.asarray(ratios + errors - errors[:, :1])
