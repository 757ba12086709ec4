"""The cohort's model as a whole: how it starts, and one round of EM."""

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats, Ints
from nswhittle.core.policies.adaptive import planning, silence
from nswhittle.core.policies.adaptive.fit_changes import blank_changes, fit_changes
from nswhittle.core.policies.adaptive.fit_features import blank_features, fit_features
from nswhittle.core.policies.adaptive.fit_memory import (
    Curves,
    blank_memory,
    curves_of,
    fit_curves,
    fit_trends,
    fix_scale,
    strengths_of,
)
from nswhittle.core.policies.adaptive.fit_types import blank_types, fit_types
from nswhittle.core.policies.adaptive.model import Model, type_chances, type_logs
from nswhittle.core.policies.adaptive.review import Lessons
from nswhittle.core.policies.adaptive.situations import Layout, levels_of
from nswhittle.core.policies.adaptive.state import WINDOW, Cohort
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster

_YOUTH, _LONGEST_PERIOD = 20, 4  # steps: the time between rounds grows by one with each youth, up to the longest
_LEAST_WEIGHT, _LEAST_WEIGHT_FADE = 0.3, 0.98  # of a move from before a change; it fades with each step


def curves_for(problem: Problem) -> Curves:
    return curves_of(Layout.of(problem.state_count), tuple((levels_of(problem.rewards) > 0.5).tolist()))


def blank_cohort(problem: Problem) -> Cohort:
    return Cohort(
        types=blank_types(problem),
        memory=blank_memory(curves_for(problem)),
        features=blank_features(problem.feature_count),
        changes=blank_changes(),
        plan=planning.blank_plan(problem.state_count),
        reports=silence.blank_reports(),
        pace=np.array(0.0),
        fitted_at=np.array(0),
    )


def model_of(cohort: Cohort, problem: Problem) -> Model:
    types, memory, states = cohort.types, cohort.memory, problem.state_count
    shared, strengths = strengths_of(curves_for(problem), memory.curves.values)
    chances = type_chances(type_logs(types.loadings), strengths)
    given = np.zeros(ACTION_COUNT * states**2) if problem.prior is None else problem.prior * problem.prior_strength
    small = (
        *(shared, types.direction, levels_of(problem.rewards), memory.trends.values, memory.usual),
        *(types.shares, types.starts, types.loyalty, given.reshape(-1, states)),
    )
    logs = np.log(chances[:, :ACTION_COUNT], order="C")
    return Model(Layout.of(states), chances, logs, *(np.array(each, np.float32, order="C") for each in small))


def is_due(cohort: Cohort, step: int) -> bool:
    return bool(step - cohort.fitted_at >= min(1 + step // _YOUTH, _LONGEST_PERIOD))


def move_weights(hazards: Floats) -> Floats:
    """[slot]: how much a move teaches. It is less by as far as arms have changed since, for the types may have too."""
    unchanged = np.append(np.cumprod(1 - hazards[:0:-1].astype(np.float64))[::-1], 1)
    least = _LEAST_WEIGHT * _LEAST_WEIGHT_FADE ** np.arange(WINDOW)[::-1]
    return np.asarray(least + (1 - least) * unchanged)


def fit_cohort(cohort: Cohort, problem: Problem, model: Model, lessons: Lessons, roster: Roster, sample: Ints) -> Model:
    """The M step, from what the sample taught under `model`. Returns the new model."""
    types, memory, curves, step = cohort.types, cohort.memory, curves_for(problem), roster.step
    thorough = step // _LONGEST_PERIOD > int(cohort.fitted_at) // _LONGEST_PERIOD or step < 2 * _LONGEST_PERIOD
    cohort.fitted_at = np.array(step)
    fit_changes(cohort.changes, lessons.odds, lessons.arm_weights, step)
    fit_features(cohort.features, roster, sample, lessons)
    logs, expected = type_logs(types.loadings), lessons.expected
    if thorough:
        fit_trends(memory, lessons)
    if thorough and model.layout.lags:
        fit_curves(memory, curves, lessons, logs, types.direction)
    strengths = strengths_of(curves, memory.curves.values)[1]
    if thorough and model.layout.lags:  # the types must not explain again what the curves now do
        expected = expected * (type_chances(logs, strengths) / model.chances)
        expected *= lessons.expected.sum(2, keepdims=True) / (expected.sum(2, keepdims=True) + np.float32(1e-20))
    types.starts = (lessons.starts + 1) / (lessons.starts + 1).sum()
    fit_types(types, problem, lessons.seen, expected, strengths, lessons.members, thorough)
    fix_scale(cohort, curves)
    model = model_of(cohort, problem)
    if thorough:
        cohort.plan = planning.make_plan(model, memory, problem, silence.sight_of(cohort.reports))
    return model
