import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from trials import ACTIONS, THREE_ACTIONS, trial

from nswhittle.core.evidence.trial_length import Noise
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.replay.census import TraceCounts
from nswhittle.service.errors import Invalid
from nswhittle.service.rendering.drawing import inline_svg
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.remarks import trial_plan
from nswhittle.service.replays.report import render_report
from nswhittle.service.replays.result import ReplayResult
from nswhittle.service.replays.run import replay
from nswhittle.service.traces.reading import read_trace

BUS_LOG = Path(__file__).parents[4] / "shared" / "data" / "bus_engines.csv"
ROWS = [
    *[(1, "a", 0, 1), (2, "a", 1, 0), (3, "a", None, 0), (4, "a", 0, 0), (6, "a", 0, 1)],
    *[(1, "b", 1, 0), (2, "b", 1, 0), (3, "b", 0, 1), (4, "b", 1, 0)],
]


def table(rows=ROWS):
    return pl.DataFrame(rows, schema=["step", "arm", "state", "action"], orient="row")


@pytest.fixture(scope="module")
def result():
    return replay(table(), draws=3, accept=True)


def test_gaps_and_unseen_states_are_not_counted_as_transitions(result):
    assert (result.arm_count, result.step_count, result.transition_count, result.activation_count) == (2, 5, 4, 3)
    assert [(row.state, row.rested, row.activated) for row in result.coverage] == [("1", 2, 0), ("0", 0, 2)]


@pytest.mark.parametrize(
    "remark", ["model-based", "Barely covered", "evenly spaced", "1 of the 9 rows have no state", "1 of the 6 periods"]
)
def test_result_says_what_to_bear_in_mind(result, remark):
    assert remark in str(result)


def test_result_survives_json_and_gives_the_same_report(result):
    stored = ReplayResult.model_validate_json(result.model_dump_json())
    assert stored == result
    assert render_report(stored, inline_svg) == render_report(result, inline_svg)


def test_own_policy_is_judged_under_its_class_name():
    class Never(Policy):
        def rank(self, roster, budget):
            return Ranking(-roster.rewards[None, :, 0].repeat(len(roster), axis=0) - 1)

    found = replay(
        table(), ReplayOptions(draws=2, accept=True), policies=[Never, "random"], rewards={0: 0, 1: (1, 0.5)}
    )
    assert {name: outcome.activations for name, outcome in found.policies.items()} == {
        "logged": 3,
        "Never": 0,
        "random": 3,
    }
    assert found.rewards["1"] == (1, 0.5)


@pytest.mark.parametrize(
    ("rows", "settings", "said"),
    [
        ([(1, "a", 0, 1), (2, "a", 1, 0)], {}, "1 arm over 2 steps"),
        ([(step, arm, 0, int(arm == "a")) for step in range(12) for arm in "ab"], {}, "No policy tried is clearly"),
        (
            [(step, "a", step % 4 // 2 if step % 3 else None, int(step % 3 < 2)) for step in range(36)],
            {},
            "after resting",
        ),
        ([(*row[:3], 0) for row in ROWS], {}, "nothing to compare"),
        ([(*row[:3], 0) for row in ROWS], {"budget": 5}, "under 10 transitions after activating"),
    ],
    ids=["one arm", "one state", "seen on activation", "no activation", "no activation and a budget"],
)
def test_degenerate_trace_gets_a_result_and_a_report(rows, settings, said):
    found = replay(table(rows), draws=2, accept=True, policies=["worst-first", "random"], **settings)
    assert said in str(found)
    assert "nan" not in render_report(found, inline_svg).lower()


@pytest.mark.parametrize(
    ("rows", "settings", "said"),
    [
        ([(1, "a", 0, 1), (1, "b", 1, 0)], {}, "transition"),
        ([(1, "a", 0, 1), (2, "b", 1, 0)], {}, "transition"),
        ([(1, "a", 0, 1), (2, "a", None, 0), (3, "a", 1, 0)], {}, "transition"),
        (ROWS, {"budget": -1}, "budget: .*greater than or equal to 0"),
        (ROWS, {"draws": 10**6}, "draws: "),
        (ROWS, {"discount": float("nan")}, "discount: "),
        (ROWS, {"bugdet": 1}, "bugdet: "),
        (ROWS, {"policies": ["best"]}, "'best' is not a policy.*adaptive"),
        (ROWS, {"policies": {"logged": "random"}}, 'named "logged"'),
        (ROWS, {"rules": {"groups": {"north": {"floor": 1}}}}, 'no group "north"'),
        (ROWS, {"rules": {"cooldown": 3, "longest_wait": 2}}, "cooldown 3"),
    ],
)
def test_what_cannot_be_replayed_is_refused_with_its_cause(rows, settings, said):
    with pytest.raises(Invalid, match=said):
        replay(table(rows), accept=True, **settings)


def test_logged_reward_is_the_mean_of_what_was_seen(result):
    assert result.policies["logged"].reward == pytest.approx(4 / 8)


def test_failed_check_makes_the_verdict_unclear_and_says_why(result):
    assert (result.verdict, next(check.name for check in result.checks if not check.passed)) == ("unclear", "coverage")
    assert "coverage check failed" in result.conclusion
    assert "FAILED" in str(result)


def test_log_at_odds_with_its_own_columns_or_with_the_budget_is_called_out():
    random = np.random.default_rng(0)
    rows = [(step, arm, int(random.integers(2)), int(arm == step % 10)) for step in range(14) for arm in range(10)]
    frame = table(rows).with_columns(probability=0.9, eligible=pl.col("arm") > 0)
    found = replay(frame, policies=["random"], draws=2, budget=5)
    assert found.average_effect is None
    assert "probability column does not fit" in str(found)
    assert "2 of the log's 14 activations are of arms marked as not eligible" in str(found)
    assert "a budget of 5 a step, where the log spent 1 on average" in str(found)


def test_result_of_the_first_release_opens_and_says_that_it_was_not_checked(result):
    added = {"verdict", "best_policy", "checks", "effect_chance", "trial_plan", "receipt"}
    older = ReplayResult.model_validate_json(result.model_dump_json(exclude=added))
    assert older.verdict == "unclear"
    assert "did not check itself" in render_report(older, inline_svg)


def test_randomised_trial_gets_a_verdict_one_step_figures_and_a_plan_in_the_users_units():
    """A call brings a lapsed arm back, and does nothing for an engaged one."""
    random, states, rows = np.random.default_rng(0), np.ones(40, int), []
    for step in range(30):
        actions = random.random(40) < 0.3
        rows += [(step, arm, int(states[arm]), int(actions[arm])) for arm in range(40)]
        states = (random.random(40) < np.where(states, 0.7, 0.1 + 0.8 * actions)).astype(int)
    frame = replace(read_trace(table(rows)), probability=np.full(len(rows), 0.3))
    settings = {"policies": ["random", "worst-first"], "draws": 3}
    plain, money = (replay(frame, rewards=rewards, **settings) for rewards in ({0: 0, 1: 1}, {0: -50, 1: 150}))
    assert (plain.verdict, plain.best_policy, plain.ranked()[0][0]) == ("better", "worst-first", "worst-first")
    assert 'the method "worst-first"' in plain.headline()
    with_usual = plain.model_copy(update={"policies": plain.policies | {"adaptive": plain.policies["logged"]}})
    assert "The service’s usual lists come to" in with_usual.headline()
    best, paid = plain.policies["worst-first"], money.policies["worst-first"]
    assert best.one_step_interval[0] > 0
    assert best.one_step_coverage == 1
    assert (paid.reward, paid.gain, paid.regret, paid.one_step_gain, money.average_effect) == pytest.approx(
        np.array([best.reward - 0.25, best.gain, best.regret, best.one_step_gain, plain.average_effect]) * 200
    )
    assert money.trial_plan.options == plain.trial_plan.options
    assert plain.trial_plan.options[-1].steps
    assert plain.trial_plan.summary in str(plain)
    assert plain.effect_summary() in str(plain)


@pytest.mark.skipif(not BUS_LOG.exists(), reason="the bus log is not at hand")
def test_bus_log_has_its_published_counts():
    trace = read_trace(BUS_LOG)
    census = TraceCounts.of(trace)
    counts = len(trace.arm_names), census.step_count, census.transitions.sum(), census.activation_count
    assert counts == (162, 128, 15_406, 124)


def test_trial_with_three_actions_is_read_by_name_and_gives_each_ones_effect():
    log, names = trial([0.3, 0.3, 0.8, 0.1]), np.array(["rest", "Leaflet ", "call", "warning"])
    columns = {"step": log.steps, "arm": log.arms, "state": log.states, "action": names[log.actions]}
    frame = pl.DataFrame(columns | {f"probability:{action.name}": 0.2 for action in ACTIONS})
    actions = {"call": 4, "leaflet": 1, "warning": {"cost": 2, "cap": 0}}
    found = replay(frame, actions=actions, policies=["random"], draws=2)
    assert found.average_effects == pytest.approx({"call": 0.5, "leaflet": 0, "warning": -0.2}, abs=0.06)
    assert found.spending["logged"].spent == THREE_ACTIONS.costs[log.actions].sum() >= found.spending["random"].spent
    assert found.spending["random"].action_counts["warning"] == 0
    assert "no clear sign that these actions change the arms' states: leaflet" in str(found)
    assert "The chance that it changes states" in render_report(found, inline_svg)
    with pytest.raises(Invalid, match="paper knows one action"):
        replay(frame, actions=actions, policies=["paper"])


def test_trial_plan_says_in_words_what_its_table_says():
    noise = Noise(lasting=0.05, passing=0.1)
    outcomes = {name: SimpleNamespace(gain=0.02, reward=0.5) for name in ("logged", "best")}
    findings = SimpleNamespace(even=SimpleNamespace(outcomes=outcomes), best="best", noise=noise, usual_arms=300)
    plan = trial_plan(findings, None, "better")
    assert {option.steps for option in plan.options} == {None}
    assert re.findall(r"[\d,]+ steps", plan.summary) == ["2,000 steps"]
    assert ("ways that last" in plan.summary, "no trial of this size can confirm it" in plan.summary) == (True, True)
    findings.noise = Noise(lasting=0, passing=100)
    assert "too small to see" in trial_plan(findings, None, "better").summary
