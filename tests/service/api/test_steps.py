import json

import numpy as np
import pytest
from cohorts import batch, create, post, problem, rows, take
from serving import in_process

from nswhittle.core import POLICIES, Ranking


def test_decision_is_best_first_within_budget_and_stored(api):
    path = create(api)
    take(api, path, range(1, 6))
    decision = post(api, path, batch(6))
    assert 0 < len(decision["activate"]) == len(decision["indices"]) == len(decision["reasons"]) <= 3
    assert decision["indices"] == sorted(decision["indices"], reverse=True)
    assert api.get(f"{path}/steps/6").json() == decision
    assert (api.get(path).json()["step"], api.get(path).json()["arm_count"]) == (6, 12)
    problem(api.get(f"{path}/steps/7"), 404)


def test_retry_in_any_layout_or_order_returns_the_stored_decision(api):
    path = create(api)
    first = post(api, path, batch(1))
    post(api, path, batch(2, arms=15))
    columns = batch(1)["observations"]
    as_rows = rows(**dict(reversed(list(zip(columns["arm"], columns["state"], strict=True)))))
    for request in (batch(1), as_rows | {"step": 1}):
        response = api.post(f"{path}/steps", json=request)
        assert (response.status_code, response.json()) == (200, first)
    assert api.get(path).json()["step"] == 2


@pytest.mark.parametrize(
    "request_", [batch(2) | {"step": 1}, batch(1) | {"budget": 1}, batch(1, 13), batch(3), batch(0)]
)
def test_other_batch_or_order_conflicts_and_names_the_step_expected(embedded_api, request_):
    path = create(embedded_api)
    take(embedded_api, path, [1])
    assert problem(embedded_api.post(f"{path}/steps", json=request_), 409)["expected_step"] == 2
    assert embedded_api.get(path).json()["arm_count"] == 12


NEW = {"arm": "new", "state": "lapsed"}


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ([NEW, {"arm": "a1", "state": "Lapsd"}], ["observations[1]", '"a1"', "Lapsd", "lapsed, engaged"]),
        ([NEW, NEW], ["observations[1]", '"new"', "observations[0]"]),
        ({"arm": ["a1", "new", "a1"], "state": ["lapsed"] * 3}, ["observations[2]", '"a1"']),
        ({"arm": ["a1", "new"], "state": ["lapsed"]}, ["observations.state", "1", "2", "equal length"]),
        ({"arm": ["a1"], "state": [float("nan")]}, ["observations.state[0]", '"a1"', "NaN"]),
        ([NEW | {"was_activted": True}], ["observations[0].was_activted", '"new"', "was_activated"]),
        ([{"arm": "a1", "stat": "lapsed"}], ["observations[0].stat", "state"]),
        ([{"arm": "a1"}], ["observations[0].state", "required"]),
        ([NEW | {"arm": "x" * 257}], ["observations[0].arm", "256"]),
        ([NEW | {"arm": True}], ["observations[0].arm", "text"]),
        ([NEW | {"rewards": {"lapsed": 0, "engaged": "2"}}], ["rewards.engaged", '"new"', "finite number"]),
        ([NEW | {"rewards": {"lapsed": 0}}], ['"new"', "lacks", "engaged"]),
        ([NEW | {"features": {"age": 3}}], ["age", "none"]),
        ([NEW | {"tuning": {"window": 3}}], ['"new"', "paper"]),
        ("lapsed", ["observations", "rows"]),
    ],
)
def test_bad_batch_is_named_and_changes_nothing(embedded_api, observations, words):
    path, twin = create(embedded_api), create(embedded_api, "twin")
    assert take(embedded_api, path, [1]) == take(embedded_api, twin, [1])
    response = embedded_api.post(f"{path}/steps", content=json.dumps({"observations": observations}))
    detail = problem(response, 422)["detail"]
    assert all(word in detail for word in words), detail
    assert embedded_api.get(path).json()["arm_count"] == 12
    assert take(embedded_api, path, [2]) == take(embedded_api, twin, [2])


@pytest.mark.parametrize("body", [b"", b"{", b"\xff", b'{"observations": [{"arm": "\\ud800", "state": "lapsed"}]}'])
def test_body_that_is_not_json_is_refused(embedded_api, body):
    assert "JSON" in problem(embedded_api.post(f"{create(embedded_api)}/steps", content=body), 422)["detail"]


@pytest.mark.parametrize("kind", ["adaptive", "paper"])
@pytest.mark.parametrize(("budget", "arms", "chosen"), [(0, 4, 0), (9, 4, 4), (1, 1, 1), (2, 0, 0)])
def test_smallest_cohorts_and_extreme_budgets_work(embedded_api, kind, budget, arms, chosen):
    path = create(embedded_api, states=[5], rewards={"5": [0.25, 0.75]}, budget=budget, policy={"kind": kind})
    for _ in range(3):
        decision = post(embedded_api, path, {"observations": {"arm": list(range(arms)), "state": [5] * arms}})
        assert decision["indices"] == pytest.approx([0.5] * chosen)
    assert set(decision["activate"]) <= {"0", "1", "2", "3"}


def test_negative_index_rests_unless_the_budget_is_to_be_filled(embedded_api):
    costly = {"states": ["on"], "rewards": {"on": [1, 0.5]}}
    assert post(embedded_api, create(embedded_api, **costly), rows(a="on"))["activate"] == []
    filled = post(embedded_api, create(embedded_api, "filled", **costly, rules={"fill_budget": True}), rows(a="on"))
    assert (filled["activate"], filled["reasons"]) == (["a"], ["fill_budget"])


def test_arm_with_rewards_of_its_own_keeps_them(api):
    path = create(api, states=["on"], rewards={"on": [0, 0.25]})
    post(
        api,
        path,
        {"observations": [{"arm": "a", "state": "on"}, {"arm": "b", "state": "on", "rewards": {"on": [0, 1]}}]},
    )
    decision = post(api, path, rows(a="on", b="on", c="on"))
    assert (decision["activate"][0], decision["indices"]) == ("b", [1, 0.25, 0.25])


def test_ineligible_absent_and_forced_arms(embedded_api):
    path = create(embedded_api, policy={"kind": "worst-first"}, budget=2)
    post(embedded_api, path, rows(gone="lapsed"))
    request = rows(a="lapsed", b="lapsed", c="lapsed", d="lapsed", e="engaged") | {
        "force_in": ["e"],
        "force_out": ["b"],
    }
    request["observations"][0]["eligible"] = False
    for bad in (["a"], ["b"], ["gone"], ["nobody"], ["c", "d", "e"]):
        assert problem(embedded_api.post(f"{path}/steps", json=request | {"force_in": bad}), 422)["field"] == "force_in"
    decision = post(embedded_api, path, request)
    assert decision["activate"] in (["c", "e"], ["d", "e"])
    assert decision["reasons"] == ["index", "forced"]


def test_rule_that_the_cohort_outgrows_is_reported(embedded_api):
    path = create(embedded_api, rules={"groups": {"north": {"floor": 2}}})
    decision = post(embedded_api, path, {"observations": [NEW | {"group": "north"}]})
    assert decision["conflicts"] == [{"rule": "floor", "count": 1, "group": "north"}]


def test_saturated_paper_cohort_says_so(embedded_api):
    path = create(embedded_api, policy={"kind": "paper", "horizon": 200, "variation_budget": 35.0})
    decision = take(embedded_api, path, [1, 2])[-1]
    assert decision["saturated"] == 1
    for view in (decision, embedded_api.get(path).json(), embedded_api.get(f"{path}/arms/a1").json()):
        assert "saturated" in view["warnings"][0]
    assert take(embedded_api, create(embedded_api, "default"), [1])[0]["warnings"] == []


def test_dry_run_stores_nothing_and_foretells_the_step(api):
    path = create(api)
    take(api, path, [1, 2])
    tried = api.post(f"{path}/dry-runs", json=batch(3, arms=14) | {"budgets": [0, 3]}).json()
    assert (api.get(path).json()["step"], api.get(path).json()["arm_count"]) == (2, 12)
    gains = [each["gain"] for each in tried.pop("gains")]
    assert post(api, path, batch(3, arms=14)) == tried
    assert gains == pytest.approx([0, sum(tried["indices"])])


def test_voided_step_can_be_posted_again_and_the_audit_keeps_both(settings):
    with in_process(settings, snapshot_interval=2) as api, in_process(settings) as other_worker:
        path, twin = create(api), create(api, "twin")
        take(api, path, [1, 2])
        mistake = post(other_worker, path, rows(typo="lapsed", a1="engaged"))
        problem(api.delete(f"{path}/steps/2"), 409)
        assert api.delete(f"{path}/steps/3").status_code == 204
        assert api.get(path).json()["arm_count"] == 12
        assert take(api, path, [3]) + take(other_worker, path, [4]) == take(api, twin, [1, 2, 3, 4])[2:]
        (kept,) = api.get(f"{path}/steps/3/voided").json()
        assert (kept["decision"], kept["observations"]["arm"]) == (mistake, ["a1", "typo"])
        for step in (4, 3, 2, 1):
            assert api.delete(f"{path}/steps/{step}").status_code == 204
        assert take(api, path, [1])[0] == api.get(f"{twin}/steps/1").json() | {"cohort": None}


@pytest.mark.parametrize(
    ("limit", "policy"),
    [
        ({"max_arms": 11}, "adaptive"),
        ({"max_cells": 47}, "adaptive"),
        ({"max_body_bytes": 200}, "adaptive"),
        ({"max_window_cells": 11_999}, "paper"),
    ],
)
def test_batch_past_a_limit_is_refused_whole(embedded_settings, limit, policy):
    with in_process(embedded_settings, **limit) as api:
        path = create(api, policy={"kind": policy})
        problem(api.post(f"{path}/steps", json=batch(1)), 413)
        problem(api.post(f"{path}/steps", content=iter([json.dumps(batch(1)).encode()])), 413)  # no stated length
        take(api, path, [1], arms=4)


def test_silent_arms_are_counted_in_the_step_and_its_warnings(embedded_api, monkeypatch):
    monkeypatch.setattr(POLICIES["random"], "rank", lambda _, roster, budget: Ranking(np.ones((12, 2)), silent=4))
    path = create(embedded_api, policy={"kind": "random"})
    assert "4 arms have reported nothing" in post(embedded_api, path, batch(1))["warnings"][0]
    assert embedded_api.get(f"{path}/steps").json()["items"][0]["silent"] == 4
    assert embedded_api.get(f"{path}/arms/a0").json()["forecast"] is None
