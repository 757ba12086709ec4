"""A whole deployment in one folder: two workers, a job worker, their stores, and the clients."""

import random
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import psutil
import sqlalchemy as sa

from . import workload
from .clients import Client, Ledger
from .postgres import Cluster, Pooler, socket_in, url_of
from .proxy import Proxy
from .replays import Replayer
from .servers import Disk, Redis, until
from .unattended import Feeder, Receiver
from .workers import JobWorker, Service, Worker

Started = TypeVar("Started", bound=Service)

_FOR_EVERY_WORKER = {"NSWHITTLE_MAX_REQUESTS_PER_SECOND": "1000000", "NSWHITTLE_COMPILE_AT_START": "false"}
_DISTURBED = {"NSWHITTLE_SNAPSHOT_INTERVAL": str(workload.SNAPSHOT_INTERVAL), "NSWHITTLE_JOB_SILENCE_SECONDS": "3"}
_DISTURBED |= {"NSWHITTLE_WEBHOOK_HOSTS": "127.0.0.1", "NSWHITTLE_WEBHOOK_SECONDS": "3"}


class Rig:
    """The first worker does every long rebuild in the background; the second does those of this size in the request."""

    def __init__(
        self, stack: ExitStack, folder: Path, postgres: bool, pooler: bool, mount: bool, seed: int, clients: int
    ) -> None:
        self.folder, self.draw, self.ledger, self._stack = folder, random.Random(seed), Ledger(), stack
        self._disks = [self._new_disk(name, mount) for name in ("ab" if postgres else "a")]
        self.redis = Redis(folder)
        stack.callback(self.redis.kill)
        self.redis.revive()

        self.cluster, self.pooler, self.proxies = None, None, []
        self.sqlite_file = self.disk.path / "audit.sqlite"
        self.database_url = f"sqlite:///{self.sqlite_file}"
        urls = self._start_postgres(pooler) if postgres else [self.database_url] * 3
        self._engine = sa.create_engine(
            self.database_url.replace("postgresql:", "postgresql+psycopg:"),
            isolation_level="AUTOCOMMIT",
            pool_pre_ping=True,
        )
        stack.callback(self._engine.dispose)

        self.workers = [
            self.start(Worker, "worker-0", urls[0], **_DISTURBED, NSWHITTLE_REBUILD_PATIENCE_SECONDS="0"),
            self.start(Worker, "worker-1", urls[1], **_DISTURBED),
        ]
        self.job_worker = self.start(JobWorker, "jobs", urls[2], **_DISTURBED)
        families = list(workload.FAMILIES)[:clients]
        self.clients = [Client(family, seed, self.workers, self.ledger) for family in families]
        self.active = self.clients  # those that post during the present fault
        self.long_client = Client(workload.LONG, seed, self.workers, self.ledger)
        self.replayer = Replayer(seed, self.workers, self.ledger)
        self.feeder = Feeder(self.workers, self.ledger, Receiver())

    @property
    def disk(self) -> Disk:
        """The one under the database that takes the writes."""
        return (self.cluster.disks if self.cluster else self._disks)[0]

    def start(self, kind: type[Started], name: str, database_url: str, **more: str) -> Started:
        environment = {"NSWHITTLE_DATABASE_URL": database_url, "NSWHITTLE_REDIS_URL": self.redis.url, **more}
        service = kind(name, self.folder, environment | _FOR_EVERY_WORKER)
        service.start()
        self._stack.callback(service.kill)
        return service

    def sql(self, statement: str, **values: object) -> list[sa.Row]:
        """Past the proxies and the pooler."""
        with self._engine.connect() as connection:
            result = connection.execute(sa.text(statement), values)
            return list(result) if result.returns_rows else []

    def disk_writers(self) -> list[psutil.Process]:
        if self.cluster:
            return self.cluster.primary.family()
        return [psutil.Process(each.process.pid) for each in self.workers]

    def hurry(self, clients: list[Client] | None = None) -> None:
        for client in clients or self.active:
            client.allow(1)

    def pause(self, longest: float) -> None:
        time.sleep(self.draw.uniform(0, longest))

    def busy_until(
        self, condition: Callable[[], object], what: str, clients: list[Client] | None = None, pause: float = 0.01
    ) -> None:
        """The clients take steps meanwhile."""
        until(lambda: condition() or self.hurry(clients), what, pause=pause)

    def await_steps(self, count: int = 1, clients: list[Client] | None = None) -> None:
        goals = {client: client.steps + count for client in clients or self.active}
        for client, goal in goals.items():
            client.allow_up_to(goal)
        until(lambda: all(client.steps >= goal for client, goal in goals.items()), "every client to take a step")

    def await_resumption(self) -> None:
        self.await_steps(1, self.active[:1])
        until(lambda: all(client.is_idle for client in self.clients), "every step under way to end")
        self._await_each(self.clients, lambda client: not client.failing, "every worker to serve every client again")

    def await_refusals(self) -> None:
        before = {client: client.refusals for client in self.active}
        self._await_each(self.active, lambda client: client.refusals > before[client], "every client to get a 503")

    def _await_each(self, clients: list[Client], is_done: Callable[[Client], bool], what: str) -> None:
        def all_done() -> bool:
            if behind := [client for client in clients if not is_done(client)]:
                self.hurry(behind)
            return not behind

        until(all_done, what)

    def _new_disk(self, name: str, mount: bool) -> Disk:
        disk = Disk(self.folder / f"disk-{name}", mount)
        self._stack.callback(disk.close)
        return disk

    def _start_postgres(self, pooler: bool) -> list[str]:
        """A URL for each worker and for the job worker, each through a proxy of its own."""
        self.cluster = Cluster(self.folder, self._disks)
        self._stack.callback(self.cluster.stop)
        self.cluster.start()
        self.database_url, target = url_of(self.cluster.address), self.cluster.address
        if pooler:
            self.pooler = Pooler(self.folder / "pooler", self.folder / "pooler.log", self.cluster.address)
            self._stack.callback(self.pooler.kill)
            self.pooler.revive()
            target = self.pooler.home
        self.proxies = [Proxy(socket_in(target)) for _ in range(3)]
        return [url_of(proxy.port) for proxy in self.proxies]
