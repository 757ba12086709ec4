import numpy as np
import pytest
from programmes import batch_of, learner_of

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.decision import Reason

INDICES = [9, 8, 7, 6, 5, 4, 3, -1, -2, -3]
GROUPS = [0, 1, 2, 1, 1, 1, 0, 2, 2, 2]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (Rules(exploration_share=0.5), [1, 1, *[2 / 8] * 8]),
        (Rules(exploration_share=0.1), [1, 1, 1, 0.6 + 0.4 / 7, *[0.4 / 7] * 6]),
        (Rules(exploration_share=0.5, caps={0: 1, 1: 1}), [1, 1, 0.5, 0, 0, 0, 0, 0.5, 0.5, 0.5]),
        (Rules(exploration_share=1, caps={1: 1}), [0.5, 0.25, 0.5, 0.25, 0.25, 0.25, 0.5, 0.5, 0.5, 0.5]),
    ],
)
def test_probabilities_match_a_count_by_hand(rules, expected):
    assert learner_of(INDICES).step(batch_of(GROUPS, 4), rules).probabilities == pytest.approx(expected)


@pytest.mark.parametrize(
    "rules",
    [
        Rules(exploration_share=0.3),
        Rules(exploration_share=0.9, caps={1: 1, 2: 2}),
        Rules(exploration_share=0.5, longest_wait=3, cooldown=1, floors={2: 1}, caps={1: 2}),
    ],
)
def test_probabilities_match_frequencies_over_seeds(rules):
    runs, counts, batch = 700, np.zeros(10), batch_of(GROUPS, 5, forced=[6], ineligible=[0])
    stated = learner_of(INDICES).step(batch, rules).probabilities
    for seed in range(runs):
        decision = learner_of(INDICES, seed).step(batch, rules)
        assert (decision.probabilities == stated).all()
        counts[decision.activate] += 1
    assert ((stated > 0) & (stated < 1)).sum() >= 6
    assert (np.abs(counts / runs - stated) <= 3.5 * np.sqrt(stated * (1 - stated) / runs)).all()


def test_share_of_a_small_budget_is_rounded_without_bias():
    learner, rules = learner_of(INDICES), Rules(exploration_share=0.1)
    draws = [(learner.step(batch_of(10, 3), rules).reasons == Reason.EXPLORATION).sum() for _ in range(800)]
    assert set(draws) == {0, 1}
    assert np.mean(draws) == pytest.approx(0.3, abs=0.05)
