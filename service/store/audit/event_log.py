"""Reading a cohort's events, which are its changes other than steps, and its voided steps."""

import json
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from nswhittle.service.schemas.views import EventView, VoidedStepView
from nswhittle.service.store.audit.reader import AuditReader
from nswhittle.service.store.packing import decompress
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.sql.database import in_utc
from nswhittle.service.store.tables import (
    events,
    voided_steps,
)

_ARM_EVENTS = ("retired", "reinstated", "opted_out", "opted_in", "renamed", "merged")


class EventLog(AuditReader):
    def events(self, cohort: Cohort, offset: int, limit: int | None) -> tuple[list[EventView], int]:
        query = sa.select(events).where(events.c.cohort_id == cohort.id).order_by(events.c.id)
        found, total = self._page(query, offset, limit)
        parsed = [dict(row) | {"at": in_utc(row["at"]), "detail": json.loads(row["detail"])} for row in found]
        return [EventView(**row) for row in parsed], total

    def event_details(self, cohort: Cohort, kinds: Sequence[str]) -> list[dict[str, Any]]:
        query = sa.select(events.c.detail).where(events.c.cohort_id == cohort.id, events.c.kind.in_(kinds))
        return [json.loads(row["detail"]) for row in self._all(query.order_by(events.c.id))]

    def arm_events(self, cohort: Cohort) -> list[dict[str, Any]]:
        """The details of the events that concern one arm, each with its `position`."""
        return self.event_details(cohort, _ARM_EVENTS)

    def former_names(self, cohort: Cohort) -> dict[str, int]:
        """Each name that was given up, with the position of the arm that last had it."""
        details = self.event_details(cohort, ["renamed", "merged"])
        return {detail["from"]: detail["position"] for detail in details if detail["from"] is not None}

    def events_since(self, cohort: Cohort, header: StepHeader, kinds: Sequence[str]) -> list[dict[str, Any]]:
        """The details of such events since this step was taken, latest first, each with its `kind`."""
        made = events.c.kind.in_(kinds), events.c.step >= header.step, events.c.at >= header.at
        query = sa.select(events.c.kind, events.c.detail).where(events.c.cohort_id == cohort.id, *made)
        found = self._all(query.order_by(events.c.id.desc()))
        return [json.loads(row["detail"]) | {"kind": row["kind"]} for row in found]

    def voided(self, cohort: Cohort, step: int | None = None) -> list[VoidedStepView]:
        query = sa.select(voided_steps).where(voided_steps.c.cohort_id == cohort.id).order_by(voided_steps.c.id)
        found = self._all(query if step is None else query.where(voided_steps.c.step == step))
        views = [VoidedStepView.model_validate_json(decompress(row["data"])) for row in found]
        for view in views:
            view.decision.cohort = cohort.name  # it may have been restored under another
        return views
