import numpy as np
import pytest
from programmes import batch_of, learner_of

from nswhittle.core import Batch, Learner, Problem, Profile
from nswhittle.core.allocation.rules import NO_RULES, Rules

both_paths = pytest.mark.parametrize("rules", [NO_RULES, Rules(caps={0: 99})], ids=["no rules", "idle rule"])


@both_paths
@pytest.mark.parametrize(
    ("budget", "expected", "price"), [(0, [], 0.9), (2, [3, 0], 0.5), (4, [3, 0, 4, 2], 0), (10**12, [3, 0, 4, 2], 0)]
)
def test_best_arms_come_first_and_negative_ones_never(rules, budget, expected, price):
    decision = learner_of([0.5, -0.1, -1e-14, 0.9, 0.2]).step(batch_of(5, budget), rules)
    assert decision.activate.tolist() == expected
    assert decision.price == price
    assert not decision.reasons.any()
    assert decision.conflicts == ()
    assert decision.probabilities is None


@both_paths
def test_absent_and_ineligible_arms_are_passed_over(rules):
    decision = learner_of([4, 3, 2, 1]).step(batch_of(4, 3, absent=[0], ineligible=[2]), rules)
    assert decision.activate.tolist() == [1, 3]


@both_paths
def test_ties_fall_evenly_over_seeds_and_the_same_for_one_seed(rules):
    def winners():
        return [learner_of([1, 1 + 1e-13, 1, 0], seed).step(batch_of(4, 1), rules).activate[0] for seed in range(300)]

    first = winners()
    assert first == winners()
    assert np.bincount(first) == pytest.approx([100, 100, 100], abs=30)


@pytest.mark.parametrize("rules", [NO_RULES, Rules(1, 3, {}, {0: 1}, True, 0.5)])
@pytest.mark.parametrize("batch", [batch_of(0, 3), batch_of(2, 3, absent=[0, 1])])
def test_no_arms_give_an_empty_decision(rules, batch):
    decision = learner_of([1, 1]).step(batch, rules)
    assert (len(decision.activate), decision.price, decision.conflicts) == (0, 0, ())


@pytest.mark.parametrize("rules", [NO_RULES, Rules(cooldown=1), Rules(exploration_share=0.5)])
def test_among_ties_forcing_one_arm_in_or_out_moves_one_other(rules):
    for seed in range(10):

        def listed(**more):
            return set(learner_of([1] * 40, seed).step(batch_of(40, 6, **more), rules).activate.tolist())  # noqa: B023

        usual = listed()
        outsider, insider = min(set(range(40)) - usual), min(usual)
        assert listed(forced=[outsider]) - usual == {outsider}
        assert usual - listed(ineligible=[insider]) == {insider}
        assert listed(ineligible=[outsider]) == usual


@pytest.mark.parametrize("policy", ["myopic", "worst-first", "thompson"])
@pytest.mark.parametrize("factor", [1e-9, 1e9, 1e13])
def test_one_arms_rewards_or_weight_make_no_ties_among_the_others(policy, factor):
    def lists(**profiles):
        learner, eligible = Learner(Problem([0, 0.4, 0.5, 1]), policy), np.arange(30) > 0
        own = {name: Profile(np.array([0]), np.array([values])) for name, values in profiles.items()}
        history = np.random.default_rng(1).integers(4, size=(12, 30))
        return [learner.step(Batch(states, 6, eligible=eligible, profiles=own)).activate.tolist() for states in history]

    assert lists(weight=factor) == lists(rewards=np.outer([0, 0.4, 0.5, 1], [factor, factor])) == lists()
