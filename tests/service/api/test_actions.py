"""Several actions under a budget of money, from the settings to the reasons."""

import csv
from decimal import Decimal

import pytest
from cohorts import SETTINGS, batch, create, post, problem, rows, take
from serving import stores_of

from nswhittle.service.cohorts.learners.verification import verify_cohort

ACTIONS = {"call": {"cost": 4, "cap": 2}, "text": {"cost": 0.1}, "visit": {"cost": 9, "only_in": ["lapsed"]}}
QUICK = {"policy": {"kind": "random"}}  # where nothing depends on learning


def with_actions(api, **more):
    return create(api, **{"actions": ACTIONS, "budget": 20.3} | QUICK | more)


def forcing(**actions):
    return {"force_in": [{"arm": arm, "action": action} for arm, action in actions.items()]}


def done(api, path, arm):
    return [entry["action"] for entry in api.get(f"{path}/arms/{arm}").json()["history"]]


def test_cohort_without_actions_meets_none_of_their_fields(embedded_api):
    path = create(embedded_api)
    answers = [take(embedded_api, path, [1])[0], embedded_api.get(path).json()]
    answers += [embedded_api.get(f"{path}/{each}").json()["items"][0] for each in ("arms", "steps")]
    answers += [arm := embedded_api.get(f"{path}/arms/a0").json(), arm["history"][0], answers[1]["rules"]]
    new = {"actions", "action", "spent", "costs", "caps", "workers", "worker", "details", "labels", "opted_out"}
    new |= {"one_per", "retire_after", "schedule", "webhook", "weight", "barred", "gains", "effects", "action_counts"}
    assert [field for answer in answers for field in answer if field in new] == []
    assert list(arm["forecast"]) == ["rest", "activate"]
    assert {type(answer["budget"]) for answer in answers if "budget" in answer} == {int}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"budget": 2.5}, "budget: without `actions` it counts activations"),
        ({"actions": {"Rest": {}}}, "rest is always there"),
        ({"actions": {"no": {}}}, "would be read as yes or no"),
        ({"actions": {"call": {}, "Call ": {}}}, "only in case or spacing"),
        ({"actions": {"call": {"cost": -1}}}, "actions.call.cost: must be greater than or equal to 0"),
        ({"actions": {"call": {"leads_to": "cured"}}}, 'actions.call.leads_to: no state "cured"'),
        ({"actions": {f"a{n}": {} for n in range(9)}}, "at most 8"),
        ({"actions": ACTIONS, "policy": {"kind": "paper"}}, "policy: paper knows one action"),
        ({"rules": {"one_per": "household"}}, 'rules.one_per: no label "household"'),
        ({"workers": {"w1": {"serves": {"language": ["Urdu"]}}}}, 'workers.w1.serves: no label "language"'),
        ({"actions": ACTIONS, "workers": {"w1": {"actions": ["mail"]}}}, 'workers.w1.actions: no action "mail"'),
    ],
)
def test_bad_settings_are_named(embedded_api, settings, words):
    assert words in problem(embedded_api.put("/v1/cohorts/calls", json=SETTINGS | QUICK | settings), 422)["detail"]


def test_list_keeps_the_budget_the_caps_and_each_arms_own_terms(api):
    path, request = with_actions(api), batch(1, 40)
    request["observations"] |= {"costs": {"text": [0.7] * 40}, "barred": [["text"], []] * 20}
    decision = post(api, path, request | {"caps": {"call": 1}})
    costs, states = {"call": "4", "text": "0.7", "visit": "9"}, request["observations"]["state"]
    listed = [(int(arm[1:]), action) for arm, action in zip(decision["activate"], decision["actions"], strict=True)]
    assert 19.6 < decision["spent"] == float(sum(Decimal(costs[action]) for _, action in listed)) <= 20.3
    assert decision["actions"].count("call") <= 1
    assert not [arm for arm, action in listed if action == "text" and arm % 2 == 0]
    assert not [arm for arm, action in listed if action == "visit" and states[arm] != "lapsed"]
    assert api.get(f"{path}/steps/latest").json() == decision
    assert api.post(f"{path}/steps", json=request | {"caps": {"call": 1}}).json() == decision
    problem(api.post(f"{path}/steps", json=request | {"caps": {"call": 2}}), 409)
    arm = api.get(f"{path}/arms/a0").json()
    assert (arm["costs"], arm["barred"]) == ({"call": 4, "text": 0.7, "visit": 9}, ["text"])


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"caps": {"mail": 1}}, 'caps: no action "mail"'),
        (forcing(a="mail"), 'arm "a" cannot get the action "mail"'),
        ({"force_in": [{"arm": "a", "action": "call"}, {"arm": "a", "action": "text"}]}, "two actions"),
        ({"force_in": [{"arm": "a", "acton": "call"}]}, "force_in[0].acton: unknown field"),
        ({"observations": [{"arm": "a", "state": None, "was_activated": "cal"}]}, "one of rest, call, text, visit"),
        ({"observations": [{"arm": "a", "state": None, "costs": {"call": -1}}]}, 'costs.call (arm "a")'),
        ({"observations": {"arm": ["a"], "state": [None], "costs": {"call": [1, 2]}}}, "costs.call has 2 values"),
        (rows(a="engaged") | forcing(a="visit"), 'cannot get "visit", which is not for the state'),
        ({"observations": [{"arm": "a", "state": None, "barred": ["call"]}]} | forcing(a="call"), "is barred for it"),
        (forcing(a="call") | {"budget": 3.99}, "at a cost of 4 or more, and the budget is 3.99"),
        ({"date": "2026-02-30"}, "date: cannot read"),
    ],
)
def test_bad_step_is_named_and_stores_nothing(embedded_api, more, words):
    path = with_actions(embedded_api)
    assert words in problem(embedded_api.post(f"{path}/steps", json=rows(a="lapsed") | more), 422)["detail"]
    problem(embedded_api.get(f"{path}/steps/latest"), 404)


def test_true_means_the_action_that_was_listed_or_corrected_and_is_otherwise_refused(embedded_api):
    api, path = embedded_api, with_actions(embedded_api)
    states = rows(a="lapsed", b="lapsed", c="lapsed", d="lapsed")
    post(api, path, states | forcing(a="visit", b="call") | {"force_out": ["c", "d"]})
    api.post(f"{path}/corrections", json={"corrections": [{"step": 1, "arm": "b", "action": "text"}]})

    def reporting(*said):
        return {"observations": {"arm": list("abcd"), "state": [None] * 4, "was_activated": said}, "budget": 0}

    refused = problem(api.post(f"{path}/steps", json=reporting(True, True, True, None)), 422)
    assert (refused["arm"], refused["field"]) == ("c", "was_activated")
    post(api, path, reporting(True, True, "call", "rest"))
    assert [done(api, path, arm)[0] for arm in "abcd"] == ["visit", "text", "call", "rest"]


def test_running_cohort_changes_its_actions_and_keeps_their_history(api):
    path = create(api, budget=1, prior={"transitions": [[[0.5, 0.5], [0.25, 0.75]]] * 2}, **QUICK)
    own = {"arm": "a", "state": "lapsed", "rewards": {"lapsed": [0, -1], "engaged": 5}}
    first = {"step": 1, "observations": [own], "force_in": ["a"]}
    post(api, path, first)
    several = {"actions": {"text": {"cost": 0.5}, "call": {"cost": 4, "cap": 3}}}
    assert problem(api.patch(path, json=several), 422)["field"] == "past_action"
    assert problem(api.patch(path, json=several | {"past_action": "call"}), 422)["field"] == "budget"
    for _ in ("first", "again"):
        changed = api.patch(path, json=several | {"past_action": "call", "budget": 4.5}).json()
        assert list(changed["actions"]) == ["call", "text"]
    assert changed["prior"]["transitions"][0] == [[0.5, 0.5], [0.25, 0.75], [0.25, 0.75]]
    assert api.post(f"{path}/steps", json=first).status_code == 200
    post(api, path, rows(a="lapsed") | forcing(a="text"))

    changed = api.patch(path, json={"actions": {"call": {"cost": 2}, "text": None}}).json()
    assert [(each["cost"], each["cap"], each["offered"]) for each in changed["actions"].values()] == [
        (2, 3, True),
        (0.5, None, False),
    ]
    problem(api.post(f"{path}/steps", json=rows(a="lapsed") | forcing(a="text")), 422)
    assert post(api, path, rows(a="lapsed"))["spent"] == 2
    assert done(api, path, "a") == ["call", "text", "call"]
    assert api.get(f"{path}/steps/2").json()["spent"] == 0.5
    assert api.get(f"{path}/arms/a").json()["rewards"] == [[0, -1, -1], [5, 5, 5]]


def test_rules_are_checked_against_what_the_money_buys(embedded_api):
    floor = {"rules": {"groups": {"north": {"floor": 5}}}} | QUICK
    create(embedded_api, actions={"text": {"cost": 0.25}}, budget=2, **floor)
    dear = SETTINGS | floor | {"actions": {"call": {"cost": 4}}, "budget": 10}
    assert problem(embedded_api.put("/v1/cohorts/dear", json=dear), 422)["field"] == "rules"


def test_action_that_can_never_fit_is_told_unless_some_arm_has_it_cheaper(embedded_api):
    path = with_actions(embedded_api, budget=8)
    assert '"visit" costs 9, more than the whole budget of 8' in embedded_api.get(path).json()["warnings"][0]
    assert '"visit" costs 9' in post(embedded_api, path, rows(a="lapsed"))["warnings"][0]
    cheaper = {"observations": [{"arm": "a", "state": "lapsed", "costs": {"visit": 8}}]}
    assert post(embedded_api, path, cheaper)["warnings"] == []


def test_dry_run_values_budgets_in_money_and_a_list_gives_forecasts(embedded_api):
    api, path = embedded_api, with_actions(embedded_api, policy={"kind": "adaptive"})
    take(api, path, [1, 2, 3])
    tried = api.post(f"{path}/dry-runs", json=batch(4) | {"budgets": [0, 0.35, 20.3]}).json()
    assert [each["budget"] for each in tried["gains"]] == [0, 0.35, 20.3]
    assert 0 == tried["gains"][0]["gain"] < tried["gains"][1]["gain"] < tried["gains"][2]["gain"]
    assert tried["actions"] == post(api, path, batch(4))["actions"]
    arms = api.get(f"{path}/arms", params={"forecasts": True}).json()["items"]
    assert list(arms[0]["forecast"]) == ["rest", "call", "text", "visit"]
    assert [arm["forecast"] for arm in arms] == [
        api.get(f"{path}/arms/{arm['arm']}").json()["forecast"] for arm in arms
    ]
    assert "forecast" not in api.get(f"{path}/arms").json()["items"][0]


def test_retry_that_forces_an_action_gets_its_decision_once_that_action_is_stopped(embedded_api):
    path, request = with_actions(embedded_api), batch(1) | forcing(a0="call")
    decision = post(embedded_api, path, request)
    embedded_api.patch(path, json={"actions": {"call": None}}).raise_for_status()
    retry = embedded_api.post(f"{path}/steps", json=request)
    assert (retry.status_code, retry.json()) == (200, decision)


@pytest.mark.parametrize("route", ["steps", "register", "observations"])
def test_usual_takes_an_arms_own_cost_away_for_good(api, route):
    path, calling = with_actions(api, budget=99), rows(ann="lapsed") | forcing(ann="call")
    own = {"observations": [{"arm": "ann", "state": "lapsed", "costs": {"call": 7, "text": 2}}]}
    assert post(api, path, calling | own)["costs"] == [7]

    reset = {"arm": "ann", "costs": {"call": "usual"}}
    if route == "steps":
        calling["observations"][0] |= reset
    elif route == "register":
        (changed,) = api.post(f"{path}/register", json={"arms": [reset]}).json()["changes"]
        assert changed["changes"] == [{"field": "costs.call", "old": 7, "new": None}]
    else:
        api.post(f"{path}/observations", json={"observations": [reset]}).raise_for_status()
        calling = {"inbox": True} | forcing(ann="call")
    assert post(api, path, calling)["costs"] == [4]

    api.patch(path, json={"actions": {"call": {"cost": 5}}, "discount": 0.5}).raise_for_status()  # it learns again
    assert api.get(f"{path}/arms/ann").json()["costs"] == {"call": 5, "text": 2, "visit": 9}
    post(api, path, rows(ann="lapsed") | {"force_out": ["ann"]})
    post(api, path, {"observations": [{"arm": "ann", "state": "lapsed", "was_activated": "call"}]})
    assert api.get(f"{path}/report").json()["total"]["money"]["done"] == 7 + 4 + 5
    exported = csv.DictReader(api.get(f"{path}/trace").text.splitlines())
    assert [float(row["cost:call"]) for row in exported] == [7, 4, 5, 5]
    assert verify_cohort(stores_of(api), "calls").verified == 4
    assert api.put("/v1/cohorts/copy/archive", content=api.get(f"{path}/archive").content).status_code == 201
