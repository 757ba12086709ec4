"""Routes of a cohort's inbox, its health and its webhook's deliveries."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from nswhittle.service.cohorts.unattended import delivering, health, receiving
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, TheStores
from nswhittle.service.schemas.events import EventsRequest, InboxEvent, Received
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.schemas.health import DeliveryStatus, DeliveryView, HealthView, Resend, Resent
from nswhittle.service.schemas.views import Page

router = APIRouter(prefix="/cohorts/{cohort}", tags=["Running unattended"])

_EVENT = {"id": "e1", "arm": "a17", "state": "lapsed", "at": "2026-03-02T09:00:00Z"}


@router.post(
    "/observations",
    status_code=202,
    response_model=Received,
    openapi_extra=json_docs(EventsRequest, one={"observations": [_EVENT]}),
)
def post_observations(
    cohort: CohortName,
    _: Writer,
    request: Annotated[EventsRequest, Depends(json_body(EventsRequest, large=True))],
    stores: TheStores,
) -> Response:
    """Put events in the inbox, for the next step that is scheduled or has `inbox: true`."""
    received = receiving.receive(stores, cohort, request.observations)
    return Response(received.model_dump_json(), 202, media_type="application/json")


@router.get("/observations")
def list_observations(
    cohort: CohortName,
    stores: TheStores,
    step: Annotated[int | None, Query(ge=1, le=MAX_COUNT, description="Those that this step took")] = None,
    late: Annotated[bool, Query(description="Only those dated before the step that precedes theirs")] = False,
    offset: Offset = 0,
    limit: Limit = 100,
) -> Page[InboxEvent]:
    """The events that wait in the inbox, in the order of their arrival."""
    return receiving.list_events(stores, cohort, step, late, offset, limit)


@router.get("/health")
def get_health(cohort: CohortName, stores: TheStores) -> HealthView:
    """Signs that the cohort's lists are late, or rest on broken data."""
    return health.cohort_health(stores, cohort)


@router.get("/deliveries")
def list_deliveries(
    cohort: CohortName,
    stores: TheStores,
    status: Annotated[DeliveryStatus | None, Query(description="Only those with this status")] = None,
    offset: Offset = 0,
    limit: Limit = 100,
) -> Page[DeliveryView]:
    """The messages to the cohort's webhook, oldest first, with their tries."""
    return delivering.list_deliveries(stores, cohort, status, offset, limit)


@router.post("/deliveries/resend", status_code=202, openapi_extra=json_docs(Resend, undelivered={}))
def resend_deliveries(
    cohort: CohortName, _: Writer, request: Annotated[Resend, Depends(json_body(Resend))], stores: TheStores
) -> Resent:
    """Send one message again now, or all that have not been delivered. Each keeps its id."""
    return delivering.send_again(stores, cohort, request.id)
