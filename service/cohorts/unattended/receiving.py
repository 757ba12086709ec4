"""Putting events in a cohort's inbox, and showing what it holds."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any, cast

from nswhittle.service.cohorts.learners.loading import retried
from nswhittle.service.cohorts.unattended.checking import check_events
from nswhittle.service.cohorts.unattended.lateness import late_before, late_now
from nswhittle.service.errors import Invalid, NotFound, Raced, TooLarge
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.events import Event, InboxEvent, Received
from nswhittle.service.schemas.views import Page, page_of
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox
from nswhittle.service.store.unattended.inbox import LATEST, StoredEvent, microseconds, moment_of

_AHEAD = timedelta(days=1)
_OWN_COLUMNS = ("id", "arm", "at", "state")


@retried
def receive(stores: Stores, name: str, events: Sequence[Event]) -> Received:
    """It waits for no step. All the events are stored, or none."""
    known = stores.memory.recall("cohort", name)  # as last read; the inbox's transaction checks that it still is
    if known and events:  # reading the cohort would take a third of an event's time
        with suppress(Raced, Invalid, TooLarge):
            return _receive(stores, known, events, if_unchanged=True)
    cohort = stores.audit.cohort(name)
    stores.memory.keep(("cohort", name), cohort)
    return _receive(stores, cohort, events, if_unchanged=False)


def _receive(stores: Stores, cohort: Cohort, events: Sequence[Event], if_unchanged: bool) -> Received:
    check_events(stores, cohort, events)
    moment, stored = now(), []
    for row, event in enumerate(events):
        at, arm = event.get("at") or moment, event["arm"]
        if at > moment + _AHEAD or at.year < 1000:
            cause = "more than a day ahead" if at > moment else "before the year 1000"
            message = f"observations[{row}]: arm {quoted(arm)} is dated {at.isoformat()}, {cause}; check its clock"
            raise Invalid(message, field=f"observations[{row}].at", arm=arm)
        given = cast(dict[str, Any], event).items()
        facts = {field: value for field, value in given if field not in _OWN_COLUMNS and value is not None}
        stored.append(StoredEvent(event.get("id"), arm, microseconds(at), event.get("state"), facts))
    boundary, limit = late_now(stores, cohort), stores.settings.max_inbox_events
    added = inbox.add(stores.database, cohort, stored, limit, if_unchanged) if stored else 0
    return Received(accepted=added, repeated=len(stored) - added, late=sum(each.at < boundary for each in stored))


def list_events(
    stores: Stores, name: str, step: int | None, only_late: bool, offset: int, limit: int
) -> Page[InboxEvent]:
    """Those that a step took, or those that wait. The values of their facts, which may be details, are not shown."""
    cohort = stores.audit.cohort(name)
    if (step := cohort.step + 1 if step is None else step) > cohort.step + 1:
        raise NotFound(f"cohort {quoted(name)} has no step {step}; its last is {cohort.step}")
    boundary = late_before(stores, cohort, step - 1)
    stored, total = inbox.read_page(stores.database, cohort, step, boundary if only_late else LATEST, offset, limit)
    views = [
        InboxEvent(id=id, arm=arm, at=moment_of(at), state=state, fields=list(facts), late=at < boundary)
        for id, arm, at, state, facts in stored
    ]
    return page_of(views, total, offset)
