"""The connection to SQLite or PostgreSQL, and its migration."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from filelock import FileLock

from nswhittle.service.errors import Invalid, Unavailable
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.store.breaker import Breaker
from nswhittle.service.store.sql.failures import NO_ROOM, READ_ONLY, UNAVAILABLE, refusal_for

SQLITE_FILE = "audit.sqlite"
_MIGRATION_LOCK = 0x6E7377  # any number that every worker agrees on
_LOCK_SECONDS = 5
_IDLE_SECONDS = 10
_LOCK_TIMED_OUT = "55P03"
# A writer that vanishes or freezes must not keep a cohort's row locked. Set for each transaction, to suit a pooler.
_POSTGRES_BEGIN = f"""
    BEGIN;
    SELECT set_config('lock_timeout', '{_LOCK_SECONDS}s', true),
           set_config('idle_in_transaction_session_timeout', '{_IDLE_SECONDS}s', true),
           set_config('application_name', 'nswhittle writer', true),
           set_config('tcp_keepalives_idle', '5', true),
           set_config('tcp_keepalives_interval', '1', true)
"""
# The server's idle timeout does not run inside a pipeline or just after one, which is how several rows are inserted.
_END_STRANDED_WRITERS = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE application_name = 'nswhittle writer' AND usename = session_user AND datname = current_database()
      AND wait_event_type = 'Client' AND state_change < now() - interval '{_IDLE_SECONDS}s'
"""
_PROBE_BYTES = 1 << 18
# More rows than `work_mem` holds go to a temporary file: a test of the disk that needs no right and leaves nothing.
_POSTGRES_PROBE = ("BEGIN; SET LOCAL work_mem = '64kB'", "SELECT count(*) FROM generate_series(1, 10000)")

log = logging.getLogger(__name__)


class Database:
    """A failure of the database itself leaves `read` and `write` as Unavailable."""

    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._breaker, self._writer = Breaker(), threading.Lock()
        try:
            self.engine = sa.create_engine(
                url,
                connect_args={"timeout": _LOCK_SECONDS} if self.is_sqlite else {},
                pool_size=8,
                max_overflow=12,
                pool_timeout=5,
                hide_parameters=True,
            )
        except ImportError:
            raise Invalid("PostgreSQL needs its driver: install nswhittle with the extra [postgres]") from None
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
        else:
            from nswhittle.service.store.sql.postgres import check_alive, connect  # its driver is an extra

            sa.event.listen(self.engine, "do_connect", lambda *given: connect(given[-1], self._breaker))
            sa.event.listen(self.engine, "checkout", lambda connection, *_: check_alive(connection))

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Outside any transaction: each statement sees what had been committed when it began."""
        with self._unavailable_on_failure(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction: all of it is on disk when the block ends, or none of it."""
        with self._turn_to_write(), self._unavailable_on_failure(), self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _POSTGRES_BEGIN)
            yield connection

    def ping(self) -> None:
        """Raises Unavailable unless the database answers, takes writes and has room. It waits for no writer."""
        with self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("SELECT count(*) FROM sqlite_master")
                _check_room(Path(str(self.engine.url.database)).parent)
            elif connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on":
                raise Unavailable(READ_ONLY)
            else:
                for statement in _POSTGRES_PROBE:
                    connection.exec_driver_sql(statement)

    def migrate(self) -> None:
        """Bring the schema up to date. Of several processes that start together, one does it and the others wait."""
        with self._alone_on_sqlite(), self.write() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", "nswhittle.migrations:.")
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise Invalid(f"the database is from a later release of nswhittle, or not its own ({error})") from None

    def forget_deleted(self, patience: float = _LOCK_SECONDS) -> bool:
        """Empty SQLite's write-ahead log, which still holds what was just erased.

        False if a reader from before the erasure was still open after `patience` seconds. The erased bytes then stay
        in the files until a later call succeeds.
        """
        if not self.is_sqlite:
            return True
        deadline = time.monotonic() + patience
        with self.read() as connection:
            connection.exec_driver_sql("PRAGMA busy_timeout = 20")  # writers are held up for as long as it waits
            try:
                while connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar():
                    if time.monotonic() >= deadline:
                        return False
                    time.sleep(0.1)
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {_LOCK_SECONDS * 1000}")
        return True

    @contextmanager
    def _alone_on_sqlite(self) -> Iterator[None]:
        """The switch to WAL, on the first connection, does not wait for another process as a transaction would."""
        with ExitStack() as stack:
            if self.is_sqlite:
                try:
                    stack.enter_context(FileLock(f"{self.engine.url.database}.lock"))
                except OSError as error:
                    raise Invalid(f"cannot write beside {self.engine.url.database}: {error.strerror}") from None
            yield

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        """SQLite has one writer, and those who wait for it poll, so some would starve. Threads queue here instead."""
        if not self.is_sqlite:
            yield
        elif not self._writer.acquire(timeout=_LOCK_SECONDS):
            raise Unavailable(UNAVAILABLE)
        else:
            try:
                yield
            finally:
                self._writer.release()

    @contextmanager
    def _unavailable_on_failure(self) -> Iterator[None]:
        if self._breaker.is_open():
            raise Unavailable(UNAVAILABLE)
        try:
            yield
        except sa.exc.SQLAlchemyError as error:
            if (refusal := refusal_for(error)) is None:
                raise
            cause = getattr(error, "orig", error)
            if getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                self._breaker.trip()
            elif getattr(cause, "sqlstate", None) == _LOCK_TIMED_OUT:
                with suppress(sa.exc.SQLAlchemyError), self.engine.connect() as connection:
                    connection.exec_driver_sql(_END_STRANDED_WRITERS)
            log.warning("the database failed: %s", cause)
            raise refusal from None


def now() -> datetime:
    return datetime.now(UTC)


def in_utc(moment: datetime) -> datetime:
    """SQLite drops the zone of the UTC times that it is given."""
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def make_data_dir(settings: Settings) -> Path:
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise Invalid(f"cannot use {settings.data_dir} as the data folder: {error.strerror}") from None
    return settings.data_dir


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(make_data_dir(settings) / SQLITE_FILE))
    try:
        url = sa.make_url(settings.database_url.get_secret_value())
        if url.get_backend_name() in ("postgres", "postgresql") and "@" not in (url.host or ""):
            return url.set(drivername="postgresql+psycopg")
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return url
    except (sa.exc.ArgumentError, ValueError):
        pass  # the parser's message would repeat the password
    raise Invalid(
        "NSWHITTLE_DATABASE_URL must look like postgresql://user:password@host/name (write @ in a password as %40) "
        "or sqlite:///path/to/file"
    )


def _check_room(folder: Path) -> None:
    try:
        with TemporaryFile(dir=folder) as file:
            file.write(bytes(_PROBE_BYTES))
    except OSError as error:
        log.warning("cannot write in %s: %s", folder, error.strerror)
        raise Unavailable(NO_ROOM) from None


def _prepare_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    """On macOS only `fullfsync` empties the drive's own cache. Elsewhere it does nothing."""
    for pragma in ("fullfsync=ON", "journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
        connection.execute(f"PRAGMA {pragma}")
