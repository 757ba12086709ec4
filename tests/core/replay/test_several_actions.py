from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from trials import ACTIONS, THREE_ACTIONS, trial

from nswhittle.core import POLICIES, Policy, Ranking
from nswhittle.core.actions import Worker
from nswhittle.core.replay import checks
from nswhittle.core.replay.effort import ReplayEffort
from nswhittle.core.replay.judge import judge
from nswhittle.core.replay.posterior import fit
from nswhittle.core.replay.regrets import priced_values

GOOD = [0.3, 0.3, 0.8, 0.1]  # a leaflet does nothing, a call helps, and a warning harms


def always(code):
    class Always(Policy):
        several_actions = True

        def rank(self, roster, budget):
            return Ranking(np.ones((len(roster), 2)), gains=np.tile(np.eye(4)[code], (len(roster), 1)))

    return Always


def judged(trace, policies, problem=THREE_ACTIONS, sweeps=12, **settings):
    return judge(trace, problem, policies, effort=ReplayEffort(10**6, 10**6, 4, sweeps, 3), **settings)


@pytest.fixture(scope="module")
def found():
    return judged(trial(GOOD), {action.name: always(code) for code, action in enumerate(ACTIONS, 1)}, sweeps=60)


def test_each_action_gets_its_own_effect_and_a_useless_one_none(found):
    logged = 0.2 * 0.5 - 0.2 * 0.2  # the log spends 1.4 an arm, which buys a call for 0.35 of them
    for name, effect in {"leaflet": 0, "call": 0.35 * 0.5, "warning": -0.7 * 0.2}.items():
        assert found.even.outcomes[name].gain == pytest.approx(effect - logged, abs=0.035)
    assert found.effect_chances[0] < 0.5 < min(found.effect_chances[1:])
    assert (found.best, found.verdict, found.placebo.passed) == ("call", "better", True)
    assert found.even.outcomes["call"].regret < found.even.outcomes["logged"].regret


def test_logged_probabilities_give_each_actions_effect(found):
    assert [effect.value for effect in found.average_effects] == pytest.approx([0, 0.5, -0.2], abs=0.06)


def test_agreement_needs_the_same_action_and_not_only_the_same_arm(found):
    actions = trial(GOOD).actions
    assert found.even.outcomes["leaflet"].agreement == pytest.approx(
        (actions == 1).sum() / (actions > 0).sum(), abs=0.01
    )


def test_policies_spend_what_the_log_spent_at_its_own_costs_within_caps_bars_and_workers():
    trace = trial(GOOD, arms=20, steps=8)
    costs = np.where(trace.steps[:, None] < 4, np.nan, [0, 1, 8, 2])
    barred = (trace.arms >= 3)[:, None] & (np.arange(4) == 3)
    problem = replace(THREE_ACTIONS, actions=(replace(ACTIONS[0], cap=2), *ACTIONS[1:]))
    policies = {action.name: always(code) for code, action in enumerate(ACTIONS, 1)}
    spending = judged(replace(trace, costs=costs, barred=barred), policies, problem).even.spending
    call = np.where(np.arange(8) < 4, 4, 8)
    spent = np.bincount(
        trace.steps, np.where(trace.actions == 2, call[trace.steps], THREE_ACTIONS.costs[trace.actions])
    )
    assert (spending["logged"].spent, spending["call"].spent) == (spent.sum(), (spent // call * call).sum())
    assert (spending["leaflet"].action_counts["leaflet"], spending["warning"].action_counts["warning"]) == (16, 24)
    labelled, workers = replace(trace, labels={"town": np.arange(20) // 2}), [Worker(serves={"town": [4]})]
    assert judged(labelled, {"call": always(2)}, workers=workers).even.outcomes["call"].activations == 16


def test_action_that_is_known_to_lead_somewhere_needs_no_history():
    problem = replace(THREE_ACTIONS, actions=(replace(ACTIONS[0], leads_to=1), *ACTIONS[1:]))
    trace = trial(GOOD, (0.6, 0, 0.4, 0), steps=12)
    assert judged(trace, {"sure": always(1)}, problem).even.outcomes["sure"].reward == pytest.approx(
        1 - 0.5 / 12, abs=0.03
    )


def test_placebo_shuffles_the_kinds_of_action(monkeypatch):
    fitted, trace = [], trial(GOOD, (0, 0.5, 0.5, 0), arms=20, steps=8)
    monkeypatch.setattr(checks, "fit", lambda history, *others: fitted.append(history) or fit(history, *others))
    judged(trace, {"random": POLICIES["random"]})
    shuffled = fitted[-1].actions.ravel()
    assert sorted(shuffled) == sorted(trace.actions)
    assert (shuffled == trace.actions).mean() < 0.65


def test_priced_values_reach_the_optimum_of_the_relaxed_linear_programme():
    random, states, budget, discount = np.random.default_rng(0), np.array([0, 1, 2, 0]), 3.0, 0.8
    moves, rewards = random.dirichlet(np.ones(3), (4, 3, 3)), random.random((4, 3, 3))
    costs = random.uniform(1, 5, (4, 3)) * [0, 1, 1]
    values = priced_values(moves, rewards, costs, rewards >= 0, states, budget, discount)
    flow = np.einsum("nm,nsat->mtnsa", np.eye(4), np.eye(3)[:, None] - discount * moves).reshape(12, -1)
    spending = np.broadcast_to(costs[:, None], rewards.shape).reshape(1, -1)
    best = linprog(-rewards.ravel(), spending, [budget / (1 - discount)], flow, np.eye(3)[states].ravel())
    price = -best.ineqlin.marginals[0]
    assert price > 0
    assert values.max(2)[range(4), states].sum() + price * budget / (1 - discount) == pytest.approx(-best.fun, abs=1e-3)
