from functools import partial

import numpy as np
import pytest
from scores import mean_scores

from nswhittle.core import whittle_indices
from nswhittle.core.batch import Batch
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.problem import Problem
from nswhittle.core.worlds import WorldSpec


def chosen(name, states, budget, steps, rewards=(0, 0.5, 1)):
    learner = Learner(Problem(rewards), POLICIES[name])
    return np.array([learner.step(Batch(np.array(states), budget)).activate for _ in range(steps)])


@pytest.mark.parametrize("name", ["random", "round-robin", "worst-first"])
def test_a_plain_policy_spends_the_budget_even_at_a_loss_and_keeps_no_state(name):
    assert chosen(name, [1] * 5, 4, 6, rewards=[[0, 0], [1, 0]]).shape == (6, 4)
    learner = Learner(Problem([0, 1]), POLICIES[name])
    learner.step(Batch(np.zeros(5, int), 2))
    assert learner.policy.dump() == {}


def test_random_favours_no_arm():
    times = np.bincount(chosen("random", [0, 1, 2, 2], 1, 1000).ravel())
    assert np.abs(times - 250).max() < 4 * np.sqrt(1000 * 0.25 * 0.75)


@pytest.mark.parametrize(("arms", "budget"), [(12, 3), (7, 2)])
def test_round_robin_serves_every_arm_in_every_round(arms, budget):
    served = np.eye(arms)[chosen("round-robin", [0] * arms, budget, 30)].sum(1)
    assert all(served[first : first + 4].any(0).all() for first in range(27))


def test_worst_first_goes_by_reward_and_not_by_the_states_order():
    assert chosen("worst-first", [0, 1, 2], 2, 1, rewards=[0.5, 1, 0]).tolist() == [[2, 0]]


TRUE = WorldSpec("scattered", states=3, arms=4, cost=0.1).draw(1)


def indices_after_much_data(name):
    learner, batch = Learner(TRUE.problem, POLICIES[name]), Batch(np.zeros(4, int), 1)
    learner.observe(batch)
    learner.policy.arms["counts"][:] = (TRUE.transitions(0) * 1e8).round()
    return learner.decide(batch).ranking.indices


@pytest.mark.parametrize("name", ["ucwhittle", "thompson"])
def test_with_much_data_the_index_is_the_true_whittle_index(name):
    expected = whittle_indices(TRUE.transitions(0), TRUE.problem.rewards, 0.9)
    np.testing.assert_allclose(indices_after_much_data(name), expected, atol=1e-3)


def test_with_much_data_the_myopic_index_is_the_gain_over_two_steps():
    rewards, lift = TRUE.problem.rewards, TRUE.transitions(0)[:, :, 1] - TRUE.transitions(0)[:, :, 0]
    np.testing.assert_allclose(indices_after_much_data("myopic"), -0.1 + 0.9 * lift @ rewards[:, 0], atol=1e-6)


def test_wiql_is_plain_q_learning_from_its_starting_guess():
    random, rewards = np.random.default_rng(0), TRUE.problem.rewards
    states, actions = random.integers(3, size=200), random.integers(2, size=200)
    learner = Learner(TRUE.problem, partial(POLICIES["wiql"], decay=0.7, start=0.8))
    q, visits = np.tile(rewards[:, :1] + 0.9 * 0.8 / 0.1, 2), np.zeros((3, 2))
    decision = learner.step(Batch(states[:1], 1))
    for before, action, after in zip(states, actions, states[1:], strict=False):
        decision = learner.step(Batch(np.array([after]), 1, was_activated=np.array([action])))
        visits[before, action] += 1
        error = rewards[before, action] + 0.9 * q[after].max() - q[before, action]
        q[before, action] += error / visits[before, action] ** 0.7
    np.testing.assert_allclose(decision.ranking.indices[0], q[:, 1] - q[:, 0], atol=1e-9)


def test_wiql_with_published_exploration_chooses_at_random_at_the_published_rate():
    learner, random = Learner(Problem([0, 1]), partial(POLICIES["wiql"], exploration=1.0)), np.random.default_rng(0)
    explored = sum(not learner.step(Batch(random.integers(2, size=100), 9)).current.any() for _ in range(400))
    assert explored == pytest.approx(sum(100 / (100 + step) for step in range(1, 401)), abs=30)


@pytest.mark.parametrize("name", ["myopic", "wiql", "ucwhittle", "thompson"])
def test_a_learner_finds_the_arms_that_activation_helps(name):
    assert mean_scores(WorldSpec("backfire", arms=40, budget=10, steps=300), name)[0] > 0.4
