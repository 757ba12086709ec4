from dataclasses import replace

import numpy as np
import pytest
from trials import ACTIONS, THREE_ACTIONS, trial

from nswhittle.core import ABSENT, POLICIES, UNSEEN, Problem, Rules
from nswhittle.core.outlook.effort import OutlookEffort, spread_sample
from nswhittle.core.outlook.foresee import foresee
from nswhittle.core.outlook.grounds import TooLittleHistory
from nswhittle.core.outlook.hindcast import placed
from nswhittle.core.outlook.programme import Programme
from nswhittle.core.outlook.target import Target, least_budget

GOOD = np.array([[0.1, 0.6], [0.7, 0.9]])  # [state, action]
ARMS, STEPS = 200, 5


def outlook(trace, budgets, problem=None, arms=10**6, draws=6, sweeps=18, target=None, **programme):
    programme = Programme(trace, problem or Problem([0, 1]), POLICIES["random"], **programme)
    budgets = [each if isinstance(each, tuple) else (each,) * STEPS for each in budgets]
    return foresee(programme, budgets, target=target, effort=OutlookEffort(arms, 200, draws, sweeps))


def exact(trace, budgets):
    """The expected count of good arms at each step, when the arms to activate are drawn at random."""
    last = trace.steps == trace.steps[-1]
    shares = [GOOD[trace.states[last], trace.actions[last]].mean()]
    for budget in budgets[:-1]:
        shares.append([1 - shares[-1], shares[-1]] @ GOOD @ [1 - budget / last.sum(), budget / last.sum()])
    return np.array(shares) * last.sum()


@pytest.fixture(scope="module")
def log():
    return trial(GOOD, (0.7, 0.3), ARMS, 20)


@pytest.fixture(scope="module")
def found(log):
    return outlook(log, [0, 60, 66, (0, 0, 0, 200, 0)], draws=16, sweeps=48, target=Target(0, 70, is_most=True))


def test_counts_follow_the_exact_chain_under_each_budget(log, found):
    for scenario in found.scenarios:
        (mean, low, high), truth = (part[:, 1] for part in scenario.own.states), exact(log, scenario.budgets)
        assert mean == pytest.approx(truth, abs=0.04 * ARMS)
        assert ((low < truth) & (truth < high)).all()
        assert (high - low).mean() < 0.25 * ARMS
        assert scenario.own.states.mean.sum(1) == pytest.approx(ARMS)
        assert scenario.own.reward.mean == pytest.approx(mean / ARMS)
        assert scenario.own.spent.mean.tolist() == list(scenario.budgets)


def test_next_step_follows_from_the_latest_list_whatever_the_budget(found):
    assert len({scenario.own.states.mean[0, 1] for scenario in found.scenarios}) == 1


def test_shared_luck_makes_a_small_difference_clear(log):
    usual, more = foresee(
        Programme(log, Problem([0, 1]), POLICIES["random"]),
        [(60,) * 3, (80,) * 3],
        effort=OutlookEffort(ARMS, 200, 10, 30),
    ).scenarios
    _, low, high = (part[-1, 1] for part in more.more_states)
    assert 0 < low < exact(log, more.budgets)[-1] - exact(log, usual.budgets)[-1] < high
    assert more.own.states.low[-1, 1] < usual.own.states.mean[-1, 1]


def test_worst_first_stands_beside_the_policy(found):
    """Here the lapsed gain most from an activation, so it beats random choice."""
    assert found.scenarios[1].worst_first.states.mean[-1, 1] > found.scenarios[1].own.states.mean[-1, 1] + 5


def test_target_gets_the_least_budget_that_meets_it_and_its_chance(log, found):
    least = next(budget for budget in range(ARMS) if exact(log, [budget] * STEPS)[-1] >= ARMS - 70)
    assert found.needed.budgets[0] == pytest.approx(least, abs=12)
    assert found.needed.own.states.mean[-1, 0] <= 70
    assert found.scenarios[0].own.chance < 0.01 < 0.45 < found.needed.own.chance < 0.65


@pytest.mark.parametrize(
    ("needed", "whole", "expected"),
    [(0, True, 0), (37, True, 37), (1, True, 1), (1001, True, None), (12.34, False, 12.4)],
)
def test_search_finds_the_least_budget_in_few_tries(needed, whole, expected):
    tried = set()
    found = least_budget(lambda budget: tried.add(budget) or budget**0.5 - needed**0.5, [5, 20], 1000, whole)
    assert found == expected
    assert len(tried) <= 10


def test_self_check_passes_where_the_arms_stay_as_they_were_and_fails_where_they_change(log, found):
    assert (found.hindcast.start, found.hindcast.end, found.hindcast.passed) == (14, 19, True)
    assert found.hindcast.actual.tolist() == np.bincount(log.states[log.steps == 19]).tolist()
    collapsed = replace(log, states=log.states * (log.steps < 17))
    assert not outlook(collapsed, [0]).hindcast.passed


def test_logged_actions_go_to_arms_in_the_state_in_which_they_were_taken():
    logged, seen, states = np.array([[2, 1, 1, 0, 0], [0, 0, UNSEEN, 1, 1], [1, 0, 1, 0, 0]])
    assert placed(logged, seen, states, states >= 0, np.arange(5)).tolist() == [0, 1, 1, 0, 2]


def test_unseen_arms_start_from_what_their_past_makes_likely():
    trace = trial([[0.02, 0.02], [0.98, 0.98]], (0.7, 0.3), 100, 10)
    hidden = replace(trace, states=np.where(trace.steps == 9, UNSEEN, trace.states))
    found = outlook(hidden, [0])
    assert (found.unseen, found.today[1]) == (100, pytest.approx(trace.states[trace.steps == 8].sum(), abs=4))


def test_sample_stands_for_all_arms_with_its_share_of_the_budget(log):
    found = outlook(log, [60], arms=100, draws=12, sweeps=36)
    assert (found.sampled_arms, found.today.tolist()) == (100, pytest.approx(np.bincount(log.states[-ARMS:]), abs=2))
    assert found.scenarios[0].own.states.mean[:, 1] == pytest.approx(exact(log, [60] * STEPS), abs=0.06 * ARMS)
    assert found.scenarios[0].own.spent.mean.tolist() == [60] * STEPS


def test_sample_gives_each_state_its_share_and_arms_that_left_at_most_half():
    states = np.repeat([1, ABSENT, 0], [300, 5000, 100])
    assert np.bincount(states[spread_sample(states, 80, np.random.default_rng(0))] - ABSENT).tolist() == [40, 0, 10, 30]


def test_actions_rules_and_present_facts_bind_every_step():
    actions = replace(ACTIONS[0], cap=3), replace(ACTIONS[1], only_in=[0]), replace(ACTIONS[2], offered=False)
    trace, problem = trial([0.3, 0.3, 0.8, 0.1], arms=40, steps=8), replace(THREE_ACTIONS, actions=actions)
    facts = {"opted_out": np.arange(40) >= 20, "costs": np.tile([0, np.nan, 2.5, np.nan], (40, 1))}
    found = outlook(trace, [10.5, 1000], problem, facts=facts, retired=np.arange(40) < 4, rules=Rules(cooldown=1))
    tight, ample = (scenario.own for scenario in found.scenarios)
    assert found.arm_count == 36
    assert tight.spent.high.max() <= 10.5
    assert ample.spending.mean == pytest.approx(ample.action_counts.mean * [0, 1, 2.5, 0])
    assert (ample.action_counts.mean[:, [1, 3]] <= [3, 0]).all()
    activations = ample.action_counts.mean[:, 1:].sum(1)
    assert 0 < (activations[1:] + activations[:-1]).max() <= 16


def test_grounds_name_what_is_barely_shown_and_what_was_not_randomised(log, found):
    assert (found.grounds.thin, found.grounds.unrandomised) == ([], [])
    only_the_lapsed = replace(log, actions=log.actions * (log.states == 0), probability=None)
    grounds = outlook(only_the_lapsed, [60]).grounds
    assert (grounds.thin, grounds.unrandomised) == ([(1, 1, 0)], [1])


@pytest.mark.parametrize(
    ("chances", "arms", "steps", "said"),
    [
        ((0.7, 0.3), 100, 3, "at least 4 steps at which states were seen, and there are 3"),
        ((0.5, 0.5), 5, 9, "at least 50 states of arms that had been seen before, and there are 40"),
        ((1, 0), 30, 9, "at least 10 activations"),
    ],
)
def test_too_little_history_is_refused_with_what_is_needed(chances, arms, steps, said):
    with pytest.raises(TooLittleHistory, match=said):
        outlook(trial(GOOD, chances, arms, steps), [3])
