"""PostgreSQL for a run: one server, a primary with its synchronous replica, and a pooler."""

import os
import secrets
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from .servers import Disk, Server, until

_SOCKET = ".s.PGSQL.5432"
_PASSWORD = secrets.token_hex(16)
_INITDB = "-D data -U faults -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync --wal-segsize 1"
_TUNING = "--listen_addresses= --port=5432 --shared_buffers=16MB --min_wal_size=2MB --max_wal_size=4MB"
_REPLICATED = (
    "--synchronous_standby_names=* --wal_keep_size=16MB --wal_retrieve_retry_interval=100ms "
    "--dynamic_shared_memory_type=mmap"  # in the data folder, so that a primary that never returns leaves none behind
)


def postgres_binaries() -> Path | None:
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


def pooler_binary() -> str | None:
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def url_of(place: Path | int) -> str:
    """At a socket's folder, or at a proxy's port."""
    address = f"127.0.0.1:{place}/postgres?" if isinstance(place, int) else f"/postgres?host={place}&port=5432&"
    return f"postgresql://faults:{_PASSWORD}@{address}sslmode=disable&gssencmode=disable"


def socket_in(folder: Path) -> Path:
    return folder / _SOCKET


def _make_home(home: Path) -> dict:
    """The options of a process that lives there. Neither PostgreSQL nor PgBouncer runs as root."""
    home.mkdir(mode=0o700)
    if os.geteuid():
        return {"cwd": home}
    shutil.chown(home, "nobody")
    return {"cwd": home, "user": "nobody", "group": 65534, "extra_groups": []}


class _Listener(Server):
    home: Path

    def url(self) -> str:
        return url_of(self.home)

    def ask(self, query: str) -> object:
        with psycopg.connect(self.url(), autocommit=True, connect_timeout=10) as connection:
            return (connection.execute(query).fetchone() or [None])[0]

    def answers(self) -> bool:
        with suppress(psycopg.Error):
            return self.ask("SELECT true") is True
        return False


class Postgres(_Listener):
    def __init__(self, home: Path, log: Path, settings: str = "", replica_of: "Postgres | None" = None) -> None:
        self.home, options, binaries = home, _make_home(home), postgres_binaries()
        if replica_of:
            copying = "-D data --write-recovery-conf --checkpoint fast --wal-method fetch --no-sync --no-manifest"
            making = [binaries / "pg_basebackup", "--dbname", replica_of.url(), *copying.split()]
        else:
            (home / "password").write_text(_PASSWORD)
            making = [binaries / "initdb", *_INITDB.split()]
        subprocess.run(making, check=True, stdout=subprocess.DEVNULL, **options)
        command = [binaries / "postgres", "-D", "data", "-k", home, *_TUNING.split(), *settings.split()]
        super().__init__(command, log, **options)

    def stop(self) -> None:
        """Unlike a kill, this frees its shared memory."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def kill(self) -> None:
        """Its lock file names the segment of shared memory that it would leave behind."""
        super().kill()
        segment = (self.home / "data" / "postmaster.pid").read_text().splitlines()[6].split()[1]
        subprocess.run(["ipcrm", "--shmem-id", segment], check=True)


class Cluster:
    """A primary and its synchronous replica, each on a disk of its own. `address` is a link to the primary."""

    def __init__(self, folder: Path, disks: list[Disk]) -> None:
        self.address, self._folder, self.disks = folder / "primary", folder, disks  # the primary's disk is first
        self.primary, self.replica = self._server(disks[0], None), None

    def start(self) -> None:
        self.primary.revive()
        self._add_replica()

    def revive(self) -> None:
        self.primary.revive()
        synchronous = "SELECT true FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'"
        until(lambda: self.primary.ask(synchronous), "a synchronous replica", pause=0.05)

    @contextmanager
    def replica_cut_off(self) -> Iterator[None]:
        """What the primary sends meanwhile never arrives: the process that receives it is stopped, and then ended."""
        receiver = self.replica.ask("SELECT pid FROM pg_stat_wal_receiver")
        os.kill(receiver, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(receiver, signal.SIGTERM)
            os.kill(receiver, signal.SIGCONT)

    def commit_is_waiting(self) -> bool:
        return bool(self.primary.ask("SELECT true FROM pg_stat_activity WHERE wait_event = 'SyncRep'"))

    def fail_over(self) -> None:
        """The primary has been killed. Its disk takes the next replica."""
        self.address.unlink()
        shutil.rmtree(self.primary.home)
        self.primary, self.replica = self.replica, None
        self.disks.reverse()
        self.primary.ask("SELECT pg_promote()")
        self._add_replica()

    def stop(self) -> None:
        for server in filter(None, (self.replica, self.primary)):
            server.stop()

    def _add_replica(self) -> None:
        self.replica = self._server(self.disks[1], self.primary)
        self.replica.revive()
        self.revive()
        self.address.symlink_to(self.primary.home)

    def _server(self, disk: Disk, replica_of: Postgres | None) -> Postgres:
        return Postgres(
            disk.path / "postgres", self._folder / f"postgres-{disk.path.name}.log", _REPLICATED, replica_of
        )


class Pooler(_Listener):
    """PgBouncer in transaction mode. It has fewer backends than the service has connections, and takes them in turn."""

    def __init__(self, home: Path, log: Path, database: Path) -> None:
        self.home, options = home, _make_home(home)
        (home / "users.txt").write_text(f'"faults" "{_PASSWORD}"\n')
        (home / "pooler.ini").write_text(
            f"[databases]\npostgres = host={database} port=5432\n[pgbouncer]\nunix_socket_dir = {home}\n"
            "listen_port = 5432\nauth_type = plain\nauth_file = users.txt\npool_mode = transaction\n"
            "default_pool_size = 5\nserver_round_robin = 1\nserver_login_retry = 0.2\n"
            "log_connections = 0\nlog_disconnections = 0\n"
        )
        super().__init__([pooler_binary(), "pooler.ini"], log, **options)
