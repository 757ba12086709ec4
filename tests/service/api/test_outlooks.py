from threading import Event

import numpy as np
import pytest
from cohorts import STATES, create, post, problem, take
from pages import press, words
from serving import stores_of

from nswhittle.core.outlook import effort
from nswhittle.service.job_worker import run_job
from nswhittle.service.outlooks import run

ARMS = 40
ACTIONS = {"text": {"cost": 0.5, "cap": 6}, "visit": {"cost": 4.25, "only_in": ["lapsed"], "leads_to": "engaged"}}


@pytest.fixture(autouse=True)
def little_effort(monkeypatch):
    monkeypatch.setattr(effort, "_DRAWS", (4, 4))
    monkeypatch.setattr(effort, "_SWEEPS", (12, 12))


def finish(api, response, status="done"):
    assert (response.status_code, response.json().get("status")) == (202, "queued"), response.text
    run_job(stores_of(api), response.json()["id"], Event())
    job = api.get(response.headers["location"]).json()
    assert job["status"] == status, job["error"]
    return job


def test_outlook_is_a_job_with_a_result_and_a_report(api):
    path = create(api, "50%25 off%3F", policy={"kind": "random"}, words={"arm": "patient"})
    take(api, path, range(1, 9), ARMS)
    asked = {"steps": 3, "budgets": [0, 3, [1, 2, 9]], "target": {"state": "lapsed", "at_most": ARMS}}
    job = finish(api, started := api.post(f"{path}/outlooks", json=asked))
    result, location = job["result"], started.headers["location"]
    assert (job["status"], result["cohort"], result["baseline"], result["budget_needed"]) == ("done", "50% off?", 1, 0)
    assert [each["budget"] for each in result["scenarios"]] == asked["budgets"]
    assert [each["spent"]["mean"] for each in result["scenarios"]] == [[0] * 3, [3] * 3, [1, 2, 9]]
    for scenario in result["scenarios"]:
        assert np.sum([scenario["states"][state]["mean"] for state in STATES], 0) == pytest.approx([ARMS] * 3)
        assert scenario["reward"]["mean"] == pytest.approx(np.divide(scenario["states"]["engaged"]["mean"], ARMS))
    assert f"of {ARMS} patients" in result["scenarios"][0]["summary"]
    assert any("not randomised" in warning for warning in result["warnings"])
    assert "50% off?" in api.get(f"{location}/report").text
    assert [each["id"] for each in api.get(f"{path}/outlooks").json()["items"]] == [job["id"]]
    assert api.get("/v1/replays").json()["total"] == api.get(f"{create(api)}/outlooks").json()["total"] == 0
    for elsewhere in ("/v1/replays", "/v1/cohorts/calls/outlooks"):
        problem(api.get(f"{elsewhere}/{job['id']}"), 404)
    assert api.delete(location).status_code == 204
    problem(api.get(location), 404)


def test_outlook_keeps_to_the_actions_the_workers_and_the_register_as_they_stand_now(embedded_api):
    api, workers = embedded_api, {"w": {"actions": ["visit"], "serves": {"town": ["near"]}}}
    path = create(api, policy={"kind": "random"}, budget=20, actions=ACTIONS, labels=["town"], workers=workers)
    for step in range(1, 7):
        states = np.random.default_rng(step).choice(STATES, ARMS).tolist()
        arms = {"arm": [f"a{arm}" for arm in range(ARMS)], "state": states, "labels": {"town": ["near"] * ARMS}}
        post(api, path, {"observations": arms})
    changes = [{"arm": f"a{arm}", "labels": {"town": "far"}} for arm in range(2, ARMS - 5)]
    changes += [{"arm": "a0", "costs": {"visit": 7}}, {"arm": "a1", "opted_out": True}]
    changes += [{"arm": f"a{arm}", "retired": True} for arm in range(ARMS - 5, ARMS)]
    assert api.post(f"{path}/register", json={"arms": changes}).is_success
    result = finish(api, api.post(f"{path}/outlooks", json={"steps": 6, "budgets": [500.5]}))["result"]
    (scenario,) = result["scenarios"]
    visits = np.array(scenario["action_counts"]["visit"]["mean"])
    assert (result["arm_count"], max(scenario["action_counts"]["text"]["mean"])) == (ARMS - 5, 6)
    assert 0 < visits.max() <= 1
    assert scenario["spending"]["visit"]["mean"] == pytest.approx(7 * visits)
    assert "of it would be spent" in scenario["summary"]
    assert f"no worker serves {ARMS - 7} of the arms; text has a cap of 6" in " ".join(result["warnings"])


def test_large_cohort_is_read_by_a_sample_of_its_arms_and_its_latest_steps(embedded_api, monkeypatch):
    monkeypatch.setattr(run, "MOST_ARMS", 30)
    monkeypatch.setattr(run, "MOST_HISTORY", 6)
    path = create(embedded_api, policy={"kind": "random"}, budget=30, control={"share": 0.3})
    take(embedded_api, path, range(1, 10), 90)
    result = finish(embedded_api, embedded_api.post(f"{path}/outlooks", json={"steps": 2}))["result"]
    assert (result["arm_count"], result["sampled_arms"], result["latest_step"]) == (90, 30, "9")
    assert [each["spent"]["mean"] for each in result["scenarios"]] == [[0, 0], [30, 30], [36, 36]]
    assert "over 6 steps of history" in result["assumptions"][0]


def test_bad_question_or_too_little_history_is_refused_with_its_cause(embedded_api):
    api = embedded_api
    path = create(api, policy={"kind": "random"})
    for body, field in (
        ({"steps": 101}, "steps"),
        ({"budgets": [1] * 9}, "budgets"),
        ({"budgets": [2.5]}, "budgets[0]"),
        ({"steps": 3, "budgets": [1, [1, 2]]}, "budgets[1]"),
        ({"target": {"state": "gone", "at_most": 1}}, "target.state"),
        ({"target": {"state": "lapsed"}}, "target"),
    ):
        assert problem(api.post(f"{path}/outlooks", json=body), 422)["field"] == field
    assert "at least 4 steps" in problem(api.post(f"{path}/outlooks", json={}), 409)["detail"]
    take(api, path, range(1, 5))
    job = finish(api, api.post(f"{path}/outlooks", json={}), "failed")
    assert "at least 50 states" in job["error"]
    location = api.post(f"{path}/outlooks", json={}).headers["location"]
    assert api.post(f"{location}/cancel").json()["status"] == "cancelled"
    problem(api.get(f"{location}/report"), 409)


def test_page_keeps_what_was_typed_and_shows_a_sentence_for_each_budget(embedded_api):
    api = embedded_api
    take(api, create(api, policy={"kind": "random"}, words={"activation": "call", "step": "week"}), range(1, 9), ARMS)
    typed = {"steps": "2", "budgets": "0; 2.5", "count": "0"}
    refused = press(api, api.get("/outlooks?cohort=calls"), "Start the outlook", typed)
    assert 'Budgets to compare must be whole numbers from 0 up, with semicolons between; one is "2.5"' in words(
        refused, 422
    )
    waiting = press(api, refused, "Start the outlook", {"budgets": "0; 3"})
    assert "waiting for its turn" in words(waiting)
    run_job(stores_of(api), waiting.url.path.rpartition("/")[2], Event())
    said = words(api.get(waiting.url))
    assert 'Even the largest budget is not expected to give at most 0 arms "lapsed" in 2 weeks' in said
    assert ("With no calls, about" in said, "With 3 calls a week, about" in said) == (True, True)


def test_outlook_and_replay_read_a_history_that_has_been_through_everything(embedded_api):
    api, names = embedded_api, [" 007", "7", "=1+1", "a,b\n", *(f"a{arm}" for arm in range(ARMS - 4))]
    rules = {"groups": {"north": {"floor": 2}}, "exploration_share": 0.3, "one_per": "home", "cooldown": 1}
    actions = {"text": {"cost": 0}, "call": {"cost": 2.5}}
    settings = {"budget": 12.5, "actions": actions, "labels": ["home"], "rules": rules, "features": ["age"]}
    path = create(api, policy={"kind": "myopic"}, control={"share": 0.3}, **settings)
    facts = {
        "group": ["north", "south"] * (ARMS // 2),
        "features": {"age": [*range(ARMS)]},
        "weight": [1, 3] * (ARMS // 2),
    }
    facts["labels"] = {"home": [str(arm // 2) for arm in range(ARMS)]}
    for step in range(1, 9):
        states = np.random.default_rng(step).choice(np.array([*STATES, *STATES, None]), ARMS).tolist()
        post(api, path, {"observations": {"arm": names, "state": states} | facts})
    post(api, path, {"observations": {"arm": names[:-3], "state": states[:-3]}})
    changes = [
        api.post(f"{path}/corrections", json={"corrections": [{"step": 2, "arm": "7", "action": "call"}]}),
        api.patch(f"{path}/arms/a0", json={"name": "renamed"}),
        api.delete(f"{path}/arms/a1"),
        api.patch(
            path, json={"actions": {"visit": {"cost": 5}}, "states": [*STATES, "moved"], "rewards": {"moved": 0}}
        ),
    ]
    assert all(each.is_success for each in changes), [each.text for each in changes]
    result = finish(api, api.post(f"{path}/outlooks", json={"steps": 2, "budgets": [0, 12.5]}))["result"]
    assert (result["arm_count"], result["today"]["moved"]) == (ARMS - 4, pytest.approx(0, abs=0.5))
    assert "latest step: 3 arms" in result["warnings"][-1]
    assert (
        max(result["scenarios"][0]["spent"]["high"]) == 0 < min(result["scenarios"][0]["action_counts"]["text"]["mean"])
    )
    replay = finish(api, api.post("/v1/replays", json={"cohort": "calls", "policies": ["myopic"], "draws": 2}))[
        "result"
    ]
    assert (replay["arm_count"], list(replay["average_effects"])) == (ARMS - 1, ["text", "call", "visit"])
    assert replay["spending"]["myopic"]["spent"] <= replay["spending"]["logged"]["spent"]
