"""Routes of steps."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from nswhittle.service.cohorts.amending import voiding
from nswhittle.service.cohorts.explaining import reports
from nswhittle.service.cohorts.stepping import steps
from nswhittle.service.errors import NotFound
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, StepNumber, TheStores
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.observations import DryRunRequest, StepRequest
from nswhittle.service.schemas.views import DecisionView, DryRunView, Page, StepView, VoidedStepView

router = APIRouter(prefix="/cohorts/{cohort}", tags=["Steps"])

_COLUMNS = {"arm": ["a17", "a03", "a42"], "state": ["lapsed", "engaged", "lapsed"]}
_ROWS = [{"arm": arm, "state": state} for arm, state in zip(*_COLUMNS.values(), strict=True)]


@router.post(
    "/steps",
    status_code=201,
    response_model=DecisionView,
    responses={200: {"model": DecisionView, "description": "A retry: the stored decision"}},
    openapi_extra=json_docs(
        StepRequest,
        rows={"step": 1, "observations": _ROWS},
        columns={"step": 2, "observations": _COLUMNS | {"state": ["engaged", "engaged", "lapsed"]}},
    ),
)
def take_step(
    cohort: CohortName,
    caller: Writer,
    request: Annotated[StepRequest, Depends(json_body(StepRequest, large=True))],
    stores: TheStores,
) -> Response:
    """Post each arm's state, and get the arms to activate."""
    decision, created = steps.take_step(stores, cohort, request, caller.key)
    return Response(decision.model_dump_json(), 201 if created else 200, media_type="application/json")


@router.post("/dry-runs", openapi_extra=json_docs(DryRunRequest, budgets={"observations": _ROWS, "budgets": [1, 2, 3]}))
def dry_run(
    cohort: CohortName,
    request: Annotated[DryRunRequest, Depends(json_body(DryRunRequest, large=True))],
    stores: TheStores,
) -> DryRunView:
    """What the next step would decide, and the expected gain at other budgets. Nothing is stored."""
    return steps.dry_run(stores, cohort, request)


@router.get("/steps")
def list_steps(cohort: CohortName, stores: TheStores, offset: Offset = 0, limit: Limit = 100) -> Page[StepView]:
    """Each step in a few numbers, oldest first."""
    return reports.list_steps(stores, cohort, offset, limit)


@router.get("/steps/latest")
def get_latest_decision(cohort: CohortName, stores: TheStores) -> DecisionView:
    """The latest step's decision, as it was made. 404 before the first step."""
    if not (step := stores.audit.cohort(cohort).step):
        raise NotFound(f"cohort {quoted(cohort)} has taken no step yet")
    return steps.stored_decision(stores, cohort, step)


@router.get("/steps/{step}")
def get_decision(cohort: CohortName, step: StepNumber, stores: TheStores) -> DecisionView:
    """The decision as it was made."""
    return steps.stored_decision(stores, cohort, step)


@router.get("/steps/{step}/voided")
def get_voided(cohort: CohortName, step: StepNumber, stores: TheStores) -> list[VoidedStepView]:
    """The steps of this number that were voided, oldest first."""
    return stores.audit.voided(stores.audit.cohort(cohort), step)


@router.delete("/steps/{step}", status_code=204)
def void_step(cohort: CohortName, step: StepNumber, caller: Writer, stores: TheStores) -> None:
    """Void the latest step, so that it can be posted again. The audit keeps both."""
    voiding.void_step(stores, cohort, step, caller.key)
