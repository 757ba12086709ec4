"""Routes of corrections to past steps."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from nswhittle.service.cohorts.amending import corrections
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, TheStores
from nswhittle.service.schemas.changes import CorrectionRequest
from nswhittle.service.schemas.views import Corrected, CorrectionView, Page

router = APIRouter(prefix="/cohorts/{cohort}/corrections", tags=["Corrections"])

_EXAMPLE = {"corrections": [{"step": 1, "arm": "a17", "state": "engaged", "action": True}]}


@router.post(
    "",
    status_code=201,
    responses={200: {"model": Corrected, "description": "The audit held all of this already"}},
    openapi_extra=json_docs(CorrectionRequest, late_report=_EXAMPLE),
)
def correct(
    cohort: CohortName,
    caller: Writer,
    request: Annotated[CorrectionRequest, Depends(json_body(CorrectionRequest, large=True))],
    stores: TheStores,
    response: Response,
) -> Corrected:
    """Say what really held at past steps. The cohort learns again; its stored decisions stand."""
    result = corrections.correct(stores, cohort, request.corrections, caller.key)
    response.status_code = 201 if result.changed else 200
    return result


@router.get("")
def list_corrections(
    cohort: CohortName, stores: TheStores, offset: Offset = 0, limit: Limit = 100
) -> Page[CorrectionView]:
    """Each correction with what it replaced, who made it and when, oldest first."""
    return corrections.list_corrections(stores, cohort, offset, limit)
