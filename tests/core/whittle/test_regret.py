import numpy as np
import pytest
from mdps import best_action_values, random_arms
from scipy.linalg import block_diag
from scipy.optimize import linprog

from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.batch import Batch
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.problem import Problem
from nswhittle.core.whittle.regret import Planner, regret_bound, rule_of

CASES = [(seed, 1 + seed % 5, (0.0, 0.5, 0.9, 0.99)[seed % 4]) for seed in range(20)]


def case(seed, state_count):
    random = np.random.default_rng(seed)
    return random, *random_arms(random, 7, state_count, 0.3), random.integers(state_count, size=7)


def relaxed_programme(transitions, rewards, discount, states, budget):
    """The best value under the discounted budget, as a linear programme over occupancies."""
    size = transitions.shape[1]
    flows = block_diag(*[(np.eye(size)[:, None] - discount * arm).reshape(-1, size).T for arm in transitions])
    spent = [np.tile([0, 1], len(states) * size)]
    return -linprog(-rewards.ravel(), spent, [budget / (1 - discount)], flows, np.eye(size)[states].ravel()).fun


@pytest.mark.parametrize(("seed", "state_count", "discount"), CASES)
def test_optimum_has_the_value_of_the_relaxed_linear_programme(seed, state_count, discount):
    random, transitions, rewards, states = case(seed, state_count)
    planner = Planner(rewards, discount)
    for budget in (2, 0, 7, 1, 3):  # one planner, so that what it keeps between steps is tested too
        states = random.permutation(states)
        if budget == 1:
            transitions = transitions[::-1]
        optimum = planner.optimum(transitions, states, budget)
        value = optimum.action_values.max(1).sum() + optimum.price * budget / (1 - discount)
        assert value == pytest.approx(relaxed_programme(transitions, rewards, discount, states, budget), rel=1e-8)


@pytest.mark.parametrize(("seed", "state_count", "discount"), CASES)
def test_regret_is_the_discounted_sum_of_the_gaps_that_a_rule_meets(seed, state_count, discount):
    random, transitions, rewards, states = case(seed, state_count)
    optimum, rule = Planner(rewards, discount).optimum(transitions, states, 2), random.random((7, state_count))
    q = np.array([best_action_values(*arm, discount, optimum.price) for arm in zip(transitions, rewards, strict=True)])
    gaps, chances = q.max(2, keepdims=True) - q, np.stack([1 - rule, rule], axis=2)
    where, expected = np.eye(state_count)[states], 0.0
    for _ in range(2500 if discount > 0.9 else 250):
        expected += (where[..., None] * chances * gaps).sum()
        where = discount * np.einsum("is,isa,isat->it", where, chances, transitions)
    assert optimum.regret(rule) == pytest.approx(expected, abs=1e-7)
    assert optimum.regret(q.argmax(2)) == pytest.approx(0, abs=1e-7)
    actions = rule.round().astype(int)[np.arange(7), states]
    assert optimum.action_regret(actions) == pytest.approx(gaps[np.arange(7), states, actions].sum(), abs=1e-7)
    assert optimum.action_regret(actions) <= optimum.regret(rule.round()) + 1e-9


def test_arms_without_a_state_count_for_nothing():
    random, transitions, rewards, states = case(0, 3)
    states[[1, 4]], rule = (ABSENT, UNSEEN), random.random((7, 3))
    kept = [0, 2, 3, 5]
    whole = Planner(rewards, 0.9).optimum(transitions, states[:6], 1)
    part = Planner(rewards[kept], 0.9).optimum(transitions[kept], states[kept], 1)
    assert (whole.price, whole.regret(rule[:6])) == pytest.approx((part.price, part.regret(rule[kept])))


@pytest.mark.parametrize(("policy", "rule"), [("random", [0.3, 0.3]), ("worst-first", [0.5, 0]), ("paper", [1, 1])])
def test_ties_share_the_budget_unless_the_policy_names_its_price(policy, rule):
    decision = Learner(Problem([0, 1]), POLICIES[policy]).step(Batch(np.repeat([0, 1], [6, 4]), 3))
    np.testing.assert_allclose(rule_of(decision), np.tile(rule, (10, 1)))


def test_bound_has_the_theorems_exponents():
    assert regret_bound(3, 4, 10_000, 16) == pytest.approx(9 * 2 * 2 * 1000)
    assert regret_bound(3, 4, 10_000, 0) == pytest.approx(9 * 2 * 100)
