from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from spending import (
    actions_of,
    batch_with,
    caps_of,
    check_hard_limits,
    listed,
    needs_worker,
    serves,
    spender,
    with_gains,
)

from nswhittle.core import ABSENT, POLICIES, Batch, Control, Learner, Problem, Rules, Worker
from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.decision import Conflict, Reason


def test_forced_arm_gets_the_action_that_the_budget_best_allows_or_the_one_named():
    gains, forced = [[-1, 1], [3, 4], [0.1, 0.2]], [True, False, False]
    assert listed(spender(gains, [1, 4]).step(batch_with(3, 2, forced=forced))) == {0: 1, 1: 1}
    assert listed(spender(gains, [1, 4]).step(batch_with(3, 5, forced=forced))) == {0: 2, 1: 1}
    decision = spender(gains, [1, 4], {1: 0}).step(batch_with(3, 9, forced=forced, forced_actions=[1, 0, 0]))
    assert (listed(decision), decision.conflicts) == ({0: 1, 1: 2, 2: 2}, (Conflict("action_cap", 1, action=1),))


def test_forcing_never_passes_the_budget_or_a_bar():
    batch = batch_with(2, 3, {"barred": [[False, False], [True, False]]}, forced=[1, 1], forced_actions=[2, 1])
    decision = spender([[1, 1], [1, 1]], [1, 4]).step(batch)
    assert (listed(decision), decision.conflicts) == ({}, (Conflict("forced", 2),))


def test_floor_falls_back_on_cheaper_arms():
    batch = batch_with(4, 10, {"costs": [[10], [5], [5], [1]], "group": [0, 0, 0, 1]})
    decision = spender([[50], [1], [1], [9]], [1]).step(batch, Rules(floors={0: 2}))
    assert (listed(decision), set(decision.reasons), decision.conflicts) == ({1: 1, 2: 1}, {Reason.FLOOR}, ())


def test_filling_the_budget_does_the_least_harm():
    assert listed(spender([[-5, -1], [-2, -3]], [1, 2]).step(batch_with(2, 9), Rules(fill_budget=True))) == {0: 2, 1: 1}


@pytest.mark.parametrize("limit", ["money", "caps", "workers"])
def test_longest_wait_is_planned_for_within_what_is_short(limit):
    for seed in range(5):
        random = np.random.default_rng(seed)
        costs = random.uniform(1, 3, (30, 1)).round(2) * [1, 5]
        learner = spender(random.normal(0, 1, (30, 2)), [2, 10], {1: 4, 2: 2} if limit == "caps" else {}, seed)
        batch = batch_with(
            30, 16 if limit == "money" else 500, {"costs": costs}, workers=[Worker(6)] * (limit == "workers")
        )
        assert not any(learner.step(batch, Rules(cooldown=1, longest_wait=5)).conflicts for _ in range(15))


def test_rules_that_no_spending_could_keep_are_refused_in_money():
    actions, groups = actions_of([2.5, 10], {1: 1, 2: 1}), np.zeros(9, int)
    check_feasible(Rules(floors={0: 2}), 5, groups, "a", actions)
    check_feasible(Rules(floors={0: 2}), 4, groups, "a", actions, least_cost=2)
    with pytest.raises(ValueError, match=r"budget of 4 \(at most 1 arms\); lower them, or set the budget to 5"):
        check_feasible(Rules(floors={0: 2}), 4, groups, "a", actions)
    with pytest.raises(ValueError, match="raise the actions' caps to at least 3 in all"):
        check_feasible(Rules(longest_wait=3), 100, groups, "a", actions)


@pytest.mark.parametrize("budget", [12, 200])
def test_control_and_exploration_get_their_shares_of_the_money(budget):
    gains = np.random.default_rng(0).gamma(2, 1, (200, 3)) * [0.3, 1, 2]
    learner, rules = spender(gains, [1, 2, 4], control=Control(0.3, POLICIES["random"])), Rules(exploration_share=0.2)
    spent = np.zeros(3)
    for _ in range(steps := 1200 // budget):
        decision = learner.step(batch_with(200, budget), rules)
        shares = np.where(decision.reasons == Reason.EXPLORATION, 2, learner.in_control[decision.activate])
        spent += np.bincount(shares, learner.problem.costs[decision.actions], 3)
    control = learner.in_control.mean()
    assert spent / steps / budget == pytest.approx([0.8 * (1 - control), 0.8 * control, 0.2], abs=0.16 / budget**0.5)


def test_each_actions_probability_is_its_frequency_under_every_limit_at_once():
    random, runs = np.random.default_rng(3), 200
    gains, facts = random.normal(1, 1, (12, 3)), {"costs": random.uniform(0.5, 1.5, (12, 1)).round(2) * [0, 2, 4]}
    facts |= {
        "label:home": np.arange(12) // 2 % 5 + np.arange(12) // 8 * 9,
        "label:language": np.arange(12) % 2,
        "group": np.arange(12) % 3,
    }
    batch = batch_with(12, 15, facts, workers=[Worker(2, [2, 3], {"language": [0]}), Worker(3, [2, 3])])
    rules, learner = Rules(caps={0: 2}, exploration_share=0.55, one_per="home"), spender(gains, [0, 2, 4], {1: 3, 3: 2})
    stated, counted, variance, weighted = np.zeros((4, 12, 4))
    for _ in range(runs):
        decision = learner.step(batch, rules)
        chances, done = decision.action_probabilities, np.eye(4)[learner.roster.chosen_actions]
        np.testing.assert_allclose(chances.sum(1), 1)
        assert (chances[done > 0] > 0).all()
        stated, counted, variance = stated + chances, counted + done, variance + chances * (1 - chances)
        weighted += np.where(done > 0, 1 / chances.clip(1e-9), 0) - (chances > 0)
    assert (variance > 2).sum() >= 25
    assert (abs(counted - stated) <= 4 * np.sqrt(variance.clip(0)) + 1).all()
    assert abs(weighted.sum()) / runs / (variance > 0).sum() < 0.05


def test_exploration_has_its_share_of_each_cap_and_reaches_nearly_every_offer_of_a_large_cohort():
    learner = spender(np.ones((3000, 3)), [1, 4, 10], {1: 1000, 2: 300, 3: 100})
    decision = learner.step(batch_with(3000, 1e6), Rules(exploration_share=0.2))
    assert np.bincount(decision.actions[decision.reasons == Reason.EXPLORATION]).tolist() == [0, 200, 60, 20]
    assert (decision.action_probabilities[decision.probabilities < 1 - 1e-9] > 0).mean() > 0.99


def random_programme(random, count):
    def sometimes(**choices):
        return {name: value for name, value in choices.items() if random.random() < 0.4}

    kinds = int(random.integers(1, 4))
    costs, caps = (
        random.choice([0, 0.1, 1, 2.5, 7], kinds),
        {code: int(random.integers(5)) for code in range(1, kinds + 1) if random.random() < 0.3},
    )
    facts = {
        "label:home": random.integers(-1, count, count),
        "label:language": random.integers(-1, 3, count),
        "group": random.integers(-1, 3, count),
    }
    facts |= sometimes(costs=random.uniform(0, 5, (count, kinds)).round(2), weight=random.integers(4, size=count))
    facts |= sometimes(barred=random.random((count, kinds)) < 0.2, opted_out=random.random(count) < 0.1)
    rules = sometimes(
        cooldown=1, longest_wait=4, floors={0: 2}, caps={1: 2}, exploration_share=0.3, one_per="home", fill_budget=True
    )
    workers = [
        Worker(int(random.integers(4)), [int(random.integers(kinds)) + 1], sometimes(language=[code % 3]))
        for code in range(4)
    ]
    control = sometimes(control=Control(0.3, POLICIES[random.choice(["round-robin", "myopic"])]))
    policy = (
        with_gains(random.normal(0.5, 1, (count, kinds)).round(1))
        if random.random() < 0.7
        else random.choice(["myopic", "worst-first"])
    )
    return (
        Learner(Problem([0, 1], actions=actions_of(costs, caps)), policy, **control),
        Rules(**rules),
        facts,
        sometimes(workers=workers),
    )


def test_in_random_programmes_only_forcing_breaks_a_limit_and_nothing_worth_adding_fits():
    for seed in range(80):
        random = np.random.default_rng(seed)
        learner, rules, facts, staff = random_programme(random, count := int(random.integers(1, 25)))
        for _ in range(5):
            forced, named = random.random(count) < 0.06, random.integers(learner.problem.action_count, size=count)
            batch = batch_with(
                count,
                round(random.exponential(10), 1) * (random.random() < 0.95),
                facts,
                forced=forced,
                forced_actions=named,
                **staff,
            )
            batch = replace(
                batch, states=random.choice([ABSENT, -1, 0, 0, 0, 1, 1, 1], count), eligible=random.random(count) < 0.9
            )
            decision, roster = learner.step(batch, rules), learner.roster
            check_hard_limits(learner, batch, decision)
            chosen, homes, caps = listed(decision), facts["label:home"], caps_of(learner, batch)
            cooling, given = roster.step - roster.activated_at <= rules.cooldown, Counter(chosen.values())
            for arm, action in chosen.items():
                others = [other for other in chosen if other != arm]
                is_crowded = rules.one_per and homes[arm] >= 0 and homes[arm] in homes[others]
                is_over = roster.groups[arm] in rules.caps and (roster.groups[others] == 1).sum() >= 2
                assert forced[arm] or not (
                    cooling[arm] or is_crowded or is_over or given[action] > caps.get(action, 99)
                ), seed
                assert decision.probabilities is None or decision.action_probabilities[arm, action] > 0
            if learner.trial or rules.exploration_share or rules.floors:
                continue
            free = batch.eligible & (batch.states != ABSENT) & ~cooling & ~roster.opted_out & ~roster.chosen & ~forced
            loads = Counter([] if decision.workers is None else decision.workers.tolist())
            for arm, action in np.argwhere(free[:, None] & roster.allowed & (decision.gains > 0)):
                has_worker = any(
                    loads[place] < each.capacity and serves(each, roster, arm, action)
                    for place, each in enumerate(batch.workers)
                )
                assert (
                    decision.spent + roster.costs[arm, action] > batch.budget + 1e-9
                    or given[action] >= caps.get(action, 99)
                    or (needs_worker(batch, action) and not has_worker)
                    or (rules.one_per and homes[arm] >= 0 and homes[arm] in homes[decision.activate])
                    or (roster.groups[arm] in rules.caps and (roster.groups[decision.activate] == 1).sum() >= 2)
                ), seed


@pytest.mark.parametrize("policy", ["random", "round-robin", "worst-first"])
def test_baseline_with_no_model_spends_the_budget_and_favours_no_action_for_its_cost(policy):
    learner, states = Learner(Problem([0, 1], actions=actions_of([1, 4, 10])), policy), np.arange(200) % 2
    decisions = [learner.step(Batch(states, 100)) for _ in range(40)]
    arms, actions = (np.concatenate([getattr(each, name) for each in decisions]) for name in ("activate", "actions"))
    assert min(each.spent for each in decisions) >= 98
    assert np.bincount(actions)[1:] / len(actions) == pytest.approx([1 / 3] * 3, abs=0.06)
    assert (states[arms].sum() == 0) == (policy == "worst-first")
    assert (np.ptp(np.bincount(arms, minlength=200)) <= 2) == (policy == "round-robin")


@pytest.mark.parametrize("limit", [{"workers": [Worker(3), Worker(3)]}, {"caps": {1: 6}}])
def test_control_share_gets_no_more_for_each_arm_when_seats_are_fewer_than_the_budget_buys(limit):
    gains = np.random.default_rng(0).gamma(2, 1, (40, 1))
    learner, calls = spender(gains, [2], control=Control(0.2, POLICIES["round-robin"])), np.zeros(40)
    for _ in range(200):
        calls[learner.step(batch_with(40, 24, **limit), Rules(cooldown=2)).activate] += 1
    assert calls.sum() == 6 * 200
    assert calls[learner.in_control].mean() == pytest.approx(calls[~learner.in_control].mean(), rel=0.1)
