"""Taking the step that a cohort's schedule has made due."""

import logging
from datetime import datetime, timedelta

from nswhittle.service.cohorts.stepping.steps import take_step
from nswhittle.service.cohorts.unattended.gathering import ScheduledRequest
from nswhittle.service.cohorts.unattended.health import overdue
from nswhittle.service.errors import Conflict, NotFound, Refusal, TooLarge, Unavailable
from nswhittle.service.schemas.unattended import Schedule
from nswhittle.service.store.audit.transaction import beside
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import outbox, schedules

_CLAIM = timedelta(seconds=5)
_CLAIM_PER_ARM = timedelta(microseconds=30)
_LEAST_WAIT, _LONGEST_WAIT = timedelta(seconds=1), timedelta(minutes=1)

log = logging.getLogger(__name__)


def take_due_step(stores: Stores, name: str) -> bool:
    """Say whether a step was taken. One that fails stays due, and is tried again."""
    due = schedules.next_due(stores.database, cohort := stores.audit.cohort(name))
    if not (due and (schedule := cohort.settings.schedule) and due.at <= now()):
        return False
    if not schedules.claim(stores.database, cohort, _CLAIM + cohort.arm_count * _CLAIM_PER_ARM):
        return False
    try:
        take_step(stores, name, _request(cohort, schedule, due.at), None)
    except (Conflict, NotFound):  # another worker took it, or the cohort has changed
        return False
    except Exception as error:
        _put_off(stores, cohort, due.at, error)
        return False
    return True


def _request(cohort: Cohort, schedule: Schedule, due: datetime) -> ScheduledRequest:
    request = ScheduledRequest(inbox=True, date=schedule.date_of(due), due=due, missed=schedule.due_after(due) <= now())
    no_list = {"budget": 0, "caps": dict.fromkeys(cohort.settings.actions, 0)}  # an action may cost nothing
    return request.model_copy(update=no_list) if request.missed else request


def _put_off(stores: Stores, cohort: Cohort, due: datetime, error: Exception) -> None:
    """Other refusals may quote an arm's name, which an erasure would not find here."""
    if isinstance(error, Refusal):
        is_plain = isinstance(error, Unavailable | TooLarge)
        problem = str(error) if is_plain else "the step was refused, and a dry run with inbox set to true says why"
        log.warning("cohort %s: its scheduled step failed: %s", cohort.uid, problem)
    else:
        problem = "an error in the service; see its log"
        log.error("cohort %s: its scheduled step failed", cohort.uid, exc_info=error)
    wait = min(max((now() - due) / 10, _LEAST_WAIT), _LONGEST_WAIT)
    schedules.put_off(stores.database, cohort, due, now() + wait, problem)
    if cohort.settings.webhook and (alert := overdue(cohort, schedules.Due(due, problem))):
        with beside(stores.database, cohort) as transaction:
            outbox.put(transaction, alert.step, None, alert, id=f"msg_{cohort.uid}_{due.timestamp():.0f}")
