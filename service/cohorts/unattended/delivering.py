"""Emptying the outbox: each message is sent until the receiver takes it, or three days have passed."""

import logging
from datetime import timedelta

from pydantic import BaseModel

from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.stepping.recording import decision_view
from nswhittle.service.cohorts.unattended.posting import post
from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.runtime import metrics
from nswhittle.service.schemas.health import DeliveryStatus, DeliveryView, PushedAlert, Resent
from nswhittle.service.schemas.views import Page, page_of
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import outbox
from nswhittle.service.store.unattended.outbox import Delivery

MOST_TRIES = 84  # 1 s apart, then 2, 4 and so on up to an hour
_LONGEST_WAIT_SECONDS = 3600
_SPARE_SECONDS = 5

log = logging.getLogger(__name__)


def deliver_next(stores: Stores, name: str) -> bool:
    """Try the cohort's oldest message that is ready, and say whether there was one. No lock is held meanwhile."""
    cohort = stores.audit.cohort(name)
    span = timedelta(seconds=stores.settings.webhook_seconds + _SPARE_SECONDS)
    if (delivery := outbox.claim(stores.database, cohort, span)) is None:
        return False
    if (addressed := _addressed(stores, name, cohort.id, delivery)) is None:
        outbox.settle(stores.database, delivery, "cancelled", None)
        return True
    url, secret, body = addressed
    tried = post(url, secret, delivery.id, body, stores.settings)
    metrics.webhook_tries.labels("failed" if tried.error else "delivered").inc()
    if tried.error:
        log.warning("cohort %s: delivery %s failed: %s", cohort.uid, delivery.id, tried.error)
        wait = timedelta(seconds=min(2**delivery.failures, _LONGEST_WAIT_SECONDS))
        outbox.settle(
            stores.database, delivery, "pending" if delivery.failures + 1 < MOST_TRIES else "failed", tried, wait
        )
    else:
        outbox.settle(stores.database, delivery, "delivered", tried)
    return True


def list_deliveries(
    stores: Stores, name: str, status: DeliveryStatus | None, offset: int, limit: int
) -> Page[DeliveryView]:
    return page_of(*outbox.read_page(stores.database, stores.audit.cohort(name), status, offset, limit), offset)


def send_again(stores: Stores, name: str, delivery: str | None) -> Resent:
    if not (count := outbox.put_again(stores.database, stores.audit.cohort(name), delivery)) and delivery:
        raise NotFound(f"cohort {quoted(name)} has no delivery {quoted(delivery)}")
    return Resent(queued=count)


@retried
def _addressed(stores: Stores, name: str, own: int, delivery: Delivery) -> tuple[str, str | None, bytes] | None:
    """The URL, the secret and the body as they are now. None once the webhook or the step is gone."""
    cohort = load_cohort(stores, name)
    is_voided = delivery.revision and stores.audit.revision(cohort, delivery.step) != delivery.revision
    if cohort.id != own or cohort.settings.webhook is None or is_voided:
        return None
    data: BaseModel
    if delivery.alert:
        kind, data = "alert", PushedAlert(**vars(delivery.alert), cohort=name)
    else:
        decision = stores.audit.decision(cohort, delivery.step)
        kind, data = "decision", decision_view(cohort, load_directory(stores, cohort), *decision)
    body = f'{{"type":"{kind}","timestamp":"{delivery.created_at.isoformat()}","data":{data.model_dump_json()}}}'
    return cohort.settings.webhook.url, outbox.secret_of(stores.database, cohort), body.encode()
