"""Writing the audit. Every change to a cohort is one transaction."""

import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from nswhittle.service.errors import Raced
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import VoidedStepView
from nswhittle.service.store import rows, tables
from nswhittle.service.store.database import Database, now
from nswhittle.service.store.packing import ARMS_PER_CHUNK, compress
from nswhittle.service.store.records import Cohort, Directory, new_revision


def insert_cohort(database: Database, name: str, settings: CohortSettings, key: str | None) -> None:
    row = {"uid": uuid.uuid4().hex, "name": name, "created_at": now(), "directory_revision": new_revision()}
    row |= {"settings": settings.model_dump_json(), "groups": json.dumps(list(settings.rules.groups))}
    with _racing(name), database.write() as connection:
        insert = tables.cohorts.insert().values(**row, step=0, arm_count=0, version=0, epoch=0)
        connection.execute(insert)
        created = connection.execute(sa.select(tables.cohorts).where(tables.cohorts.c.name == name))
        cohort = rows.cohort_from(created.mappings().one())
        Transaction(connection, cohort, key).note("created", settings.model_dump(mode="json"))


@contextmanager
def changing(database: Database, cohort: Cohort, key: str | None) -> Iterator["Transaction"]:
    """Commit all that the block writes, or raise Raced if the cohort is no longer as it was read.

    The database decides between racing writers, by this compare-and-set and the unique key on (cohort, step). No
    lock with a timeout is involved.
    """
    table = tables.cohorts
    claim = table.update().where(table.c.id == cohort.id, table.c.version == cohort.version)
    with _racing(cohort.name), database.write() as connection:
        if connection.execute(claim.values(version=cohort.version + 1)).rowcount != 1:
            raise Raced(cohort.name)
        yield Transaction(connection, cohort, key)


class Transaction:
    def __init__(self, connection: sa.Connection, cohort: Cohort, key: str | None) -> None:
        self.connection, self.cohort, self._key = connection, cohort, key

    def append(self, step: rows.StepRows) -> None:
        self.insert(tables.steps, [step.step])
        self.insert(tables.step_chunks, step.chunks)
        self._update(step=step.step["step"])

    def void_latest(self, kept: VoidedStepView) -> None:
        step = self.cohort.step
        self.insert(tables.voided_steps, [{"step": step, "data": compress(kept.model_dump_json().encode())}])
        for table in (tables.steps, tables.step_chunks, tables.snapshot_pages):
            self.delete(table, table.c.step >= step)
        self._update(step=step - 1)
        self.end_epoch()

    def end_epoch(self) -> None:
        """Disown every copy of the learner's state in Redis and in workers' memory."""
        self._update(epoch=self.cohort.epoch + 1)

    def set_settings(self, settings: CohortSettings) -> None:
        self._update(settings=settings.model_dump_json())

    def set_groups(self, groups: Sequence[str]) -> None:
        if tuple(groups) != self.cohort.groups:
            self._update(groups=json.dumps(groups))

    def set_directory(self, directory: Directory, changed_from: int) -> None:
        if directory.revision != self.cohort.directory_revision:
            self.delete(tables.directory_chunks, tables.directory_chunks.c.chunk >= changed_from // ARMS_PER_CHUNK)
            self.insert(tables.directory_chunks, rows.directory_rows(directory, changed_from))
            self._update(directory_revision=directory.revision, arm_count=directory.arm_count)

    def note(self, kind: str, detail: dict[str, Any]) -> None:
        event = {"kind": kind, "step": self.cohort.step, "at": now(), "key": self._key, "detail": json.dumps(detail)}
        self.insert(tables.events, [event])

    def delete_cohort(self) -> None:
        self.connection.execute(tables.cohorts.delete().where(tables.cohorts.c.id == self.cohort.id))

    def insert(self, table: sa.Table, values: list[rows.Row]) -> None:
        if values:
            self.connection.execute(table.insert(), [row | {"cohort_id": self.cohort.id} for row in values])

    def delete(self, table: sa.Table, *where: sa.ColumnElement[bool]) -> None:
        self.connection.execute(table.delete().where(table.c.cohort_id == self.cohort.id, *where))

    def _update(self, **values: object) -> None:
        self.connection.execute(tables.cohorts.update().where(tables.cohorts.c.id == self.cohort.id), values)


@contextmanager
def _racing(name: str) -> Iterator[None]:
    try:
        yield
    except sa.exc.IntegrityError:
        raise Raced(name) from None
