"""What a correction costs against a step, and what a long rebuild does to another cohort's steps.

python benchmarks/changes.py [--arms 100000] [--steps 500] [--old-release PATH/TO/bin/nswhittle]

The large cohort is built by the old release if one is given, and must then be rebuilt under this one. Otherwise a
change of its discount forces the rebuild. The service is killed when the rebuild is half way, and started again.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import psutil

THIS_RELEASE = [sys.executable, "-m", "nswhittle"]
STATES = np.array(["lapsed", "engaged"])
SMALL_ARMS = 200


@contextmanager
def served(command: list[str], folder: str, patience: float) -> Iterator[httpx.Client]:
    """Leaving the block kills the service and its children outright."""
    environment = os.environ | {"NSWHITTLE_REBUILD_PATIENCE_SECONDS": str(patience), "NSWHITTLE_LOG_LEVEL": "error"}
    options = ["serve", "--port", "0", "--data-dir", folder, "--job-workers", "0"]
    with subprocess.Popen([*command, *options], stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            url = re.search(r"http://[^/\s]+", process.stdout.readline())[0]
            with httpx.Client(base_url=f"{url}/v1/cohorts", timeout=3600, trust_env=False) as api:
                while not api.get(f"{url}/readyz").is_success:
                    time.sleep(0.2)
                yield api
        finally:
            for each in (service := psutil.Process(process.pid), *service.children(recursive=True)):
                each.kill()


def timed(api: httpx.Client, path: str, body: dict) -> float:
    content, started = json.dumps(body), time.perf_counter()
    api.post(path, content=content).raise_for_status()
    return time.perf_counter() - started


def step(api: httpx.Client, cohort: str, arms: int, seed: int) -> float:
    states = STATES[np.random.default_rng(seed).integers(0, 2, arms)].tolist()
    return timed(api, f"/{cohort}/steps", {"observations": {"arm": list(range(arms)), "state": states}})


def correction_costs(api: httpx.Client, arms: int) -> dict:
    """Ten rounds, so that every distance from a snapshot is met. Each corrects a tenth of the arms."""
    steps, costs = [], {1: [], 10: []}
    for turn in range(10):
        steps.append(step(api, "large", arms, turn))
        last = api.get("/large").json()["step"]
        for back, seconds in costs.items():
            late = [{"step": last + 1 - back, "arm": arm, "state": None} for arm in range(back % 3, arms, 10)]
            seconds.append(timed(api, "/large/corrections", {"corrections": late}))
    usual = np.median(steps)
    ratios = {f"correction {back} back, in steps": np.array(seconds) / usual for back, seconds in costs.items()}
    found = {name: {"median": np.median(each), "worst": each.max()} for name, each in ratios.items()}
    return found | {"slowest step (it writes a snapshot), in steps": max(steps) / usual}


def small_steps_until(api: httpx.Client, reached: float) -> list[float]:
    """Until the large cohort's rebuild has reached this step, or ended."""
    seconds = []
    while (rebuild := api.get("/large").json()["rebuild"]) and rebuild["step"] < reached:
        seconds.append(step(api, "small", SMALL_ARMS, len(seconds)))
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--arms", type=int, default=100_000)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--old-release", help="its `nswhittle` command")
    parser.add_argument("--patience", type=float, default=10, help="seconds, past which a rebuild counts as long")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        with served([options.old_release] if options.old_release else THIS_RELEASE, folder, options.patience) as api:
            for cohort, arms in (("large", options.arms), ("small", SMALL_ARMS)):
                settings = {"states": STATES.tolist(), "rewards": {"lapsed": 0, "engaged": 1}, "budget": arms // 10}
                api.put(f"/{cohort}", json=settings).raise_for_status()
            for number in range(options.steps):
                step(api, "large", options.arms, number)
        with served(THIS_RELEASE, folder, options.patience) as api:
            calm = [step(api, "small", SMALL_ARMS, number) for number in range(220)][20:]
            started = time.perf_counter()
            if not options.old_release:
                api.patch("/large", json={"discount": 0.8}).raise_for_status()
            if (refusal := api.get("/large/arms?limit=1")).status_code != 503:
                sys.exit("no long rebuild was needed; give more --arms or --steps, or less --patience")
            beside = small_steps_until(api, options.steps / 2)
            killed_at = api.get("/large").json()["rebuild"]
        with served(THIS_RELEASE, folder, options.patience) as api:
            restarted = time.perf_counter()
            beside += small_steps_until(api, np.inf)
            result = {
                "seconds expected at first": int(refusal.headers["retry-after"]),
                "seconds taken, with the restart": time.perf_counter() - started,
                "progress when it was killed": killed_at,
                "seconds taken after the restart": time.perf_counter() - restarted,
                "other cohort's p99, in seconds": np.quantile(beside, 0.99),
                "other cohort's p99, against its p99 at rest": np.quantile(beside, 0.99) / np.quantile(calm, 0.99),
            }
            result |= correction_costs(api, options.arms)
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
