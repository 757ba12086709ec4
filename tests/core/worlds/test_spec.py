from dataclasses import replace

import numpy as np
import pytest

from nswhittle.core.arrays import ABSENT
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.families import FAMILIES


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("states", [2, 5, 50])
def test_every_family_draws_distributions_that_differ_between_arms(family, states):
    rows = WorldSpec(family, "gradual", states=states, arms=40, steps=3, change="both").draw(0).transitions(1)
    assert rows.shape == (40, states, 2, states)
    assert rows.min() >= 0
    np.testing.assert_allclose(rows.sum(3), 1)
    assert rows.std(0).max() > 0.05


def changed(drift, **fields):
    """[step, arm]: whether the arm's transitions differ from those of the step before."""
    world = WorldSpec("adherence", drift, arms=300, steps=61, **fields).draw(0)
    return np.diff([world.transitions(step) for step in range(61)], axis=0).any((2, 3, 4))


def test_each_drift_changes_the_arms_and_steps_that_it_says():
    assert not changed("none").any()
    assert sorted(changed("abrupt", changes=2).sum(1))[-3:] == [0, 300, 300]
    assert changed("gradual").all()
    per_arm = changed("per-arm")
    assert per_arm.sum(0).max() == 1
    assert per_arm.sum() == pytest.approx(180, abs=35)
    assert per_arm.sum(1).max() < 15


def test_periodic_drift_returns_after_two_changes():
    world = WorldSpec("rare", "periodic", steps=41, changes=2).draw(0)
    np.testing.assert_allclose(world.transitions(40), world.transitions(0), atol=1e-12)
    assert np.abs(world.transitions(20) - world.transitions(0)).max() > 0.5


@pytest.mark.parametrize(("change", "least", "most"), [("population", 0.7, 1), ("arms", -0.2, 0.2)])
def test_a_change_of_the_population_keeps_the_arms_order_and_a_change_of_arms_does_not(change, least, most):
    world = WorldSpec("adherence", "abrupt", change=change).draw(0)
    first, last = (world.transitions(step)[:, 0, 1, 1] for step in (0, 249))
    assert np.abs(first - last).max() > 0.01
    assert least < np.corrcoef(first, last)[0, 1] < most


def test_variation_is_the_distance_between_eras_times_the_changes():
    world = WorldSpec("ladder", "periodic", states=4, arms=10, steps=31, changes=3).draw(0)
    distance = np.abs(world.transitions(30) - world.transitions(0)).sum(3).max((1, 2)).sum()
    assert world.variation() == pytest.approx(3 * distance)


@pytest.mark.parametrize(("arms", "lifetime"), [(40, 20), (7, 3), (3, 7), (5, 1)])
def test_with_a_lifetime_the_cohort_keeps_its_size_and_each_newcomer_stays_that_long(arms, lifetime):
    world = WorldSpec("rare", arms=arms, steps=60, lifetime=lifetime).draw(0)
    present = np.array([world.attendance(step) != ABSENT for step in range(60)])
    assert set(present.sum(1)) == {arms}
    assert set(present[:, ~present[0] & ~present[-1]].sum(0)) == {lifetime}


@pytest.mark.parametrize(("signal", "least", "most"), [(0.9, 0.6, 1), (0.0, -0.1, 0.1)])
def test_the_first_feature_and_the_group_predict_the_effect_as_far_as_the_signal_says(signal, least, most):
    plain = WorldSpec("adherence", arms=2000)
    world = replace(plain, features=2, groups=3, signal=signal).draw(0)
    np.testing.assert_array_equal(world.transitions(0), plain.draw(0).transitions(0))
    effect = np.diff(world.transitions(0)[:, 0, :, 1])[:, 0]
    first, second, group = np.corrcoef([effect, *world.features.T, world.groups])[0, 1:]
    assert least < first < most
    assert least < group < most
    assert abs(second) < 0.1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"drift": "sudden"}, "drift is 'sudden'; it must be one of none, abrupt"),
        ({"memory": "long"}, "memory is 'long'; it must be one of none, fatigue"),
        ({"states": 1}, "states is 1"),
        ({"missing": float("nan")}, "missing is nan"),
        ({"discount": 1}, "discount is 1"),
        ({"arms": 10**6, "states": 50}, "over the limit"),
        ({"steps": 10**6, "lifetime": 1}, "over the limit"),
    ],
)
def test_a_bad_spec_is_refused_before_anything_is_drawn(fields, message):
    with pytest.raises(ValueError, match=message):
        WorldSpec("rare", **fields)
