"""Redis: each cohort's sliding windows and the rest of its learner's state."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis
from cachetools import LRUCache

from nswhittle.core.arrays import Arrays
from nswhittle.service.errors import Unavailable
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.breaker import Breaker
from nswhittle.service.store.copies.pages import Manifest, Stamp, assemble, cut, read_manifest
from nswhittle.service.store.redis_client import UNAVAILABLE, connect, unavailable_on_failure

_PAGES_PER_TRIP, _BYTES_PER_TRIP = 32, 8 << 20  # small enough that Redis serves other cohorts in between
# Redis's `volatile-` policies evict only keys with a lifetime. A key that reaches it costs one rebuild.
_LIFETIME_SECONDS = 400 * 24 * 3600
_SAVE_MILLISECONDS_PER_PAGE = 20


class WindowStore:
    """Nothing here is atomic or trusted: a state counts only if its checksums hold and SQL knows its stamp.

    A cohort's keys share one hash tag, so they live on one node of a cluster.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client: Any = None
        self._breaker = Breaker()
        self._swept = False
        self._written: LRUCache[str, tuple[bytes, Manifest]] = LRUCache(256)  # by cohort, to save parsing it again
        self._guard = threading.Lock()

    @property
    def client(self) -> Any:
        """Made on first use, because a cluster's client connects as it is made."""
        if self._client is None:
            if self._settings.redis_url is None:
                raise Unavailable("no Redis is running here: start `nswhittle serve`, or set NSWHITTLE_REDIS_URL")
            self._client = connect(self._settings.redis_url, self._settings.redis_cluster)
        return self._client

    def ping(self) -> None:
        with self._reaching("ping"):
            self.client.ping()

    def manifest(self, uid: str) -> Manifest | None:
        with self._reaching(uid):
            stored = self.client.get(self._key(uid, "manifest"))
        with self._guard:
            written = self._written.get(uid)
        return written[1] if written and written[0] == stored else read_manifest(stored)

    def load(self, uid: str) -> tuple[Manifest, Arrays] | None:
        """The stored state, if whole. A save under way is waited for, which is far quicker than a rebuild."""
        with self._reaching(uid):
            while True:
                manifest = self.manifest(uid)
                if manifest and (arrays := assemble(manifest, self._fetch(uid, list(manifest.checksums)))):
                    return manifest, arrays
                if not self.client.exists(self._key(uid, "saving")) and self.manifest(uid) == manifest:
                    return None
                time.sleep(0.02)

    def save(self, uid: str, stamp: Stamp, arrays: Arrays, stored: Manifest | None) -> None:
        """Write the pages that differ from `stored`, then the manifest."""
        manifest, pages = cut(arrays, stamp)
        document = manifest.model_dump_json().encode()
        with self._guard:
            self._written[uid] = document, manifest
        known = stored.checksums if stored else {}
        changed = [page for page, checksum in manifest.checksums.items() if known.get(page) != checksum]
        with self._reaching(uid), self._making_room(uid, [*pages, *known]):
            if in_parts := sum(len(pages[page]) for page in changed) > _BYTES_PER_TRIP:
                self.client.set(self._key(uid, "saving"), 1, px=200 + _SAVE_MILLISECONDS_PER_PAGE * len(changed))
            trip: dict[str, memoryview] = {}
            for page in changed:
                if sum(map(len, trip.values())) > _BYTES_PER_TRIP:
                    self._write(trip)
                    trip = {}
                trip[self._key(uid, page)] = pages[page]
            self._write({**trip, self._key(uid, "manifest"): memoryview(document)})
            if leftovers := [*(["saving"] if in_parts else []), *(known.keys() - pages.keys())]:
                self.client.delete(*(self._key(uid, part) for part in leftovers))

    def delete(self, uid: str) -> None:
        with self._reaching(uid):
            for key in self.client.scan_iter(match=self._key(uid, "*"), count=1000):
                self.client.unlink(key)

    def count_request(self, caller: str) -> int:
        """How many requests this caller has made in this second, over all workers."""
        key = f"{self._settings.redis_prefix}:rate:{caller}:{_second()}"
        with self._reaching("rate"):
            return int(self.client.pipeline(transaction=False).incr(key).expire(key, 2).execute()[0])

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    @contextmanager
    def _reaching(self, subject: str) -> Iterator[None]:
        """A timeout stops calls on its own subject only, since the other nodes of a cluster may be well."""
        if self._breaker.is_open(subject):
            raise Unavailable(UNAVAILABLE)
        with unavailable_on_failure():
            try:
                yield
            except redis.TimeoutError:
                self._breaker.trip(subject)
                raise

    def _write(self, values: dict[str, memoryview]) -> None:
        """Write all the values at once, in one trip."""
        pipeline = self.client.pipeline(transaction=False)
        pipeline.execute_command("MSET", *(part for pair in values.items() for part in pair))
        for key in values:
            pipeline.execute_command("EXPIRE", key, _LIFETIME_SECONDS)
        pipeline.execute()

    @contextmanager
    def _making_room(self, uid: str, pages: list[str]) -> Iterator[None]:
        """A copy that a full Redis cut short is of no use, and would keep it full, so it goes.

        The first release gave its keys no lifetime. When Redis is first found full, they get one.
        """
        try:
            yield
        except redis.exceptions.OutOfMemoryError:
            self.client.unlink(*(self._key(uid, part) for part in {*pages, "manifest", "saving"}))
            if not self._swept:
                self._swept = True
                threading.Thread(target=self._give_lifetimes, daemon=True).start()
            raise

    def _give_lifetimes(self) -> None:
        with suppress(Unavailable), unavailable_on_failure():
            for key in self.client.scan_iter(match=self._key("*", "*"), count=1000):
                self.client.expire(key, _LIFETIME_SECONDS, nx=True)

    def _fetch(self, uid: str, pages: list[str]) -> Iterator[tuple[str, bytes | None]]:
        for start in range(0, len(pages), _PAGES_PER_TRIP):
            some = pages[start : start + _PAGES_PER_TRIP]
            yield from zip(some, self.client.mget([self._key(uid, page) for page in some]), strict=True)

    def _key(self, uid: str, part: str) -> str:
        return f"{self._settings.redis_prefix}:{{{uid}}}:{part}"


def _second() -> int:
    return int(time.time())
