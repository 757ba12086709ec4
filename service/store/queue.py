"""The RQ queue of replays. It carries ids as JSON, and nothing else."""

from contextlib import suppress

from redis.exceptions import OutOfMemoryError
from rq import Queue
from rq.serializers import JSONSerializer

from nswhittle.service.errors import Unavailable
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.windows import connect, unavailable_on_failure


class ReplayQueue:
    def __init__(self, settings: Settings, timeout: float | None = 2) -> None:
        url = settings.jobs_redis_url or (None if settings.redis_cluster else settings.redis_url)
        name = f"{settings.redis_prefix}-replays"
        self._queue = Queue(name, connect(url, timeout=timeout), serializer=JSONSerializer) if url else None

    @property
    def rq(self) -> Queue:
        if self._queue is None:
            raise Unavailable(
                "replay jobs need a Redis that is not a cluster: set NSWHITTLE_JOBS_REDIS_URL or NSWHITTLE_REDIS_URL, "
                "or start `nswhittle serve` on this data folder"
            )
        return self._queue

    def waiting(self) -> set[str]:
        with unavailable_on_failure():
            return set(self.rq.get_job_ids())

    def add(self, replay: str) -> None:
        """A full Redis is no failure: the job is in SQL, where a worker that Redis turns away looks for it."""
        with unavailable_on_failure(), suppress(OutOfMemoryError):
            self.rq.enqueue("replay", replay, job_id=replay, job_timeout=-1, result_ttl=0, failure_ttl=60)

    def close(self) -> None:
        if self._queue is not None:
            self._queue.connection.close()
