"""The page of the programme's report."""

from typing import Literal

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts.reporting import showing
from nswhittle.service.cohorts.reporting.report import make_report
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.programme_reports import By, From, To, report_response
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.common.pages import CohortQuery, PageRoute, cohort_page
from nswhittle.service.web.common.visitors import VISITORS_ONLY

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("/report")
def show_report(
    request: Request,
    cohort: CohortQuery,
    stores: TheStores,
    start: From = None,
    to: To = None,
    by: By = None,
    format: Literal["html", "xlsx"] | None = None,
) -> Response:
    typed = Typed({"from": start or "", "to": to or "", "by": by or ""})
    report, refusal, status = None, None, 200
    try:
        report = make_report(stores, cohort, start, to, by, as_named=True)
    except (Invalid, Conflict) as error:
        refusal, status = str(error), 422 if isinstance(error, Invalid) else 200
    if report and format:
        return report_response(report, format)
    context: dict[str, object] = {"typed": typed, "report": report, "refusal": refusal, "showing": showing}
    known = stores.audit.cohort(cohort)
    context["splits"] = ["group"] * any(known.groups) + known.settings.labels
    return cohort_page(request, stores, cohort, "results/report.html", status, **context)
