"""A whole deployment in one folder: two workers, their stores, and the clients."""

import random
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import psutil

from . import workload
from .clients import Client, Ledger
from .proxy import Proxy
from .servers import Disk, Postgres, Redis, until
from .workers import Worker

_FOR_EVERY_WORKER = {"NSWHITTLE_MAX_REQUESTS_PER_SECOND": "1000000", "NSWHITTLE_COMPILE_AT_START": "false"}


class Rig:
    def __init__(self, stack: ExitStack, folder: Path, postgres: bool, mount: bool, seed: int) -> None:
        self.folder, self.draw, self.ledger, self._stack = folder, random.Random(seed), Ledger(), stack
        self.disk = Disk(folder / "disk", mount)
        stack.callback(self.disk.close)
        self.redis = Redis(folder)
        self.redis.start()
        stack.callback(self.redis.kill)
        self.redis.revive()

        self.postgres, self.proxies = None, []
        self.sqlite_file = self.disk.path / "audit.sqlite"
        self.database_url = f"sqlite:///{self.sqlite_file}"
        urls = [self.database_url] * 2
        if postgres:
            self.postgres = Postgres(self.disk.path / "postgres", folder / "postgres.log")
            self.postgres.start()
            stack.callback(self.postgres.stop)
            self.postgres.revive()
            self.proxies = [Proxy(self.postgres.socket) for _ in urls]
            self.database_url, urls = self.postgres.url(), [self.postgres.url(proxy.port) for proxy in self.proxies]

        interval = str(workload.SNAPSHOT_INTERVAL)
        self.workers = [
            self.worker(f"worker-{number}", url, NSWHITTLE_SNAPSHOT_INTERVAL=interval)
            for number, url in enumerate(urls)
        ]
        self.clients = [Client(family, seed, self.workers, self.ledger) for family in workload.FAMILIES]

    def worker(self, name: str, database_url: str, **more: str) -> Worker:
        environment = {"NSWHITTLE_DATABASE_URL": database_url, "NSWHITTLE_REDIS_URL": self.redis.url, **more}
        worker = Worker(name, self.folder, environment | _FOR_EVERY_WORKER)
        worker.start()
        self._stack.callback(worker.kill)
        return worker

    def disk_writers(self) -> list[psutil.Process]:
        return self.postgres.family() if self.postgres else [psutil.Process(each.process.pid) for each in self.workers]

    def hurry(self) -> None:
        for client in self.clients:
            client.hurry()

    def pause(self, longest: float) -> None:
        time.sleep(self.draw.uniform(0, longest))

    def await_steps(self, count: int = 1) -> None:
        self._await_each(lambda client: client.steps, count, "every client to take a step")

    def await_resumption(self) -> None:
        self.await_steps()
        until(lambda: not any(client.failing for client in self.clients), "every worker to serve every client again")

    def await_refusals(self) -> None:
        self._await_each(lambda client: client.refusals, 1, "every client to get a 503")

    def _await_each(self, tally: Callable[[Client], int], count: int, what: str) -> None:
        goals = {client: tally(client) + count for client in self.clients}
        self.hurry()
        until(lambda: all(tally(client) >= goal for client, goal in goals.items()), what)
