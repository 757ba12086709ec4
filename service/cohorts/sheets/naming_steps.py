"""A cohort's calendar: what its files call its steps."""

from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.calendar import Calendar

RECENT = 20  # steps, which are enough to show their period


def calendar_of(stores: Stores, cohort: Cohort, last: int | None = None) -> Calendar:
    """With `last` it knows only so many of the latest steps, which is enough to name those and the next."""
    first = 1 if last is None else max(1, cohort.step + 1 - last)
    labels = stores.audit.labels(cohort, first)
    if first > 1 and (first not in labels or len(labels) < 2):  # numbers are counted on from earlier ones
        labels = stores.audit.labels(cohort)
    return Calendar(labels, cohort.step, cohort.settings.reading)
