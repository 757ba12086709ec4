"""Reading a cohort's amendments: its corrections, its merges, and the settings that it had before."""

import json
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, cast

import numpy as np
import sqlalchemy as sa

from nswhittle.service.store.audit import rows
from nswhittle.service.store.audit.amendments import Amendments, Corrections, Merge
from nswhittle.service.store.audit.reader import AuditReader
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.sql.database import in_utc
from nswhittle.service.store.tables import (
    amendments,
    corrections,
    steps,
)


class MadeCorrections(NamedTuple):
    step: int
    at: datetime
    key: str | None
    corrections: Corrections


class AmendmentLog(AuditReader):
    def merges(self, cohort: Cohort) -> dict[int, Merge]:
        """The cohort's merges in order, by the number of their amendment."""
        query = sa.select(amendments).where(amendments_after(cohort, 0), amendments.c.kind == "merge")
        found = self._all(query.order_by(amendments.c.number))
        return {row["number"]: Merge(**json.loads(row["detail"])) for row in found}

    def corrections(self, cohort: Cohort, first: int, last: int) -> dict[int, dict[int, Corrections]]:
        """The corrections to these steps, by step and by the number of their amendment."""
        found: dict[int, dict[int, Corrections]] = defaultdict(dict)
        for row in self._all(sa.select(corrections).where(*corrections_between(cohort, first, last))):
            found[row["step"]][row["number"]] = rows.corrections_from(row)
        return found

    def correction_page(self, cohort: Cohort, offset: int, limit: int) -> tuple[list[MadeCorrections], int]:
        """`offset`, `limit` and the total count single arms' corrections."""
        made = corrections.c.number, corrections.c.step
        query = sa.select(*made, corrections.c.arm_count, amendments.c.at, amendments.c.key).join(
            amendments, sa.and_(amendments.c.cohort_id == cohort.id, amendments.c.number == corrections.c.number)
        )
        found, total = [], 0
        for row in self._all(query.where(*corrections_between(cohort, 1, cohort.step)).order_by(*made)):
            wanted = np.arange(max(offset - total, 0), min(offset + limit - total, row["arm_count"]))
            total += row["arm_count"]
            if len(wanted):
                where = *corrections_between(cohort, row["step"], row["step"]), corrections.c.number == row["number"]
                stored = self._all(sa.select(corrections.c.data).where(*where))
                self.require(cohort)
                some = rows.corrections_from(stored[0]).of(wanted)
                found.append(MadeCorrections(row["step"], in_utc(row["at"]), row["key"], some))
        return found, total

    def corrected_arms(self, cohort: Cohort, least: int) -> set[int]:
        """The positions, from `least` up, that corrections name. The highest of each counts even once it is erased."""
        query = sa.select(corrections).where(*corrections_between(cohort, 1, cohort.step), corrections.c.width > least)
        named = ([row["width"] - 1, *rows.corrections_from(row).arms.tolist()] for row in self._all(query))
        return {arm for arms in named for arm in arms if arm >= least}

    def first_step_with(self, cohort: Cohort, position: int) -> int:
        """The first step that reaches the position, by itself or by a correction; the next step if none does."""
        queries = (
            sa.select(sa.func.min(table.c.step).label("step")).where(table.c.cohort_id == cohort.id, width > position)
            for table, width in ((steps, steps.c.position_count), (corrections, corrections.c.width))
        )
        return min(self._all(query)[0]["step"] or cohort.step + 1 for query in queries)

    def as_known(self, cohort: Cohort, header: StepHeader) -> Cohort:
        """The cohort as it stood just before this step was taken."""
        then = replace(cohort, step=header.step - 1, amendments=header.amendments)
        later = amendments_after(cohort, header.amendments), amendments.c.kind == "settings"
        found = self._all(sa.select(amendments.c.detail).where(*later).order_by(amendments.c.number).limit(1))
        return replace(then, **rows.settings_from(json.loads(found[0]["detail"]))) if found else then

    def first_amended_step(self, cohort: Cohort, after: int) -> int | None:
        """The earliest step on which the cohort's amendments after this number bear."""
        first = sa.func.min(amendments.c.first_step).label("step")
        return cast(int | None, self._all(sa.select(first).where(amendments_after(cohort, after)))[0]["step"])

    def _amendments(self, cohort: Cohort, first: int, last: int) -> Amendments:
        if not cohort.amendments:
            return Amendments(cohort.settings, {}, {}, {})
        merges, made = self.merges(cohort), self.corrections(cohort, first - 1, last)
        query = sa.select(corrections.c.step, sa.func.max(corrections.c.width).label("width"))
        widths = self._all(query.where(*corrections_between(cohort, 1, last)).group_by(corrections.c.step))
        self.require(cohort)
        return Amendments(cohort.settings, merges, made, {row["step"]: row["width"] for row in widths})


def corrections_between(cohort: Cohort, first: int, last: int) -> list[sa.ColumnElement[bool]]:
    table = corrections.c
    return [table.cohort_id == cohort.id, table.step.between(first, last), table.number <= cohort.amendments]


def amendments_after(cohort: Cohort, after: int) -> sa.ColumnElement[bool]:
    return sa.and_(amendments.c.cohort_id == cohort.id, amendments.c.number.between(after + 1, cohort.amendments))
