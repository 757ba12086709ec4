"""When each cohort's next step is due.

The step's own transaction moves that time on, so a due step is taken once whoever tries it, and whenever they are
killed. A claim only saves the other workers the work.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from nswhittle.service.errors import Conflict
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database, in_utc, now
from nswhittle.service.store.tables import cohorts, schedules

_READY = (
    sa.select(cohorts.c.name)
    .join(schedules)
    .where(schedules.c.try_at <= sa.bindparam("now"))
    .order_by(schedules.c.try_at)
)


class Due(NamedTuple):
    at: datetime
    problem: str | None  # why the last try failed


def start(transaction: Transaction, due: datetime | None) -> None:
    transaction.delete(schedules)
    transaction.insert(schedules, [{"due_at": due, "try_at": due}] if due else [])


def move_on(transaction: Transaction, due: datetime, following: datetime | None) -> None:
    moved = schedules.update().where(transaction.own(schedules, schedules.c.due_at == due))
    if not (following and transaction.connection.execute(moved, _times(following)).rowcount):
        raise Conflict("the step is no longer due")


def next_due(database: Database, cohort: Cohort) -> Due | None:
    with database.read() as connection:
        found = connection.execute(sa.select(schedules).where(schedules.c.cohort_id == cohort.id)).first()
    return Due(in_utc(found.due_at), found.problem) if found else None


def due_before(database: Database, moment: datetime) -> list[int]:
    """The ids of the cohorts whose next step was due before this moment."""
    with database.read() as connection:
        return list(connection.scalars(sa.select(schedules.c.cohort_id).where(schedules.c.due_at < moment)))


def ready(database: Database) -> list[str]:
    """The cohorts whose step is due and not claimed."""
    with database.read() as connection:
        return list(connection.scalars(_READY, {"now": now()}))


def claim(database: Database, cohort: Cohort, span: timedelta) -> bool:
    unclaimed = schedules.c.cohort_id == cohort.id, schedules.c.try_at <= now()
    with database.write() as connection:
        return bool(connection.execute(schedules.update().where(*unclaimed).values(try_at=now() + span)).rowcount)


def put_off(database: Database, cohort: Cohort, due: datetime, until: datetime, problem: str) -> None:
    still_due = schedules.c.cohort_id == cohort.id, schedules.c.due_at == due
    with database.write() as connection:
        connection.execute(schedules.update().where(*still_due).values(try_at=until, problem=problem))


def _times(due: datetime) -> dict[str, object]:
    return {"due_at": due, "try_at": due, "problem": None}
