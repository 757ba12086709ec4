import numpy as np
import pytest

from nswhittle.core import POLICIES, UNSEEN, Batch, Learner, Problem, Rules

CLOSED = 0


def learner():
    return Learner(Problem([0, 0.5, 1]), POLICIES["worst-first"])  # which likes the closed state best


@pytest.mark.parametrize("others", [{}, {"fill_budget": True}, {"exploration_share": 1}, {"longest_wait": 1}])
def test_no_rule_chooses_an_arm_last_seen_in_such_a_state_and_none_is_overdue(others):
    rules, cohort = Rules(never_in=[CLOSED], **others), learner()
    for states in ([CLOSED, 1, 2, CLOSED], [UNSEEN, 1, 2, CLOSED]):
        decision = cohort.step(Batch(states, 4), rules)
        assert (sorted(decision.activate), decision.conflicts) == ([1, 2], ())
    assert 0 in cohort.step(Batch([1, 1, 2, CLOSED], 4), rules).activate


def test_the_price_is_that_of_the_arms_in_play_and_forcing_one_is_a_conflict():
    decision = learner().step(Batch([CLOSED, 1, 2], 1, forced=np.array([1, 0, 0])), Rules(never_in=[CLOSED]))
    assert (decision.activate.tolist(), decision.price) == ([1], 0.5)
    assert [(each.rule, each.count) for each in decision.conflicts] == [("forced", 1)]


def test_an_unknown_state_is_refused():
    with pytest.raises(ValueError, match="never_in holds the state 3"):
        learner().step(Batch([1], 1), Rules(never_in=[3]))
