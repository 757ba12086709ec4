"""What must hold after a run, and the proof that these checks can fail."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from . import changes, replays, unattended, workload
from .clients import Ledger, expecting
from .rig import Rig
from .workers import JobWorker, Worker, command

SLOWEST_503 = 15  # seconds


def check_answers(ledger: Ledger) -> Iterator[str]:
    yield from ledger.problems
    for fault, answer in ledger.errors:
        if not (answer.killed if answer.status is None else answer.status == 503 and answer.retry_after):
            yield f"wrong error during {fault}: {answer}"
        elif answer.seconds > SLOWEST_503:
            yield f"slow error during {fault}: {answer}"
    for cohort, steps in ledger.acknowledged.items():
        for step, answers in steps.items():
            created = sum(answer.status == 201 for _, answer in answers)
            if created > 1 or len({(variant, answer.body) for variant, answer in answers}) > 1:
                yield f"doubled: {cohort} step {step} was acknowledged as new twice, or in two ways"


def check_rebuilds(ledger: Ledger) -> Iterator[str]:
    for cohort, checkpoint, start in ledger.resumed_rebuilds:
        if start is not None and start < checkpoint:
            yield f"restarted: the rebuild of {cohort} went on from step {start}, not its checkpoint of {checkpoint}"


def check_logs(logs: Iterable[Path]) -> Iterator[str]:
    """What fails in the background reaches no client, and is only logged."""
    for log in logs:
        for line in log.read_text(errors="replace").splitlines():
            if '"level": "error"' in line and '"logger": "nswhittle' in line:
                yield f"logged in {log.name}: {line}"


def check_replays(acknowledged: list[str], jobs: dict[str, dict], undisturbed: dict[int, dict]) -> Iterator[str]:
    """`jobs` are all that the service holds, with those whose submission was never answered."""
    yield from (f"lost: replay {identifier}" for identifier in acknowledged if identifier not in jobs)
    for identifier, job in jobs.items():
        if job["status"] == "done":
            if job["result"] != undisturbed.get(job["result"]["seed"]):
                yield f"differs: replay {identifier} has the result {job['result']}"
        elif job["status"] != "failed":
            yield f"unfinished: replay {identifier} is {job['status']}"
        else:
            yield f"failed: replay {identifier} says {job['error']!r}"


def check_audit(worker: Worker, ledger: Ledger, cohorts: Iterable[str]) -> Iterator[str]:
    """The service holds the acknowledged steps as they were acknowledged, and no others."""
    for cohort in cohorts:
        for step, _, body in _history(ledger, cohort):
            stored = worker.request("GET", f"/v1/cohorts/{cohort}/steps/{step}")
            if stored.status != 200:
                yield f"lost: {cohort} step {step} answers {stored.status}"
            elif stored.body != body:
                yield f"changed: {cohort} step {step} was {body} and is {stored.body}"
        last = json.loads(worker.request("GET", f"/v1/cohorts/{cohort}").body).get("step", 0)
        if last > len(ledger.acknowledged[cohort]):
            yield f"doubled: {cohort} has {last} steps for {len(ledger.acknowledged[cohort])} acknowledged"


def check_undisturbed(rig: Rig, jobs: dict[str, dict]) -> Iterator[str]:
    """One worker on an empty database is sent the acknowledged batches, changes and replays, and must answer alike."""
    url = f"sqlite:///{rig.disk.path}/calm.sqlite"
    worker = rig.start(Worker, "undisturbed", url, NSWHITTLE_REDIS_PREFIX="calm")
    for cohort in rig.ledger.acknowledged:
        worker.request("PUT", f"/v1/cohorts/{cohort}", workload.settings(cohort))
        for step, variant, body in _history(rig.ledger, cohort):
            changes.before_step(expecting(worker.request), cohort, step)
            calm = worker.request("POST", f"/v1/cohorts/{cohort}/steps", workload.batch(cohort, step, variant))
            if calm.body != body:
                yield f"differs: {cohort} step {step} was {body}; undisturbed it is {calm.body}"
                break
            changes.after_step(expecting(worker.request), cohort, step)
        disturbed, calm = (_record_of_changes(each, cohort) for each in (rig.workers[0], worker))
        if disturbed != calm:
            yield f"differs: {cohort} has the events {disturbed}; undisturbed it has {calm}"
    send, seeds = expecting(worker.request), {job["result"]["seed"] for job in jobs.values() if job["result"]}
    if seeds:
        rig.start(JobWorker, "undisturbed-jobs", url, NSWHITTLE_REDIS_PREFIX="calm")
        replays.make_cohort(send)
    for seed in seeds:
        replays.submit(send, seed)
    results = [job["result"] for job in replays.settled(send).values() if job["result"]]
    yield from check_replays(rig.ledger.replays, jobs, {result["seed"]: result for result in results})


def check_verify(rig: Rig, cohorts: Iterable[str], scheduled_steps: int = 0) -> Iterator[str]:
    output, log = rig.folder / "verify.out", rig.folder / "verify.log"
    command(["verify", "--json", *cohorts], {"NSWHITTLE_DATABASE_URL": rig.database_url}, output, log).join()
    for result in json.loads(output.read_text())["cohorts"]:
        is_scheduled = (cohort := result["cohort"]) == unattended.COHORT
        steps = scheduled_steps if is_scheduled else len(rig.ledger.acknowledged[cohort])
        erased = 0 if is_scheduled else changes.erasures(cohort, steps)  # each arm that is erased was at one step
        counts = result["verified"], sum(result["unchecked"].values())
        if result["difference"] or result["damaged_snapshots"] or counts != (steps - erased, erased):
            yield f"unverified: {result}"


def check_the_checks(rig: Rig) -> Iterator[str]:
    """Change one step and lose another, behind the service's back. It spoils the database, so it comes last."""
    changed, shortened = [cohort for cohort, steps in rig.ledger.acknowledged.items() if len(steps) > 2][:2]
    last = len(rig.ledger.acknowledged[shortened])
    own = "cohort_id = (SELECT id FROM cohorts WHERE name = :name) AND step = :step"
    rig.sql(f"UPDATE steps SET price = price + 0.001 WHERE {own}", name=changed, step=2)
    rig.sql(f"DELETE FROM steps WHERE {own}", name=shortened, step=last)
    rig.sql("UPDATE cohorts SET step = step - 1 WHERE name = :name", name=shortened)
    spoiled = [changed, shortened]
    found = [*check_audit(rig.workers[0], rig.ledger, spoiled), *check_verify(rig, spoiled)]
    expected = [f"changed: {changed} step 2 ", f"lost: {shortened} step {last} ", "unverified", "unverified"]
    if len(found) != len(expected) or not all(map(str.startswith, found, expected)):
        yield f"the checks missed a planted change or loss; they found {found}"


def _record_of_changes(worker: Worker, cohort: str) -> list[tuple]:
    events = json.loads(worker.request("GET", f"/v1/cohorts/{cohort}/events?limit=1000").body)["items"]
    return [(event["kind"], event["step"], event["detail"]) for event in events]


def _history(ledger: Ledger, cohort: str) -> Iterator[tuple[int, int, str]]:
    for step, answers in ledger.acknowledged[cohort].items():
        yield from ((step, variant, answer.body) for variant, answer in answers[:1])
