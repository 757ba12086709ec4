"""Sign-ins at the dashboard. A session is a random token that stands for a key; only its digest is stored."""

import hashlib
import hmac
import secrets
from datetime import timedelta

import sqlalchemy as sa

from nswhittle.service.store.keys import ENVIRONMENT_KEY
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.tables import sessions

DAYS = 7


def begin_session(stores: Stores, key: str) -> str:
    """Sign in with the key of this name, and give the session's token."""
    token = secrets.token_urlsafe(32)
    row = {"digest": _digests(stores, token)[key == ENVIRONMENT_KEY], "key": key, "until": now() + timedelta(days=DAYS)}
    with stores.database.write() as connection:
        connection.execute(sessions.delete().where(sessions.c.until < now()))
        connection.execute(sessions.insert(), row)
    return token


def key_of_session(stores: Stores, token: str) -> str | None:
    """The key's name, if the session has not ended."""
    query = sa.select(sessions.c.key).where(sessions.c.digest.in_(_digests(stores, token)), sessions.c.until >= now())
    with stores.database.read() as connection:
        name: str | None = connection.scalar(query)
    return name


def end_session(stores: Stores, token: str) -> None:
    with stores.database.write() as connection:
        connection.execute(sessions.delete().where(sessions.c.digest.in_(_digests(stores, token))))


def _digests(stores: Stores, token: str) -> list[str]:
    """As a stored key's session, and as the environment key's. The second changes with that key, which ends it."""
    own = stores.settings.api_key
    salts = [b"", *([own.get_secret_value().encode()] if own else [])]
    return [hmac.new(salt, token.encode(errors="replace"), hashlib.sha256).hexdigest() for salt in salts]
