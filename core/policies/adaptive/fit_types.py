"""The M step for the types: their loadings and shares, and how far arms stray from them.

Sums go through `einsum` and not BLAS, whose rounding may depend on its number of threads.
"""

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats
from nswhittle.core.policies.adaptive.guesses import guess_rows
from nswhittle.core.policies.adaptive.model import type_chances, type_logs
from nswhittle.core.policies.adaptive.state import Types
from nswhittle.core.policies.adaptive.traits import TERMS, TYPE_COUNT, better, usual_loadings
from nswhittle.core.problem import Problem

_TERM_PAIRS = TERMS[:, None] * TERMS
_LOADING_PRECISION = 6.0
_SPREAD_CARRIES, _LOADINGS_CARRY = 0.7, 0.9  # see `_prior_loadings`
_GUESS_STRENGTH = 2.0  # in moves of each row
_EVEN_SHARES = 15.0  # in arms
_LONGEST_MOVE = 0.5  # of a log-chance in one step of the fit
_LARGEST_LOADING = 5.0
_LEAST_CHANCE = 1e-6
_ACTION_MIX = np.array([0.75, 0.25])  # the policy under which states are valued
_LOYALTIES = 2.0 ** np.arange(9)  # the candidates
_LOYALTY_PRIOR = -0.5 * np.log(_LOYALTIES / 12) ** 2
_LOYALTY_FADE = 0.995


def blank_types(problem: Problem) -> Types:
    states = problem.state_count
    shape = (states, ACTION_COUNT, states)
    start, empty = _guess(problem, np.zeros(shape)), np.zeros(0)
    types = Types(
        loadings=empty,
        shares=np.full(TYPE_COUNT, 1 / TYPE_COUNT),
        visits=np.full(shape[:2], _given_visits(problem)),
        occupancy=empty,
        direction=empty,
        guess=empty,
        usual_loadings=empty,
        starts=np.full(states, 1 / states),
        loyalty=empty,
        loyalty_scores=np.zeros((len(_LOYALTIES), ACTION_COUNT)),
    )
    fit_loyalty(types, np.ones((0, 3)))
    renew_priors(types, problem, start, np.zeros(shape))
    types.loadings = np.concatenate([np.log(start)[None], types.usual_loadings])
    nothing = np.zeros((*shape, TYPE_COUNT))
    for _ in range(3):  # so that the types average to the guess
        _fit_loadings(types, nothing, nothing)
    return types


def plain_chances(types: Types) -> Floats:
    """[state, action, next_state, type], with no memory and no tilt."""
    strengths = np.broadcast_to(np.arange(ACTION_COUNT)[:, None], (len(types.starts), ACTION_COUNT, TYPE_COUNT))
    return type_chances(type_logs(types.loadings), np.ascontiguousarray(strengths)).astype(np.float64)


def state_values(types: Types, rewards: Floats) -> Floats:
    """What each state is worth in the average arm, but for a constant. rewards[arm, state, action] -> [arm, state]."""
    values: Floats = np.einsum("sn,in->is", types.occupancy, (rewards * _ACTION_MIX).sum(2))
    return values - values[:, :1]


def fit_loyalty(types: Types, tests: Floats) -> None:
    """Weigh each candidate by the chance that it gave to new moves.

    tests[move] has the row's action, its earlier visits, and how many of those went this way over the types' chance.
    """
    actions, visits, ratios = tests.T[..., None]
    scores = np.log(np.maximum(ratios + _LOYALTIES, 0.2 * _LOYALTIES) / (visits + _LOYALTIES))
    scores = np.einsum("ic,ia->ca", scores, actions == np.arange(ACTION_COUNT))
    types.loyalty_scores = _LOYALTY_FADE * types.loyalty_scores + scores
    logs = types.loyalty_scores + _LOYALTY_PRIOR[:, None]
    chances = np.exp(logs - logs.max(0))
    types.loyalty = chances.sum(0) / (chances / (1 + _LOYALTIES[:, None])).sum(0) - 1


def fit_types(
    types: Types, problem: Problem, seen: Floats, expected: Floats, strengths: Floats, members: Floats, renew: bool
) -> None:
    """seen and expected[state, case, next_state, type], strengths[state, case, type], members[type]."""
    types.shares = (members.astype(np.float64) + _EVEN_SHARES / TYPE_COUNT) / (
        members.sum(dtype=np.float64) + _EVEN_SHARES
    )
    parts = np.stack([1 - strengths, strengths]).astype(np.float32)  # of each plain row in a case's log-chances
    # A case that mixes the two rows moves both at once, so each takes a curvature that covers the other's move too.
    reach = abs(parts) * abs(parts).sum(0)
    expected_rows = np.einsum("asck,scnk->sank", reach, expected).astype(np.float64)
    counts = expected_rows + np.einsum("asck,scnk->sank", parts, seen - expected)
    totals = counts.sum(3).clip(0)
    types.visits = np.ascontiguousarray(totals.sum(2)) + _given_visits(problem)
    if renew:
        renew_priors(types, problem, (plain_chances(types) * types.shares).sum(3), totals)
    _fit_loadings(types, counts, expected_rows)


def _fit_loadings(types: Types, counts: Floats, expected: Floats) -> None:
    """Scale each cell to its total, then take a Newton step in its terms, as if its counts were Poisson."""
    chances, visits = plain_chances(types), expected.sum(2, keepdims=True)
    guessed, average = _GUESS_STRENGTH * types.guess, _GUESS_STRENGTH * (chances * types.shares).sum(3)
    scale = ((counts.sum(3) + guessed) / (expected.sum(3) + average)).clip(0.1, 30)
    expected = expected * scale[..., None]
    expected *= visits / (expected.sum(2, keepdims=True) + 1e-30)
    chances *= scale[..., None]
    average = _GUESS_STRENGTH * (chances / chances.sum(2, keepdims=True) * types.shares).sum(3)
    slope = np.einsum("sank,jk->jsan", counts - expected, TERMS)
    slope[0] += guessed - average
    slope[1:] += _LOADING_PRECISION * (_prior_loadings(types, chances.mean(3), visits.sum((2, 3))) - types.loadings[1:])
    curvature = np.einsum("sank,jlk->sanjl", expected, _TERM_PAIRS)
    curvature += np.diag([1e-3] + [_LOADING_PRECISION] * (len(TERMS) - 1))
    curvature[..., 0, 0] += average
    move = np.linalg.solve(curvature, slope.transpose(1, 2, 3, 0)[..., None])[..., 0].transpose(3, 0, 1, 2)
    move = move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    move[0] += np.log(scale)
    loadings = types.loadings + move
    loadings[1:] = loadings[1:].clip(-_LARGEST_LOADING, _LARGEST_LOADING)
    loadings[0] = (loadings[0] - loadings[0].max(2, keepdims=True)).clip(2 * np.log(_LEAST_CHANCE))
    types.loadings = np.ascontiguousarray(loadings)


def _prior_loadings(types: Types, average: Floats, visits: Floats) -> Floats:
    """Resting is seen far more often, so how much and in what way arms differ at rest is a guide to the other rows."""
    usual, resting = types.usual_loadings, average[:, 0]
    found = (
        types.loadings[1:, :, 0]
        - np.einsum("jsn,sn->js", types.loadings[1:, :, 0], resting)[..., None] / resting.sum(1)[:, None]
    )
    weights = resting * (visits[:, :1] + 1)
    ratio = ((found**2 * weights).sum() + 1e-9) / ((usual[:, :, 0] ** 2 * weights).sum() + 1e-9)
    prior: Floats = usual * np.clip(ratio, 0.1, 1) ** (_SPREAD_CARRIES / 2)
    alike = average.min(1).sum(1, keepdims=True) ** 2  # the two actions' rows: a repair is not like wear
    prior[:, :, 1] += _LOADINGS_CARRY * alike * (found - prior[:, :, 0])
    return prior


def renew_priors(types: Types, problem: Problem, average: Floats, totals: Floats) -> None:
    """Renew the slowly changing parts, from the average arm's transitions and the cohort's counts."""
    ahead = problem.discount * (average * _ACTION_MIX[:, None]).sum(1)
    occupancy = np.eye(len(ahead))
    for _ in range(5):  # each round doubles the steps counted
        occupancy = occupancy + np.einsum("sm,mn->sn", ahead, occupancy)
        ahead = np.einsum("sm,mn->sn", ahead, ahead)
    types.occupancy, types.guess = occupancy, _guess(problem, totals)
    values = state_values(types, problem.rewards[None])[0]
    types.usual_loadings, types.direction = usual_loadings(average, values), better(average.mean(1), values)


def _given_visits(problem: Problem) -> float:
    return 0.0 if problem.prior is None else float(problem.prior_strength)


def _guess(problem: Problem, totals: Floats) -> Floats:
    if problem.prior is None:
        return guess_rows(totals)
    return problem.prior * (1 - _LEAST_CHANCE) + _LEAST_CHANCE / problem.state_count
