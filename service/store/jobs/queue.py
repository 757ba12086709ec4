"""The list in Redis that wakes job workers. It carries the ids of jobs, and nothing else."""

from contextlib import suppress
from typing import Any

from redis.exceptions import OutOfMemoryError

from nswhittle.service.errors import Unavailable
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.redis_client import connect, unavailable_on_failure


class JobQueue:
    def __init__(self, settings: Settings, timeout: float | None = 2) -> None:
        url = settings.jobs_redis_url or (None if settings.redis_cluster else settings.redis_url)
        self._key, self._client = f"{settings.redis_prefix}:jobs", connect(url, timeout=timeout) if url else None

    def waiting(self) -> set[str]:
        with unavailable_on_failure():
            return {job.decode(errors="replace") for job in self._redis().lrange(self._key, 0, -1)}

    def add(self, job: str) -> None:
        """A full Redis is no failure: the job is in SQL, where a worker that has waited in vain looks for it."""
        with unavailable_on_failure(), suppress(OutOfMemoryError):
            self._redis().rpush(self._key, job)

    def wait(self, seconds: int) -> None:
        """Wait until a job is added, or for so many seconds."""
        with unavailable_on_failure():
            self._redis().blpop([self._key], seconds)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def _redis(self) -> Any:
        if self._client is None:
            raise Unavailable(
                "jobs need a Redis that is not a cluster: set NSWHITTLE_JOBS_REDIS_URL or NSWHITTLE_REDIS_URL, "
                "or start `nswhittle serve` on this data folder"
            )
        return self._client
