"""Routes of outlooks."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, Response
from fastapi.responses import HTMLResponse

from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, TheStores
from nswhittle.service.http.job_reports import JobId, outlook_report
from nswhittle.service.outlooks import jobs
from nswhittle.service.outlooks.jobs import OutlookView
from nswhittle.service.outlooks.request import OutlookRequest
from nswhittle.service.schemas.views import Page

router = APIRouter(prefix="/cohorts/{cohort}/outlooks", tags=["Outlooks"])

_EXAMPLE = {"steps": 10, "budgets": [0, 20, 24], "target": {"state": "lapsed", "at_most": 40}}


@router.post("", status_code=202, openapi_extra=json_docs(OutlookRequest, three_budgets=_EXAMPLE))
def start_outlook(
    cohort: CohortName,
    caller: Writer,
    request: Annotated[OutlookRequest, Depends(json_body(OutlookRequest))],
    stores: TheStores,
    response: Response,
) -> OutlookView:
    """Run the cohort forward under each budget, as a job. Follow it at the address in `Location`."""
    view = jobs.submit_outlook(stores, cohort, request, caller.key)
    response.headers["Location"] = f"/v1/cohorts/{quote(cohort, safe='')}/outlooks/{view.id}"
    return view


@router.get("")
def list_outlooks(cohort: CohortName, stores: TheStores, offset: Offset = 0, limit: Limit = 100) -> Page[OutlookView]:
    """Newest first."""
    return jobs.list_outlooks(stores, cohort, offset, limit)


@router.get("/{outlook}")
def get_outlook(cohort: CohortName, outlook: JobId, stores: TheStores) -> OutlookView:
    """Its status and progress, and its result once it is done."""
    return jobs.describe_outlook(stores, cohort, outlook)


@router.get("/{outlook}/report", response_class=HTMLResponse)
def get_outlook_report(cohort: CohortName, outlook: JobId, stores: TheStores) -> HTMLResponse:
    """The result as a page that needs nothing else."""
    return outlook_report(stores, cohort, outlook)


@router.post("/{outlook}/cancel")
def cancel_outlook(cohort: CohortName, outlook: JobId, caller: Writer, stores: TheStores) -> OutlookView:
    """Its worker stops within seconds. A finished outlook stays as it is."""
    return jobs.cancel_outlook(stores, cohort, outlook)


@router.delete("/{outlook}", status_code=204)
def delete_outlook(cohort: CohortName, outlook: JobId, caller: Writer, stores: TheStores) -> None:
    """Stop it if it runs, and delete it with its result."""
    jobs.delete_outlook(stores, cohort, outlook)
