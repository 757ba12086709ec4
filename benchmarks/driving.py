"""A running service, and simulated cohorts that post to it. Times run from sending a request to holding its answer."""

import json
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import httpx
import numpy as np
import psutil
import sqlalchemy as sa

from nswhittle.core import WorldSpec


def three_actions(arm_count: int) -> dict[str, object]:
    """A cohort's settings, with a budget and a cap in proportion to its arms."""
    actions = {"text": {"cost": 1}, "call": {"cost": 4, "cap": arm_count * 3 // 100}, "visit": {"cost": 10}}
    return {"actions": actions, "budget": arm_count // 4}


class Service(NamedTuple):
    url: str
    process: psutil.Process
    folder: str


class Cohort:
    """A simulated cohort at 2 states, with a tenth of the arms activated each step, and any further `settings`."""

    def __init__(self, url: str, arm_count: int, **settings: object) -> None:
        self.http = httpx.Client(base_url=url, timeout=600, trust_env=False)
        self.name, self.random = uuid.uuid4().hex, np.random.default_rng(0)
        self.transitions = WorldSpec("adherence", arms=arm_count, budget=1, steps=2).draw(0).transitions(0)
        self.states, self.arms = (
            self.random.integers(2, size=arm_count),
            json.dumps([f"arm-{arm}" for arm in range(arm_count)]),
        )
        plain = {"states": ["lapsed", "engaged"], "rewards": {"lapsed": 0, "engaged": 1}, "budget": arm_count // 10}
        self.http.put(f"/v1/cohorts/{self.name}", json=plain | settings).raise_for_status()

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
def service(
    python: str = sys.executable, workers: int = 1, job_workers: int = 0, **variables: str
) -> Iterator[Service]:
    """`nswhittle serve` as that Python has it installed, once it is ready."""
    environment = os.environ | {"NSWHITTLE_MAX_REQUESTS_PER_SECOND": "100000"} | variables
    with TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        options = ["--port", "0", "--data-dir", folder, "--workers", str(workers), "--job-workers", str(job_workers)]
        command = [python, "-P", "-m", "nswhittle", "serve", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment) as process:
            try:
                url, ready = process.stdout.readline().split()[-1], 0
                while ready < 10 * workers:  # any worker may answer
                    ready = (ready + 1) * httpx.get(f"{url}/readyz", timeout=600, trust_env=False).is_success
                    time.sleep(0.02 if ready else 0.3)
                yield Service(url, psutil.Process(process.pid), folder)
            finally:
                process.terminate()


@contextmanager
def own_schema(database_url: str) -> Iterator[str]:
    """A URL for an empty schema of that PostgreSQL database."""
    name, url = f"benchmark_{uuid.uuid4().hex}", sa.make_url(database_url).set(drivername="postgresql+psycopg")
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        connection.execute(sa.schema.CreateSchema(name))
        try:
            yield url.update_query_dict({"options": f"-csearch_path={name}"}).render_as_string(hide_password=False)
        finally:
            connection.execute(sa.schema.DropSchema(name, cascade=True))
