import numpy as np
import pytest
from scipy.stats import norm, ttest_ind

from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.evidence.benefit import Benefit, anytime_bound, compare_shares
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.problem import Problem
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.single_run import step_rewards


@pytest.mark.parametrize(("control_spread", "pooled"), [(1.0, False), (0.05, True)])
def test_arms_of_equal_age_give_the_wider_of_welchs_and_students_intervals(control_spread, pooled):
    in_control = np.arange(20) < 6
    means = np.random.default_rng(0).random(20) * np.where(in_control, control_spread, 0.5)
    benefit = compare_shares(means * 7, np.full(20, 7), in_control, 0.9)
    expected = ttest_ind(means[6:], means[:6], equal_var=pooled).confidence_interval(0.9)
    assert (benefit.low, benefit.high) == pytest.approx(expected)


def test_too_little_data_gives_none():
    earned, in_control = np.array([1.0, 2.0, 1.0]), np.array([False, False, True])
    assert compare_shares(earned, np.array([2, 2, 0]), in_control, 0.9) == Benefit(2, 0, 0.75, *[None] * 4, 0.9)
    assert compare_shares(earned, np.full(3, 2), in_control, 0.9) == Benefit(2, 1, 0.75, 0.5, 0.25, None, None, 0.9)
    assert compare_shares(np.full(9, 0.3), np.full(9, 3), np.arange(9) < 4, 0.9).low is None


def test_level_out_of_range_is_refused():
    with pytest.raises(ValueError, match="level is 95"):
        compare_shares(np.ones(1), np.ones(1, int), np.ones(1, bool), 95)


def test_reward_counts_seen_states_real_actions_and_an_arms_own_rewards():
    problem = Problem(np.array([[0.1, 0.2], [0.4, 0.8]]))
    learner = Learner(problem, POLICIES["random"], Control(1e-9, POLICIES["random"]))
    own = {"rewards": Profile(np.array([1]), np.full((1, 2, 2), 0.7))}
    learner.step(Batch(np.array([1, 0, UNSEEN, ABSENT]), 0, profiles=own))
    learner.step(Batch(np.zeros(4, int), 0, was_activated=np.array([1, 0, 0, 0])))
    assert learner.benefit().treated_arms == 2
    assert learner.benefit().treated_reward == pytest.approx((0.8 + 0.7) / 2)


@pytest.mark.parametrize("policy", ["random", "worst-first", "thompson"])
def test_interval_holds_zero_at_its_rate_when_both_shares_have_one_policy(policy):
    held = []
    for seed in range(100):
        world = WorldSpec("adherence", arms=40, budget=6, steps=8).draw(seed)
        learner = Learner(world.problem, POLICIES[policy], Control(0.4, POLICIES[policy]))
        step_rewards(world, learner)
        benefit = learner.benefit(0.8)
        held.append(benefit.low <= 0 <= benefit.high)
    assert 0.7 <= np.mean(held) <= 0.93


def test_interval_finds_a_real_benefit():
    learner = Learner(Problem(np.array([0.0, 1.0])), POLICIES["worst-first"], Control(0.5, POLICIES["random"]))
    random, states = np.random.default_rng(0), np.ones(400, int)
    for _ in range(30):
        activate = learner.step(Batch(states, 40)).activate
        states = states * (random.random(400) > 0.1)
        states[activate] = 1
    assert learner.benefit().low > 0.2


def test_anytime_bound_holds_a_running_mean_at_every_step():
    steps = np.arange(1, 2001)
    scores = np.random.default_rng(0).normal(size=(1000, len(steps))).cumsum(1) / np.sqrt(steps)
    bounds = [anytime_bound(step, 0.8) for step in steps]
    assert 0.1 < (np.abs(scores) > bounds).any(1).mean() <= 0.2
    assert (np.abs(scores) > norm.ppf(0.9)).any(1).mean() > 0.8


def habitual_trial(control, steps):
    """Arms that differ for good, and that no action moves."""
    random, learner = np.random.default_rng(0), Learner(Problem(np.array([0.0, 1.0])), POLICIES["random"], control)
    habits = random.beta(0.5, 0.5, 200)
    states = (random.random((steps, 200)) < habits).astype(int)
    for now in states:
        learner.step(Batch(now, 20))
    return learner, states


def test_benefit_counts_from_the_start_until_the_end():
    learner, states = habitual_trial(Control(0.5, POLICIES["random"], start=5, end=9), 12)
    assert learner.benefit().control_reward == pytest.approx(states[4:8, learner.trial.in_control].mean())


def test_adjusted_difference_is_that_of_a_regression_on_the_past_and_is_more_exact():
    learner, states = habitual_trial(Control(0.5, POLICIES["random"], start=21), 41)
    benefit = learner.benefit()
    design = np.column_stack([~learner.trial.in_control, np.ones(200), states[:20].mean(0), states[20]])
    assert benefit.adjusted_difference == pytest.approx(np.linalg.lstsq(design, states[20:40].mean(0))[0][0], abs=1e-6)
    assert benefit.anytime_low < 0 < benefit.anytime_high
    assert benefit.anytime_high - benefit.anytime_low < 0.7 * (benefit.high - benefit.low)


def test_state_of_the_first_release_gives_the_same_difference_and_an_anytime_interval():
    control = Control(0.5, POLICIES["random"])
    learner, _ = habitual_trial(control, 10)
    added = ("control.first_count", "control.arms.earlier", "control.arms.entry")
    older = Learner(learner.problem, POLICIES["random"], control)
    older.restore({name: array for name, array in learner.dump().items() if not name.startswith(added)})
    benefit = older.benefit()
    assert benefit.adjusted_difference == pytest.approx(learner.benefit().difference)
    assert benefit.anytime_low < benefit.low == learner.benefit().low
