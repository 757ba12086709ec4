import re
import subprocess
from contextlib import contextmanager
from os import environ
from pathlib import Path
from threading import Event

import pytest
from cohorts import STATES, create, post, problem, rows, take
from pages import words
from serving import COMMAND, eventually, in_process, stores_of

from nswhittle import replay
from nswhittle.service.job_worker import run_job
from nswhittle.service.jobs.lifecycle import MOST_ATTEMPTS
from nswhittle.service.replays import run
from nswhittle.service.store.jobs import states
from nswhittle.service.store.redis_client import connect
from nswhittle.service.store.tables import replay_uploads

CALLS = Path(__file__).parents[3] / "examples" / "calls.csv"
QUICK = "/v1/replays?rewards=lapsed=0,engaged=1&policy=random&draws=2"
SLOW = "/v1/replays?rewards=lapsed=0,engaged=1&draws=200"


def submit(api, url, **body):
    response = api.post(url, **(body or {"content": CALLS.read_bytes()}))
    assert (response.status_code, response.json().get("status")) == (202, "queued"), response.text
    return response.headers["location"]


def finish(api, location):
    run_job(stores_of(api), location.rpartition("/")[2], Event())
    return api.get(location).json()


def reaches(api, location, status):
    return eventually(lambda: api.get(location).json()["status"] == status, 180)


@contextmanager
def worker(settings):
    with subprocess.Popen([*COMMAND, "worker"], env=environ | settings.as_environment()) as process:
        try:
            yield process
        finally:
            process.kill()


def test_uploaded_replay_gives_what_the_library_gives(api):
    location = submit(api, QUICK, files={"file": ("calls.csv", CALLS.read_bytes())})
    problem(api.get(f"{location}/report"), 409)
    job = finish(api, location)
    direct = replay(CALLS, rewards={"lapsed": 0, "engaged": 1}, policies=["random"], draws=2)
    assert (job["status"], job["progress"], job["result"]) == ("done", 1, direct.model_dump(mode="json"))
    assert "<svg" in api.get(f"{location}/report").text
    with stores_of(api).database.read() as connection:
        assert connection.execute(replay_uploads.select()).all() == []
    assert api.delete(location).status_code == 204
    problem(api.get(location), 404)


def test_cohorts_own_history_replays_with_its_settings(api):
    path = create(api, discount=0.8)
    problem(api.post("/v1/replays", json={"cohort": "calls"}), 409)
    take(api, path, range(1, 7))
    result = finish(api, submit(api, "/v1/replays", json={"cohort": "calls", "policies": ["random"], "draws": 2}))[
        "result"
    ]
    assert (result["arm_count"], result["transition_count"], result["discount"], result["budget"]) == (12, 60, 0.8, 3)
    api.delete(path)
    assert api.get("/v1/replays").json()["total"] == 0


def test_after_a_change_of_budget_choices_are_compared_at_the_logs_spending_and_the_budget_apart(embedded_api):
    """A call makes an arm engaged, and nothing else does. So any list of one size is as good as another."""
    path, called = create(embedded_api, policy={"kind": "random"}, budget=5), []
    for _ in range(16):
        states = {f"a{arm}": STATES[f"a{arm}" in called] for arm in range(20)}
        called = post(embedded_api, path, rows(**states))["activate"]
    embedded_api.patch(path, json={"budget": 10})
    location = submit(embedded_api, "/v1/replays", json={"cohort": "calls", "policies": ["random"], "draws": 3})
    result = finish(embedded_api, location)["result"]
    assert (result["verdict"], result["policies"]["random"]["activations"]) == ("unclear", 5 * 16)
    assert result["policies"]["random"]["gain"] == pytest.approx(0, abs=0.02)
    assert result["other_budget"]["gain"] == pytest.approx(5 / 20 * 15 / 16, abs=0.03)
    for page in (f"{location}/report", location.removeprefix("/v1")):
        text = words(embedded_api.get(page))
        assert re.search(r"a budget of 10 a step, where [\w ]+ spent 5", text)
        assert "calls" in text
    embedded_api.delete(path)
    assert "deleted" in words(embedded_api.get(location.removeprefix("/v1")), 404)


def test_job_outlives_an_outage_that_makes_its_worker_seem_dead(embedded_settings, monkeypatch):
    with in_process(embedded_settings) as api:
        location, store = submit(api, QUICK), stores_of(api).jobs

        def replay_through_an_outage(*arguments, **options):
            store.move(store.unfinished()[0], "queued")
            return replay(*arguments, **options)

        monkeypatch.setattr(run, "replay", replay_through_an_outage)
        assert finish(api, location)["status"] == "done"


def test_interrupted_upload_leaves_no_job_and_is_asked_for_again(embedded_api, monkeypatch):
    store, compress = stores_of(embedded_api).jobs, states.compress

    def stall(data):
        store.delete(store.unfinished()[0], if_unchanged=True)  # as `reclaim` does, once it has been silent
        return compress(data)

    monkeypatch.setattr(states, "compress", stall)
    assert "send it again" in problem(embedded_api.post(QUICK, content=CALLS.read_bytes()), 503)["detail"]
    assert embedded_api.get("/v1/replays").json()["total"] == 0


def test_queue_keeps_to_the_prefix(embedded_settings):
    with in_process(embedded_settings) as api, connect(embedded_settings.redis_url) as redis:
        before = set(redis.scan_iter())
        submit(api, QUICK)
        added = {key.decode() for key in set(redis.scan_iter()) - before}
    assert {key.startswith(embedded_settings.redis_prefix) for key in added} == {True}


def test_bad_options_are_refused_and_a_bad_file_fails_with_its_cause(embedded_api):
    for query, field in (("discount=1", "discount"), ("policy=best", "policies"), ("rules={", "rules")):
        assert problem(embedded_api.post(f"/v1/replays?{query}", content=b"x"), 422)["field"] == field
    job = finish(embedded_api, submit(embedded_api, "/v1/replays"))
    assert (job["status"], "lapsed" in job["error"]) == ("failed", True)


def test_queue_has_a_limit_and_a_cancelled_job_never_runs(embedded_settings):
    with in_process(embedded_settings, max_queued_jobs=1) as api:
        location = submit(api, QUICK)
        problem(api.post(QUICK, content=b"x"), 429)
        assert api.post(f"{location}/cancel").json()["status"] == "cancelled"
        assert finish(api, location)["status"] == "cancelled"
        submit(api, QUICK)


def test_key_limited_to_a_cohort_sees_only_its_replays(embedded_api):
    take(embedded_api, create(embedded_api, "other"), [1, 2])
    foreign = submit(embedded_api, QUICK)
    embedded_api.headers["Authorization"] = f"Bearer {stores_of(embedded_api).keys.create('clinic', cohorts=['calls'])}"
    own = submit(embedded_api, QUICK)
    problem(embedded_api.get(foreign), 404)
    problem(embedded_api.post("/v1/replays", json={"cohort": "other"}), 403)
    assert [f"/v1/replays/{job['id']}" for job in embedded_api.get("/v1/replays").json()["items"]] == [own]


@pytest.mark.slow
def test_job_of_a_killed_worker_is_retried_then_failed(embedded_settings):
    with in_process(embedded_settings) as api, in_process(embedded_settings, job_silence_seconds=1) as impatient:
        location = submit(api, SLOW)
        for outcome in ("queued", "failed"):
            with worker(embedded_settings):
                reaches(api, location, "running")
            reaches(impatient, location, outcome)
            job = stores_of(api).jobs.find(location.rpartition("/")[2])
            stores_of(api).jobs.move(job, job.status, job.error, attempts=MOST_ATTEMPTS - 1)
        assert f"died {MOST_ATTEMPTS} times" in api.get(location).json()["error"]


@pytest.mark.slow
def test_worker_survives_an_emptied_queue_and_a_cancel_and_hands_back_its_job_when_stopped(settings):
    with in_process(settings) as api:
        slow, quick = submit(api, SLOW), submit(api, QUICK)
        for _ in (slow, quick):
            stores_of(api).queue.wait(1)
        with worker(settings) as process:
            eventually(lambda: api.get(slow).json()["progress"] > 0, 180)
            api.post(f"{slow}/cancel")
            reaches(api, quick, "done")
            assert api.get(slow).json()["status"] == "cancelled"
            reaches(api, interrupted := submit(api, SLOW), "running")
            process.terminate()
            assert process.wait(60) == 0
        assert api.get(interrupted).json()["status"] == "queued"
