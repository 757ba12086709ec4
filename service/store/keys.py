"""API keys. Only a digest is stored; a key is 256 random bits, so a slow hash would add nothing."""

import hashlib
import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from nswhittle.service.errors import Conflict, Invalid, NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.store.sql.database import Database, in_utc, now
from nswhittle.service.store.tables import api_keys

ENVIRONMENT_KEY = "environment"  # the audit's name for NSWHITTLE_API_KEY
# Built once, since every request runs one of them.
_NAMED = sa.select(api_keys).where(api_keys.c.name == sa.bindparam("name"), api_keys.c.revoked_at.is_(None))
_ANY = sa.select(api_keys.c.name).limit(1)
_VALID = sa.select(api_keys).where(api_keys.c.digest == sa.bindparam("digest"), api_keys.c.revoked_at.is_(None))


@dataclass(frozen=True)
class ApiKey:
    name: str
    read_only: bool
    cohorts: list[str] | None
    created_at: datetime
    revoked_at: datetime | None


class KeyStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, read_only: bool = False, cohorts: Sequence[str] = ()) -> str:
        """Make a key, and give its secret, which cannot be shown again."""
        if not re.fullmatch(r"[\w.@-]{1,64}", name) or name == ENVIRONMENT_KEY:
            raise Invalid(f"a key's name is 1 to 64 letters, digits or _ . @ -, and not {ENVIRONMENT_KEY}")
        secret = f"nsw_{secrets.token_urlsafe(32)}"
        row = {"name": name, "digest": _digest(secret), "read_only": read_only, "created_at": now()}
        try:
            with self._database.write() as connection:
                connection.execute(api_keys.insert(), row | {"cohorts": json.dumps(cohorts) if cohorts else None})
        except sa.exc.IntegrityError:
            raise Conflict(f"a key has been named {quoted(name)}; the audit needs each name to mean one key") from None
        return secret

    def revoke(self, name: str) -> None:
        revocation = api_keys.update().values(revoked_at=sa.func.coalesce(api_keys.c.revoked_at, now()))
        with self._database.write() as connection:
            if not connection.execute(revocation.where(api_keys.c.name == name)).rowcount:
                raise NotFound(f"there is no key {quoted(name)}")

    def find(self, secret: str) -> ApiKey | None:
        return next(iter(self._keys(_VALID, digest=_digest(secret))), None)

    def named(self, name: str) -> ApiKey | None:
        """The key of this name, unless it is revoked."""
        return next(iter(self._keys(_NAMED, name=name)), None)

    def in_use(self) -> bool:
        """Whether any key was ever made. Revoked keys count, so that revoking the last does not open the service."""
        with self._database.read() as connection:
            return connection.execute(_ANY).first() is not None

    def all(self) -> list[ApiKey]:
        return self._keys(sa.select(api_keys).order_by(api_keys.c.name))

    def _keys(self, query: sa.Executable, **parameters: object) -> list[ApiKey]:
        with self._database.read() as connection:
            found = connection.execute(query, parameters).all()
        return [
            ApiKey(
                row.name,
                row.read_only,
                row.cohorts and json.loads(row.cohorts),
                in_utc(row.created_at),
                row.revoked_at and in_utc(row.revoked_at),
            )
            for row in found
        ]


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
