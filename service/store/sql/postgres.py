"""Connections to PostgreSQL that tell a slow statement from a server or network that hangs.

No fixed deadline can: deleting a large cohort is rightly silent for minutes. Nor can TCP's own timeouts, because a
frozen server or a proxy still acknowledges packets. So after a short silence a second connection asks the server
whether it is at work on the statement. A server or pooler at its limit of connections cannot be asked, though it shows
that it is alive; the statement is then given a long, fixed time.
"""

import logging
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, TypeVar, cast

import psycopg
import sqlalchemy as sa
from psycopg import pq
from psycopg.abc import PQGen
from psycopg.conninfo import make_conninfo

from nswhittle.service.store.breaker import Breaker

Result = TypeVar("Result")

_SILENCE_SECONDS = 2
_UNEXPLAINED_SECONDS = 300
_FRESH_SECONDS = 1
_TIMEOUTS: dict[str, Any] = {
    "connect_timeout": 2,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
}
_FIXED: dict[str, Any] = {
    "autocommit": True,  # a read is one trip to the server, and a writer sends its own BEGIN
    "client_encoding": "utf8",  # or the driver gives bytes for the text of a SQL_ASCII database
    "prepare_threshold": None,  # a pooler gives each transaction any backend, which lacks what another prepared
}
_POOLER_HAS_NO_SERVER = "server login has been failing"  # PgBouncer's words, which it does not translate
# A pooler hides the backend's number; then any backend of this user that is at work counts.
_AT_WORK = """
    SELECT state = 'active' AND wait_event_type IS DISTINCT FROM 'Client' FROM pg_stat_activity
    WHERE usename = session_user AND datname = current_database() AND pid <> pg_backend_pid()
    ORDER BY pid = %s DESC, 1 DESC NULLS LAST LIMIT 1
"""

_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)  # one system call, where epoll takes four

log = logging.getLogger(__name__)


def connect(parameters: dict[str, Any], breaker: Breaker) -> "WatchedConnection":
    options = _TIMEOUTS | parameters | _FIXED

    def opened() -> WatchedConnection:
        if breaker.is_open():
            raise psycopg.errors.ConnectionTimeout("it has just timed out")
        try:
            return WatchedConnection.connect(**options)
        except psycopg.errors.ConnectionTimeout:
            breaker.trip()
            raise

    def at_work() -> bool | None:
        """None if the server is alive and cannot say."""
        try:
            second = opened()
        except psycopg.errors.ConnectionTimeout:
            return False
        except psycopg.Error as error:
            return None if _POOLER_HAS_NO_SERVER not in str(error) and _turns_callers_away(options) else False
        try:
            with closing(second):
                return second.execute(_AT_WORK, [backend]).fetchone() == (True,)
        except psycopg.Error as error:  # a pooler lets a caller in, and then keeps it waiting for a backend
            return False if _POOLER_HAS_NO_SERVER in str(error) else None

    connection = opened()
    connection.heard_at = time.monotonic()
    backend, connection.at_work = connection.info.backend_pid, at_work
    return connection


def check_alive(connection: "WatchedConnection") -> None:
    """Have the pool replace a dead connection. One that has just answered, and is quiet since, needs no ping."""
    try:
        if time.monotonic() - connection.heard_at > _FRESH_SECONDS or _is_readable(connection.fileno()):
            connection.execute(";")
    except psycopg.Error as error:
        raise sa.exc.InvalidatePoolError(str(error)) from None


def _is_readable(descriptor: int) -> bool:
    with _Selector() as selector:
        selector.register(descriptor, selectors.EVENT_READ)
        return bool(selector.select(0))


def _turns_callers_away(options: dict[str, Any]) -> bool:
    """Whether a failure to connect was the server's own answer. Its words depend on its language, so libpq is asked."""
    known = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    conninfo = make_conninfo(**{name: value for name, value in options.items() if name in known})
    return pq.PGconn.ping(conninfo.encode()) == pq.Ping.OK


class WatchedConnection(psycopg.Connection[Any]):
    at_work: Callable[[], bool | None] | None = None
    heard_at = 0.0

    def wait(self, gen: PQGen[Result], *args: Any, **kwargs: Any) -> Result:
        return super().wait(self._watched(gen), *args, **kwargs)

    def _watched(self, exchange: PQGen[Result]) -> PQGen[Result]:
        """psycopg sends in the socket's readiness, and nothing ten times a second while it is not ready."""
        heard_at = asked_at = time.monotonic()
        lost = False
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard_at = asked_at = time.monotonic()
                    lost = False
                elif lost:  # one poll later, since the answer may have come while the server was being asked
                    self._hang_up()
                elif time.monotonic() - asked_at > _SILENCE_SECONDS:
                    at_work, asked_at = self.at_work() if self.at_work else False, time.monotonic()
                    if at_work:
                        heard_at = asked_at
                    lost = at_work is False or asked_at - heard_at > _UNEXPLAINED_SECONDS
                wanted = exchange.send(ready)
        except StopIteration as end:
            self.heard_at = heard_at
            return cast(Result, end.value)

    def _hang_up(self) -> None:
        """The driver then fails as it does for any dropped connection."""
        log.warning("the database is silent and not at work; dropping the connection")
        with suppress(OSError), socket.fromfd(self.fileno(), socket.AF_INET, socket.SOCK_STREAM) as duplicate:
            duplicate.shutdown(socket.SHUT_RDWR)
