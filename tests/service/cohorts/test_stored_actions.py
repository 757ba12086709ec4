"""The audit keeps the kind of each action."""

import numpy as np
import polars as pl
import pytest
from cohorts import batch, create, post, problem, rows

ACTIONS = {"text": {"cost": 0.5, "cap": 2}, "call": {"cost": 1.25}, "visit": {"cost": 2}}
SEVERAL = {"actions": ACTIONS, "budget": 5.5, "policy": {"kind": "random"}}


def export(api, path):
    return pl.read_csv(api.get(f"{path}/trace").content, infer_schema_length=None)


def force(**actions):
    return {
        "budget": sum(ACTIONS[name]["cost"] for name in actions.values()),
        "force_in": [{"arm": arm, "action": name} for arm, name in actions.items()],
    }


def test_a_stored_decision_keeps_its_costs_and_caps_when_the_cohorts_change(api):
    path = create(api, **SEVERAL)
    request = {"observations": [{"arm": "a", "state": "lapsed", "costs": {"visit": 0.75}}, {"arm": "b", "state": None}]}
    first = post(api, path, request | force(a="visit", b="call") | {"budget": 2, "caps": {"visit": 1}})
    assert dict(zip(first["activate"], first["costs"], strict=True)) == {"a": 0.75, "b": 1.25}
    assert (first["spent"], first["caps"]) == (2, {"text": 2, "visit": 1})
    api.patch(path, json={"actions": {"call": {"cost": 1.5}, "text": {"cap": 9}}}).raise_for_status()
    assert post(api, path, rows(b="lapsed") | force(b="call") | {"budget": 1.5})["costs"] == [1.5]
    assert api.get(f"{path}/steps/1").json() == first


def test_true_corrects_to_the_listed_action_and_is_refused_for_an_arm_that_had_none(embedded_api):
    api, path = embedded_api, create(embedded_api, **SEVERAL)
    post(api, path, rows(a="lapsed", b="lapsed") | force(a="visit"))

    def correct(arm, action):
        return api.post(f"{path}/corrections", json={"corrections": [{"step": 1, "arm": arm, "action": action}]})

    assert "must be named" in problem(correct("b", True), 422)["detail"]
    assert 'no action "letter"' in problem(correct("b", "letter"), 422)["detail"]
    for arm, action in (("a", False), ("a", True), ("b", "text")):
        assert correct(arm, action).status_code == 201
    made = [(each["former_action"], each["action"]) for each in api.get(f"{path}/corrections").json()["items"]]
    assert made == [("visit", "rest"), ("rest", "visit"), ("rest", "text")]
    refusal = problem(api.patch(f"{path}/arms/b", json={"name": "a", "merge": True}), 409)
    assert 'arm "b" got "text" and arm "a" got "visit"' in refusal["detail"]


def test_an_arm_agrees_only_if_it_got_the_action_that_it_was_listed_for(embedded_api):
    api, path = embedded_api, create(embedded_api, **SEVERAL)
    post(api, path, rows(a="lapsed", b="lapsed") | force(a="visit", b="call"))
    post(api, path, {"observations": {"arm": ["a", "b"], "state": [None, None], "was_activated": ["text", "call"]}})
    assert api.get(f"{path}/agreement").json() == {"chosen": 2, "activated": 2, "agreed": 1, "rate": 0.5}


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_export_and_import_give_the_same_history(embedded_api, file_format):
    api, random = embedded_api, np.random.default_rng(0)
    settings = SEVERAL | {"rules": {"exploration_share": 0.4}, "labels": ["language"], "workers": {"Asha": {}}}
    path, copy = create(api, **settings), create(api, "copy", **settings)
    for step in range(1, 9):
        request = batch(step)
        request["observations"] |= {
            "was_activated": [random.choice([None, None, "rest", *ACTIONS]) if step > 1 else None for _ in range(12)],
            "costs": {"visit": [1.5 + step // 4, *[None] * 11]},
            "weight": [None, 1 + step // 3, *[None] * 10],
            "barred": [None, None, ["call", "text"] if step < 5 else [], *[None] * 9],
            "labels": {"language": ["Urdu", "Hindi"] * 6},
        }
        post(api, path, request)
    imported = api.post(f"{copy}/trace", content=api.get(f"{path}/trace", params={"format": file_format}).content)
    assert imported.status_code == 201, imported.text
    of_the_decision = ["decided", "decided_cost", "reason", "index", "worker"]
    original, again = (
        export(api, each).drop(of_the_decision, strict=False).sort("step", "arm") for each in (path, copy)
    )
    assert set(original["action"]) == {"rest", *ACTIONS}
    assert original["probability:call"].n_unique() > 1
    assert again.to_dict(as_series=False) == original.to_dict(as_series=False)
