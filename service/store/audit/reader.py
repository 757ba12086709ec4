"""What all reading of the audit shares. Writing it is in `transaction`."""

from typing import Any

import sqlalchemy as sa

from nswhittle.service.errors import Raced
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.tables import (
    cohorts,
)


class AuditReader:
    """Reads take no locks. One that spans queries raises Raced if history was rewritten in between."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def require(self, cohort: Cohort, *where: sa.ColumnElement[bool]) -> None:
        """Raise Raced if history has been rewritten since the cohort was read."""
        if not self._all(
            sa.select(cohorts.c.id).where(cohorts.c.id == cohort.id, cohorts.c.epoch == cohort.epoch, *where)
        ):
            raise Raced(cohort.name)

    def _page(self, query: sa.Select[Any], offset: int, limit: int | None) -> tuple[list[sa.RowMapping], int]:
        counted = self._all(sa.select(sa.func.count().label("total")).select_from(query.order_by(None).subquery()))
        return self._all(query.offset(offset).limit(limit)), counted[0]["total"]

    def _all(self, query: sa.Executable, **parameters: object) -> list[sa.RowMapping]:
        with self._database.read() as connection:
            return list(connection.execute(query, parameters).mappings())
