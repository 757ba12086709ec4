"""The M step for the types: their loadings and shares, and how far arms stray from them.

A trait's loadings in each row have a normal prior, around what that trait does in all states alike: its sizes. The
sizes have a normal prior too, in which the actions are correlated. So a row that is seldom tried borrows from the other
states and actions. Sums go through `einsum` and not BLAS, whose rounding may depend on its number of threads.
"""

from functools import cache

import numpy as np
from scipy.linalg import block_diag

from nswhittle.core.arrays import Bools, Floats
from nswhittle.core.model.chances import LEAST_CHANCE, type_chances, type_logs
from nswhittle.core.model.guesses import guess_rows
from nswhittle.core.model.pasts import levels_of
from nswhittle.core.model.shrinkage import alike
from nswhittle.core.model.state import Types
from nswhittle.core.model.traits import TERMS, TYPE_COUNT, better, shapes_of, usual_sizes
from nswhittle.core.problem import Problem

_TERM_PAIRS = TERMS[:, None] * TERMS
_LOADING_PRECISION = np.array([5.0, 5, 5, 5, 20, 20])  # by trait
_RESTING_SPREAD, _ACTING_SPREAD = 0.15, 0.3  # standard deviations of the sizes
_SPREAD_CARRIES, _LOADINGS_CARRY = 0.7, 0.9  # see `_prior_loadings`
_GUESS_STRENGTH = 2.0  # in moves of each row
_EVEN_SHARES = 20.0  # in arms
_LONGEST_MOVE = 0.5  # of a log-chance in one step of the fit
_LARGEST_LOADING = 5.0
_MOMENTUM = 0.3  # of the traits' loadings, which EM moves slowly
_BLIND_MOMENTUM = 0.7  # of the mean loadings, where no state is seen and EM is slow for them too
_RESTING = 0.75  # the share of steps in the policy under which states are valued
_LOYALTIES = 2.0 ** np.arange(9)  # the candidates
_LOYALTY_PRIOR = -0.5 * np.log(_LOYALTIES / 12) ** 2
_LOYALTY_FADE = 0.995


def known_actions(problem: Problem) -> dict[int, int]:
    """The state that each action leads to, where the user has said so."""
    return {code: each.leads_to for code, each in enumerate(problem.actions, 1) if each.leads_to is not None}


def blank_types(problem: Problem) -> Types:
    states, actions = problem.rewards.shape
    shape = (states, actions, states)
    start, empty = _guess(problem, np.zeros(shape)), np.zeros(0)
    types = Types(
        loadings=empty,
        pace=np.zeros((len(TERMS), *shape)),
        shares=np.full(TYPE_COUNT, 1 / TYPE_COUNT),
        visits=np.full(shape[:2], _given_visits(problem)),
        occupancy=empty,
        direction=empty,
        guess=empty,
        shapes=empty,
        sizes=usual_sizes(actions),
        occurred=np.isin(range(states), list(known_actions(problem).values())) | (problem.prior is not None),
        starts=np.full(states, 1 / states),
        loyalty=empty,
        loyalty_scores=np.zeros((len(_LOYALTIES), actions)),
    )
    fit_loyalty(types, np.ones((0, 3)))
    renew_priors(types, problem, start, np.zeros(shape))
    types.loadings = np.concatenate([np.log(start)[None], _sized(types.sizes, types.shapes)])
    nothing = np.zeros((*shape, TYPE_COUNT))
    for _ in range(3):  # so that the types average to the guess
        _fit_loadings(types, problem, nothing, nothing)
    return types


def plain_chances(types: Types) -> Floats:
    """[state, action, next_state, type], with no memory and no tilt."""
    states, actions = types.visits.shape
    parts = np.tile(np.eye(actions, dtype=np.float32)[..., None], (states, 1, 1, TYPE_COUNT))
    return type_chances(type_logs(types.loadings), parts).astype(np.float64)


def reachable_rewards(rewards: Floats, occurred: Bools) -> Floats:
    """rewards[..., state, action], with a state that has never occurred held within the range of those that have.

    Its chance is only a prior's. Times a vast reward, that would outweigh all that is known.
    """
    if occurred.all() or not occurred.any():
        return rewards
    low, high = (end(rewards[..., occurred, :], axis=-2, keepdims=True) for end in (np.min, np.max))
    return np.where((low < high).any(-1, keepdims=True), rewards.clip(low, high), rewards)


def state_values(types: Types, rewards: Floats) -> Floats:
    """What each state is worth in the average arm, from 0 to 1. rewards[arm, state, action] -> [arm, state]."""
    earned = _mixed(rewards, 2)
    values: Floats = np.einsum("sn,in->is", types.occupancy, earned - earned[:, :1])
    values -= values.min(1, keepdims=True)
    values /= values.max(1, keepdims=True).clip(1e-300)
    return values


def _mixed(by_action: Floats, axis: int) -> Floats:
    resting, acting = np.split(by_action, [1], axis)
    return np.asarray(_RESTING * resting.sum(axis) + (1 - _RESTING) * acting.mean(axis))


def fit_loyalty(types: Types, tests: Floats) -> None:
    """Weigh each candidate by the chance that it gave to new moves.

    tests[move] has the row's action, its earlier visits, and how many of those went this way over the types' chance.
    """
    actions, visits, ratios = tests.T[..., None]
    scores = np.log(np.maximum(ratios + _LOYALTIES, 0.2 * _LOYALTIES) / (visits + _LOYALTIES))
    scores = np.einsum("ic,ia->ca", scores, actions == np.arange(types.visits.shape[1]))
    types.loyalty_scores = _LOYALTY_FADE * types.loyalty_scores + scores
    logs = types.loyalty_scores + _LOYALTY_PRIOR[:, None]
    chances = np.exp(logs - logs.max(0))
    types.loyalty = chances.sum(0) / (chances / (1 + _LOYALTIES[:, None])).sum(0) - 1


def fit_types(
    types: Types,
    problem: Problem,
    seen: Floats,
    expected: Floats,
    parts: Floats,
    members: Floats,
    unseen: float,
    renew: bool,
) -> None:
    """seen and expected[state, case, next_state, type], parts[state, case, action, type], members[type].

    `unseen` is the share of the arms whose state is not seen.
    """
    shares = members.astype(np.float64) + _EVEN_SHARES / TYPE_COUNT
    types.shares = shares / shares.sum()
    # A case that mixes rows moves them all at once, so each takes a curvature that covers the others' moves too.
    reach = abs(parts) * abs(parts).sum(2, keepdims=True)
    expected_rows = np.einsum("scak,scnk->sank", reach, expected).astype(np.float64)
    counts = expected_rows + np.einsum("scak,scnk->sank", parts, seen - expected)
    totals = counts.sum(3).clip(0)
    types.visits = np.ascontiguousarray(totals.sum(2)) + _given_visits(problem)
    if renew:
        renew_priors(types, problem, (plain_chances(types) * types.shares).sum(3), totals)
    _fit_loadings(types, problem, counts, expected_rows, unseen)


def _fit_loadings(types: Types, problem: Problem, counts: Floats, expected: Floats, unseen: float = 0.0) -> None:
    """Scale each cell to its total, then take a Newton step in its terms, as if its counts were Poisson."""
    chances, visits = plain_chances(types), expected.sum(2, keepdims=True)
    guessed, average = _GUESS_STRENGTH * types.guess, _GUESS_STRENGTH * (chances * types.shares).sum(3)
    scale = ((counts.sum(3) + guessed) / (expected.sum(3) + average)).clip(0.1, 30)
    expected = expected * scale[..., None]
    expected *= visits / (expected.sum(2, keepdims=True) + 1e-30)
    chances *= scale[..., None]
    average = _GUESS_STRENGTH * (chances / chances.sum(2, keepdims=True) * types.shares).sum(3)
    usual, prior = _prior_loadings(types, chances.mean(3), visits.sum((2, 3)))
    slope = np.einsum("sank,jk->sanj", counts - expected, TERMS)
    slope[..., 0] += guessed - average
    slope[..., 1:] += _LOADING_PRECISION * np.moveaxis(prior - types.loadings[1:], 0, 3)
    curvature = np.einsum("sank,jlk->sanjl", expected, _TERM_PAIRS) + np.diag([1e-3, *_LOADING_PRECISION])
    curvature[..., 0, 0] += average
    covariance = np.linalg.inv(curvature)
    move = np.einsum("sanjl,sanl->jsan", covariance, slope)
    carried = _fit_sizes(types, usual, covariance[..., 1:, 1:], types.loadings[1:] + move[1:] - prior)
    move += np.einsum("sanjl,lsan->jsan", covariance[..., 1:] * _LOADING_PRECISION, carried)
    move = move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    move[0] += np.log(scale)
    move[0] += _BLIND_MOMENTUM * unseen * types.pace[0]
    move[1:] += _MOMENTUM * types.pace[1:]
    loadings, types.pace = types.loadings + move, np.ascontiguousarray(move.clip(-_LONGEST_MOVE, _LONGEST_MOVE))
    loadings[0] = (loadings[0] - loadings[0].max(2, keepdims=True)).clip(2 * np.log(LEAST_CHANCE))
    loadings[1:] = loadings[1:].clip(-_LARGEST_LOADING, _LARGEST_LOADING)
    for action, state in known_actions(problem).items():
        loadings[:, :, action] = 0
        loadings[0, :, action] = np.log(LEAST_CHANCE) * (np.arange(problem.state_count) != state)
    types.loadings = np.ascontiguousarray(loadings)


def _fit_sizes(types: Types, usual: Floats, covariance: Floats, departures: Floats) -> Floats:
    """One Newton step, with the rows' own loadings summed out. Returns how far it moves their prior mean.

    covariance[state, action, next_state, trait, trait] and departures[trait, ...] from that mean are the loadings'.
    """
    actions, size = len(usual), usual[0].size
    told = np.diag(_LOADING_PRECISION) - _LOADING_PRECISION[:, None] * covariance * _LOADING_PRECISION
    information = np.einsum("sanjl,pqsan->ajplq", told, types.shapes[:, None] * types.shapes).reshape(-1, size, size)
    precision = _size_precision(actions, size)
    slope = np.einsum("jsan,psan->ajp", departures * _LOADING_PRECISION[:, None, None, None], types.shapes).ravel()
    slope += np.einsum("pq,q->p", precision, (usual - types.sizes).ravel())
    curvature = precision.copy()
    for action in range(actions):
        curvature.reshape(actions, size, actions, size)[action, :, action] += information[action]
    move = np.linalg.solve(curvature, slope).reshape(usual.shape).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    types.sizes = types.sizes + move
    return _sized(move, types.shapes)


@cache
def _size_precision(actions: int, size: int) -> Floats:
    return np.kron(
        np.linalg.inv(_RESTING_SPREAD**2 + block_diag(0, _ACTING_SPREAD**2 * alike(actions - 1))), np.eye(size)
    )


def _sized(sizes: Floats, shapes: Floats) -> Floats:
    return np.asarray(np.einsum("ajp,psan->jsan", sizes, shapes))


def _prior_loadings(types: Types, average: Floats, visits: Floats) -> tuple[Floats, Floats]:
    """The prior means of the sizes, and of the loadings[trait, state, action, next_state].

    Resting is seen far more often, so how much and in what way arms differ at rest is a guide to the other rows.
    """
    usual, resting, found = usual_sizes(average.shape[1]), average[:, 0], types.loadings[1:, :, 0]
    found = found - np.einsum("jsn,sn->js", found, resting)[..., None] / resting.sum(1)[:, None]
    weights, prior = resting * (visits[:, :1] + 1), _sized(types.sizes, types.shapes)
    spread, usual_spread = ((each**2 * weights).sum() + 1e-9 for each in (found, _sized(usual, types.shapes)[:, :, 0]))
    overlap = np.minimum(average[:, 1:], average[:, :1]).sum(2, keepdims=True) ** 2  # a repair is not like wear
    prior[:, :, 1:] += _LOADINGS_CARRY * overlap * (found - prior[:, :, 0])[:, :, None]
    return usual * np.clip(spread / usual_spread, 0.1, 1) ** (_SPREAD_CARRIES / 2), prior


def renew_priors(types: Types, problem: Problem, average: Floats, totals: Floats) -> None:
    """Renew the slowly changing parts, from the average arm's transitions and the cohort's counts."""
    ahead = problem.discount * _mixed(average, 1)
    occupancy = np.eye(len(ahead))
    for _ in range(5):  # each round doubles the steps counted
        occupancy = occupancy + np.einsum("sm,mn->sn", ahead, occupancy)
        ahead = np.einsum("sm,mn->sn", ahead, ahead)
    types.occupancy, types.guess = occupancy, _guess(problem, totals)
    rewards = reachable_rewards(problem.rewards, types.occurred)
    if not types.occurred.any():
        rewards = np.broadcast_to(levels_of(rewards)[:, None], rewards.shape)
    values = state_values(types, rewards[None])[0]
    learned = np.delete(average, list(known_actions(problem)), 1)
    types.shapes, types.direction = shapes_of(average, values), better(learned.mean(1), values)


def _given_visits(problem: Problem) -> float:
    return 0.0 if problem.prior is None else float(problem.prior_strength)


def _guess(problem: Problem, totals: Floats) -> Floats:
    guess = guess_rows(totals) if problem.prior is None else problem.prior.copy()
    for action, state in known_actions(problem).items():
        guess[:, action] = np.arange(problem.state_count) == state
    return guess * (1 - LEAST_CHANCE) + LEAST_CHANCE / problem.state_count
