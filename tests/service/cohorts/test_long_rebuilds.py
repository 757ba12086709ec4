"""A long rebuild holds up only its own cohort, says how long it will take, and outlives its worker."""

import threading

import pytest
from cohorts import batch, create, post, problem, take
from serving import eventually, in_process, stores_of

from nswhittle.core import POLICIES
from nswhittle.service.cohorts.background import stop_background
from nswhittle.service.cohorts.learners import long_rebuilds, rebuilding
from nswhittle.service.cohorts.learners.pace import Pace, work_of
from nswhittle.service.cohorts.learners.upgrading import upgrade_cohort
from nswhittle.service.runtime import metrics

STEPS = 24
THOMPSON = {"kind": "thompson"}
IMPATIENT = {"snapshot_interval": 2, "rebuild_patience_seconds": 0}


class Gate:
    """Holds any rebuild just before it relives one step."""

    def __init__(self, monkeypatch, step):
        self.reached, self.opened, self.deadly, relive = threading.Event(), threading.Event(), False, rebuilding.relive

        def gated(learner, record):
            if record.header.step == step and not self.reached.is_set():
                self.reached.set()
                assert self.opened.wait(60)
                if self.deadly:
                    raise RuntimeError("killed")
            relive(learner, record)

        monkeypatch.setattr(rebuilding, "relive", gated)
        monkeypatch.setattr(rebuilding, "_CHECKPOINT_SECONDS", 0)
        monkeypatch.setattr(rebuilding, "_WORK_PER_CHECKPOINT", 0)
        monkeypatch.setattr(long_rebuilds, "_REPORT_SECONDS", 0)


@pytest.fixture
def outdated(settings, monkeypatch):
    """A cohort stored under an older version of its policy, and the decision that it should make next."""
    with in_process(settings, snapshot_interval=2) as api:
        path = create(api, policy=THOMPSON)
        take(api, path, range(1, STEPS + 1), arms=5)
        expected = api.post(f"{path}/dry-runs", json=batch(STEPS + 1, arms=5)).json()["indices"]
    monkeypatch.setattr(POLICIES["thompson"], "version", POLICIES["thompson"].version + 1)
    return path, expected


def test_its_cohort_answers_503_with_the_time_left_while_others_go_on(settings, outdated, monkeypatch):
    (path, expected), gate = outdated, Gate(monkeypatch, step=15)
    with in_process(settings, **IMPATIENT) as api, in_process(settings, **IMPATIENT) as other_worker:
        request = batch(STEPS + 1, arms=5)
        problem(api.post(f"{path}/steps", json=request), 503)
        assert gate.reached.wait(60)
        refusal = other_worker.post(f"{path}/steps", json=request)
        assert f"at step 14 of {STEPS}" in problem(refusal, 503)["detail"]
        assert int(refusal.headers["retry-after"]) == refusal.json()["retry_after"] >= 1
        assert api.get(path).json()["rebuild"]["step"] == 14
        take(api, create(api, "small", policy=THOMPSON), [1, 2])
        gate.opened.set()
        eventually(lambda: api.get(path).json()["rebuild"] is None)
        assert post(other_worker, path, request)["indices"] == expected


def test_the_next_worker_goes_on_from_the_checkpoint_of_one_that_died(settings, outdated, monkeypatch):
    (path, expected), gate = outdated, Gate(monkeypatch, step=15)
    with in_process(settings, **IMPATIENT) as api, monkeypatch.context() as patch:
        patch.setattr(long_rebuilds, "let_go", lambda *_: None)  # a killed worker says nothing
        problem(api.get(f"{path}/arms"), 503)
        gate.deadly = True
        gate.opened.set()
        assert gate.reached.wait(60)
        stop_background(stores_of(api))
    before = metrics.rebuilt_steps._value.get()
    with in_process(settings, job_silence_seconds=1, **IMPATIENT) as api:
        eventually(lambda: api.get(path).json()["rebuild"] is None)
        assert post(api, path, batch(STEPS + 1, arms=5))["indices"] == expected
    assert metrics.rebuilt_steps._value.get() - before == STEPS - 14


def test_a_correction_made_during_a_rebuild_is_in_what_it_learns(settings, outdated, monkeypatch):
    (path, _), gate = outdated, Gate(monkeypatch, step=15)
    corrections = {"corrections": [{"step": step, "arm": "a0", "state": None} for step in range(3, STEPS + 1)]}
    with in_process(settings, **IMPATIENT) as api:
        problem(api.get(f"{path}/arms"), 503)
        assert gate.reached.wait(60)
        assert api.post(f"{path}/corrections", json=corrections).status_code == 201
        gate.opened.set()
        eventually(lambda: api.get(path).json()["rebuild"] is None)
        assert api.get(f"{path}/arms/a0").json()["seen_at"] == 2


def test_after_an_upgrade_no_request_relives_anything(settings, outdated):
    path, expected = outdated
    with in_process(settings, **IMPATIENT) as api:
        assert [upgrade_cohort(stores_of(api), "calls") for _ in range(2)] == [STEPS, 0]
        before = metrics.rebuilt_steps._value.get()
        assert post(api, path, batch(STEPS + 1, arms=5))["indices"] == expected
        assert metrics.rebuilt_steps._value.get() == before


def test_a_small_cohort_is_rebuilt_within_its_request(settings, outdated):
    path, expected = outdated
    with in_process(settings, snapshot_interval=2) as api:
        assert post(api, path, batch(STEPS + 1, arms=5))["indices"] == expected


def test_the_time_left_allows_for_arms_that_join_later_and_not_for_a_step_that_compiled():
    pace, work = Pace(), work_of([100_000] * 10 + [400_000] * 50, is_adaptive=False)
    for seconds in (0.15, *[0.1] * 8, 30):
        pace.add(seconds)
    assert pace.seconds_left(work, 10) == pytest.approx(50 * 0.4, rel=0.02)
