"""The connection to Redis, and what its failure means to the caller."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import redis
from pydantic import SecretStr
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from nswhittle.service.errors import Invalid, Unavailable

UNAVAILABLE = "Redis is unreachable or full; try again shortly"

log = logging.getLogger(__name__)


class _Following(redis.UnixDomainSocketConnection):
    """Reads the socket's path from a file at each connection, since the embedded server moves when it starts again."""

    def __init__(self, path_file: str, **options: Any) -> None:
        super().__init__(**options)  # type: ignore[no-untyped-call]
        self._path_file = Path(path_file)

    def _connect(self) -> Any:
        self.path = self._path_file.read_text(encoding="utf-8")
        return super()._connect()  # type: ignore[no-untyped-call]


def connect(url: SecretStr, cluster: bool = False, timeout: float | None = 2) -> Any:
    """A client that fails within seconds, and tries a dropped connection once more."""
    client: Any = redis.RedisCluster if cluster else redis.Redis
    retry = Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,))
    options: dict[str, Any] = {"socket_connect_timeout": 2, "socket_timeout": timeout, "retry": retry}
    if "?path_file=" in url.get_secret_value():
        options["connection_class"] = _Following
    try:
        return client.from_url(url.get_secret_value(), **options)
    except ValueError:
        raise Invalid("a Redis URL must look like redis://:password@host:6379/0, rediss://… or unix:///path") from None


@contextmanager
def unavailable_on_failure() -> Iterator[None]:
    try:
        yield
    except (redis.RedisError, RedisClusterException) as error:
        log.warning("Redis failed: %s", error)
        raise Unavailable(UNAVAILABLE) from None
