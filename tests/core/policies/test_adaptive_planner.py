"""The planner's values, against exact indices and plain dynamic programming on the same problems written out whole."""

import numpy as np
import pytest

from nswhittle.core import Action, Problem, whittle_indices
from nswhittle.core.model import fitting
from nswhittle.core.model.cohort_model import CohortModel
from nswhittle.core.model.pasts import LAG
from nswhittle.core.model.traits import PRONENESS, TRAITS, TYPE_COUNT
from nswhittle.core.policies.adaptive import planner
from nswhittle.core.policies.adaptive.situations import chain_of, outline_of

ARMS, REWARDS = 70, np.array([0.0, 0.4, 0.5, 1.0])
REPEAT = np.array([0.1, 0.4, 0.7, 0.9, 1, 1, 1])


def planned(actions, sight="always", repeat=REPEAT):
    """Random arms, with every action weakened by `repeat` after any other."""
    random, problem = np.random.default_rng(0), Problem(REWARDS, actions=tuple(map(Action, "abc"[:actions])))
    model, curves = CohortModel(problem), fitting.curves_for(problem)
    slopes, lags = model.cohort.memory.curves, curves.repeats.shape[1]
    slopes.values[: curves.blocks.ends[0]] = np.resize(repeat[:lags] - 1, curves.blocks.ends[0])
    slopes.values[PRONENESS - len(TRAITS)], slopes.chances[0] = -0.25, 1  # all types are equally prone
    model.join(ARMS)
    model.arms.pasts[:, LAG] = ages = random.integers(lags + 1, size=ARMS)
    rows, states = random.dirichlet(np.full(4, 2), (ARMS, 4, actions + 1)), random.integers(4, size=ARMS)
    rows[..., 1:, :] *= np.exp(2 * REWARDS)
    rows /= rows.sum(3, keepdims=True)
    outline, types = outline_of(model, sight), np.full((ARMS, TYPE_COUNT), 1 / TYPE_COUNT)
    rewards = np.broadcast_to(problem.rewards, rows.shape[:3])
    chain = chain_of(outline, model, np.arange(ARMS), rows, types, rewards, np.eye(4)[states])
    return chain, outline.following, rows, ages, states


def weakened(rows, strength):
    bent = rows[:, :, :1] * (rows / rows[:, :, :1]) ** strength
    return bent / bent.sum(3, keepdims=True)


def with_fatigue(rows, lags):
    """moves[arm, lag and state, action, lag and state]"""
    moves = np.zeros((ARMS, lags + 1, 4, rows.shape[2], lags + 1, 4))
    for lag in range(lags + 1):
        bent = weakened(rows, REPEAT[lag] if lag < lags else 1)
        moves[:, lag, :, 0, min(lag + 1, lags)], moves[:, lag, :, 1:, 0] = bent[:, :, 0], bent[:, :, 1:]
    return moves.reshape(ARMS, 4 * (lags + 1), rows.shape[2], -1)


def anything(following):
    return np.ones((*following.shape[1:], ARMS), bool)


def test_with_one_action_and_fatigue_it_finds_the_exact_whittle_index():
    chain, following, rows, ages, states = planned(1)
    exact = whittle_indices(with_fatigue(rows, 6), np.tile(REWARDS[:, None], (7, 2)), 0.9)
    found = planner.indices_of(chain, following, 0.9, anything(following))
    np.testing.assert_allclose(found[states, range(ARMS)], exact[range(ARMS), 4 * ages + states], atol=0.003)


def test_where_only_an_action_shows_a_state_it_finds_the_index_of_the_belief():
    chain, following, rows, _, states = planned(1, "after", np.ones(7))
    beliefs = np.stack([np.linalg.matrix_power(rows[:, :, 0], age) for age in range(16)], 1)
    moves = np.zeros((ARMS, 16, 4, 2, 16, 4))
    for age in range(16):
        moves[:, age, :, 0, min(age + 1, 15)], moves[:, age, :, 1, 0] = np.eye(4), beliefs[:, age] @ rows[:, :, 1]
    rewards = np.repeat((beliefs @ REWARDS).reshape(ARMS, 64, 1), 2, axis=2)
    exact = whittle_indices(moves.reshape(ARMS, 64, 2, 64), rewards, 0.9)[range(ARMS), states]
    np.testing.assert_allclose(planner.indices_of(chain, following, 0.9, anything(following))[-1], exact, atol=0.003)


def test_a_found_state_is_followed_by_the_row_of_an_action_as_weak_as_it_was():
    chain, _, rows, ages, states = planned(1, "before")
    beliefs = np.concatenate([rows[:, :, 1], rows[:, :, 0]], 1)  # of each origin
    after = np.einsum("oi,ios->is", chain.moves[0, -1, 1, :-1], beliefs)
    np.testing.assert_allclose(after, weakened(rows, REPEAT[ages, None, None, None])[range(ARMS), states, 1], atol=0.1)
    assert abs(after - rows[range(ARMS), states, 1]).max() > 0.25


@pytest.mark.parametrize("forbidden", [False, True])
def test_gains_at_a_price_are_those_of_value_iteration(forbidden):
    chain, following, rows, ages, states = planned(3)
    charges, allowed = np.outer([0, 0.02, 0.1, 0.2], np.linspace(0.5, 2, ARMS)), anything(following)
    allowed[:2, 1] = not forbidden
    moves, values = with_fatigue(rows, 5), np.zeros((ARMS, 24))
    for _ in range(300):
        ahead = np.tile(REWARDS, 6)[:, None] + 0.9 * np.einsum("izan,in->iza", moves, values)
        values = np.where(np.tile(allowed[..., 0], (6, 1)), ahead - charges.T[:, None], -np.inf).max(2)
    expected = (ahead - ahead[..., :1])[range(ARMS), 4 * ages + states]
    found = planner.gains_at(chain, following, 0.9, charges, allowed)[states, :, range(ARMS)]
    np.testing.assert_allclose(found, expected, atol=1e-4)
