import numpy as np
import pytest
from programmes import batch_of, learner_of

from nswhittle.core.allocation.rules import NO_RULES, Rules


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (NO_RULES, [0, 5, 8, 9]),
        (Rules(floors={1: 1}, caps={0: 2}), [0, -2, 3, 6]),
        (Rules(exploration_share=1), [0, 7 / 4, 7 / 2, 7]),
    ],
)
def test_gain_is_the_sum_of_the_indices_chosen_and_changes_nothing(rules, expected):
    learner, batch = learner_of([5, 3, 1, -2, 7]), batch_of([0, 0, 0, 1, 1], 2, absent=[4])
    learner.observe(batch)
    before = {name: array.copy() for name, array in learner.dump().items()}
    assert learner.budget_gains(batch, rules, [0, 1, 2, 9]) == pytest.approx(expected)
    np.testing.assert_equal(learner.dump(), before)


def test_arms_are_ranked_once():
    steps = []
    learner, batch = learner_of(lambda step: steps.append(step) or [1, 2]), batch_of(2, 1)
    learner.observe(batch)
    learner.budget_gains(batch, NO_RULES, range(5))
    assert steps == [1]


def test_negative_budget_is_refused():
    with pytest.raises(ValueError, match=r"budgets\[1\] is -1"):
        learner_of([]).budget_gains(batch_of(0, 1), NO_RULES, [1, -1])
