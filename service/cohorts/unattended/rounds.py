"""What every HTTP worker does in the background: take due steps, send messages, and delete what is kept no longer.

Workers need no leader. SQL says what is to be done, and decides between them.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from nswhittle.service.cohorts.background import in_background, stopping
from nswhittle.service.cohorts.unattended.delivering import deliver_next
from nswhittle.service.cohorts.unattended.scheduling import take_due_step
from nswhittle.service.errors import Refusal
from nswhittle.service.store import drafts
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox, outbox, schedules

_ROUND_SECONDS = 0.5
_SWEEP_SECONDS = 600

log = logging.getLogger(__name__)


class _Duty:
    """Gives each cohort that has such work a thread, so that a slow step or receiver holds up no other cohort."""

    def __init__(self, ready: Callable[[Database], list[str]], do_one: Callable[[Stores, str], bool], threads: int):
        self._ready, self._do_one, self._threads = ready, do_one, threads
        self._busy: set[str] = set()
        self._is_crowded = False

    def start(self, stores: Stores, wake: threading.Event) -> None:
        waiting = [name for name in self._ready(stores.database) if name not in self._busy]
        free = self._threads - len(self._busy)
        self._is_crowded = len(waiting) > free
        for name in waiting[:free]:
            self._busy.add(name)
            in_background(stores, partial(self._work, stores, name, wake))

    def _work(self, stores: Stores, name: str, wake: threading.Event) -> None:
        """While other cohorts wait for a thread, it does one thing and makes way."""
        try:
            while self._do_one(stores, name) and not stopping(stores).is_set():
                if self._is_crowded:
                    wake.set()
                    return
        finally:
            self._busy.discard(name)


@contextmanager
def making_rounds(stores: Stores) -> Iterator[None]:
    wake, done = threading.Event(), threading.Event()
    thread = threading.Thread(target=_make_rounds, args=(stores, wake, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        wake.set()
        thread.join(10)


def _make_rounds(stores: Stores, wake: threading.Event, done: threading.Event) -> None:
    duties = _Duty(schedules.ready, take_due_step, threads=2), _Duty(outbox.ready, deliver_next, threads=8)
    swept_at = time.monotonic()
    while True:
        wake.wait(_ROUND_SECONDS)
        wake.clear()
        if done.is_set():
            return
        try:
            for duty in duties:
                duty.start(stores, wake)
        except Refusal:  # the store has logged why
            done.wait(2)
        except Exception:
            log.exception("looking for due steps and messages failed")
            done.wait(10)
        if time.monotonic() - swept_at > _SWEEP_SECONDS:
            swept_at = time.monotonic()
            in_background(stores, partial(_sweep, stores))


def _sweep(stores: Stores) -> None:
    drafts.drop_expired(stores.database)
    outbox.sweep(stores.database)
    while inbox.sweep(stores.database) and not stopping(stores).wait(0.1):
        pass
