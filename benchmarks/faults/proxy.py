"""A proxy on loopback between one worker and PostgreSQL, which breaks connections on request."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_COMMIT, _SCHEDULED = b"COMMIT\0", b"UPDATE schedules SET due_at"


class Link:
    """One connection. A side set to None gets nothing more, and is not told when the other side closes."""

    def __init__(self, worker: socket.socket, database: socket.socket) -> None:
        self.sockets = worker, database
        self.to_worker: socket.socket | None = worker
        self.to_database: socket.socket | None = database
        self.is_marked = False  # whether its open transaction has moved a schedule on

    def cut(self) -> None:
        for side in self.sockets:
            with suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)


class Proxy:
    def __init__(self, target: Path) -> None:
        self._target, self._links = target, set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.refusing = False
        self.flowing = threading.Event()  # while it is clear, connections are accepted and nothing passes
        self.flowing.set()
        self.traps: list[Callable[[Link, bytes], None]] = []  # one takes the next COMMIT, in place of the database
        self.schedule_traps: list[Callable[[Link, bytes], None]] = []  # the same, for that of a scheduled step
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        for link in list(self._links):
            link.cut()

    def _accept(self) -> None:
        while True:
            threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, worker: socket.socket) -> None:
        with suppress(OSError), worker, socket.socket(socket.AF_UNIX) as database:
            if self.refusing:
                return
            worker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            database.connect(str(self._target))
            self._links.add(link := Link(worker, database))
            answers = threading.Thread(target=self._pump, args=[link, database, "to_worker"], daemon=True)
            answers.start()
            self._pump(link, worker, "to_database")
            answers.join()
            self._links.remove(link)

    def _pump(self, link: Link, source: socket.socket, direction: str) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.flowing.wait()
                link.is_marked |= _SCHEDULED in data
                if direction == "to_database" and data.endswith(_COMMIT) and self._spring(link, data):
                    continue
                if sink := getattr(link, direction):
                    sink.sendall(data)
        self.flowing.wait()
        with suppress(OSError):
            if sink := getattr(link, direction):
                sink.shutdown(socket.SHUT_WR)

    def _spring(self, link: Link, commit: bytes) -> bool:
        is_marked, link.is_marked = link.is_marked, False
        try:
            trap = (self.schedule_traps if is_marked and self.schedule_traps else self.traps).pop()
        except IndexError:
            return False
        trap(link, commit)
        return True
