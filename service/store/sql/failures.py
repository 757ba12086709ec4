"""What a failure of the database means to the caller."""

import sqlite3

import sqlalchemy as sa

from nswhittle.service.errors import Invalid, Refusal, Unavailable

UNAVAILABLE = "the database is unreachable, busy or full; try again shortly"
NO_ROOM = "the database's disk is full, or cannot be written"
READ_ONLY = "the database is read-only; the service needs one that it can write, such as PostgreSQL's primary"
_NO_RIGHTS = (
    "the database role lacks rights on its schema. Make it the database's owner, or run "
    "GRANT USAGE, CREATE ON SCHEMA public TO the role, and give it the service's tables"
)
_DAMAGED = "the database's file is damaged, or is not SQLite's; restore it from a backup"

_SQLITE = {
    sqlite3.SQLITE_FULL: NO_ROOM,
    sqlite3.SQLITE_READONLY: READ_ONLY,
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
}
_POSTGRES = {"53100": NO_ROOM, "25006": READ_ONLY, "42501": _NO_RIGHTS, "3F000": _NO_RIGHTS}
_UNTRANSLATABLE = "22P05"
_OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.InternalError, sa.exc.TimeoutError)


def refusal_for(error: sa.exc.SQLAlchemyError) -> Refusal | None:
    """None where the database is well and the statement is at fault, which no retry would mend."""
    cause = getattr(error, "orig", None)
    code, state = getattr(cause, "sqlite_errorcode", 0) & 0xFF, getattr(cause, "sqlstate", "")
    if message := _SQLITE.get(code) or _POSTGRES.get(state):
        return Unavailable(message)
    if state == _UNTRANSLATABLE:
        return Invalid("the database's encoding lacks a character of this name; it needs the encoding UTF8")
    return Unavailable(UNAVAILABLE) if isinstance(error, _OUTAGES) and code != sqlite3.SQLITE_ERROR else None
