"""The job worker: it takes replays from the queue, one at a time."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rq import SimpleWorker
from rq.job import Job
from rq.serializers import JSONSerializer

from nswhittle.service.cohorts.sheets.exporting import audit_frames
from nswhittle.service.errors import NotFound, Refusal, Unavailable
from nswhittle.service.files.writing import write_table
from nswhittle.service.replays.jobs import reclaim
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.result import ReplayResult
from nswhittle.service.replays.run import replay
from nswhittle.service.store.queue import ReplayQueue
from nswhittle.service.store.replays import ReplayJob, Status
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.windows import unavailable_on_failure

_IDLE_SECONDS = 5
_HEARTBEAT_SECONDS = 1
_NICENESS = 10

log = logging.getLogger(__name__)


class _Withdrawn(Exception):
    """The job was cancelled, deleted or given to another worker."""


class _Worker(SimpleWorker):
    """Runs jobs in its own process, since polars and the kernels' threads do not survive a fork."""

    max_connection_wait_time = 1  # seconds between tries while Redis is away

    def _install_signal_handlers(self) -> None:
        """RQ's would finish the job first, which may take minutes."""

    def subscribe(self) -> None:
        """Jobs are cancelled through SQL, and RQ's thread for commands can take a minute to stop."""


def work(stores: Stores) -> None:
    """Until SIGINT or SIGTERM, which put the job under way back in the queue."""
    stopping, busy = threading.Event(), threading.Lock()

    def stop(*_: object) -> None:
        stopping.set()
        if not busy.locked():  # a job stops at its next report of progress, where nothing can swallow the exception
            raise SystemExit(0)

    def run(identifier: str) -> None:
        with busy:
            run_job(stores, identifier, stopping)

    class ReplayOnly(Job):
        """Whatever function the entry in Redis names, only a replay is run."""

        @property
        def func(self) -> Any:
            return run

    queue = ReplayQueue(stores.settings, timeout=_IDLE_SECONDS + 10).rq
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)  # live steps on this machine come first
    while not stopping.is_set():
        try:
            reclaim(stores)
            with unavailable_on_failure():
                worker = _Worker([queue], connection=queue.connection, serializer=JSONSerializer, job_class=ReplayOnly)
                worker.work(max_jobs=1, max_idle_time=_IDLE_SECONDS, logging_level="WARNING")
        except Unavailable:  # a Redis that is full or down wakes nobody, so look in SQL
            with suppress(Unavailable):
                for job in stores.replays.unfinished():
                    if not stopping.is_set():
                        run(job.id)
            if not stopping.is_set():
                time.sleep(1)


def run_job(stores: Stores, identifier: str, stopping: threading.Event) -> None:
    """Harmless to call twice for one job: only the caller that moves it from queued to running goes on."""
    with suppress(NotFound, _Withdrawn):
        queued = stores.replays.get(identifier)
        if queued.status != "queued" or not stores.replays.move(queued, "running", attempts=queued.attempts + 1):
            return
        job = replace(queued, status="running", attempts=queued.attempts + 1)
        try:
            with _heartbeat(stores, job, stopping) as progress:
                result = _replay(stores, job, progress)
        except Unavailable:
            _settle(stores, job, stopping, "queued", attempts=queued.attempts, progress=0)
        except Refusal as refusal:
            _settle(stores, job, stopping, "failed", error=str(refusal))
        except _Withdrawn:
            raise
        except Exception:
            log.exception("replay %s failed", identifier)
            _settle(stores, job, stopping, "failed", error="an error in the service; see the job worker's log")
        else:
            _settle(stores, job, stopping, "done", result=result.model_dump_json(), progress=1)


def _settle(stores: Stores, job: ReplayJob, stopping: threading.Event, status: Status, **values: Any) -> None:
    """It waits for the database, or an outage would lose the result, and count as a death of this worker."""
    while True:
        with suppress(Unavailable):
            stores.replays.move(job, status, **values)
            return
        if stopping.wait(1):
            return


def _replay(stores: Stores, job: ReplayJob, progress: Callable[[float], None]) -> ReplayResult:
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        file = Path(folder, "trace")
        if job.cohort is None:
            stores.replays.fetch_upload(job, file)
        else:
            write_table(audit_frames(stores, job.cohort), file, "parquet")
        return replay(file, ReplayOptions.model_validate_json(job.options), progress=progress)


@contextmanager
def _heartbeat(stores: Stores, job: ReplayJob, stopping: threading.Event) -> Iterator[Callable[[float], None]]:
    """Gives the progress callback, which raises once the job is no longer this worker's."""
    finished, withdrawn, fraction_done = threading.Event(), threading.Event(), 0.0

    def beat() -> None:
        while not finished.wait(_HEARTBEAT_SECONDS):
            with suppress(Unavailable):
                if not stores.replays.move(job, "running", progress=fraction_done):
                    withdrawn.set()

    def progress(fraction: float) -> None:
        nonlocal fraction_done
        fraction_done = fraction
        if withdrawn.is_set():
            raise _Withdrawn
        if stopping.is_set():
            raise Unavailable("the worker is stopping")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        finished.set()
        thread.join()
