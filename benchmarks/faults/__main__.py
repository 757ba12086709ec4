"""Break a running service again and again while clients post and retry, then check that nothing was lost.

python -m benchmarks.faults [--faults N] [--database postgres|sqlite] [--seed S]

The seed fixes the faults, their order and the batches; the system's scheduler decides where each lands. Linux only.
"""

import argparse
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from . import checks, kinds
from .rig import Rig
from .servers import postgres_binaries, until


def inflict(rig: Rig, count: int, seed: int) -> dict[str, dict]:
    """Every kind once, then kinds at random. After each, the service must resume unaided."""
    weights, draw = kinds.ON_POSTGRES if rig.postgres else kinds.ON_SQLITE, random.Random(seed)
    plan = draw.sample(list(weights), len(weights))
    plan += draw.choices(list(weights), list(weights.values()), k=max(0, count - len(plan)))
    rows = {fault.__name__: {"faults": 0, "slowest_resumption": 0.0} for fault in weights}
    for client in rig.clients:
        client.start()
    rig.await_steps(3)
    for number, fault in enumerate(plan, 1):
        rig.ledger.fault, row = fault.__name__, rows[fault.__name__]
        print(f"{number}/{len(plan)} {fault.__name__}", file=sys.stderr)
        rig.hurry()
        rig.pause(0.03)
        until(lambda: any(client.in_flight for client in rig.clients), "a request in flight")
        fault(rig)
        repaired = time.monotonic()
        rig.await_resumption()
        row["faults"] += 1
        row["slowest_resumption"] = max(row["slowest_resumption"], round(time.monotonic() - repaired, 2))
    for client in rig.clients:
        client.stopping = True
    until(lambda: not any(client.is_alive() for client in rig.clients), "the clients to stop")
    return rows


def report(rig: Rig, rows: dict[str, dict]) -> dict:
    ledger, cohorts = rig.ledger, list(rig.ledger.acknowledged)
    for name, row in rows.items():
        errors = [answer for fault, answer in ledger.errors if fault == name]
        refusals = [answer.seconds for answer in errors if answer.status == 503]
        row |= {"503s": len(refusals), "slowest_503": round(max(refusals, default=0), 2)}
        row["dead_connections"] = sum(answer.status is None for answer in errors)
    steps = [answers for cohort in cohorts for answers in ledger.acknowledged[cohort].values()]
    problems = [
        *checks.check_answers(ledger),
        *checks.check_audit(rig.workers[0], ledger, cohorts),
        *checks.check_verify(rig, cohorts),
        *checks.check_undisturbed(rig),
    ]
    return {
        "database": "postgres" if rig.postgres else "sqlite",
        "full_disk": "tmpfs" if rig.disk.mounted else "file-size limit",
        "kinds": rows,
        "faults": sum(row["faults"] for row in rows.values()),
        "cohorts": len(cohorts),
        "steps": len(steps),
        "changes": ledger.changes,
        "steps_known_only_by_retry": sum(all(each.status == 200 for _, each in answers) for answers in steps),
        "rebuilds": sum(worker.log.read_text().count("rebuilding cohort") for worker in rig.workers),
        "problems": problems or list(checks.check_the_checks(rig)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=0, help="at least one of each kind")
    parser.add_argument("--database", choices=["postgres", "sqlite"], help="PostgreSQL where it is installed")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-mount", action="store_true", help="limit file size instead of filling a tmpfs")
    options = parser.parse_args()
    if options.database == "postgres" and not postgres_binaries():
        parser.error("PostgreSQL's initdb is neither on the PATH nor under /usr/lib/postgresql")
    postgres = options.database != "sqlite" and postgres_binaries() is not None

    for name in [name for name in os.environ if name.startswith(("NSWHITTLE_", "PG"))]:
        del os.environ[name]  # they would point the run at somebody's real stores
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    folder = Path(tempfile.mkdtemp(prefix="faults-"))
    folder.chmod(0o711)
    print(f"logs are in {folder}, which is kept if the run fails", file=sys.stderr)
    with ExitStack() as stack:
        rig = Rig(stack, folder, postgres, not options.no_mount, options.seed)
        result = report(rig, inflict(rig, options.faults, options.seed))
    print(json.dumps(result, indent=2))
    if result["problems"]:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
