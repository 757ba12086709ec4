import math
from functools import partial

import numpy as np
import pytest
from mdps import best_action_values

from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.learner import Learner
from nswhittle.core.policies import Paper
from nswhittle.core.problem import Problem
from nswhittle.core.whittle.optimism import extended_value_iteration
from nswhittle.core.whittle.regret import rule_of
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.single_run import play

TWO_STATES = Problem([0, 1])


def paper(problem=TWO_STATES, **settings):
    return Learner(problem, partial(Paper, **settings))


def trained(seed=0, states=3, **settings):
    """A learner whose sets have shrunk, and its next batch."""
    world, random = WorldSpec("scattered", states=states, arms=6, cost=0.05).draw(seed), np.random.default_rng(seed)
    learner = paper(world.problem, **settings)
    batch = Batch(random.integers(states, size=6), 1)
    learner.observe(batch)
    learner.policy.arms["counts"][:] = random.multinomial(3000, world.transitions(0))
    return learner, batch


def test_window_and_widening_follow_the_theorem():
    learner = paper(Problem([0, 0.5, 1]), horizon=10_000, variation_budget=16.0)
    learner.observe(Batch(np.zeros(4, int), 1))
    assert learner.policy.arms["window"].tolist() == [150] * 4  # 3 √(10,000 / 4)
    np.testing.assert_allclose(learner.policy.arms["widening"], math.sqrt(16 * 150 / 10_000))


@pytest.mark.parametrize(
    ("settings", "window", "widening"),
    [
        ({}, 400, 1 / 400),
        ({"variation_budget": 1e-300}, 400, 0),
        ({"variation_budget": 1e6}, 1, 50),
        ({"variation_budget": 4.0, "window": 25}, 25, 0.5),
        ({"variation_budget": 4.0, "widening": 0.0}, 20, 0),
    ],
)
def test_window_stays_between_one_and_the_horizon_and_direct_settings_override(settings, window, widening):
    learner = paper(horizon=400, **settings)
    learner.observe(Batch(np.zeros(1, int), 1))
    assert (learner.policy.arms["window"][0], learner.policy.arms["widening"][0]) == pytest.approx((window, widening))


def test_an_arms_own_tuning_overrides_the_cohorts():
    own = np.array([[7, 0.3, np.nan], [np.nan, np.nan, 16]])
    learner = paper(horizon=400, variation_budget=3.0)
    for _ in range(60):
        learner.step(Batch(np.zeros(3, int), 1, profiles={"tuning": Profile(np.arange(2), own)}))
    assert learner.policy.arms["counts"].sum((1, 2, 3)).tolist() == [7, 10, 40]
    assert learner.policy.drift(learner.roster).windows.tolist() == [7, 10, 40]
    np.testing.assert_allclose(learner.policy.arms["widening"], [0.3, math.sqrt(30 / 400), math.sqrt(120 / 400)])


def test_a_gap_is_not_counted_as_a_transition():
    learner = paper()
    for state in (0, ABSENT, 1, UNSEEN, 0, 1):
        learner.step(Batch(np.array([state]), 0))
    assert learner.policy.estimate(learner.roster, 0).counts.tolist() == [[[0, 1], [0, 0]], [[0, 0], [0, 0]]]


@pytest.mark.parametrize("seed", range(4))
def test_price_minimises_the_optimistic_dual_on_a_grid(seed):
    learner, batch = trained(seed, tolerance=1e-10)
    sets, rewards = learner.policy.confidence_sets(slice(None)), learner.problem.rewards

    def dual(price):
        values = extended_value_iteration(*sets, rewards, 0.9, price, 2000, 1e-11).action_values.max(2)
        return values[np.arange(6), batch.states].sum() + price * batch.budget / 0.1

    grid = np.linspace(0, 2, 1001)
    duals, price = [dual(price) for price in grid], learner.decide(batch).price
    assert price > 0.01
    assert price == pytest.approx(grid[np.argmin(duals)], abs=0.002)
    assert dual(price) <= min(duals) + 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_its_rule_activates_where_the_optimistic_model_prefers_to_at_its_price(seed):
    learner, batch = trained(seed)
    decision = learner.decide(batch)
    models = [learner.policy.estimate(learner.roster, arm).optimistic for arm in range(6)]
    advantage = np.diff([best_action_values(model, learner.problem.rewards, 0.9, decision.price) for model in models])
    clear = np.abs(advantage[..., 0]) > 1e-6
    np.testing.assert_array_equal(rule_of(decision)[clear], advantage[clear, 0] > 0)
    assert decision.activate.tolist() == [decision.current.argmax()]


@pytest.mark.parametrize("settings", [{"sweeps": 1}, {"tolerance": 5.0}])
def test_a_single_sweep_sees_no_future_so_it_prices_activation_at_nothing(settings):
    learner, batch = trained(**settings)
    assert learner.decide(batch).price == 0
    assert trained()[0].decide(batch).price > 0.01


def test_the_first_optimistic_model_is_found_at_the_initial_price_and_later_ones_at_the_last_price():
    problem = Problem([[0.5, 0.5], [0.0, 1.0]])  # state 1 is the better one only while activation is cheap

    def favoured(learner):
        return learner.policy.estimate(learner.roster, 0).optimistic[0, 0].argmax()

    cheap, dear, batch = paper(problem, initial_price=0.0), paper(problem, initial_price=0.9), Batch(np.array([0]), 1)
    cheap.observe(batch)
    dear.observe(batch)
    assert (favoured(cheap), favoured(dear)) == (1, 0)
    cheap.record(np.array([0]), 0.9)
    cheap.observe(batch)
    assert favoured(cheap) == 0


def test_saturation_is_the_share_of_present_rows_whose_radius_reaches_two():
    learner = paper(horizon=200)  # the radius √(4 ln 16,000 / n) + 1 / 200 falls below 2 at n = 10
    shares = [learner.step(Batch(np.array([0, ABSENT]), 0)).ranking.saturated for _ in range(12)]
    assert shares == [1.0] * 10 + [0.75] * 2


def test_saturated_sets_tie_every_index_at_zero():
    world = WorldSpec("ladder", states=4, arms=30, budget=3, steps=30).draw(0)
    for turn in play(world, paper(world.problem, widening=2.0)):
        assert (turn.decision.ranking.saturated, len(turn.decision.activate)) == (1, 3)
        assert not turn.decision.current.any()
        assert rule_of(turn.decision).all()


def covered_throughout(spec, shrink=1.0, **settings):
    """For each arm, whether all its true rows lay in their sets at every step, and the last step's median radius."""
    world = spec.draw(0)
    learner, covered = paper(world.problem, horizon=spec.steps, sweeps=20, **settings), np.ones(spec.arms, bool)
    for turn in play(world, learner):
        centres, radii = learner.policy.confidence_sets(slice(None))
        covered &= (np.abs(centres - world.transitions(turn.step)).sum(3) <= shrink * radii).all((1, 2))
    return covered, np.median(radii)


@pytest.mark.parametrize(("states", "delta"), [(2, 0.05), (4, 0.05)])
def test_true_transitions_stay_in_the_sets_at_least_as_often_as_delta_promises(states, delta):
    spec = WorldSpec("scattered", states=states, arms=200, budget=80, steps=600)
    covered, radius = covered_throughout(spec, delta=delta)
    assert radius < 1.5
    assert covered.mean() >= 1 - delta


def test_sets_a_fifth_as_wide_break_that_promise():
    assert covered_throughout(WorldSpec("scattered", arms=200, budget=80, steps=300), shrink=0.2)[0].mean() < 0.95


def test_under_drift_a_short_window_and_widening_keep_the_truth_that_all_history_loses():
    spec = WorldSpec("scattered", "abrupt", arms=50, budget=20, steps=1000)
    assert covered_throughout(spec, variation_budget=spec.draw(0).variation())[0].mean() >= 0.95
    assert covered_throughout(spec)[0].mean() < 0.95
