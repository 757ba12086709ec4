"""SQL: uploads that someone is still working on. They are no part of the audit or of an archive, and they run out."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

import sqlalchemy as sa

from nswhittle.service.errors import TooBusy, Unavailable
from nswhittle.service.store.packing import compress, decompress
from nswhittle.service.store.sql.database import Database, now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import cohorts, metadata

HOURS = 12  # from a draft's latest change
MOST_FILE_BYTES = 50_000_000
MOST_BYTES, MOST_DRAFTS = 200_000_000, 100  # of one maker, after compression

_PART_BYTES = 4 << 20
_TURN_SECONDS = 120

drafts = sa.Table(
    "drafts",
    metadata,
    sa.Column("place", sa.Text, primary_key=True),  # the cohort's uid, and the draft's name
    sa.Column("cohort_id", sa.Integer, sa.ForeignKey("cohorts.id", ondelete="CASCADE")),  # null for a new cohort's
    sa.Column("maker", sa.Text),  # a key's name
    sa.Column("note", sa.Text, nullable=False),
    sa.Column("size", sa.BigInteger, nullable=False),
    sa.Column("until", sa.DateTime(timezone=True), nullable=False),
)
draft_parts = sa.Table(
    "draft_parts",
    metadata,
    sa.Column("place", sa.Text, sa.ForeignKey("drafts.place", ondelete="CASCADE"), primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)
draft_turns = sa.Table(
    "draft_turns",
    metadata,
    sa.Column("place", sa.Text, primary_key=True),
    sa.Column("holder", sa.Text, nullable=False),
    sa.Column("until", sa.DateTime(timezone=True), nullable=False),
)


class Drafts:
    """One maker's drafts for one cohort, or for none yet. A draft is a note and perhaps a file, under a name.

    A maker who `inherits` also has those made while the service had no key, so that a first sign-in loses none.
    """

    def __init__(self, stores: Stores, maker: str | None, cohort_uid: str | None = None, inherits: bool = True) -> None:
        self._database, self.maker, self._uid = stores.database, maker, cohort_uid
        self._start, self._inherits = _start_of(cohort_uid), inherits

    @classmethod
    def of_all_makers(cls, stores: Stores, cohort_uid: str | None) -> list["Drafts"]:
        drop_expired(stores.database)
        makers = sa.select(drafts.c.maker).distinct().where(drafts.c.place.startswith(_start_of(cohort_uid)))
        with stores.database.read() as connection:
            return [cls(stores, maker, cohort_uid, inherits=False) for maker in connection.scalars(makers)]

    def add(self, name: str, note: str, file: Path | None = None) -> None:
        """Whole or not at all, in place of any of that name. The maker's oldest drafts go, to make room."""
        place, parts = self._start + name, list(_parts(file))
        cohort = sa.select(cohorts.c.id).where(cohorts.c.uid == self._uid).scalar_subquery()
        row = {"place": place, "maker": self.maker, "note": note, "size": len(note) + sum(map(len, parts))}
        with self._database.write() as connection:
            connection.execute(drafts.delete().where((drafts.c.place == place) | (drafts.c.until < now())))
            connection.execute(drafts.insert().values(cohort_id=cohort, until=_end(), **row))
            _insert_parts(connection, place, parts)
            self._make_room(connection)

    def note(self, name: str) -> str | None:
        with self._database.read() as connection:
            note: str | None = connection.scalar(sa.select(drafts.c.note).where(self._own(name)))
        return note

    def notes(self) -> dict[str, str]:
        """By name, the latest first."""
        query = sa.select(drafts.c.place, drafts.c.note).where(self._own()).order_by(drafts.c.until.desc())
        with self._database.read() as connection:
            return {place.removeprefix(self._start): note for place, note in connection.execute(query)}

    def change(self, name: str, note: str) -> None:
        """It keeps its file."""
        with self._database.write() as connection:
            connection.execute(drafts.update().where(self._own(name)).values(note=note, until=_end()))

    def replace(self, name: str, note: str, file: Path | None) -> None:
        """Its note and its file. It keeps its maker, and lives no longer for it."""
        place, parts = self._start + name, list(_parts(file))
        with self._database.write() as connection:
            if connection.execute(drafts.update().where(self._own(name)).values(note=note)).rowcount:
                connection.execute(draft_parts.delete().where(draft_parts.c.place == place))
                _insert_parts(connection, place, parts)

    def fetch_file(self, name: str, target: Path) -> bool:
        """Whether there is one."""
        parts = sa.select(draft_parts.c.data).join(drafts).where(self._own(name)).order_by(draft_parts.c.part)
        with self._database.read() as connection, target.open("wb") as file:
            file.writelines(map(decompress, connection.scalars(parts)))
            return file.tell() > 0

    def drop(self, name: str) -> None:
        with self._database.write() as connection:
            connection.execute(drafts.delete().where(self._own(name)))

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """One request at a time, over all workers: a second click waits for the first."""
        holder, deadline = secrets.token_hex(8), time.monotonic() + _TURN_SECONDS
        while not self._take_turn(self._start + name, holder):
            if time.monotonic() > deadline:
                raise TooBusy("an earlier click is still being worked on; reload the page in a minute")
            time.sleep(0.1)
        try:
            yield
        finally:
            with suppress(Unavailable), self._database.write() as connection:  # it runs out by itself
                connection.execute(draft_turns.delete().where(draft_turns.c.holder == holder))

    def _take_turn(self, place: str, holder: str) -> bool:
        until = now() + timedelta(seconds=_TURN_SECONDS)
        try:
            with self._database.write() as connection:
                connection.execute(draft_turns.delete().where(draft_turns.c.until < now()))
                connection.execute(draft_turns.insert(), {"place": place, "holder": holder, "until": until})
        except sa.exc.IntegrityError:
            return False
        return True

    def _own(self, name: str | None = None) -> sa.ColumnElement[bool]:
        place = drafts.c.place.startswith(self._start) if name is None else drafts.c.place == self._start + name
        is_inherited = drafts.c.maker.is_(None) if self._inherits else sa.false()
        return place & (is_inherited | (drafts.c.maker == self.maker)) & (drafts.c.until >= now())

    def _make_room(self, connection: sa.Connection) -> None:
        own = sa.select(drafts.c.place, drafts.c.size).where(drafts.c.maker == self.maker)
        total = 0
        for count, (place, size) in enumerate(connection.execute(own.order_by(drafts.c.until.desc())).all(), 1):
            total += size
            if count > MOST_DRAFTS or total > MOST_BYTES:
                connection.execute(drafts.delete().where(drafts.c.place == place))


def drop_expired(database: Database) -> None:
    """It writes only if there is something to drop."""
    is_over = drafts.c.until < now()
    with database.read() as connection:
        if connection.scalar(sa.select(drafts.c.place).where(is_over).limit(1)) is None:
            return
    with database.write() as connection:
        connection.execute(drafts.delete().where(is_over))


def _start_of(cohort_uid: str | None) -> str:
    return f"{cohort_uid or 'new'}:"


def _end() -> datetime:
    return now() + timedelta(hours=HOURS)


def _insert_parts(connection: sa.Connection, place: str, parts: list[bytes]) -> None:
    for number, part in enumerate(parts):
        connection.execute(draft_parts.insert(), {"place": place, "part": number, "data": part})


def _parts(file: Path | None) -> Iterator[bytes]:
    if file:
        with file.open("rb") as opened:
            yield from map(compress, iter(lambda: opened.read(_PART_BYTES), b""))
