"""A worker's own copies of what it last used. Each is checked against SQL before use, so losing one costs only time."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast
from weakref import WeakValueDictionary

from cachetools import LRUCache

from nswhittle.core.learner import Learner
from nswhittle.service.errors import Unavailable
from nswhittle.service.store.copies.pages import Stamp
from nswhittle.service.store.directory import Directory

_BYTES_PER_NAME = 150
_BYTES_PER_ENTRY = 10_000
_BYTES_PER_PAGE = 600_000
_LONGEST_WAIT = 60
_MOST_WAITING = 16  # for one cohort; more would take the threads that other cohorts need


class _Queue:
    def __init__(self) -> None:
        self.places, self.turn = threading.Semaphore(_MOST_WAITING), threading.Lock()


class MemoryCache:
    def __init__(self, size: int) -> None:
        self._entries: LRUCache[tuple[str, ...], tuple[int, Any]] = LRUCache(size, getsizeof=lambda entry: entry[0])
        self._queues: WeakValueDictionary[str, _Queue] = WeakValueDictionary()
        self._savers: WeakValueDictionary[str, threading.Thread] = WeakValueDictionary()
        self._guard = threading.Lock()

    @contextmanager
    def turn(self, cohort: str) -> Iterator[None]:
        """One thread at a time on a cohort's learner. Between workers, SQL decides."""
        with self._guard:
            queue = self._queues.setdefault(cohort, _Queue())
        with _acquired(queue.places, 0), _acquired(queue.turn, _LONGEST_WAIT):
            yield

    def recall(self, *key: str) -> Any:
        """What was kept under the key, or None. A key is the kind of thing, then its cohort, then any more."""
        with self._guard:
            return self._entries.get(key, (0, None))[1]

    def keep(self, key: tuple[str, ...], value: object, size: int = 0) -> None:
        """`size` is about how many bytes the value takes, if it is not small."""
        with self._guard, suppress(ValueError):  # raised for one larger than the whole cache
            self._entries[key] = (size + _BYTES_PER_ENTRY, value)

    def directory(self, uid: str) -> Directory | None:
        return cast(Directory | None, self.recall("directory", uid))

    def keep_directory(self, uid: str, directory: Directory) -> None:
        self.keep(("directory", uid), directory, _BYTES_PER_NAME * len(directory.names))

    def take_learner(self, uid: str) -> tuple[Stamp, Learner] | None:
        """Take the learner out of the memory, so that a step that fails half way leaves nothing behind."""
        self.await_saving(uid)
        with self._guard:
            return cast(tuple[Stamp, Learner] | None, self._entries.pop(("learner", uid), (0, None))[1])

    def keep_learner(self, uid: str, stamp: Stamp, learner: Learner, size: int) -> None:
        self.keep(("learner", uid), (stamp, learner), size)

    def save_meanwhile(self, uid: str, save: Callable[[], None]) -> None:
        """Save in a thread, which whoever next takes or forgets the learner waits for. Call it during its turn."""
        (thread := threading.Thread(target=save, name="saving")).start()
        with self._guard:
            self._savers[uid] = thread

    def await_saving(self, uid: str | None = None) -> None:
        """Wait until Redis has the learner of this cohort, or of all."""
        with self._guard:
            threads = [thread for each, thread in self._savers.items() if uid in (each, None)]
        for thread in threads:
            thread.join()

    def page(self, uid: str, address: str) -> Any:
        return self.recall("page", uid, address)

    def keep_page(self, uid: str, address: str, content: object) -> None:
        self.keep(("page", uid, address), content, _BYTES_PER_PAGE)

    def forget(self, uid: str) -> None:
        self.await_saving(uid)
        with self._guard:
            for key in [key for key in self._entries if key[1] == uid]:
                del self._entries[key]


@contextmanager
def _acquired(lock: "threading.Lock | threading.Semaphore", timeout: float) -> Iterator[None]:
    if not lock.acquire(timeout=timeout):
        raise Unavailable("this cohort is busy with other requests; try again shortly")
    try:
        yield
    finally:
        lock.release()
