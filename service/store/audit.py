"""Reading the audit. Writing it is in `transaction`."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from nswhittle.service.errors import NotFound, Raced
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import Agreement, EventView, VoidedStepView
from nswhittle.service.store import rows
from nswhittle.service.store.database import Database, in_utc
from nswhittle.service.store.packing import ARMS_PER_CHUNK, decompress, unpack
from nswhittle.service.store.records import Activations, Cohort, Directory, StepHeader, StepRecord
from nswhittle.service.store.tables import cohorts, directory_chunks, events, step_chunks, steps, voided_steps

_ARM_STEPS_PER_READ = 500_000
_HEADER = [column for column in steps.c if column.name not in ("activations", "profiles")]


class AuditLog:
    """Reads take no locks. One that spans queries raises Raced if history was rewritten in between."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def cohort(self, name: str) -> Cohort:
        if not (found := self._all(sa.select(cohorts).where(cohorts.c.name == name))):
            raise NotFound(f"there is no cohort {quoted(name)}")
        return rows.cohort_from(found[0])

    def cohorts(
        self, only: Collection[str] | None, offset: int = 0, limit: int | None = None
    ) -> tuple[list[Cohort], int]:
        """A page in the order of their names, and the total."""
        query = sa.select(cohorts) if only is None else sa.select(cohorts).where(cohorts.c.name.in_(only))
        found, total = self._page(query.order_by(cohorts.c.name), offset, limit)
        return [rows.cohort_from(row) for row in found], total

    def directory(self, cohort: Cohort) -> Directory:
        query = sa.select(directory_chunks.c.data).where(directory_chunks.c.cohort_id == cohort.id)
        chunks = [row["data"] for row in self._all(query.order_by(directory_chunks.c.chunk))]
        self._require(cohort, cohorts.c.directory_revision == cohort.directory_revision)
        return rows.directory_from(chunks, cohort.directory_revision)

    def revision(self, cohort: Cohort, step: int) -> str | None:
        found = self._all(sa.select(steps.c.revision).where(*_steps(cohort, step, step)))
        return found[0]["revision"] if found else None

    def headers(self, cohort: Cohort, first: int, last: int) -> list[StepHeader]:
        query = sa.select(*_HEADER).where(*_steps(cohort, first, last)).order_by(steps.c.step)
        return [rows.header_from(row) for row in self._all(query)]

    def decision(self, cohort: Cohort, step: int) -> tuple[StepHeader, Activations]:
        if not 1 <= step <= cohort.step:
            raise NotFound(f"cohort {quoted(cohort.name)} has no step {step}; its last is {cohort.step}")
        found = self._all(sa.select(*_HEADER, steps.c.activations).where(*_steps(cohort, step, step)))
        self._require(cohort)
        return rows.header_from(found[0]), rows.activations_from(found[0])

    def records(self, cohort: Cohort, first: int = 1) -> Iterator[StepRecord]:
        """Whole steps from `first` to the cohort's last, read a few at a time."""
        while first <= cohort.step:
            last = min(first + 255, cohort.step)
            widest = self._all(sa.select(steps.c.position_count).where(*_steps(cohort, last, last)))
            last = min(last, first + _ARM_STEPS_PER_READ // (1 + sum(row["position_count"] for row in widest)))
            found = self._all(sa.select(steps).where(*_steps(cohort, first, last)).order_by(steps.c.step))
            chunks = self._chunks(cohort, first, last)
            self._require(cohort)
            yield from (rows.record_from(row, chunks[row["step"]]) for row in found)
            first = last + 1

    def latest(self, cohort: Cohort) -> StepRecord:
        return next(self.records(cohort, cohort.step))

    def arm_columns(self, cohort: Cohort, position: int, first: int, last: int) -> dict[int, dict[str, Any]]:
        """One arm's values in each step's columns, reading only its chunk."""
        chunk, place = divmod(position, ARMS_PER_CHUNK)
        found = self._chunks(cohort, first, last, step_chunks.c.chunk == chunk)
        unpacked = {step: unpack(data) for step, (data,) in found.items()}
        return {
            step: {name: values[place].item() for name, values in columns.items()}
            for step, columns in unpacked.items()
            if place < len(columns["state"])
        }

    def agreement(self, cohort: Cohort, first: int) -> Agreement:
        """Of the service's own decisions from step `first`. Each step's row reports on the decision before it."""
        sums = [sa.func.coalesce(sa.func.sum(steps.c[name]), 0).label(name) for name in Agreement.model_fields]
        imported = sa.select(sa.func.count().label("count")).where(*_steps(cohort, 1, cohort.step))
        first = max(first, 1 + self._all(imported.where(steps.c.source == "imported"))[0]["count"])
        return Agreement(**self._all(sa.select(*sums).where(*_steps(cohort, first + 1, cohort.step)))[0])

    def events(self, cohort: Cohort, offset: int, limit: int) -> tuple[list[EventView], int]:
        query = sa.select(events).where(events.c.cohort_id == cohort.id).order_by(events.c.id)
        found, total = self._page(query, offset, limit)
        parsed = [dict(row) | {"at": in_utc(row["at"]), "detail": json.loads(row["detail"])} for row in found]
        return [EventView(**row) for row in parsed], total

    def voided(self, cohort: Cohort, step: int) -> list[VoidedStepView]:
        query = sa.select(voided_steps).where(voided_steps.c.cohort_id == cohort.id, voided_steps.c.step == step)
        found = self._all(query.order_by(voided_steps.c.id))
        return [VoidedStepView.model_validate_json(decompress(row["data"])) for row in found]

    def _chunks(self, cohort: Cohort, first: int, last: int, *where: sa.ColumnElement[bool]) -> dict[int, list[bytes]]:
        query = sa.select(step_chunks).where(
            step_chunks.c.cohort_id == cohort.id, step_chunks.c.step.between(first, last), *where
        )
        chunks = defaultdict(list)
        for row in self._all(query.order_by(step_chunks.c.step, step_chunks.c.chunk)):
            chunks[row["step"]].append(row["data"])
        return chunks

    def _require(self, cohort: Cohort, *where: sa.ColumnElement[bool]) -> None:
        if not self._all(
            sa.select(cohorts.c.id).where(cohorts.c.id == cohort.id, cohorts.c.epoch == cohort.epoch, *where)
        ):
            raise Raced(cohort.name)

    def _page(self, query: sa.Select[Any], offset: int, limit: int | None) -> tuple[list[sa.RowMapping], int]:
        counted = self._all(sa.select(sa.func.count().label("total")).select_from(query.order_by(None).subquery()))
        return self._all(query.offset(offset).limit(limit)), counted[0]["total"]

    def _all(self, query: sa.Executable) -> list[sa.RowMapping]:
        with self._database.read() as connection:
            return list(connection.execute(query).mappings())


def _steps(cohort: Cohort, first: int, last: int) -> list[sa.ColumnElement[bool]]:
    return [steps.c.cohort_id == cohort.id, steps.c.step.between(first, last)]
