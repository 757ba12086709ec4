import math

import numpy as np
import pytest
from mdps import best_action_values, best_row, random_arms

from nswhittle.core.whittle.optimism import confidence_radius, extended_value_iteration


def sets(seed, states):
    random = np.random.default_rng(seed)
    estimate, rewards = random_arms(random, 3, states, 0.5)
    return estimate, random.choice([0, 0.05, 0.4, 1.2, 2, 5], rewards.shape), rewards


@pytest.mark.parametrize(("states", "discount", "price"), [(1, 0.9, 0), (2, 0.9, 0.1), (4, 0.5, 0.3), (9, 0.97, 0.05)])
def test_values_are_the_fixed_point_of_a_linear_programme_for_the_inner_maximum(states, discount, price):
    estimate, radius, rewards = sets(states, states)
    found, errors = extended_value_iteration(estimate, radius, rewards, discount, price, 5000, 1e-12), []
    for arm, state, action in np.ndindex(radius.shape):
        row, values = (arm, state, action), found.action_values[arm].max(1)
        best = best_row(estimate[row], radius[row], values)
        errors.append(abs(rewards[row] - price * action + discount * best - found.action_values[row]))
        assert found.transitions[row] @ values == pytest.approx(best, abs=1e-8)
    print(f"worst error {max(errors):.1e}")
    assert max(errors) < 1e-8
    assert (np.abs(found.transitions - estimate).sum(3) <= radius + 1e-12).all()
    assert found.transitions.min() >= 0
    np.testing.assert_allclose(found.transitions.sum(3), 1)


@pytest.mark.parametrize("sweeps", [1, 2, 5])
def test_it_stops_after_the_given_number_of_sweeps(sweeps):
    estimate, radius, rewards = sets(0, 3)
    expected = np.zeros(radius.shape)
    for _ in range(sweeps):
        best = [best_row(estimate[row], radius[row], expected[row[0]].max(1)) for row in np.ndindex(radius.shape)]
        expected = rewards - [0, 0.2] + 0.9 * np.reshape(best, radius.shape)
    found = extended_value_iteration(estimate, radius, rewards, 0.9, 0.2, sweeps, 0.0)
    np.testing.assert_allclose(found.action_values, expected, atol=1e-8)


def test_it_stops_at_the_first_sweep_that_changes_less_than_the_tolerance():
    found = extended_value_iteration(np.ones((1, 1, 2, 1)), np.zeros((1, 1, 2)), np.ones((1, 2)), 0.5, 0, 99, 0.2)
    assert found.action_values.tolist() == [[[1 + 0.5 + 0.25 + 0.125] * 2]]


def test_a_radius_of_zero_gives_the_plain_optimum_and_a_wider_one_never_less():
    estimate, radius, rewards = sets(1, 4)
    plain, wide = (extended_value_iteration(estimate, r, rewards, 0.9, 0.1, 999, 1e-12) for r in (0 * radius, radius))
    expected = [best_action_values(*arm, 0.9, 0.1) for arm in zip(estimate, rewards, strict=True)]
    np.testing.assert_allclose(plain.action_values, expected, atol=1e-9)
    assert (wide.action_values >= plain.action_values).all()


def test_activations_are_the_fall_of_the_value_with_the_price():
    found, dearer = (extended_value_iteration(*sets(2, 4), 0.9, price, 999, 1e-13) for price in (0.1, 0.1 + 1e-6))
    slope = (found.action_values.max(2) - dearer.action_values.max(2)) / 1e-6
    assert slope.max() > 1
    np.testing.assert_allclose(found.activations, slope, atol=1e-4)


def test_radius_is_the_papers_with_visits_floored_at_one():
    first = math.sqrt(2 * 3 * math.log(3 * 2 * 200 / 0.05))
    np.testing.assert_allclose(confidence_radius(np.array([0, 1, 100]), 3, 200, 0.05), [first, first, first / 10])
