"""Events, from their arrival to the one step that takes them."""

import re
import threading
from datetime import timedelta

import pytest
from cohorts import create, everything_in_sql, post, problem, rows
from serving import in_process, stores_of

from nswhittle.service.store.unattended import inbox

RANDOM = {"policy": {"kind": "random"}}
PROGRAMME = RANDOM | {
    "actions": {"call": {"cost": 1}, "visit": {"cost": 2}},
    "budget": 4,
    "details": ["Phone"],
    "labels": ["language"],
    "workers": {"w1": {"capacity": 9, "serves": {"language": ["Urdu"]}}},
}


def event(arm, state=None, day=2, **more):
    return {"id": f"{arm} {state} {day}", "arm": arm, "state": state, "at": f"2026-03-{day:02}T09:00:00Z"} | more


def send(api, path, *events):
    response = api.post(f"{path}/observations", json={"observations": events})
    assert response.status_code == 202, response.text
    return response.json()


def step(api, path, day=None, **more):
    return post(api, path, {"inbox": True} | ({"date": f"2026-03-{day:02}"} if day else {}) | more)


def history(api, path, arm, field="state"):
    return [entry[field] for entry in api.get(f"{path}/arms/{arm}").json()["history"]]


def listed(api, path, **query):
    return [each["id"] for each in api.get(f"{path}/observations", params=query).json()["items"]]


def test_step_from_the_inbox_is_the_step_that_its_latest_reports_would_make(api):
    fed, posted = create(api, "fed"), create(api, "posted")
    first = [event("a", "engaged", 2), event("a", "lapsed", 1), event("b", "lapsed"), event("c\0", "engaged")]
    assert send(api, fed, *first, first[0]) == {"accepted": 4, "repeated": 1, "late": 0}
    assert send(api, fed, first[2] | {"state": "engaged"})["repeated"] == 1
    decisions = [step(api, fed, 2)]
    send(api, fed, first[0], event("b", "engaged", 5), event("b", None, 6, was_activated=False))
    decisions.append(step(api, fed, 9))
    second = rows(a=None, b="engaged", **{"c\0": None})
    second["observations"][1]["was_activated"] = False
    for decision, request in zip(decisions, [rows(a="engaged", b="lapsed", **{"c\0": "engaged"}), second], strict=True):
        expected = post(api, posted, request)
        assert (decision["activate"], decision["indices"]) == (expected["activate"], expected["indices"])
    assert api.get(f"{fed}/trace").text.count("\n") == 7
    assert (history(api, fed, "a"), history(api, fed, "b", "activated")[0]) == (["engaged", None], False)
    assert api.get(f"{fed}/steps/latest").json() == decisions[1]


def test_event_that_arrives_during_a_step_lands_in_exactly_one(settings):
    with in_process(settings) as api, in_process(settings) as other:
        path, arms = create(api, **RANDOM), [f"{sender}-{number}" for sender in "xyz" for number in range(20)]

        def feed(some):
            for arm in some:
                send(other, path, {"id": arm, "arm": arm, "state": "lapsed"})

        senders = [threading.Thread(target=feed, args=[arms[start::3]]) for start in range(3)]
        for sender in senders:
            sender.start()
        while any(sender.is_alive() for sender in senders):
            step(api, path)
        last = step(api, path)["step"]
        assert last > 2
        assert sorted(id for number in range(1, last + 1) for id in listed(api, path, step=number)) == sorted(arms)
        counts = api.get(f"{path}/steps?limit=1000").json()["items"]
        assert sum(each["state_counts"][0] for each in counts) == len(arms)


def test_retry_gets_the_stored_decision_and_a_void_gives_the_events_back(api):
    path = create(api, **RANDOM)
    send(api, path, event("a", "lapsed"), event("b", "engaged"))
    tried = api.post(f"{path}/dry-runs", json={"inbox": True}).json()
    first = step(api, path, 2, step=1)
    assert first["activate"] == tried["activate"]
    send(api, path, event("b", "lapsed", 3))
    retry = api.post(f"{path}/steps", json={"inbox": True, "date": "2026-03-02", "step": 1})
    assert (retry.status_code, retry.json(), listed(api, path)) == (200, first, ["b lapsed 3"])
    problem(api.post(f"{path}/steps", json={"inbox": True, "date": "2026-03-02", "step": 1, "budget": 1}), 409)
    api.delete(f"{path}/steps/1").raise_for_status()
    assert len(listed(api, path)) == api.get(f"{path}/health").json()["waiting"] == 3
    step(api, path, 3)
    assert (history(api, path, "a"), history(api, path, "b"), listed(api, path)) == (["lapsed"], ["lapsed"], [])


@pytest.mark.parametrize("dated", [True, False])
def test_late_event_is_shown_fills_a_gap_and_is_never_the_present_state(embedded_api, dated):
    api, path = embedded_api, create(embedded_api, **RANDOM)
    for day, arms in ((2, "abc"), (9, "ac")):
        send(api, path, *(event(arm, "engaged", day) for arm in arms))
        step(api, path, day * dated)
    late = [event("a", "lapsed", 8), event("b", "lapsed", 8), event("c", "lapsed", 1, opted_out=True)]
    assert send(api, path, *late, event("d", "engaged", 12))["late"] == 3
    decision = step(api, path, 16 * dated)
    assert [history(api, path, arm)[-1] for arm in "abcd"] == [None, None, None, "engaged"]
    assert [history(api, path, arm, "previous_state")[-1] for arm in "abc"] == [None, "lapsed", None]
    assert sorted(decision["activate"]) == ["a", "b", "d"]
    assert any(warning.startswith("3 events were late") for warning in decision["warnings"])
    assert listed(api, path, step=3, late=True) == [each["id"] for each in late]


def test_event_dated_before_a_posted_step_is_late(embedded_api):
    post(embedded_api, path := create(embedded_api, **RANDOM), rows(a="engaged") | {"date": "2026-03-09"})
    assert send(embedded_api, path, event("a", "lapsed", 8), event("a", "lapsed", 10))["late"] == 1


def test_bad_event_is_refused_by_name_and_nothing_is_stored(embedded_api):
    path = create(embedded_api, **PROGRAMME)
    for fault, said in [
        ({"state": "Lapsd"}, "Lapsd"),
        ({"at": "2026-03-02T09:00:00"}, "timezone"),
        ({"at": "2999-01-01T00:00:00Z"}, "ahead"),
        ({"was_activated": "text"}, "text"),
        ({"was_activated": True}, "which action"),
        ({"details": {"Name": "Asha"}}, "Name"),
        ({"costs": {"text": 1}}, "text"),
        ({"barred": ["text"]}, "text"),
        ({"stat": "lapsed"}, "unknown field"),
    ]:
        body = {"observations": [event("a", "lapsed"), event("b", "lapsed") | fault]}
        refusal = problem(embedded_api.post(f"{path}/observations", json=body), 422)
        assert (refusal["arm"], refusal["field"][:15], said in refusal["detail"]) == ("b", "observations[1]", True)
    assert listed(embedded_api, path) == []


def test_full_inbox_refuses_until_a_step_empties_it(embedded_settings):
    with in_process(embedded_settings, max_inbox_events=2) as api:
        send(api, path := create(api, **RANDOM), *(kept := [event("a", "lapsed"), event("b", "lapsed")]))
        assert send(api, path, *kept)["repeated"] == 2
        problem(api.post(f"{path}/observations", json={"observations": [event("c", "lapsed")]}), 413)
        step(api, path)
        assert send(api, path, event("c", "lapsed"))["accepted"] == 1


def test_events_carry_the_register_and_follow_its_changes(api):
    path, urdu = create(api, **PROGRAMME), {"labels": {"language": "Urdu"}}
    send(api, path, *(event(arm, "lapsed", details={"Phone": f"555-{arm}"}, **urdu) for arm in "abcd"))
    assert "555" not in api.get(f"{path}/observations").text
    assert set(step(api, path, 2)["workers"]) == {"w1"}
    send(api, path, event("a", "engaged", 5, was_activated="visit"), event("b", "engaged", 5, opted_out=False))
    send(api, path, event("c", "engaged", 5), event("stranger", "lapsed", 5, details={"Phone": "555-stranger"}))
    api.post(f"{path}/register", json={"arms": [{"arm": "b", "opted_out": True}]}).raise_for_status()
    api.patch(f"{path}/arms/a", json={"name": "Asha"}).raise_for_status()
    api.patch(f"{path}/arms/d", json={"retired": True}).raise_for_status()
    for arm in ("c", "stranger"):
        api.delete(f"{path}/arms/{arm}").raise_for_status()
    assert [text for text in (b"555-c", b"stranger", b"555-b") if text in everything_in_sql(api)] == [b"555-b"]
    decision = step(api, path, 9)
    assert (decision["activate"], decision["receipt"]["known_arms"], decision["receipt"]["new_arms"]) == (
        ["Asha"],
        2,
        0,
    )
    assert re.search(r"Asha,lapsed,visit", api.get(f"{path}/trace").text)
    api.patch(path, json={"details": []}).raise_for_status()
    assert b"555" not in everything_in_sql(api)


def test_event_that_no_longer_fits_cannot_stop_the_step(embedded_api):
    api, path = embedded_api, create(embedded_api, **RANDOM, bands={"lapsed": 0, "engaged": 50})
    send(api, path, event("a", 10), event("b", 70))
    api.patch(path, json={"bands": {"lapsed": 20, "engaged": 50}}).raise_for_status()
    assert any("1 value in the inbox no longer fit" in each for each in step(api, path)["warnings"])
    assert (history(api, path, "a"), history(api, path, "b")) == ([None], ["engaged"])


def test_archive_carries_the_waiting_events_and_the_known_ids(embedded_api):
    api, path, copy = embedded_api, create(embedded_api, **RANDOM), "/v1/cohorts/copy"
    send(api, path, event("a", "lapsed"))
    step(api, path, 2)
    send(api, path, event("a", "engaged", 5))
    api.put(f"{copy}/archive", content=api.get(f"{path}/archive").content).raise_for_status()
    assert (send(api, copy, event("a", "lapsed"))["repeated"], listed(api, copy)) == (1, ["a engaged 5"])


def test_sweep_deletes_only_events_that_old_steps_took(api, monkeypatch):
    path, database = create(api, **RANDOM), stores_of(api).database
    for day in (2, 9, 16):
        send(api, path, event("a", "lapsed", day))
        step(api, path, day)
    send(api, path, event("a", "lapsed", 20))
    monkeypatch.setattr(inbox, "KEPT_STEPS", 1)
    assert not inbox.sweep(database)
    monkeypatch.setattr(inbox, "KEPT_TIME", timedelta())
    assert (inbox.sweep(database), inbox.sweep(database)) == (True, False)
    assert [len(listed(api, path, step=number)) for number in (1, 2, 3, 4)] == [0, 0, 1, 1]
