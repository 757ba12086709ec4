"""A cohort's alerts: judging each step's data, and saying what holds now."""

import math
from datetime import timedelta
from typing import NamedTuple, get_args

from nswhittle.core.evidence.vitals import WINDOW, Sign, Vitals, signs
from nswhittle.service.cohorts.unattended.gathering import Intake, ScheduledRequest
from nswhittle.service.cohorts.unattended.lateness import late_now
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.health import Alert, AlertCode, DeliveryView, HealthView, StepHealth
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox, outbox, schedules
from nswhittle.service.store.unattended.alerts import latest_alerts

OVERDUE_AFTER = timedelta(minutes=2)
UNDELIVERED_AFTER = timedelta(minutes=15)


class _PastStep(NamedTuple):
    step: int
    revision: str
    vitals: Vitals | None  # None for a step that was missed
    alerts: list[Alert]


def judge_step(stores: Stores, cohort: Cohort, header: StepHeader, intake: Intake, directory: Directory) -> None:
    """Fill in the health of a step that is about to be stored, or only tried."""
    health, request, past = header.summary.health, intake.request, _past(stores, cohort)
    assert health is not None
    health.counts["active"], health.notes = directory.arm_count, intake.notes
    if isinstance(request, ScheduledRequest) and request.missed:
        health.missed = True
        health.notes.insert(0, "this step has no list: it could not be taken before the next one was due")
    else:
        history = [each.vitals for each in past if each.vitals]
        found = signs(history, _vitals(header, health))
        details: dict[str, str] = {sign.code: _worded(sign, cohort.settings) for sign in found}
        if intake.take and not intake.event_count and directory.arm_count and not history:
            details["few_reports"] = _worded(Sign("few_reports", "reports", 0, 0, math.nan), cohort.settings)
        if past and not past[-1].vitals:
            details["overdue"] = _about_missed(cohort, past)
        before = {alert.code: alert for each in past[-1:] for alert in each.alerts}
        health.alerts = [
            before[code].model_copy(update={"detail": detail})
            if code in before
            else Alert.model_validate({"code": code, "detail": detail, "since": header.at, "step": header.step})
            for code, detail in details.items()
        ]
        surprise = before.get("surprising")  # a jump is over at once, and its cause may not be
        if surprise and surprise.step == cohort.step and "surprising" not in details:
            health.alerts.append(surprise.model_copy(update={"detail": f"At step {surprise.step}: {surprise.detail}"}))
    stores.memory.keep(("past steps", cohort.uid), [*past, _past_of(header)])


def cohort_health(stores: Stores, name: str) -> HealthView:
    """The cohort's alerts, and what waits in its inbox. It needs only SQL."""
    cohort = stores.audit.cohort(name)
    due = schedules.next_due(stores.database, cohort)
    waiting, late = (
        inbox.read_page(stores.database, cohort, cohort.step + 1, before, 0, 0)[1]
        for before in (inbox.LATEST, late_now(stores, cohort))
    )
    alerts, next_at = alerts_of(stores, cohort), due.at if due else None
    return HealthView(cohort=name, step=cohort.step, alerts=alerts, next_step_at=next_at, waiting=waiting, late=late)


def alerts_of(stores: Stores, cohort: Cohort) -> list[Alert]:
    """The alerts of the latest step, of the schedule and of the webhook."""
    kept = (header.summary.health for header in stores.audit.headers(cohort, cohort.step, cohort.step))
    alerts = {alert.code: alert for health in kept if health for alert in health.alerts}
    if cohort.settings.schedule and (late := overdue(cohort, schedules.next_due(stores.database, cohort))):
        alerts["overdue"] = late
    if cohort.settings.webhook and (stuck := outbox.undelivered(stores.database, UNDELIVERED_AFTER, cohort)):
        alerts["undelivered"] = _undelivered(stuck[cohort.id])
    return list(alerts.values())


def count_alerts(stores: Stores) -> dict[str, int]:
    """By code, the cohorts that have it now."""
    codes = {own: {alert.code for alert in alerts} for own, alerts in latest_alerts(stores.database).items()}
    for own in schedules.due_before(stores.database, now() - OVERDUE_AFTER):
        codes.setdefault(own, set()).add("overdue")
    for own in outbox.undelivered(stores.database, UNDELIVERED_AFTER):
        codes.setdefault(own, set()).add("undelivered")
    return {code: sum(code in each for each in codes.values()) for code in get_args(AlertCode)}


def overdue(cohort: Cohort, due: schedules.Due | None) -> Alert | None:
    if due is None or now() < due.at + OVERDUE_AFTER:
        return None
    cause = f"The last try failed: {due.problem}." if due.problem else "Check the service's log, and its stores."
    detail = f"The list that was due at {due.at:%Y-%m-%d %H:%M} UTC has not been made. {cause}"
    return Alert(code="overdue", detail=detail, since=due.at, step=cohort.step + 1)


def _past(stores: Stores, cohort: Cohort) -> list[_PastStep]:
    """The latest steps, of which only those that this worker has not seen are read."""
    kept: list[_PastStep] = stores.memory.recall("past steps", cohort.uid) or []
    known = [each for each in kept if cohort.step - WINDOW < each.step <= cohort.step]
    if len(known) != (known[-1].step if known else 0) - max(cohort.step - WINDOW, 0):  # as after two voids
        known = []
    if not cohort.step or (known and known[-1].revision == cohort.last_revision):
        return known
    news = [_past_of(each) for each in stores.audit.headers(cohort, known[-1].step, cohort.step)] if known else []
    if news and news[0].revision == known[-1].revision:
        return [*known, *news[1:]]
    return [_past_of(header) for header in stores.audit.headers(cohort, cohort.step - WINDOW + 1, cohort.step)]


def _past_of(header: StepHeader) -> _PastStep:
    health = header.summary.health or StepHealth(counts={"reports": sum(header.summary.state_counts)})
    vitals = None if health.missed else _vitals(header, health)
    return _PastStep(header.step, header.revision, vitals, health.alerts)


def _vitals(header: StepHeader, health: StepHealth) -> Vitals:
    """An imported step made no list, and so says nothing of how lists are followed."""
    vitals = Vitals(header.summary.state_counts, **health.counts, codes=frozenset(each.code for each in health.alerts))
    return vitals._replace(listed=0, denied=0, others=vitals.activated) if header.source == "imported" else vitals


def _worded(sign: Sign, settings: CohortSettings) -> str:
    words, count, out_of = settings.words, f"{sign.seen:,}" if sign.seen else "None", f"{sign.out_of:,}"
    usual = "" if math.isnan(sign.usual) else f", where about {sign.usual:.0%} is usual"
    if sign.code == "few_reports":
        usual = "" if math.isnan(sign.usual) else f", where about {sign.usual:,.0f} are usual"
        return (
            f"A state came for {count.lower()} of the {words.arms}{usual}. Check that the sheet or the feed is "
            f"whole. If the other {words.arms} have left, retire them."
        )
    if sign.code == "frozen":
        return (
            f"None of {out_of} {words.arms} changed state since the previous {words.step}{usual}. Check that the "
            "feed is not sending old data again."
        )
    if sign.measure == "followed":
        return (
            f"{count} of the {out_of} listed {words.activations} were carried out{usual}. Check that the list "
            "reaches those who act on it, and that what they do is recorded."
        )
    if sign.measure == "confirmed":
        return (
            f"{count} of the {out_of} listed {words.activations} were reported, as done or not{usual}. The others "
            "were counted as done. Check that the list is acted on, and that what is done is recorded."
        )
    seen = f"are in the state {quoted(settings.states[sign.state])}" if sign.measure == "state" else "changed state"
    return (
        f"{sign.seen / sign.out_of:.0%} of {out_of} {words.arms} {seen}{usual}. Check that the states are not "
        "swapped, defaulted or defined anew. If the data is wrong, void the step."
    )


def _about_missed(cohort: Cohort, past: list[_PastStep]) -> str:
    count = next((count for count, each in enumerate(reversed(past)) if each.vitals), len(past))
    words, at_least = cohort.settings.words, "At least " * (count == WINDOW < cohort.step)
    return (
        f"{at_least}{count} {words.step if count == 1 else words.steps} before this one had no list, as the service "
        "could not make it in time. Check why the service or its stores were down."
    )


def _undelivered(delivery: DeliveryView) -> Alert:
    detail = (
        f"The webhook has not taken the {delivery.type} of step {delivery.step}: {delivery.tries[-1].error}. "
        "Check the receiver; GET …/deliveries shows each try."
    )
    return Alert(code="undelivered", detail=detail, since=delivery.created_at, step=delivery.step)
