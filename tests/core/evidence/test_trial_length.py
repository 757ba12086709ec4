import numpy as np
import pytest

from nswhittle.core.evidence.benefit import compare_shares, with_anytime_interval
from nswhittle.core.evidence.trial_length import Noise


def test_trial_of_the_planned_length_finds_the_gain_about_as_often_as_promised():
    random, arms, gain = np.random.default_rng(0), 300, 0.07
    levels = random.uniform(0.1, 0.8, arms)
    log = (random.random((80, arms)) < levels).astype(float)
    steps, found = Noise.of(log).steps_needed(gain, arms, 0.3), []
    for _ in range(200):
        in_control = random.random(arms) < 0.3
        totals = random.binomial(steps, levels + gain * ~in_control), np.full(arms, steps), in_control
        benefit = with_anytime_interval(compare_shares(*totals, 0.95), *totals, log[40:].mean(0)[:, None], steps)
        found.append(benefit.anytime_low > 0)
    assert np.mean(found) == pytest.approx(0.8, abs=0.15)


def test_differences_that_last_can_put_a_small_gain_out_of_reach():
    noise = Noise(lasting=0.01, passing=0.2)
    assert noise.steps_needed(0.01, 100, 0.5) is None
    assert noise.steps_needed(0.1, 500, 0.5) < noise.steps_needed(0.1, 500, 0.1)


def test_log_of_a_few_arms_gives_no_plan():
    assert Noise.of(np.random.default_rng(0).random((50, 4))) is None
