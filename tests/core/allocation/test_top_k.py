import numpy as np
import pytest
from programmes import batch_of, learner_of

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
