"""Rewards in any units: the same decisions, with indices, prices and gains in those units."""

import numpy as np
import pytest

from nswhittle.core import POLICIES, Batch, Learner, Policy, Problem, Profile, Ranking, Rules

UNIT = np.array([[0, 0], [0.5, 0.25], [1, 0.75]])


def states(step):
    return np.random.default_rng(step).integers(0, 3, 20)


@pytest.mark.parametrize("policy", ["adaptive", "paper", "wiql", "worst-first"])
@pytest.mark.parametrize(("low", "span"), [(0, 256), (-40, 32), (-3, 0.5)])
def test_decisions_do_not_depend_on_the_scale_and_come_back_in_its_units(policy, low, span):
    plain, money = (Learner(Problem(rewards, seed=1), POLICIES[policy]) for rewards in (UNIT, low + span * UNIT))
    for step in range(6):
        batch = Batch(states(step), 4)
        expected, found = plain.step(batch), money.step(batch)
        assert found.activate.tolist() == expected.activate.tolist()
        assert found.indices == pytest.approx(span * expected.indices)
        assert found.ranking.indices == pytest.approx(span * expected.ranking.indices)
        assert found.price == pytest.approx(span * expected.price)
    assert money.budget_gains(batch, Rules(), [2, 9]) == pytest.approx(
        span * plain.budget_gains(batch, Rules(), [2, 9])
    )
    if estimate := plain.estimate(0):
        assert money.estimate(0).effect == pytest.approx(span * estimate.effect)


class Costly(Policy):
    """An activation is worth what it adds to this step's reward."""

    def rank(self, roster, budget):
        assert 0 <= self.problem.rewards.min() <= self.problem.rewards.max() <= 1
        assert 0 <= roster.rewards.min() <= roster.rewards.max() <= 1
        return Ranking(roster.arm_rewards[..., 1] - roster.arm_rewards[..., 0])


def test_an_arm_with_rewards_beyond_the_cohorts_widens_the_scale_and_it_survives_a_restore():
    problem = Problem([[-10, 20]])
    learner, restored = Learner(problem, Costly), Learner(problem, Costly)
    own = {"rewards": Profile(np.array([1]), np.array([[[-50.0, 450.0]]]))}
    assert learner.step(Batch([0, 0], 2, profiles=own)).indices == pytest.approx([500, 30])
    restored.restore(learner.dump())
    assert restored.step(Batch([0, 0, 0], 3)).indices == pytest.approx([500, 30, 30])


def test_tiny_rewards_do_not_all_tie():
    learner = Learner(Problem([[0, 1e-13], [0, 3e-13]]), Costly)
    assert learner.step(Batch([0] * 50 + [1], 1)).activate.tolist() == [50]


@pytest.mark.parametrize("reward", [np.inf, np.nan, 1e200])
def test_a_reward_that_is_not_finite_is_refused(reward):
    with pytest.raises(ValueError, match="finite"):
        Problem([0, reward])
