import contextlib
import io
import itertools

import numpy as np
import pytest
from mdps import best_action_values, every_rule, random_arms

from nswhittle.core import whittle_indices
from nswhittle.core.whittle.indices import solve_indices


def reference_indices(transitions, rewards, discount):
    """From markovianbandit-pkg; None for an arm that is not indexable."""
    with np.errstate(), contextlib.redirect_stdout(io.StringIO()):  # importing it makes NumPy raise on 0 / 0
        bandit = pytest.importorskip("markovianbandit").RestlessBandit(transitions, rewards)
        return bandit.whittle_indices(discount=discount) if bandit.is_indexable(discount) else None


def indexable_by_brute_force(transitions, rewards, discount):
    """Whether the resting states only grow with the price, looking between all prices where two rules cross."""
    rules, earned, activations = every_rule(transitions, rewards, discount)
    earned, activations = earned.sum(1), activations.sum(1)
    first, second = np.triu_indices(len(rules), 1)
    with np.errstate(all="ignore"):
        crossings = (earned[first] - earned[second]) / (activations[first] - activations[second])
    crossings = np.unique(crossings[np.isfinite(crossings)])
    prices = (crossings[1:] + crossings[:-1]) / 2
    return bool((np.diff(rules[(earned - prices[:, None] * activations).argmax(1)], axis=0) <= 0).all())


def test_indices_agree_with_markovianbandit_on_a_thousand_indexable_arms():
    random, errors = np.random.default_rng(0), []
    while len(errors) < 1000:
        arm = random_arms(random, 1, random.integers(2, 21), random.choice([0.2, 1.0]))
        discount = random.uniform(0.5, 0.99)
        if (expected := reference_indices(arm[0][0], arm[1][0], discount)) is not None:
            errors.append(np.abs(whittle_indices(*arm, discount)[0] - expected).max())
    print(f"worst error {max(errors):.1e}")
    assert max(errors) < 1e-8


def test_the_reference_leaves_numpys_error_state_alone():
    transitions, rewards = random_arms(np.random.default_rng(0), 1, 3)
    reference_indices(transitions[0], rewards[0], 0.9)
    assert np.geterr()["divide"] == "warn"


@pytest.mark.parametrize(("states", "discount"), [*itertools.product((1, 2, 3, 6), (0.0, 0.9, 0.999))])
def test_at_its_index_a_state_is_indifferent(states, discount):
    transitions, rewards = random_arms(np.random.default_rng(states), 20, states)
    indices, indexable = solve_indices(transitions, rewards, discount)
    assert indexable.sum() > 15
    for arm, state in itertools.product(np.flatnonzero(indexable), range(states)):
        rest, activate = best_action_values(transitions[arm], rewards[arm], discount, indices[arm, state])[state]
        assert activate == pytest.approx(rest, abs=1e-8)


@pytest.mark.parametrize("states", [3, 4, 5])
def test_indexable_flag_agrees_with_brute_force_and_every_index_is_finite(states):
    transitions, rewards = random_arms(np.random.default_rng(states), 1500, states, 0.15)
    indices, indexable = solve_indices(transitions, rewards, 0.95)
    expected = [indexable_by_brute_force(*arm, 0.95) for arm in zip(transitions, rewards, strict=True)]
    assert expected.count(False) >= 5
    assert indexable.tolist() == expected
    assert np.isfinite(indices).all()


@pytest.mark.parametrize(("states", "discount"), [*itertools.product((2, 3), (0.0, 0.5, 0.99))])
def test_every_deterministic_arm_gets_finite_indices_that_are_right_if_it_is_indexable(states, discount):
    targets = np.array(list(itertools.product(range(states), repeat=2 * states))).reshape(-1, states, 2)
    transitions, rewards = np.eye(states)[targets], np.linspace(0, 1, states)[:, None] * [1, 0.8]
    indices, indexable = solve_indices(transitions, rewards, discount)
    assert np.isfinite(indices).all()
    for arm, state in itertools.product(np.flatnonzero(indexable), range(states)):
        rest, activate = best_action_values(transitions[arm], rewards, discount, indices[arm, state])[state]
        assert activate == pytest.approx(rest, abs=1e-7)


@pytest.mark.parametrize("states", [2, 5])
def test_an_absorbing_state_has_the_difference_of_its_rewards(states):
    transitions, rewards = random_arms(np.random.default_rng(0), 50, states)
    transitions[:, 0] = np.eye(states)[0]
    indices = whittle_indices(transitions, rewards, 0.95)
    assert np.isfinite(indices).all()
    np.testing.assert_allclose(indices[:, 0], rewards[:, 0, 1] - rewards[:, 0, 0], atol=1e-10)


@pytest.mark.parametrize("states", [1, 2, 7])
def test_an_arm_that_ignores_activation_has_the_difference_of_its_rewards(states):
    transitions, rewards = random_arms(np.random.default_rng(0), 50, states)
    transitions[:, :, 1] = transitions[:, :, 0]
    np.testing.assert_allclose(whittle_indices(transitions, rewards, 0.99), np.diff(rewards)[..., 0], atol=1e-12)


def test_a_batch_spread_over_threads_equals_its_arms_alone():
    transitions, rewards = random_arms(np.random.default_rng(0), 400, 12)
    alone = [whittle_indices(transitions[[arm]], rewards[arm], 0.9)[0] for arm in range(400)]
    np.testing.assert_array_equal(whittle_indices(transitions, rewards, 0.9), alone)


def test_no_arms_get_no_indices():
    assert whittle_indices(np.empty((0, 3, 2, 3)), np.zeros((3, 2)), 0.9).shape == (0, 3)


EVEN = np.full((1, 2, 2, 2), 0.5)


@pytest.mark.parametrize(
    ("transitions", "rewards", "discount", "message"),
    [
        (EVEN, np.eye(2), 1.0, "discount is 1.0"),
        (EVEN, np.eye(2), np.nan, "discount is nan"),
        (EVEN[0], np.eye(2), 0.9, r"transitions has shape \(2, 2, 2\)"),
        (EVEN, np.eye(3), 0.9, r"rewards has shape \(3, 3\)"),
        (EVEN, [[0, 0], [np.nan, 1]], 0.9, r"rewards\[1, 0\]"),
        (EVEN * [[1], [1.1]], np.eye(2), 0.9, r"transitions\[0, 0, 1\]"),
        (EVEN * [3, -1], np.eye(2), 0.9, "non-negative"),
        (EVEN * np.nan, np.eye(2), 0.9, "sum to 1"),
    ],
)
def test_bad_input_is_refused_with_its_place(transitions, rewards, discount, message):
    with pytest.raises(ValueError, match=message):
        whittle_indices(transitions, rewards, discount)


@pytest.mark.parametrize("state_count", [1, 3, 7])
def test_an_arms_indices_do_not_depend_on_its_neighbours(state_count):
    random = np.random.default_rng(state_count)
    transitions = random.dirichlet(np.full(state_count, 0.2), (2003, state_count, 2))
    rewards, some = random.random((2003, state_count, 2)), random.permutation(2003)[:19]
    together = solve_indices(transitions, rewards, 0.99)
    for arms in (some, *some[:, None]):
        for found, expected in zip(solve_indices(transitions[arms], rewards[arms], 0.99), together, strict=True):
            assert found.tobytes() == expected[arms].tobytes()


@pytest.mark.parametrize("state_count", [2, 3])
@pytest.mark.parametrize("action", [0, 1])
@pytest.mark.parametrize("start", [[np.nan, 1], [np.inf, 0], [-0.1, 1.1], [0.5, 0.49]])
def test_a_bad_row_is_found_in_the_last_arm(state_count, action, start):
    transitions = np.full((11, state_count, 2, state_count), 1 / state_count)
    transitions[10, 1, action] = [*start, 0][:state_count]
    with pytest.raises(ValueError, match=rf"transitions\[10, 1, {action}\]"):
        whittle_indices(transitions, np.ones((state_count, 2)), 0.9)
