"""`nswhittle` commands as processes of their own, forked from a warm parent."""

import http.client
import json
import multiprocessing
import os
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .servers import PATIENCE, until

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload([f"{__package__}.warm"])


@dataclass(frozen=True)
class Answer:
    status: int | None  # None when the connection died
    body: str
    retry_after: str | None
    seconds: float
    killed: bool  # whether the worker had been killed by the end

    @property
    def is_for_a_rebuild(self) -> bool:
        return self.status == 503 and "is learning its history again" in self.body


def command(arguments: list[str], environment: dict[str, str], output: Path, log: Path) -> multiprocessing.Process:
    output.write_text("")
    process = _forks.Process(target=_run, args=(arguments, environment, output, log), daemon=True)
    process.start()
    return process


def _run(arguments: list[str], environment: dict[str, str], output: Path, log: Path) -> None:
    import tempfile

    from nswhittle.service.cli import main

    for stream, path in ((1, output), (2, log)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), stream)
    os.environ.update(environment)
    tempfile.tempdir = str(log.parent)  # a killed worker leaves its temporary folder behind
    sys.argv = ["nswhittle", *arguments]
    main()


class Service:
    """A command that runs until it is killed, and can be started again."""

    arguments: tuple[str, ...]

    def __init__(self, name: str, folder: Path, environment: dict[str, str]) -> None:
        self.environment, self._output, self.log = environment, folder / f"{name}.out", folder / f"{name}.log"

    def start(self) -> None:
        self.process = command(list(self.arguments), self.environment, self._output, self.log)

    def kill(self) -> None:
        self.process.kill()
        self.process.join()


class JobWorker(Service):
    """One `nswhittle worker`."""

    arguments = ("worker",)

    def start(self) -> None:
        """It is up once it has reached the database and lowered its priority.

        Where that is permitted its priority is put back, or a machine full of rigs would leave it almost no time.
        """
        super().start()
        lowered = min(os.nice(0) + 1, 19)
        until(lambda: os.getpriority(os.PRIO_PROCESS, self.process.pid) >= lowered, f"a job worker; see {self.log}")
        with suppress(PermissionError):
            for thread in Path(f"/proc/{self.process.pid}/task").iterdir():
                with suppress(ProcessLookupError):
                    os.setpriority(os.PRIO_PROCESS, int(thread.name), os.nice(0))


class Worker(Service):
    """One `nswhittle serve`, as if on a machine of its own. Each start takes a new port."""

    arguments = ("serve", "--port", "0", "--job-workers", "0")
    port: int | None = None
    _kills = 0

    def start(self) -> None:
        """Again and again, as a service manager would, since it exits if it finds a store down."""

        def is_up() -> bool:
            if not self.process.is_alive():
                Service.start(self)
            return "/docs" in self._output.read_text()

        super().start()
        until(is_up, f"a worker to start; see {self.log}")
        self.port = int(re.search(r"127\.0\.0\.1:(\d+)", self._output.read_text())[1])
        self.request("GET", "/healthz")

    def kill(self) -> None:
        self.port = None
        self._kills += 1
        super().kill()

    def request(self, method: str, path: str, body: dict | bytes | None = None) -> Answer:
        kills, port, started = self._kills, self.port, time.monotonic()
        if port is None:
            return Answer(None, "it is down", None, 0, True)
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        try:
            if isinstance(body, bytes):
                connection.request(method, path, body, {"Content-Type": "application/octet-stream"})
            else:
                connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            status, retry_after = response.status, response.getheader("Retry-After")
            text = response.read().decode(errors="surrogateescape")
            if response.getheader("Content-Length") is None and status != 204:
                raise http.client.IncompleteRead(b"")
        except (OSError, http.client.HTTPException) as error:
            status, text, retry_after = None, repr(error), None
        finally:
            connection.close()
        return Answer(status, text, retry_after, time.monotonic() - started, self._kills != kills)
