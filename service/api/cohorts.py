"""Routes of cohorts, and of what their history adds up to."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from nswhittle.core.evidence.benefit import Benefit
from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.amending import changing
from nswhittle.service.cohorts.explaining import reports
from nswhittle.service.cohorts.explaining.learned import describe_learned
from nswhittle.service.http.access import Reader, Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, TheStores
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.schemas.learned import LearnedView
from nswhittle.service.schemas.views import AgreementView, CohortView, EventView, Page

router = APIRouter(tags=["Cohorts"])

_CALLS = {
    "states": ["lapsed", "engaged"],
    "rewards": {"lapsed": 0, "engaged": 1},
    "budget": 2,
    "control": {"share": 0.2, "policy": {"kind": "round-robin"}},
}


@router.put(
    "/cohorts/{cohort}",
    status_code=201,
    responses={200: {"model": CohortView, "description": "It exists with these settings"}},
    openapi_extra=json_docs(CohortSettings, calls=_CALLS),
)
def create_cohort(
    cohort: CohortName,
    caller: Writer,
    settings: Annotated[CohortSettings, Depends(json_body(CohortSettings))],
    stores: TheStores,
    response: Response,
) -> CohortView:
    """Create a cohort. Repeating the request with the same settings changes nothing."""
    view, created = lifecycle.create_cohort(stores, cohort, settings, caller.key)
    response.status_code = 201 if created else 200
    return view


@router.get("/cohorts")
def list_cohorts(caller: Reader, stores: TheStores, offset: Offset = 0, limit: Limit = 100) -> Page[CohortView]:
    """The cohorts that the key may see, by name."""
    return lifecycle.list_cohorts(stores, caller.cohorts, offset, limit)


@router.get("/cohorts/{cohort}")
def get_cohort(cohort: CohortName, stores: TheStores) -> CohortView:
    """Its settings, and where it stands."""
    return lifecycle.describe_cohort(stores, cohort)


@router.patch("/cohorts/{cohort}", openapi_extra=json_docs(CohortChange, budget={"budget": 3}))
def change_cohort(
    cohort: CohortName,
    caller: Writer,
    change: Annotated[CohortChange, Depends(json_body(CohortChange))],
    stores: TheStores,
) -> CohortView:
    """Change settings from the next step on, keeping all that has been learned. The change is audited."""
    return changing.change_cohort(stores, cohort, change, caller.key)


@router.get("/cohorts/{cohort}/events")
def list_events(cohort: CohortName, stores: TheStores, offset: Offset = 0, limit: Limit = 100) -> Page[EventView]:
    """The audit of every change other than a step, oldest first."""
    return reports.list_events(stores, cohort, offset, limit)


@router.get("/cohorts/{cohort}/agreement")
def get_agreement(
    cohort: CohortName,
    stores: TheStores,
    since: Annotated[int, Query(ge=1, le=MAX_COUNT, description="The first step to count")] = 1,
) -> AgreementView:
    """How often the decisions from step `since` on matched what `was_activated` reported."""
    return reports.measure_agreement(stores, cohort, since)


@router.get("/cohorts/{cohort}/benefit")
def get_benefit(
    cohort: CohortName,
    stores: TheStores,
    level: Annotated[float, Query(ge=0.5, le=0.9999, description="The intervals' confidence")] = 0.95,
) -> Benefit:
    """The reward of the treated arms less that of the control share, with its interval."""
    return reports.measure_benefit(stores, cohort, level)


@router.get("/cohorts/{cohort}/learned")
def get_learned(cohort: CohortName, stores: TheStores) -> LearnedView:
    """Who responds, fatigue, late effects, habits, changes and silent arms: in numbers, and in sentences."""
    return describe_learned(stores, cohort)


@router.delete("/cohorts/{cohort}", status_code=204)
def delete_cohort(cohort: CohortName, _: Writer, stores: TheStores) -> None:
    """Delete the cohort and its whole audit."""
    lifecycle.delete_cohort(stores, cohort)
