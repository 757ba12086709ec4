"""Settings that will not do what they seem to are refused in a change, and told otherwise."""

from cohorts import STATES, create, post, problem, rows, take

QUICK = {"policy": {"kind": "random"}}


def test_discount_of_0_is_told(embedded_api):
    path = create(embedded_api, discount=0)
    assert "the discount is 0" in embedded_api.get(path).json()["warnings"][0]
    assert "the discount is 0" in take(embedded_api, path, [1])[0]["warnings"][0]
    assert embedded_api.patch(path, json={"discount": 0.5}).json()["warnings"] == []


def test_state_like_another_is_not_added_and_a_cohort_that_has_one_goes_on(embedded_api):
    api, path = embedded_api, create(embedded_api)
    refused = api.patch(path, json={"states": [*STATES, "Engaged"], "rewards": {"Engaged": 1}})
    assert problem(refused, 422)["detail"] == 'states: "Engaged" differs from "engaged" only in case or spacing'
    grades = create(api, "grades", states=["AA", "Aa"], rewards={"AA": 1, "Aa": 0})
    changed = api.patch(grades, json={"states": ["AA", "Aa", "B"], "rewards": {"B": 0}}).json()
    assert changed["warnings"] == ['the states "AA" and "Aa" differ only in case or spacing, and count as two']


def test_control_share_with_no_one_in_it_is_not_started_and_is_told(embedded_api):
    api, path = embedded_api, create(embedded_api, **QUICK)
    take(api, path, [1], arms=60)
    assert (
        "0.2% holds none of the 60 arms" in problem(api.patch(path, json={"control": {"share": 0.002}}), 422)["detail"]
    )
    assert api.patch(path, json={"control": {"share": 0.2}}).json()["warnings"] == []
    early = create(api, "early", control={"share": 0.002}, **QUICK)
    told = ["the control share holds none of the 60 arms, so no benefit can be measured"]
    assert take(api, early, [1], arms=60)[0]["warnings"] == api.get(early).json()["warnings"] == told


def test_arms_whom_no_worker_serves_are_named(embedded_api):
    workers = {"w1": {"serves": {"language": ["Urdu"]}}, "w2": {"serves": {"language": ["Hindi", ""], "ward": ["7"]}}}
    path = create(embedded_api, labels=["language", "ward"], workers=workers, budget=9, **QUICK)
    labels = {"language": ["Urdu", "urdu", "Hindi", "Hindi", None], "ward": [None, "7", "7", "8", "7"]}
    decision = post(embedded_api, path, {"observations": {"arm": list("abcde"), "state": [None] * 5, "labels": labels}})
    assert dict(zip(decision["activate"], decision["workers"], strict=True)) == {"a": "w1", "c": "w2", "e": "w2"}
    (warning,) = decision["warnings"]
    assert warning.startswith("no worker serves 2 arms") and warning.endswith('"b", "d"')


def test_naming_only_a_new_detail_does_not_delete_the_others(embedded_api):
    api, path = embedded_api, create(embedded_api, details=["Name", "Phone"], **QUICK)
    post(api, path, {"observations": [rows(a=None)["observations"][0] | {"details": {"Name": "Asha", "Phone": 555}}]})
    assert (
        "would delete every arm's Name, Phone" in problem(api.patch(path, json={"details": ["Email"]}), 422)["detail"]
    )
    for details in (["Name"], ["Name", "Phone"]):
        api.patch(path, json={"details": details}).raise_for_status()
    assert api.get(f"{path}/arms/a").json()["details"] == {"Name": "Asha", "Phone": None}
