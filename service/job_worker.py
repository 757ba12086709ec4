"""The job worker: it runs replays and outlooks, one at a time and the oldest first."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from nswhittle.service.errors import Refusal, Unavailable
from nswhittle.service.jobs.lifecycle import reclaim
from nswhittle.service.outlooks.jobs import run_outlook
from nswhittle.service.replays.jobs import run_replay
from nswhittle.service.store.jobs.queue import JobQueue
from nswhittle.service.store.jobs.states import Job, Kind, Status
from nswhittle.service.store.stores import Stores

_IDLE_SECONDS = 5
_HEARTBEAT_SECONDS = 1
_NICENESS = 10
_RUNNERS: Mapping[Kind, Callable[[Stores, Job, Callable[[float], None]], BaseModel]] = {
    "replay": run_replay,
    "outlook": run_outlook,
}

log = logging.getLogger(__name__)


class _Withdrawn(Exception):
    """The job was cancelled, deleted or given to another worker."""


def work(stores: Stores) -> None:
    """Until SIGINT or SIGTERM, which put the job under way back in the queue."""
    stopping, busy = threading.Event(), threading.Lock()

    def stop(*_: object) -> None:
        stopping.set()
        if not busy.locked():  # a job stops at its next report of progress, where nothing can swallow the exception
            raise SystemExit(0)

    queue = JobQueue(stores.settings, timeout=_IDLE_SECONDS + 10)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)  # live steps on this machine come first
    while not stopping.is_set():
        try:
            reclaim(stores)
            queue.wait(_IDLE_SECONDS)
        except Unavailable:  # a Redis that is down wakes nobody, and SQL may still have work
            time.sleep(1)
        with suppress(Unavailable):
            for job in stores.jobs.unfinished():
                if not stopping.is_set():
                    with busy:
                        run_job(stores, job.id, stopping)


def run_job(stores: Stores, identifier: str, stopping: threading.Event) -> None:
    """Harmless to call twice for one job: only the caller that moves it from queued to running goes on."""
    queued = stores.jobs.find(identifier)
    if not queued or queued.status != "queued":
        return
    job = replace(queued, status="running", attempts=queued.attempts + 1)
    if not stores.jobs.move(queued, "running", attempts=job.attempts):
        return
    try:
        with _heartbeat(stores, job, stopping) as progress:
            result = _RUNNERS[job.kind](stores, job, progress)
    except _Withdrawn:
        pass
    except Unavailable:
        _settle(stores, job, stopping, "queued", attempts=queued.attempts, progress=0)
        stopping.wait(1)
    except Refusal as refusal:
        _settle(stores, job, stopping, "failed", error=str(refusal))
    except Exception:
        log.exception("%s %s failed", job.kind, identifier)
        _settle(stores, job, stopping, "failed", error="an error in the service; see the job worker's log")
    else:
        _settle(stores, job, stopping, "done", result=result.model_dump_json(), progress=1)


def _kept(stores: Stores, job: Job, status: Status, **values: Any) -> bool:
    """Move this worker's job, also if an outage made it seem dead and no other worker has taken it up yet."""
    return any(stores.jobs.move(each, status, **values) for each in (job, replace(job, status="queued")))


def _settle(stores: Stores, job: Job, stopping: threading.Event, status: Status, **values: Any) -> None:
    """It waits for the database, or an outage would lose the result, and count as a death of this worker."""
    while True:
        with suppress(Unavailable):
            _kept(stores, job, status, **values)
            return
        if stopping.wait(1):
            return


@contextmanager
def _heartbeat(stores: Stores, job: Job, stopping: threading.Event) -> Iterator[Callable[[float], None]]:
    """Gives the progress callback, which raises once the job is no longer this worker's."""
    finished, withdrawn, fraction_done = threading.Event(), threading.Event(), 0.0

    def beat() -> None:
        while not finished.wait(_HEARTBEAT_SECONDS):
            with suppress(Unavailable):
                if not _kept(stores, job, "running", progress=fraction_done):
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
