"""Whole steps over HTTP, each beside its baseline in the same run.

    python benchmarks/service.py [storage] [scale] [age] [crowd] [warm_start] [beside_replay]

Each part starts its own `nswhittle serve`: on the embedded stores, or on those that NSWHITTLE_DATABASE_URL and
NSWHITTLE_REDIS_URL name. Give it an empty database. Times run from sending a request to holding its whole answer.
"""

import json
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import psutil
from peer import peer_indices, random_arms
from traces import frames

from nswhittle.core import WorldSpec
from nswhittle.service.files.writing import write_table
from nswhittle.service.runtime.settings import read_settings
from nswhittle.service.store.embedded import with_running_redis
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import metadata


class Cohort:
    """A simulated cohort at 2 states, with a tenth of the arms activated each step."""

    def __init__(self, url: str, arm_count: int) -> None:
        self.http = httpx.Client(base_url=url, timeout=600, trust_env=False)
        self.name, self.random = uuid.uuid4().hex, np.random.default_rng(0)
        self.transitions = WorldSpec("adherence", arms=arm_count, budget=1, steps=2).draw(0).transitions(0)
        self.states, self.arms = (
            self.random.integers(2, size=arm_count),
            json.dumps([f"arm-{arm}" for arm in range(arm_count)]),
        )
        settings = {"states": ["lapsed", "engaged"], "rewards": {"lapsed": 0, "engaged": 1}, "budget": arm_count // 10}
        self.http.put(f"/v1/cohorts/{self.name}", json=settings).raise_for_status()

    def body(self) -> bytes:
        states = json.dumps(np.array(["lapsed", "engaged"])[self.states].tolist())
        return f'{{"observations": {{"arm": {self.arms}, "state": {states}}}}}'.encode()

    def step(self) -> float:
        seconds, response = timed(self.http, "POST", f"/v1/cohorts/{self.name}/steps", self.body())
        actions = np.zeros(len(self.states), int)
        actions[[int(arm[4:]) for arm in response.json()["activate"]]] = 1
        chance = self.transitions[np.arange(len(actions)), self.states, actions, 1]
        self.states = (self.random.random(len(chance)) < chance).astype(int)
        return seconds

    def steps(self, count: int) -> list[float]:
        return [self.step() for _ in range(count)]

    def delete(self) -> None:
        self.http.delete(f"/v1/cohorts/{self.name}").raise_for_status()


def timed(http: httpx.Client, method: str, path: str, body: bytes | None = None) -> tuple[float, httpx.Response]:
    started = time.perf_counter()
    response = http.request(method, path, content=body).raise_for_status()
    return time.perf_counter() - started, response


@contextmanager
def service(workers: int = 1, job_workers: int = 0) -> Iterator[tuple[str, psutil.Process, Stores]]:
    with TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        options = ["--port", "0", "--data-dir", folder, "--workers", str(workers), "--job-workers", str(job_workers)]
        command = [sys.executable, "-m", "nswhittle", "serve", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process:
            try:
                url = process.stdout.readline().split()[-1]
                with Stores(with_running_redis(read_settings(data_dir=folder))) as stores:
                    yield url, psutil.Process(process.pid), stores
            finally:
                process.terminate()


def redis_bytes(stores: Stores, cohort: Cohort) -> int:
    client, uid = stores.windows.client, stores.audit.cohort(cohort.name).uid
    return sum(client.memory_usage(key) for key in client.scan_iter(match=f"*{uid}*"))


def sql_bytes(stores: Stores) -> int:
    """All that the database takes on disk, indexes and free pages included."""
    with stores.database.read() as connection:
        if stores.database.is_sqlite:
            return connection.exec_driver_sql(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            ).scalar_one()
        sizes = (connection.exec_driver_sql(f"SELECT pg_total_relation_size('{table}')") for table in metadata.tables)
        return sum(size.scalar_one() for size in sizes)


def peak_gigabytes(process: psutil.Process) -> float:
    peak = next(line for line in Path(f"/proc/{process.pid}/status").read_text().splitlines() if "VmHWM" in line)
    return int(peak.split()[1]) * 1024 / 1e9


def spread(seconds: list[float]) -> str:
    return "p50 {:.1f} ms, p99 {:.1f} ms, slowest {:.1f} ms".format(*np.percentile(seconds, [50, 99, 100]) * 1000)


def scale() -> None:
    _, peer_seconds = peer_indices(*random_arms(100_000, 2))
    with service() as (url, process, _):
        small = np.median(Cohort(url, 100_000).steps(25)[10:])
        print(f"100,000 arms: {small:.3f} s a step, against {peer_seconds:.1f} s for the peer's indices")
        print(f"  {peer_seconds / small:.0f}× faster (target 20×)")
        cohort = Cohort(url, 1_000_000)
        large = np.median(cohort.steps(15)[10:])
        print(f"1,000,000 arms: {large:.2f} s a step, {large / small:.1f}× the time (target at most 12×)")

        neighbour, finished, beside = Cohort(url, 200), threading.Event(), {"health": [], "step": []}
        neighbour.steps(10)
        bodies = [cohort.body()] * 2  # made first, so that this process is idle while it measures

        def post_large() -> None:
            for body in bodies:
                timed(cohort.http, "POST", f"/v1/cohorts/{cohort.name}/steps", body)
            finished.set()

        threading.Thread(target=post_large).start()
        while not finished.wait(0.02):
            beside["health"].append(timed(neighbour.http, "GET", "/healthz")[0])
            beside["step"].append(neighbour.step())
        print(f"  meanwhile /healthz: {spread(beside['health'])}; a 200-arm step: {spread(beside['step'])}")
        for route in ("arms", "arms?search=arm-99999", "arms/arm-500000"):
            seconds = [timed(cohort.http, "GET", f"/v1/cohorts/{cohort.name}/{route}")[0] for _ in range(3)]
            print(f"  GET {route}: {np.median(seconds):.2f} s")
        print(f"  the worker's peak memory: {peak_gigabytes(process):.2f} GB (target under 3)")
        cohort.delete()


def age() -> None:
    with service() as (url, _, stores):
        cohort = Cohort(url, 1000)
        young, young_bytes = np.median(cohort.steps(1000)[-200:]), redis_bytes(stores, cohort)
        old, old_bytes = np.median(cohort.steps(4000)[-200:]), redis_bytes(stores, cohort)
        print(f"1,000 arms: step 5,000 takes {old * 1000:.1f} ms, {old / young:.2f}× step 1,000 (target at most 1.2×)")
        print(f"  Redis holds {old_bytes:,} bytes, against {young_bytes:,}")
        cohort.delete()


def storage() -> None:
    arm_count, step_count = 20_000, 250
    with service() as (url, _, stores):
        cohort = Cohort(url, arm_count)
        before = sql_bytes(stores)
        cohort.steps(step_count)
        print(f"Redis: {redis_bytes(stores, cohort) / arm_count:.0f} bytes an arm (target under 500)")
        print(
            f"SQL: {(sql_bytes(stores) - before) / arm_count / step_count:.1f} bytes an arm and step (target under 16)"
        )
        cohort.delete()


def crowd() -> None:
    with service(workers=2) as (url, _, _), ThreadPoolExecutor(32) as pool:
        cohorts = [Cohort(url, 200) for _ in range(32)]
        list(pool.map(lambda cohort: cohort.steps(10), cohorts))
        started = time.perf_counter()
        steps = np.concatenate(list(pool.map(lambda cohort: cohort.steps(50), cohorts)))  # any error would raise
        rate = len(steps) / (time.perf_counter() - started)
        empty = pool.map(lambda cohort: [timed(cohort.http, "GET", "/healthz")[0] for _ in range(50)], cohorts)
        print(f"32 cohorts at once: {len(steps):,} steps, no errors, {rate:.0f} a second; {spread(steps)}")
        print(f"  the empty route, from as many clients: {spread(np.concatenate(list(empty)))}")
        for cohort in cohorts:
            cohort.delete()


def warm_start() -> None:
    seconds = {}
    with service() as (url, process, _), TemporaryDirectory() as folder:
        Cohort(url, 200).steps(10)
        for rows in (1_000_000, 10_000_000):
            write_table(frames(rows, 100_000, shuffled=False), file := Path(folder, "trace.csv"), "csv")
            cohort = Cohort(url, 100_000)
            seconds[rows], _ = timed(cohort.http, "POST", f"/v1/cohorts/{cohort.name}/trace", file.read_bytes())
            cohort.delete()
        small, large = seconds.values()
        print(f"A warm start from 10 million rows: {large:.0f} s, {large / small:.1f}× 1 million (target at most 12×)")
        print(f"  the worker's peak memory: {peak_gigabytes(process):.2f} GB (target under 2)")


def beside_replay() -> None:
    with service(job_workers=1) as (url, _, _):
        cohort = Cohort(url, 200)
        alone = cohort.steps(600)[-300:]
        job = cohort.http.post("/v1/replays", json={"cohort": cohort.name, "draws": 200}).headers["location"]
        while not cohort.http.get(job).json()["progress"]:
            time.sleep(0.5)
        print(f"200-arm steps alone: {spread(alone)}\n  beside a replay: {spread(cohort.steps(300))}")
        assert cohort.http.get(job).json()["status"] == "running"
        cohort.delete()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (storage, scale, age, crowd, warm_start, beside_replay)}
    for name in sys.argv[1:] or parts:
        parts[name]()
