"""The outbox: messages for cohorts' webhooks, written in the transaction of the step that they tell of.

It holds no arm's name. A decision is read from the audit when it is sent, so an erasure has nothing to clear here.
"""

import secrets
from datetime import datetime, timedelta
from typing import Any, NamedTuple, cast

import sqlalchemy as sa
from pydantic import TypeAdapter

from nswhittle.service.schemas.health import Alert, DeliveryStatus, DeliveryView, Try
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database, in_utc, now
from nswhittle.service.store.tables import cohorts, deliveries, webhook_secrets

_KEPT_TRIES, _KEPT_TIME = 20, timedelta(days=35)
_TRIES = TypeAdapter(list[Try])
_columns = deliveries.c
_IS_READY = sa.and_(_columns.status == "pending", _columns.try_at <= sa.bindparam("now"))
_READY = sa.select(cohorts.c.name).join(deliveries).where(_IS_READY).group_by(cohorts.c.name)


class Delivery(NamedTuple):
    id: str
    step: int
    revision: str | None
    alert: Alert | None
    created_at: datetime
    failures: int
    tries: list[Try]


def secret_of(database: Database, cohort: Cohort) -> str | None:
    with database.read() as connection:
        query = sa.select(webhook_secrets.c.secret).where(webhook_secrets.c.cohort_id == cohort.id)
        return cast(str | None, connection.scalar(query))


def set_secret(transaction: Transaction, secret: str | None) -> None:
    transaction.delete(webhook_secrets)
    transaction.insert(webhook_secrets, [{"secret": secret}] if secret else [])


def put(
    transaction: Transaction, step: int, revision: str | None, alert: Alert | None = None, id: str | None = None
) -> None:
    """A step's decision, or an alert. One with an id that is there already is passed over."""
    if id and transaction.connection.scalar(sa.select(_columns.id).where(_columns.id == id)):
        return
    row = {"id": id or f"msg_{secrets.token_hex(16)}", "step": step, "revision": revision, "tries": "[]"}
    row |= {"alert": alert and alert.model_dump_json()}
    transaction.insert(deliveries, [row | {"created_at": now()} | _in_line()])


def retry_now(transaction: Transaction) -> None:
    """The pending messages need not wait out their back-off, since the webhook has changed."""
    pending = transaction.own(deliveries, _columns.status == "pending")
    transaction.connection.execute(deliveries.update().where(pending).values(_in_line()))


def put_again(database: Database, cohort: Cohort, id: str | None) -> int:
    """Queue that message again, or else all that are pending or have failed. Says how many."""
    chosen = _columns.cohort_id == cohort.id, _columns.id == id if id else _columns.status.in_(["pending", "failed"])
    with database.write() as connection:
        return connection.execute(deliveries.update().where(*chosen).values(_in_line())).rowcount


def ready(database: Database) -> list[str]:
    """The cohorts that have a message to send now."""
    with database.read() as connection:
        return list(connection.scalars(_READY.order_by(sa.func.min(_columns.try_at)), {"now": now()}))


def claim(database: Database, cohort: Cohort, span: timedelta) -> Delivery | None:
    """The oldest message that is ready. Unless it is settled within the span, another worker sends it."""
    moment = now()
    query = sa.select(deliveries).where(_columns.cohort_id == cohort.id, _IS_READY).order_by(_columns.created_at)
    with database.read() as connection:
        if not (row := connection.execute(query.limit(1), {"now": moment}).first()):
            return None
    with database.write() as connection:
        claimed = deliveries.update().where(_columns.id == row.id, _IS_READY).values(try_at=moment + span)
        if not connection.execute(claimed, {"now": moment}).rowcount:
            return None
    alert, tries = row.alert and Alert.model_validate_json(row.alert), _TRIES.validate_json(row.tries)
    return Delivery(row.id, row.step, row.revision, alert, in_utc(row.created_at), row.failures, tries)


def settle(
    database: Database, delivery: Delivery, status: DeliveryStatus, tried: Try | None, wait: timedelta = timedelta()
) -> None:
    tries = _TRIES.dump_json([*delivery.tries, *([tried] if tried else [])][-_KEPT_TRIES:]).decode()
    failures = delivery.failures + bool(tried and tried.error)
    values = {"status": status, "try_at": now() + wait, "failures": failures, "tries": tries}
    with database.write() as connection:
        connection.execute(deliveries.update().where(_columns.id == delivery.id, _columns.status == "pending"), values)


def read_page(
    database: Database, cohort: Cohort, status: DeliveryStatus | None, offset: int, limit: int
) -> tuple[list[DeliveryView], int]:
    """A page of the cohort's messages, oldest first, and their total."""
    chosen = _columns.cohort_id == cohort.id, _columns.status == status if status else sa.true()
    with database.read() as connection:
        query = sa.select(deliveries).where(*chosen).order_by(_columns.created_at, _columns.id)
        views = [_view(row) for row in connection.execute(query.offset(offset).limit(limit))]
        return views, connection.execute(sa.select(sa.func.count()).where(*chosen)).scalar_one()


def undelivered(database: Database, older_than: timedelta, cohort: Cohort | None = None) -> dict[int, DeliveryView]:
    """By cohort's id, the oldest message that has been tried in vain, where no later one has got through."""
    later = deliveries.alias()
    got_through = sa.exists().where(
        later.c.cohort_id == _columns.cohort_id, later.c.status == "delivered", later.c.created_at > _columns.created_at
    )
    stuck = sa.or_(_columns.status == "pending", sa.and_(_columns.status == "failed", ~got_through))
    query = sa.select(deliveries).where(stuck, _columns.failures > 0, _columns.created_at < now() - older_than)
    query = query.where(_columns.cohort_id == cohort.id).limit(1) if cohort else query
    with database.read() as connection:
        oldest_last = connection.execute(query.order_by(_columns.created_at)).all()[::-1]
    return {own: _view(row) for own, row in {row.cohort_id: row for row in oldest_last}.items()}


def count_pending(database: Database) -> int:
    with database.read() as connection:
        return connection.execute(sa.select(sa.func.count()).where(_columns.status == "pending")).scalar_one()


def sweep(database: Database) -> None:
    old = _columns.status != "pending", _columns.try_at < now() - _KEPT_TIME
    with database.write() as connection:
        connection.execute(deliveries.delete().where(*old))


def _in_line() -> dict[str, Any]:
    return {"status": "pending", "try_at": now(), "failures": 0}


def _view(row: sa.Row[Any]) -> DeliveryView:
    return DeliveryView(
        id=row.id,
        type="alert" if row.alert else "decision",
        step=row.step,
        status=row.status,
        created_at=in_utc(row.created_at),
        next_try_at=in_utc(row.try_at) if row.status == "pending" else None,
        tries=_TRIES.validate_json(row.tries),
    )
