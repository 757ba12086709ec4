"""Writing the audit. Every change to a cohort is one transaction."""

import json
import secrets
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import sqlalchemy as sa

from nswhittle.service.errors import Raced
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import VoidedStepView
from nswhittle.service.store import tables
from nswhittle.service.store.audit import rows
from nswhittle.service.store.audit.amendments import Corrections, Merge
from nswhittle.service.store.directory import Directory, new_revision
from nswhittle.service.store.packing import ARMS_PER_CHUNK, compress
from nswhittle.service.store.records import Cohort, Undo
from nswhittle.service.store.sql.database import Database, now

# Built once, since building a statement takes longer than running it.
_UPDATE = tables.cohorts.update().where(tables.cohorts.c.id == sa.bindparam("own_id"))
_CLAIM = _UPDATE.where(tables.cohorts.c.version == sa.bindparam("as_read"))
_insert_into = cache(sa.insert)


@contextmanager
def creating(database: Database, name: str, row: rows.Row, key: str | None) -> Iterator["Transaction"]:
    """Commit a new cohort with all that the block writes, or raise Raced if its name has been taken."""
    own = {"uid": uuid.uuid4().hex, "name": name, "directory_revision": new_revision(), "version": 0, "epoch": 0}
    with _racing(name), database.write() as connection:
        connection.execute(tables.cohorts.insert().values(row | own))
        created = connection.execute(sa.select(tables.cohorts).where(tables.cohorts.c.name == name))
        yield Transaction(connection, rows.cohort_from(created.mappings().one()), key)


@contextmanager
def changing(database: Database, cohort: Cohort, key: str | None, new_steps: int = 0) -> Iterator["Transaction"]:
    """Commit all that the block writes, or raise Raced if the cohort is no longer as it was read.

    The database decides between racing writers, by this compare-and-set and the unique key on (cohort, step). No
    lock with a timeout is involved. Saying how many steps the block appends saves a statement.
    """
    claim = {
        "own_id": cohort.id,
        "as_read": cohort.version,
        "version": cohort.version + 1,
        "step": cohort.step + new_steps,
    }
    with _racing(cohort.name), database.write() as connection:
        if connection.execute(_CLAIM, claim).rowcount != 1:
            raise Raced(cohort.name)
        yield Transaction(connection, cohort, key, new_steps)


@contextmanager
def beside(database: Database, cohort: Cohort) -> Iterator["Transaction"]:
    """A transaction for work that follows from the cohort's history, which makes no other writer start again.

    Raises Raced if that history has been rewritten since the cohort was read.
    """
    table = tables.cohorts
    claim = table.update().where(table.c.id == cohort.id, table.c.epoch == cohort.epoch)
    with _racing(cohort.name), database.write() as connection:
        if connection.execute(claim.values(epoch=cohort.epoch)).rowcount != 1:
            raise Raced(cohort.name)
        yield Transaction(connection, cohort, None)


class Transaction:
    def __init__(self, connection: sa.Connection, cohort: Cohort, key: str | None, new_steps: int = 0) -> None:
        self.connection, self.cohort, self._key = connection, cohort, key
        self._amendments, self._step = cohort.amendments, cohort.step + new_steps

    def append(self, step: rows.StepRows) -> None:
        self.insert(tables.steps, [step.step])
        self.insert(tables.step_chunks, step.chunks)
        if step.step["step"] > self._step:
            self._update(step=step.step["step"])

    def keep_undo(self, undo: Undo, step: int) -> None:
        if undo.settings or undo.flags:
            own = self.own(tables.steps, tables.steps.c.step == step)
            self.connection.execute(
                tables.steps.update().where(own), {"undo": compress(undo.model_dump_json().encode())}
            )

    def teach(self, remember: Mapping[str, Any], step: int) -> None:
        """Change the settings until this step is voided."""
        if remember:
            self.set_settings(taught := self.cohort.settings.model_copy(update=remember))
            self.keep_undo(Undo.between((self.cohort.settings, taught)), step)

    def void_latest(self, kept: VoidedStepView) -> None:
        step = self.cohort.step
        self.insert(tables.voided_steps, [{"step": step, "data": compress(kept.model_dump_json().encode())}])
        for table in (tables.steps, tables.step_chunks, tables.corrections):
            self.delete(table, table.c.step >= step)
        self._update(step=step - 1)
        self.end_epoch(step)

    def end_epoch(self, first_step: int) -> None:
        """Disown the learner's copies in Redis and in workers' memory, and its snapshots from this step on."""
        self.delete(tables.snapshot_pages, tables.snapshot_pages.c.step >= first_step)
        self._update(epoch=secrets.randbits(31))  # not counted, or a database put back from a backup would repeat one

    def correct(self, corrections: Mapping[int, Corrections]) -> None:
        """Store corrections, given by step, as one amendment."""
        number = self._amend("corrections", min(corrections), {})
        self.insert(
            tables.corrections,
            [
                {"step": step, "number": number, "width": int(each.arms.max()) + 1} | rows.corrections_row(each)
                for step, each in corrections.items()
            ],
        )

    def merge(self, merge: Merge, first_step: int) -> None:
        self._amend("merge", first_step, merge._asdict())

    def amend_settings(self, changed: Cohort, first_step: int) -> None:
        """For settings that the learner depends on. `verify` needs them as they were."""
        self._amend("settings", first_step, rows.settings_row(self.cohort))
        self._update(**rows.settings_row(changed))

    def set_control_period(self, changed: Cohort) -> None:
        """Only before the first step; later it is an amendment."""
        self._update(control_period=rows.settings_row(changed)["control_period"])

    def set_erasing(self, positions: list[int] | None) -> None:
        self._update(erasing=None if positions is None else json.dumps(positions))

    def set_settings(self, settings: CohortSettings) -> None:
        self._update(settings=settings.model_dump_json())

    def set_groups(self, groups: Sequence[str]) -> None:
        if tuple(groups) != self.cohort.groups:
            self._update(groups=json.dumps(groups))

    def set_directory(self, directory: Directory, changed_from: int, labels_from: int | None = None) -> None:
        """Only the chunks from that position are written, and of labels' values only those past so many, if given."""
        if directory.revision != self.cohort.directory_revision:
            self.delete(tables.directory_chunks, tables.directory_chunks.c.chunk >= changed_from // ARMS_PER_CHUNK)
            self.insert(tables.directory_chunks, rows.directory_rows(directory, changed_from))
            if labels_from != len(directory.label_values):
                labels_from = labels_from or 0
                self.delete(tables.label_chunks, tables.label_chunks.c.chunk >= labels_from // ARMS_PER_CHUNK)
                self.insert(tables.label_chunks, rows.label_rows(directory.label_values, labels_from))
            self._update(directory_revision=directory.revision, arm_count=directory.arm_count)

    def note(self, kind: str, detail: dict[str, Any]) -> None:
        event = {"kind": kind, "step": self.cohort.step, "at": now(), "key": self._key, "detail": json.dumps(detail)}
        self.insert(tables.events, [event])

    def delete_cohort(self) -> None:
        self.connection.execute(tables.cohorts.delete().where(tables.cohorts.c.id == self.cohort.id))

    def insert(self, table: sa.Table, values: list[rows.Row]) -> None:
        if values:
            self.connection.execute(_insert_into(table), [row | {"cohort_id": self.cohort.id} for row in values])

    def delete(self, table: sa.Table, *where: sa.ColumnElement[bool]) -> None:
        self.connection.execute(table.delete().where(self.own(table, *where)))

    def own(self, table: sa.Table, *where: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
        """The condition for this cohort's rows."""
        return sa.and_(table.c.cohort_id == self.cohort.id, *where)

    def _amend(self, kind: str, first_step: int, detail: dict[str, Any]) -> int:
        number = self._amendments = self._amendments + 1
        row = {"number": number, "kind": kind, "first_step": first_step, "detail": json.dumps(detail)}
        self.insert(tables.amendments, [row | {"at": now(), "key": self._key}])
        self._update(amendments=number)
        self.end_epoch(first_step)
        return number

    def _update(self, **values: object) -> None:
        self.connection.execute(_UPDATE, values | {"own_id": self.cohort.id})


@contextmanager
def _racing(name: str) -> Iterator[None]:
    try:
        yield
    except sa.exc.IntegrityError:
        raise Raced(name) from None
