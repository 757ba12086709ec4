"""What the inbox, the schedule and the outbox write in the transactions of a step and of a change of settings."""

import hmac
from datetime import datetime

from nswhittle.service.cohorts.unattended.gathering import Intake, ScheduledRequest
from nswhittle.service.cohorts.unattended.posting import host_refusal
from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox, outbox, schedules


def keep_step(transaction: Transaction, header: StepHeader, intake: Intake) -> None:
    """Move the schedule on, mark the events as taken, and queue the messages. A missed step sends none."""
    settings, health = transaction.cohort.settings, header.summary.health
    if isinstance(request := intake.request, ScheduledRequest):
        schedules.move_on(transaction, request.due, _due_after(settings, request.due))
    if intake.take:
        inbox.record_take(transaction, header.step, intake.take)
    if settings.webhook and health and not health.missed:
        for alert in (alert for alert in health.alerts if alert.step == header.step):
            outbox.put(transaction, header.step, header.revision, alert)
        outbox.put(transaction, header.step, header.revision)


def with_checked_webhook(stores: Stores, settings: CohortSettings, cohort: Cohort | None = None) -> CohortSettings:
    """The settings, if their webhook may be called. A secret that is unchanged is left out of them."""
    if (webhook := settings.webhook) is None or (cohort and webhook == cohort.settings.webhook):
        return settings
    if refusal := host_refusal(webhook.url, stores.settings):
        raise Invalid(f"webhook.url: {refusal}", field="webhook.url")
    held = cohort and outbox.secret_of(stores.database, cohort)
    if not (webhook.secret or held):
        raise Invalid("webhook.secret: is required; it is whsec_ and 32 random bytes in base64", field="webhook.secret")
    if webhook.secret and held and hmac.compare_digest(webhook.secret.get_secret_value(), held):
        return settings.model_copy(update={"webhook": webhook.model_copy(update={"secret": None})})
    return settings


def keep_settings(transaction: Transaction, settings: CohortSettings, before: CohortSettings | None = None) -> None:
    """Store what a change of schedule or webhook means. A new or changed schedule starts from now."""
    if settings.schedule != (before and before.schedule):
        schedules.start(transaction, _due_after(settings, now()))
    if (webhook := settings.webhook) != (before and before.webhook):
        if webhook is None:
            outbox.set_secret(transaction, None)
        elif webhook.secret:
            outbox.set_secret(transaction, webhook.secret.get_secret_value())
        outbox.retry_now(transaction)


def _due_after(settings: CohortSettings, moment: datetime) -> datetime | None:
    return settings.schedule.due_after(moment) if settings.schedule else None
