from dataclasses import replace

import numpy as np
import pytest
from programmes import Game, batch_of, learner_of

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.decision import Conflict, Reason


def schedule(learner, rules, batches):
    return [learner.step(batch, rules).activate.tolist() for batch in batches]


def test_waiting_arms_are_served_as_late_as_the_budget_allows():
    chosen = schedule(learner_of([6, 5, 4, 3, 2]), Rules(longest_wait=4), [batch_of(5, 2)] * 4)
    assert chosen == [[0, 1], [0, 1], [0, 2], [3, 4]]


def test_cap_brings_its_groups_deadlines_forward():
    rules = Rules(longest_wait=4, caps={0: 1})
    chosen = schedule(learner_of([-1, -2, -3]), rules, [batch_of([0, 0, 0], 3)] * 4)
    assert chosen == [[], [0], [1], [2]]


def test_newcomer_waits_from_joining():
    chosen = schedule(learner_of([1, -1]), Rules(longest_wait=3), [batch_of(1, 2)] * 2 + [batch_of(2, 2)] * 3)
    assert chosen == [[0], [0], [0], [0], [0, 1]]


def test_most_overdue_arm_goes_first():
    learner, rules = learner_of([1, 2]), Rules(longest_wait=1)
    schedule(learner, rules, [batch_of(1, 0), batch_of(2, 0)])
    decision = learner.step(batch_of(2, 1), rules)
    assert (decision.activate.tolist(), decision.reasons.tolist()) == ([0], [Reason.LONGEST_WAIT])
    assert decision.conflicts == (Conflict("longest_wait", 1),)


def test_one_large_budget_is_not_counted_on_again():
    rules = Rules(longest_wait=2, usual_budget=1)
    assert schedule(learner_of([-1, -2, -3]), rules, [batch_of(3, 9), batch_of(3, 1)]) == [[0, 1], [2]]


def test_arms_that_stay_ineligible_do_not_crowd_out_the_index():
    batches = [batch_of(9, 1, ineligible=range(2, 9))] * 20
    chosen = schedule(learner_of([1, -1, *[0] * 7]), Rules(longest_wait=5), batches)
    assert chosen[10:].count([1]) == 2


@pytest.mark.parametrize("cooldown", [0, 3, 5])
def test_waves_of_newcomers_meet_their_deadlines(cooldown):
    for seed in range(10):
        random = np.random.default_rng(seed)
        learner, rules = learner_of(random.normal(-1, 1, 24), seed), Rules(cooldown, 6)
        for step in range(36):
            assert not learner.step(batch_of(min(6 + step // 7 * 6, 24), 4), rules).conflicts


def test_no_safe_choice_departs_less_from_the_one_without_a_longest_wait():
    departures = 0
    for seed in range(150):
        random = np.random.default_rng(seed)
        groups, budget, wait = random.integers(0, 2, 5), int(random.integers(2, 4)), int(random.integers(2, 5))
        floors, caps = ({group: 1 for group in range(2) if random.random() < 0.3} for _ in range(2))
        rules = Rules(int(random.integers(min(wait, 3))), wait, floors, caps)
        game = Game(rules, budget, groups)
        if (position := game.start) not in game.safe:
            continue
        learner, batch = learner_of(random.normal(0, 1, (11, 5)).__getitem__, seed), batch_of(groups, budget)
        for _ in range(10):
            learner.observe(batch)
            wanted = set(learner.decide(batch, replace(rules, longest_wait=None)).activate)
            decision = learner.decide(batch, rules)
            learner.record(decision.activate, decision.price)
            chosen, safe = set(decision.activate), game.safe_choices(position)
            assert chosen in safe
            assert len(chosen - wanted) == min(len(arms - wanted) for arms in safe), seed
            departures += len(chosen - wanted)
            position = game.after(position, chosen)
    assert departures > 200
