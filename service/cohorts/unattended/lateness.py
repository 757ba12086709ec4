"""Where one step's time ends and the next one's begins. An event dated before the latest step is late."""

from datetime import date, datetime, time, timedelta

from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox
from nswhittle.service.store.unattended.inbox import EARLIEST, microseconds

IN_FLIGHT = timedelta(seconds=5)  # an event that was on its way as a step was taken goes to the next one
_PAST = timedelta(days=1)


def late_before(stores: Stores, cohort: Cohort, step: int) -> int:
    """An event dated before this time belongs to that step, or to an earlier one."""
    if step < 1:
        return EARLIEST
    taken_at, take = inbox.take_of(stores.database, cohort, step)
    if taken_at == step:
        return take.late_before
    for header in stores.audit.headers(cohort, step, step):
        dated = _end_of(header.summary.date, cohort)
        if dated is not None or header.source != "imported":
            return _earliest(header.at, dated)
    return EARLIEST


def late_now(stores: Stores, cohort: Cohort) -> int:
    """`late_before` for the latest step. Every event asks, so it is kept until the cohort changes."""
    kept: tuple[tuple[int, str], int] | None = stores.memory.recall("lateness", cohort.uid)
    standing = cohort.version, cohort.last_revision  # a database put back from a backup repeats versions
    if kept is None or kept[0] != standing:
        kept = standing, late_before(stores, cohort, cohort.step)
        stores.memory.keep(("lateness", cohort.uid), kept)
    return kept[1]


def end_of_step(cohort: Cohort, taken_at: datetime, given_date: str | None, newest: int | None) -> int:
    """`late_before`, for a step that takes the inbox. A feed that plays back the past is dated by its own events."""
    dated = _end_of(given_date, cohort)
    is_past = newest is not None and newest < microseconds(min(cohort.created_at, taken_at - _PAST))
    if newest is not None and (dated is not None or is_past):
        dated = max(dated or newest, newest)
    return _earliest(taken_at, dated)


def _earliest(taken_at: datetime, dated: int | None) -> int:
    return min(each for each in (microseconds(taken_at - IN_FLIGHT), dated) if each is not None)


def _end_of(label: str | None, cohort: Cohort) -> int | None:
    """None if the label is neither a day nor a moment."""
    zone = cohort.settings.zone()
    try:
        if label and len(label) == len("2026-03-02"):
            return microseconds(datetime.combine(date.fromisoformat(label), time.max, zone))
        moment = datetime.fromisoformat(label or "")
    except ValueError:
        return None
    return microseconds(moment if moment.tzinfo else moment.replace(tzinfo=zone))
