"""Reading the audit: the cohorts, their directories, and through its bases their steps, amendments and events."""

from collections.abc import Collection, Iterator

import sqlalchemy as sa

from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.store.audit import rows
from nswhittle.service.store.audit.event_log import EventLog
from nswhittle.service.store.audit.step_log import StepLog
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import Profiles
from nswhittle.service.store.tables import (
    cohorts,
    corrections,
    directory_chunks,
    label_chunks,
    registered_facts,
    steps,
)

# Every step runs this one, and building a query takes longer than running it.
_LAST_STEP = sa.and_(steps.c.cohort_id == cohorts.c.id, steps.c.step == cohorts.c.step)
_REGISTERED = sa.exists().where(
    registered_facts.c.cohort_id == cohorts.c.id, registered_facts.c.step == cohorts.c.step + 1
)
_CORRECTED = sa.exists().where(corrections.c.cohort_id == cohorts.c.id, corrections.c.step == cohorts.c.step)
_COHORTS = sa.select(
    cohorts,
    sa.func.coalesce(steps.c.revision, "").label("last_revision"),
    _REGISTERED.label("has_registered"),
    _CORRECTED.label("is_last_corrected"),
).outerjoin(steps, _LAST_STEP)
_COHORT = _COHORTS.where(cohorts.c.name == sa.bindparam("name"))


class AuditLog(StepLog, EventLog):
    def cohort(self, name: str) -> Cohort:
        if not (found := self._all(_COHORT, name=name)):
            raise NotFound(f"there is no cohort {quoted(name)}")
        return rows.cohort_from(found[0])

    def cohorts(
        self, only: Collection[str] | None, offset: int = 0, limit: int | None = None
    ) -> tuple[list[Cohort], int]:
        """A page of cohorts in the order of their names, and their total. `only` limits them by name."""
        query = _COHORTS if only is None else _COHORTS.where(cohorts.c.name.in_(only))
        found, total = self._page(query.order_by(cohorts.c.name), offset, limit)
        return [rows.cohort_from(row) for row in found], total

    def directory(self, cohort: Cohort) -> Directory:
        queries = (
            sa.select(table.c.data).where(table.c.cohort_id == cohort.id).order_by(table.c.chunk)
            for table in (directory_chunks, label_chunks)
        )
        names, labels = ([row["data"] for row in self._all(query)] for query in queries)
        self.require(cohort, cohorts.c.directory_revision == cohort.directory_revision)
        return rows.directory_from(names, labels, cohort.directory_revision)

    def registered(self, cohort: Cohort) -> Iterator[Profiles]:
        """All that the register was told between steps, as stored."""
        query = sa.select(registered_facts.c.data).where(registered_facts.c.cohort_id == cohort.id)
        return (rows.unpack_profiles(row["data"]) for row in self._all(query))
