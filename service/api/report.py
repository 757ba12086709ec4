"""The route of the programme's report."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from nswhittle.service.cohorts.reporting.report import make_report
from nswhittle.service.http.context import CohortName, TheStores
from nswhittle.service.http.downloads import XLSX
from nswhittle.service.http.programme_reports import By, Format, From, To, report_response
from nswhittle.service.schemas.report import ReportView

router = APIRouter(tags=["Cohorts"])


@router.get(
    "/cohorts/{cohort}/report",
    response_model=ReportView,
    responses={200: {"description": "The report", "content": {XLSX: {}, "text/html": {}}}},
)
def get_programme_report(
    cohort: CohortName,
    stores: TheStores,
    start: From = None,
    to: To = None,
    by: By = None,
    format: Annotated[Format, Query(description="JSON, a workbook, or a page to print")] = "json",
) -> Response:
    """Arms reached, actions listed and done, money spent, states at both ends, and the measured benefit."""
    return report_response(make_report(stores, cohort, start, to, by), format)
