from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.replay.census import Census
from nswhittle.service.errors import Invalid
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.remarks import conclusion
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
    return replay(table(), draws=3)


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
    assert render_report(stored) == render_report(result)


def test_own_policy_is_judged_under_its_class_name():
    class Never(Policy):
        def rank(self, roster, budget):
            return Ranking(-roster.rewards[None, :, 0].repeat(len(roster), axis=0) - 1)

    found = replay(table(), ReplayOptions(draws=2), policies=[Never, "random"], rewards={0: 0, 1: (1, 0.5)})
    assert {name: outcome.activations for name, outcome in found.policies.items()} == {
        "logged": 3,
        "Never": 0,
        "random": 3,
    }
    assert found.rewards["1"] == (1, 0.5)


@pytest.mark.parametrize(
    ("rows", "settings", "said"),
    [
        ([(1, "a", 0, 1), (2, "a", 1, 0)], {}, "1 arm, 2 steps"),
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
    found = replay(table(rows), draws=2, **settings)
    assert said in str(found)
    assert "nan" not in render_report(found).lower()


@pytest.mark.parametrize(
    ("rows", "settings", "said"),
    [
        ([(1, "a", 0, 1), (1, "b", 1, 0)], {}, "two steps in a row"),
        ([(1, "a", 0, 1), (2, "b", 1, 0)], {}, "two steps in a row"),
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
        replay(table(rows), **settings)


@pytest.mark.parametrize(
    ("gains", "said"),
    [
        ({"bold": (0.1, -0.1, 0.3), "sure": (0.05, 0.01, 0.09)}, "sure would probably have earned more"),
        ({"bold": (0.1, -0.1, 0.3), "poor": (-0.2, -0.3, -0.1)}, "No policy tried is clearly better"),
        ({"poor": (-0.2, -0.3, -0.1)}, "closest is poor: -40.0% (90% interval -60.0% to -20.0%)"),
    ],
)
def test_conclusion_follows_the_intervals_and_not_the_means(result, gains, said):
    logged = replace(result.policies["logged"], reward=0.5)
    outcomes = {name: replace(logged, gain=gain[0], gain_interval=gain[1:]) for name, gain in gains.items()}
    assert said in conclusion({"logged": logged} | outcomes, Census(10, 10, 0, np.full((2, 2), 10)))


@pytest.mark.skipif(not BUS_LOG.exists(), reason="the bus log is not at hand")
def test_bus_log_has_its_published_counts():
    trace = read_trace(BUS_LOG)
    census = Census.of(trace)
    counts = len(trace.arm_names), census.step_count, census.transitions.sum(), census.activation_count
    assert counts == (162, 128, 15_406, 124)
