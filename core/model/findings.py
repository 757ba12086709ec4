"""What the fitted model says of memory and features, with intervals.

The intervals come from the fit's curvature as if each arm's type were known, so they are widened by a fixed factor.
"""

from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.model.curves import Curves
from nswhittle.core.model.pasts import TREND_COUNT
from nswhittle.core.model.state import Common, Slopes, Types
from nswhittle.core.policy import ActionFindings, Findings

_MARGIN = 1.96 * 1.3  # standard deviations
_NOTABLE_SHIFT = 0.5  # in log-odds
_SURE, _NOTABLE = 0.95, 0.15  # a finding's posterior chance, and its size
_WAVERING = np.array([-3, 1, 1, 1, 1, 1, 1, -3]) / 6  # the pairs that differ from the state, less the others


def findings_of(cohort: Common, curves: Curves, shifts: Floats, silent: int) -> Findings:
    """shifts[slot, action, part] are those of the window."""
    memory, trend = cohort.memory, np.eye(TREND_COUNT)
    actions = tuple(_of_action(cohort, curves, shifts, code) for code in range(1, len(curves.courses) + 1))
    works = abs(_lifts(cohort.types)[1:, None, None]) > 2 * _NOTABLE  # a share of no effect says nothing
    sizes = {
        "repeat": works * np.array([each.repeat - 1 for each in actions]),
        "late": works * np.array([each.late for each in actions]),
        "wavering": _sums(memory.curves, _WAVERING @ np.eye(len(memory.curves.values))[curves.waverings.ravel()]),
        "recent": _sums(memory.trends, trend[0] + trend[1]),
        "habit": _sums(memory.trends, trend[2]),
        "tolerance": _sums(memory.trends, trend[4]),
    }
    found, chances = [], [*memory.curves.chances, *memory.trends.chances[[0, 1, 3]]]
    for (name, size), chance in zip(sizes.items(), chances, strict=True):
        value, low, high = size.reshape(-1, 3).T
        if chance > _SURE and ((abs(value) > _NOTABLE) & (low * high > 0)).any():
            found.append(name)
    first = actions[0]
    return Findings(
        tuple(found),
        at_once=first.at_once,
        features=first.features,
        activations=sum(each.activations for each in actions),
        silent=silent,
        actions=actions,
        **sizes | {"repeat": first.repeat, "late": first.late},
    )


def _lifts(types: Types) -> Floats:
    """[action]: what each does to the middle type along the direction, in log-odds, where it has been tried."""
    rows, effects = types.guess[:, 0], types.loadings[0] - types.loadings[0, :, :1]
    direction = types.direction - (rows * types.direction).sum(1, keepdims=True)
    weights = types.visits[..., None] * (rows * direction)[:, None]
    return np.asarray((weights * effects).sum((0, 2)) / ((weights * direction[:, None]).sum((0, 2)) + 1e-9))


def _of_action(cohort: Common, curves: Curves, shifts: Floats, code: int) -> ActionFindings:
    slopes, features = cohort.memory.curves, cohort.features.slopes
    each = np.eye(len(slopes.values))
    course = each[curves.courses[code - 1]]  # at once, and then at each lag
    strengths = replace(slopes, values=slopes.values + course[0])
    timing = _ratios(strengths, course, course[(course @ strengths.values).argmax()])
    shift = float(shifts[-1, code, 0] - shifts[0, code, 0])
    return ActionFindings(
        repeat=_ratios(strengths, each[curves.repeats[code - 1]] + course[0], course[0]),
        late=timing[1:],
        at_once=timing[0],
        features=_sums(features, np.eye(len(features.values))[2 * code :: shifts[0].size]),
        activations=round(float(cohort.types.visits[:, code].sum())),
        shift=shift if abs(shift) > _NOTABLE_SHIFT else 0.0,
    )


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
