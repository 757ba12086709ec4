"""Who is rebuilding a cohort, and how far they are. It only saves work: two rebuilds at once do no harm."""

from datetime import timedelta
from typing import NamedTuple

import sqlalchemy as sa

from nswhittle.service.store.audit.transaction import beside
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database, in_utc, now
from nswhittle.service.store.tables import cohorts, rebuilds

NOBODY = ""


class Progress(NamedTuple):
    owner: str
    step: int
    seconds_left: float


def read_progress(database: Database, cohort: Cohort, silence: float) -> Progress | None:
    """The owner is NOBODY once it has stopped, or been silent for that many seconds."""
    with database.read() as connection:
        return _progress(connection, cohort, silence)


def report_progress(database: Database, cohort: Cohort, progress: Progress, silence: float) -> bool:
    """Take or keep the rebuild. False if another has it."""
    with beside(database, cohort) as transaction:
        held = _progress(transaction.connection, cohort, silence)
        if held and held.owner not in (NOBODY, progress.owner):
            return False
        transaction.delete(rebuilds)
        transaction.insert(rebuilds, [progress._asdict() | {"touched_at": now()}])
        return True


def let_go(database: Database, cohort: Cohort, owner: str, done: bool) -> None:
    """One that is not done stays on record, for another to take up."""
    own = rebuilds.c.cohort_id == cohort.id
    with database.write() as connection:
        if done:
            connection.execute(rebuilds.delete().where(own))
        else:
            connection.execute(rebuilds.update().where(own, rebuilds.c.owner == owner).values(owner=NOBODY))


def unfinished(database: Database) -> list[str]:
    """The cohorts with a rebuild or an erasure that has begun and not ended."""
    begun = sa.or_(cohorts.c.erasing.is_not(None), cohorts.c.id.in_(sa.select(rebuilds.c.cohort_id)))
    with database.read() as connection:
        return list(connection.scalars(sa.select(cohorts.c.name).where(begun)))


def _progress(connection: sa.Connection, cohort: Cohort, silence: float) -> Progress | None:
    if (row := connection.execute(sa.select(rebuilds).where(rebuilds.c.cohort_id == cohort.id)).first()) is None:
        return None
    alive = now() - in_utc(row.touched_at) < timedelta(seconds=silence)
    return Progress(row.owner if alive else NOBODY, row.step, row.seconds_left)
