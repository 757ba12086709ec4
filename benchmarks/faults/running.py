"""One run on a rig: its faults, its checks, and the report of both."""

import random
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable

from . import checks, kinds, replays, unattended
from .clients import expecting
from .rig import Rig
from .servers import until

_FAULTS_PER_REPLAY = 25
_POSTING = [1, 1, 2]  # clients during one fault. Each step is paid for three times: taken, verified and repeated


def run(rig: Rig, count: int, seed: int, only: list[str] | None, seconds: float) -> dict:
    """There is a report even if the service never resumes: that is then its problem."""
    weights = {fault: weight for fault, weight in kinds.weights(rig).items() if not only or fault.__name__ in only}
    rows = {fault.__name__: {"faults": 0, "slowest_resumption": 0.0, "seconds": 0.0} for fault in weights}
    started, jobs, outcome, problems = time.monotonic(), {}, None, []
    try:
        _inflict(rig, _plan(weights, count, seed), rows, started + seconds)
        outcome = unattended.settled(expecting(rig.feeder.insist), rig.feeder)
        jobs = replays.settled(expecting(rig.replayer.insist))
        problems += _check(rig, jobs, outcome)
    except Exception:
        problems += [f"stopped during {rig.ledger.fault}: {traceback.format_exc()}", *checks.check_answers(rig.ledger)]
    report = _report(rig, rows, jobs)
    report["counts"] |= unattended.counts(outcome)
    return report | {"seed": seed, "seconds": round(time.monotonic() - started), "problems": problems}


def _plan(weights: dict[Callable, int], count: int, seed: int) -> list[Callable]:
    """Every kind once, then kinds at random."""
    draw = random.Random(seed)
    plan = draw.sample(list(weights), len(weights))
    return plan + draw.choices(list(weights), list(weights.values()), k=max(0, count - len(plan)))


def _inflict(rig: Rig, plan: list[Callable], rows: dict[str, dict], deadline: float) -> None:
    """After each fault, the service must resume unaided."""
    callers = [*rig.clients, rig.long_client, rig.replayer, rig.feeder]
    replays.make_cohort(expecting(rig.replayer.insist))
    rig.feeder.create()
    for caller in callers:
        caller.start()
    rig.await_steps(3)
    for number, fault in enumerate(plan):
        if time.monotonic() > deadline:
            break
        rig.ledger.fault, row, began = fault.__name__, rows[fault.__name__], time.monotonic()
        print(f"{number + 1}/{len(plan)} {fault.__name__}", file=sys.stderr)
        if number % _FAULTS_PER_REPLAY == _FAULTS_PER_REPLAY // 2:
            rig.replayer.order()
        rig.active = rig.draw.sample(rig.clients, rig.draw.choice(_POSTING))
        longest = rig.active[0].expected_seconds
        rig.hurry()
        rig.pause(longest)
        rig.busy_until(lambda: any(client.in_flight for client in rig.clients), "a request in flight", pause=0.002)
        fault(rig)
        repaired = time.monotonic()
        rig.await_resumption()
        if not rig.job_worker.process.is_alive():
            rig.ledger.problems.append(f"the job worker ended by itself, by the end of {fault.__name__}")
            rig.job_worker.start()
        row["faults"] += 1
        row["slowest_resumption"] = max(row["slowest_resumption"], round(time.monotonic() - repaired, 2))
        row["seconds"] = round(row["seconds"] + time.monotonic() - began, 2)
    rig.ledger.fault = "the checks"
    for caller in callers:
        caller.stop()
    until(lambda: not any(caller.is_alive() for caller in callers), "the clients to stop")


def _check(rig: Rig, jobs: dict[str, dict], outcome: unattended.Outcome) -> list[str]:
    ledger, cohorts = rig.ledger, list(rig.ledger.acknowledged)
    problems = [
        *checks.check_answers(ledger),
        *checks.check_rebuilds(ledger),
        *checks.check_logs(each.log for each in (*rig.workers, rig.job_worker)),
        *checks.check_audit(rig.workers[0], ledger, cohorts),
        *unattended.check(outcome),
        *checks.check_verify(rig, [*cohorts, unattended.COHORT], len(outcome.decisions)),
        *checks.check_undisturbed(rig, jobs),
    ]
    return problems or list(checks.check_the_checks(rig))


def _report(rig: Rig, rows: dict[str, dict], jobs: dict[str, dict]) -> dict:
    ledger = rig.ledger
    for name, row in rows.items():
        errors = [answer for fault, answer in ledger.errors if fault == name]
        refusals = [answer.seconds for answer in errors if answer.status == 503 and not answer.is_for_a_rebuild]
        row |= {"503s": len(refusals), "slowest_503": round(max(refusals, default=0), 2)}
        row["dead_connections"] = sum(answer.status is None for answer in errors)
    steps = [answers for cohort in list(ledger.acknowledged.values()) for answers in list(cohort.values())]
    logged = "".join(worker.log.read_text(errors="replace") for worker in rig.workers)
    statuses = Counter(job["status"] for job in jobs.values())
    return {
        "setup": "pooler" if rig.pooler else "postgres" if rig.cluster else "sqlite",
        "full_disk": "tmpfs" if rig.disk.mounted else "file-size limit",
        "kinds": rows,
        "changes": ledger.changes,
        "pairs": ledger.pairs,
        "counts": {
            "faults": sum(row["faults"] for row in rows.values()),
            "failovers": rows.get(kinds.fail_over.__name__, {}).get("faults", 0),
            "cohorts": len(ledger.acknowledged),
            "steps": len(steps),
            "steps_known_only_by_retry": sum(all(each.status == 200 for _, each in answers) for answers in steps),
            "corrections": ledger.changes["correct"] + ledger.changes["correct_first_step"],
            "rebuilds": logged.count("rebuilding cohort"),
            # A worker can be killed after its rebuild shows in SQL, and before it says so in its log.
            "background_rebuilds": max(logged.count("goes on in the background"), len(ledger.resumed_rebuilds)),
            "rebuilds_resumed_from_a_checkpoint": sum(bool(start) for _, _, start in ledger.resumed_rebuilds),
            "replay_jobs": len(jobs),
            "replay_jobs_done": statuses["done"],
            "replay_jobs_failed": statuses["failed"],
        },
    }
