from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse
from spending import batch_with, best_total, check_hard_limits, gained, listed, spender, with_gains

from nswhittle.core import UNSEEN, Action, Batch, Learner, Problem, Rules
from nswhittle.core.allocation.prices import clearing_prices

COSTS = [1, 4, 10]


def varied(random, count):
    return random.gamma(1, 1, (count, 1)) * [0.5, 1.1, 1.6] * random.lognormal(0, 0.4, (count, 3)) - 0.1


def few_kinds(random, count):
    return np.array([[0, 0.1, 0.3], [1.8, 1.8, 2.2], [0.1, 2.6, 2.8], [0, 0.3, 4]])[random.integers(4, size=count)]


def own_costs(random, count):
    return {"costs": (random.lognormal(0, 0.5, (count, 1)) * COSTS).round(2)}


@pytest.mark.parametrize(
    ("costs", "budget", "count", "spent"),
    [
        ([0.1, 0.2], 0.3, 2, 0.3),
        ([0.1, 0.1, 0.1], 0.3, 3, 0.3),
        ([0.1, 0.2], 0.29999999999999993, 1, 0.1),
        ([0.1 + 0.2], 0.3, 0, 0),
        ([1 / 3, 1e-30], 1 / 3, 1, 0.333333333333333),
        ([1e12, 0.01, 0.01], 1e12 + 0.01, 2, 1e12 + 0.01),
        ([0, 0, 1e-300], 0, 2, 0),
        ([1e100, 2], 1e300, 2, 1e100),
    ],
)
def test_money_is_exact(costs, budget, count, spent):
    learner = spender([[100 - 10 * arm] for arm in range(len(costs))], [1])
    decision = learner.step(batch_with(len(costs), budget, {"costs": np.array(costs)[:, None]}))
    assert (len(decision.activate), decision.spent) == (count, spent)


def test_action_with_no_positive_gain_is_not_chosen_even_if_it_is_free():
    decision = spender([[0, 0], [-1, 1e-17], [1e-6, -2], [1, 3]], [0, 2]).step(batch_with(4, 100))
    assert (listed(decision), decision.spent, decision.price) == ({2: 1, 3: 2}, 2, 0)


def test_one_dear_action_beats_a_cheap_one_that_would_waste_the_budget():
    assert listed(spender([[2, 0], [0, 10]], [1, 10]).step(batch_with(2, 10))) == {1: 2}


def test_only_in_bars_withdrawal_and_a_steps_cap_limit_the_offers():
    actions = [Action("seal", cap=0), Action("replace", only_in=[0]), Action("gone", offered=False)]
    learner = Learner(Problem([0, 1], actions=actions), with_gains([[1, 5, 9], [2, 5, 9], [3, 5, 9], [4, 5, 9]]))
    batch = batch_with(4, 9, {"barred": np.outer([0, 0, 0, 1], [0, 1, 0]) > 0}, caps={1: 2})
    assert listed(learner.step(replace(batch, states=np.array([0, 1, UNSEEN, 0])))) == {0: 2, 2: 1, 3: 1}


@pytest.mark.parametrize("gains_of", [varied, few_kinds, lambda _, count: np.tile([0.5, 1.3, 2], (count, 1))])
@pytest.mark.parametrize(("budget", "caps"), [(800, {}), (800, {1: 200, 2: 100, 3: 25}), (1e4, {1: 333, 2: 99, 3: 40})])
@pytest.mark.parametrize("has_own_costs", [False, True])
def test_thousand_arms_come_within_half_a_percent_of_the_linear_bound(gains_of, budget, caps, has_own_costs):
    random = np.random.default_rng(int(budget))
    learner = spender(gains_of(random, 1000), COSTS, caps)
    decision = learner.step(batch := batch_with(1000, budget, own_costs(random, 1000) if has_own_costs else {}))
    check_hard_limits(learner, batch, decision)
    assert not decision.conflicts
    assert gained(decision) >= 0.995 * best_total(learner, batch, decision.gains, whole=False)


def test_small_cases_are_within_one_actions_gain_of_the_best_and_nearly_always_the_best():
    shortfalls, choices = [], np.array(list(product(range(4), repeat=6)))
    for seed in range(150):
        random = np.random.default_rng(seed)
        caps = {code: int(random.integers(3)) for code in (1, 2, 3) if random.random() < 0.3}
        learner = spender(varied(random, 6), COSTS, caps)
        decision = learner.step(batch := batch_with(6, int(random.integers(30)), own_costs(random, 6)))
        fits = learner.roster.costs[range(6), choices].sum(1).round(2) <= batch.budget
        for code, cap in caps.items():
            fits &= (choices == code).sum(1) <= cap
        shortfalls.append(decision.gains[range(6), choices[fits]].sum(1).max() - gained(decision))
        assert -1e-9 < shortfalls[-1] <= decision.gains.max()
    assert np.mean(np.array(shortfalls) < 1e-9) >= 0.95


@pytest.mark.parametrize("count", [50, 5000])
def test_prices_are_those_of_the_linear_programme(count):
    random = np.random.default_rng(count)
    gains, budget, cap = varied(random, count), 0.8 * count + 0.5, count // 50 + 0.3
    rows = sparse.vstack([np.tile([COSTS, [0, 1, 0]], count), sparse.kron(sparse.eye(count), np.ones((1, 3)))])
    expected = -optimize.linprog(-gains.ravel(), rows, [budget, cap, *[1] * count]).ineqlin.marginals[:2]
    price, charges = clearing_prices(
        np.pad(gains, [(0, 0), (1, 0)]), np.array([0, *COSTS]), budget, [np.inf, np.inf, cap, np.inf]
    )
    assert expected.all()
    assert [price, *charges] == pytest.approx([expected[0], 0, 0, expected[1], 0], rel=1e-5)


def test_price_is_for_one_unit_of_cost_and_other_budgets_are_money():
    learner, batch = spender([[9, 0], [6, 0], [0, 2]], [3, 2]), batch_with(3, 4.5)
    assert learner.step(batch).price == learner.step(batch, Rules(exploration_share=0.9)).price == pytest.approx(2)
    assert learner.budget_gains(batch, Rules(), [0, 2.5, 5, 6, 7.99, 8]).tolist() == [0, 2, 11, 15, 15, 17]


@pytest.mark.parametrize("gains_of", [varied, few_kinds])
@pytest.mark.parametrize("caps", [{}, {1: 20, 3: 4}])
def test_scaling_all_gains_or_all_costs_changes_no_list(gains_of, caps):
    for seed in range(8):
        gains = gains_of(np.random.default_rng(seed), 120)
        lists = [
            listed(spender(gains * worth, np.multiply(COSTS, unit), caps, seed).step(batch_with(120, 97 * unit)))
            for worth, unit in [(1, 1), (1e-6, 1), (7e9, 1), (1, 0.25), (3, 12_500)]
        ]
        assert all(each == lists[0] for each in lists)


@pytest.mark.parametrize("caps", [{}, {1: 20, 3: 4}])
def test_one_arms_weight_takes_its_budget_and_changes_nothing_else(caps):
    for seed in range(8):
        gains = varied(np.random.default_rng(seed), 120)
        gains[0] = 1, 2, 3
        forced = np.arange(120) == 0
        expected = spender(gains, COSTS, caps).step(batch_with(120, 97, forced=forced, forced_actions=3 * forced))
        for weight in (1e3, 1e12):
            heavy = gains * np.where(forced, weight, 1)[:, None]
            assert listed(spender(heavy, COSTS, caps).step(batch_with(120, 97))) == listed(expected)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: Action("rest"), "cannot be called 'rest'"),
        (lambda: Action("call", -1), "cost of 'call' is -1"),
        (lambda: Action("call", cap=1.5), "cap of 'call' is 1.5"),
        (lambda: Problem([0, 1], actions=[Action("a"), Action("a")]), "two actions are called 'a'"),
        (lambda: Problem([0, 1], actions=[Action("a", leads_to=2)]), "names the state 2"),
        (lambda: Learner(Problem([0, 1]), "random").step(Batch([0], 1.5)), "must be a whole number"),
        (lambda: spender([[1]], [1]).step(batch_with(1, 1, {"costs": [[-2]]})), "costs holds -2"),
        (lambda: spender([[1]], [1]).step(batch_with(1, 1, {"weight": [np.nan]})), "weight holds nan"),
        (lambda: spender([[1]], [1]).step(batch_with(1, 1, {"weight": [1e101]})), "weight holds 1e"),
        (lambda: spender([[1]], [1]).step(batch_with(1, 1, caps={2: 1})), "name the action 2"),
        (lambda: spender([[1]], [1]).step(batch_with(1, 1, was_activated=[2])), r"was_activated\[0\] is 2"),
    ],
)
def test_bad_input_is_refused_by_name(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()
