import json

import pytest
from cohorts import SETTINGS, create, post, problem, rows, take
from serving import redis_keys

from nswhittle.core import POLICIES


def test_put_creates_then_repeats_then_conflicts(api):
    assert api.put("/v1/cohorts/calls", json=SETTINGS).status_code == 201
    assert api.get("/v1/cohorts/calls").json().items() >= SETTINGS.items()
    spelt_out = SETTINGS | {"discount": 0.9, "rewards": {"engaged": [1, 1], "lapsed": 0.0}}
    repeated = api.put("/v1/cohorts/calls", json=spelt_out)
    assert (repeated.status_code, repeated.json()["step"], repeated.json()["arm_count"]) == (200, 0, 0)
    assert "differs in budget" in problem(api.put("/v1/cohorts/calls", json=SETTINGS | {"budget": 4}), 409)["detail"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"discount": 1}, ["discount", "less than 1"]),
        ({"discount": float("nan")}, ["discount", "NaN"]),
        ({"budget": -1}, ["budget", "-1"]),
        ({"budget": "3"}, ["budget", "number"]),
        ({"budgit": 3}, ["budgit", "unknown field", "budget"]),
        ({"rewards": {"lapsed": 0, "engaged": 1e300}}, ["rewards.engaged", "finite", "1e+300"]),
        ({"rewards": {"lapsed": float("nan"), "engaged": 1}}, ["rewards.lapsed", "finite"]),
        ({"rewards": {"lapsed": 0}}, ["lacks", "engaged"]),
        ({"rewards": {"lapsed": 0, "engaged": 1, "gone": 0}}, ["gone", "lapsed, engaged"]),
        ({"states": ["lapsed", "lapsed"]}, ["states", "twice"]),
        ({"states": [str(state) for state in range(129)]}, ["states", "128"]),
        ({"policy": {"kind": "oracle"}}, ["policy", "adaptive", "paper"]),
        ({"policy": {"kind": "paper", "horizn": 9}}, ["policy.horizn", "horizon"]),
        ({"policy": {"kind": "adaptive", "window": 9}}, ["policy.window", "the fields here are kind"]),
        ({"prior": {"transitions": [[[1, 0]]]}}, ["prior.transitions", "2 states"]),
        ({"prior": {"transitions": [[[1, 1]] * 2] * 2}}, ["prior", "sum to 1"]),
        ({"rules": {"groups": {"north": {"floor": 2}, "south": {"floor": 2}}}}, ["rules", "floors"]),
    ],
)
def test_bad_settings_are_named_and_create_nothing(embedded_api, change, words):
    detail = problem(embedded_api.put("/v1/cohorts/calls", content=json.dumps(SETTINGS | change)), 422)["detail"]
    assert all(word in detail for word in words), detail
    assert embedded_api.get("/v1/cohorts").json()["total"] == 0


def test_budget_change_applies_and_is_audited(api):
    path = create(api, rules={"fill_budget": True})
    take(api, path, [1])
    assert api.patch(path, json={"budget": 5}).json()["budget"] == 5
    assert len(take(api, path, [2])[0]["activate"]) == 5
    created, changed = api.get(f"{path}/events").json()["items"]
    assert (created["kind"], changed["step"]) == ("created", 1)
    assert changed["detail"] == {"from": {"budget": 3}, "to": {"budget": 5}}
    assert api.put(path, json=SETTINGS | {"rules": {"fill_budget": True}}).status_code == 200


def test_rules_that_the_present_arms_cannot_meet_are_refused(api):
    path = create(api)
    take(api, path, [1])
    problem(api.patch(path, json={"rules": {"longest_wait": 3}}), 422)  # 12 arms, 3 a step
    assert api.patch(path, json={"rules": {"longest_wait": 4}}).status_code == 200
    problem(api.patch(path, json={"budget": 2}), 422)


def test_deleted_cohort_leaves_nothing_for_its_namesake(api):
    path = create(api)
    first = take(api, path, [1, 2, 3])
    assert redis_keys(api)
    assert api.delete(path).status_code == 204
    assert not redis_keys(api)
    problem(api.get(path), 404)
    assert take(api, create(api), [1, 2, 3]) == first


def test_cohorts_are_listed_in_pages(api):
    for name in ("b", "c", "a"):
        create(api, name)
    first = api.get("/v1/cohorts?limit=2").json()
    assert ([each["cohort"] for each in first["items"]], first["total"], first["next_offset"]) == (["a", "b"], 3, 2)
    assert api.get("/v1/cohorts?limit=2&offset=2").json()["next_offset"] is None
    assert problem(api.get("/v1/cohorts?limit=1001"), 422)["field"] == "limit"


def test_cohort_name_stays_text(api):
    path = create(api, "{x}:*' OR 1=1 é")
    assert post(api, path, rows(a="lapsed"))["cohort"] == "{x}:*' OR 1=1 é"
    assert not any(b"OR" in key for key in redis_keys(api))
    problem(api.get("/v1/cohorts/a%00b"), 422)


def test_agreement_counts_the_teams_own_choices(api):
    path = create(api, policy={"kind": "worst-first"}, budget=2)
    states = rows(a="lapsed", b="lapsed", c="engaged", d="engaged")
    assert set(post(api, path, states)["activate"]) == {"a", "b"}
    post(api, path, {"observations": [row | {"was_activated": row["arm"] != "a"} for row in states["observations"]]})
    assert api.get(f"{path}/agreement").json() == {"chosen": 2, "activated": 3, "agreed": 1, "rate": 1 / 3}


def test_benefit_is_the_difference_of_the_shares_mean_rewards(api):
    path = create(api, control={"share": 0.4})
    take(api, path, range(1, 6), arms=30)
    rewards = {True: [], False: []}
    for arm in api.get(f"{path}/arms").json()["items"]:
        history = api.get(f"{path}/arms/{arm['arm']}").json()["history"]
        rewards[arm["control"]] += [entry["state"] == "engaged" for entry in history[:-1]]
    benefit = api.get(f"{path}/benefit").json()
    treated, control = (sum(rewards[share]) / len(rewards[share]) for share in (False, True))
    assert benefit["difference"] == pytest.approx(treated - control)
    assert benefit["low"] < benefit["difference"] < benefit["high"]
    problem(api.get(f"{create(api, 'plain')}/benefit"), 409)


@pytest.mark.parametrize("kind", POLICIES)
def test_every_policy_can_be_served_and_inspected(embedded_api, kind):
    path = create(embedded_api, policy={"kind": kind})
    assert take(embedded_api, path, [1, 2])[-1]["policy_version"] == f"{kind}/{POLICIES[kind].version}"
    assert len(embedded_api.get(f"{path}/arms/a0").json()["history"]) == 2
