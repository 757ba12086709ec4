"""Redis: uploads that someone is still working on. They are no part of the audit, and they do not last."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xxhash
from redis.exceptions import LockError

from nswhittle.service.errors import TooBusy
from nswhittle.service.store.packing import compress, decompress
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.windows import unavailable_on_failure

HOURS = 12
MOST_FILE_BYTES = 50_000_000
MOST_BYTES, MOST_DRAFTS = 200_000_000, 100  # of one maker, after compression

_PART_BYTES = 4 << 20
_TURN_SECONDS = 120


class Drafts:
    """One maker's drafts for one cohort, or for none yet. A draft is a note and perhaps a file, under a name.

    The keys stand among the cohort's own, so erasing an arm or deleting the cohort takes its drafts too.
    """

    def __init__(self, stores: Stores, maker: str | None, cohort_uid: str | None = None) -> None:
        prefix, owner = stores.settings.redis_prefix, xxhash.xxh3_128_hexdigest(repr(maker).encode())
        self._windows = stores.windows
        self._start = f"{prefix}:{{{cohort_uid or 'new'}}}:draft:{owner}:"
        self._all_of_maker = f"{prefix}:drafts:{owner}"

    def add(self, name: str, note: str, file: Path | None = None) -> None:
        """In place of any of that name. The maker's oldest drafts go, if that is needed to make room."""
        key, size = self._start + name, len(note)
        with unavailable_on_failure():
            client = self._windows.client
            client.unlink(key)
            for number, part in enumerate(_parts(file)):
                self._set(key, str(number), part)
                size += len(part)
            self._set(key, "size", size)
            self._set(key, "note", note)  # last, so that half a file is no draft
            client.zadd(self._all_of_maker, {key: time.time()})
            client.expire(self._all_of_maker, HOURS * 3600)
            self._make_room()

    def note(self, name: str) -> bytes | None:
        with unavailable_on_failure():
            note: bytes | None = self._windows.client.hget(self._start + name, "note")
        return note

    def change(self, name: str, note: str) -> None:
        """It keeps its file, and lives no longer for it."""
        with unavailable_on_failure():
            if self._windows.client.exists(self._start + name):
                self._set(self._start + name, "note", note)

    def fetch_file(self, name: str, target: Path) -> bool:
        """Whether the whole file was still there."""
        with unavailable_on_failure(), target.open("wb") as file:
            number = 0
            while part := self._windows.client.hget(self._start + name, str(number)):
                file.write(decompress(part))
                number += 1
        return number > 0 and self.note(name) is not None

    def drop(self, name: str) -> None:
        with unavailable_on_failure():
            self._windows.client.unlink(self._start + name)

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """One request at a time, over all workers: a second click waits for the first."""
        with unavailable_on_failure():
            lock = self._windows.client.lock(f"{self._start}{name}:turn", _TURN_SECONDS)
            if not lock.acquire(blocking_timeout=_TURN_SECONDS):
                raise TooBusy("an earlier click is still being worked on; reload the page in a minute")
        try:
            yield
        finally:
            with unavailable_on_failure(), suppress(LockError):  # it ran out
                lock.release()

    def _set(self, key: str, field: str, value: bytes | str | int) -> None:
        pipeline = self._windows.client.pipeline(transaction=False)
        pipeline.hset(key, field, value).expire(key, HOURS * 3600, nx=True).execute()

    def _make_room(self) -> None:
        client, count, total = self._windows.client, 0, 0
        for key in client.zrevrange(self._all_of_maker, 0, -1):
            size = int(client.hget(key, "size") or 0)
            count, total = count + bool(size), total + size
            if not size or count > MOST_DRAFTS or total > MOST_BYTES:
                client.unlink(key)
                client.zrem(self._all_of_maker, key)


def _parts(file: Path | None) -> Iterator[bytes]:
    if file:
        with file.open("rb") as opened:
            yield from map(compress, iter(lambda: opened.read(_PART_BYTES), b""))
