"""The cohort's parameters as a whole: how they start, and the M step."""

import math
from functools import lru_cache

import numpy as np

from nswhittle.core.arrays import UNSEEN, Floats, Ints
from nswhittle.core.model.chances import Tables, type_chances, type_logs
from nswhittle.core.model.curves import Curves, curves_of, strengths_of
from nswhittle.core.model.fit_changes import blank_changes, fit_changes
from nswhittle.core.model.fit_features import blank_features, fit_features
from nswhittle.core.model.fit_memory import blank_memory, fit_curves, fit_trends, fix_scale
from nswhittle.core.model.fit_shifts import fit_shifts
from nswhittle.core.model.fit_types import blank_types, fit_types, known_actions
from nswhittle.core.model.lessons import Lessons
from nswhittle.core.model.pasts import Layout, levels_of
from nswhittle.core.model.state import WINDOW, Common
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster

_YOUTH, _LONGEST_PERIOD = 12, 8  # steps: rounds are 1 + √(age / youth) apart, up to the longest
_THOROUGH_PERIOD = 4  # steps between the rounds that also fit memory, shifts and priors
_LEAST_WEIGHT, _LEAST_WEIGHT_FADE = 0.3, 0.98  # of a move from before a change; it fades with each step


@lru_cache(64)
def curves_for(problem: Problem) -> Curves:
    halves = tuple((levels_of(problem.rewards) > 0.5).tolist())
    return curves_of(Layout.of(*problem.rewards.shape), halves, tuple(known_actions(problem)))


def blank_cohort(problem: Problem) -> Common:
    return Common(
        types=blank_types(problem),
        memory=blank_memory(curves_for(problem)),
        features=blank_features(problem.feature_count, problem.action_count),
        changes=blank_changes(problem.action_count),
        fitted_at=np.array(0),
    )


def tables_of(cohort: Common, problem: Problem) -> Tables:
    types, memory, curves, (states, actions) = cohort.types, cohort.memory, curves_for(problem), problem.rewards.shape
    strengths = strengths_of(curves, memory.curves.values)
    chances, shared = type_chances(type_logs(types.loadings), strengths.parts()), strengths.fresh + strengths.added
    shared[..., 0] = 0.5
    nearest = shared.argmax(2)
    shared[..., 0] = shared[..., 1:].sum(2)
    given = np.zeros(actions * states**2) if problem.prior is None else problem.prior * problem.prior_strength
    small = (
        *(types.direction, levels_of(problem.rewards), memory.trends.values, memory.usual),
        *(types.shares, types.starts, types.loyalty, given.reshape(-1, states)),
    )
    return Tables(
        Layout.of(states, actions),
        chances,
        np.log(chances[:, :actions], order="C"),
        shared.astype(np.float32),
        nearest,
        curves.learned,
        bool(memory.trends.values.any()),
        *(np.array(each, np.float32, order="C") for each in small),
    )


def is_due(cohort: Common, step: int) -> bool:
    """A break makes the cohort young again."""
    age = step - int(cohort.changes.changed_at)
    return bool(step - cohort.fitted_at >= min(1 + math.isqrt(age // _YOUTH), _LONGEST_PERIOD))


def move_weights(hazards: Floats) -> Floats:
    """[slot]: how much a move teaches. It is less by as far as arms have changed since, for the types may have too."""
    unchanged = np.append(np.cumprod(1 - hazards[:0:-1].astype(np.float64))[::-1], 1)
    least = _LEAST_WEIGHT * _LEAST_WEIGHT_FADE ** np.arange(WINDOW)[::-1]
    return np.asarray(least + (1 - least) * unchanged)


def fit_cohort(
    cohort: Common, problem: Problem, tables: Tables, lessons: Lessons, roster: Roster, sample: Ints
) -> None:
    """From what the sample taught under `tables`."""
    types, memory, curves, step = cohort.types, cohort.memory, curves_for(problem), roster.step
    thorough = step // _THOROUGH_PERIOD > int(cohort.fitted_at) // _THOROUGH_PERIOD or step < 2 * _THOROUGH_PERIOD
    cohort.fitted_at = np.array(step)
    breaking = fit_changes(cohort.changes, lessons.odds, lessons.arm_weights, step)
    fit_features(cohort.features, roster, sample, lessons)
    if thorough and not breaking:  # or a shift would explain again what the break now does
        fit_shifts(cohort.changes, lessons.by_slot, step)
    logs, expected = type_logs(types.loadings), lessons.expected
    if thorough:
        fit_trends(memory, lessons)
        fit_curves(memory, curves, lessons, logs, types.direction)
    parts = strengths_of(curves, memory.curves.values).parts()
    if thorough:  # the types must not explain again what the curves now do
        expected = expected * (type_chances(logs, parts) / tables.chances)
        expected *= lessons.expected.sum(2, keepdims=True) / (expected.sum(2, keepdims=True) + np.float32(1e-20))
    types.starts = (lessons.starts + 1) / (lessons.starts + 1).sum()
    unseen = float(np.mean(roster.states[sample] == UNSEEN))
    fit_types(types, problem, lessons.seen, expected, parts, lessons.members, unseen, thorough)
    if thorough:
        fix_scale(cohort, curves)
