"""What a cohort takes in memory, storage and time as it grows and ages.

    python benchmarks/service.py [storage] [scale] [age] [warm_start] [beside_replay]

Each part starts its own `nswhittle serve`: on the embedded stores, or on those that NSWHITTLE_DATABASE_URL and
NSWHITTLE_REDIS_URL name. Give it an empty database.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import driving
import numpy as np
import psutil
from driving import Cohort, three_actions, timed
from traces import frames

from nswhittle.service.files.writing import write_table
from nswhittle.service.runtime.settings import read_settings
from nswhittle.service.store.embedded import with_running_redis
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import metadata


@contextmanager
def service(job_workers: int = 0) -> Iterator[tuple[str, psutil.Process, Stores]]:
    with (
        driving.service(job_workers=job_workers) as (url, process, folder),
        Stores(with_running_redis(read_settings(data_dir=folder))) as stores,
    ):
        yield url, process, stores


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
    """With three actions, a budget and a cap. The sizes take turns, and the last 10 of 25 steps count."""
    with service() as (url, process, _):
        smaller, cohort = (Cohort(url, count, **three_actions(count)) for count in (100_000, 1_000_000))
        small, large = np.median([[smaller.step(), cohort.step()] for _ in range(25)][-10:], axis=0)
        print(f"1,000,000 arms: {large:.2f} s a step, {large / small:.1f}× 100,000 arms")
        for route in ("arms", "arms?search=arm-99999", "arms/arm-500000"):
            seconds = [timed(cohort.http, "GET", f"/v1/cohorts/{cohort.name}/{route}")[0] for _ in range(3)]
            print(f"  GET {route}: {np.median(seconds):.2f} s")
        print(f"  the worker's peak memory: {peak_gigabytes(process):.2f} GB")
        cohort.delete()


def age() -> None:
    with service() as (url, _, stores):
        cohort = Cohort(url, 1000)
        young, young_bytes = np.median(cohort.steps(1000)[-200:]), redis_bytes(stores, cohort)
        old, old_bytes = np.median(cohort.steps(4000)[-200:]), redis_bytes(stores, cohort)
        print(f"1,000 arms: step 5,000 takes {old * 1000:.1f} ms, {old / young:.2f}× step 1,000")
        print(f"  Redis holds {old_bytes:,} bytes, against {young_bytes:,}")
        cohort.delete()


def storage() -> None:
    arm_count, step_count = 20_000, 250
    with service() as (url, _, stores):
        cohort = Cohort(url, arm_count)
        before = sql_bytes(stores)
        cohort.steps(step_count)
        print(f"Redis: {redis_bytes(stores, cohort) / arm_count:.0f} bytes an arm")
        print(f"SQL: {(sql_bytes(stores) - before) / arm_count / step_count:.1f} bytes an arm and step")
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
        print(f"A warm start from 10 million rows: {large:.0f} s, {large / small:.1f}× 1 million")
        print(f"  the worker's peak memory: {peak_gigabytes(process):.2f} GB")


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
    parts = {part.__name__: part for part in (storage, scale, age, warm_start, beside_replay)}
    for name in sys.argv[1:] or parts:
        parts[name]()
