"""The pages of cohorts."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from nswhittle.service.cohorts import lifecycle, reports, steps
from nswhittle.service.cohorts.recording import step_view
from nswhittle.service.errors import Unavailable
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.downloads import list_response
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.schemas.views import DecisionView, Page, StepView, page_of
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.pages import PAGE_SIZE, CohortQuery, PageRoute, page
from nswhittle.service.web.visitors import VISITORS_ONLY, Visitor

MOST_POINTS = 200  # in a chart over time

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)

Step = Annotated[int, Query(ge=0, le=MAX_COUNT)]


@router.get("/")
def show_cohorts(request: Request, visitor: Visitor, stores: TheStores, offset: Offset = 0) -> Response:
    cohorts = lifecycle.list_cohorts(stores, visitor.cohorts, offset, PAGE_SIZE)
    return page(request, "cohorts.html", cohorts=cohorts, offset=offset)


@router.get("/cohort")
def show_cohort(
    request: Request, cohort: CohortQuery, stores: TheStores, step: Step = 0, offset: Offset = 0, recent: bool = False
) -> Response:
    """`step` is that of the list, by default the latest. `recent` keeps the charts to the last steps."""
    stored = stores.audit.cohort(cohort)
    revision = f'"{stored.uid}-{stored.version}"'
    if request.headers.get("if-none-match") == revision:  # an open page asks every few seconds
        return Response(status_code=304)
    context: dict[str, Any] = {"cohort": lifecycle.describe_cohort(stores, cohort), "history": []}
    if stored.step:
        from nswhittle.service.web.plots import cohort_charts  # matplotlib is slow to load, and steps do without

        decision = steps.stored_decision(stores, cohort, step or stored.step)
        history = _history(stores, stored, recent)
        context |= {"decision": decision, "chosen": _chosen(decision, offset), "offset": offset, "step": step or None}
        context |= {"history": history, "recent": recent or None, "most_points": MOST_POINTS}
        context |= {"charts": cohort_charts(history, stored.settings.states)}
        context |= {"agreement": reports.measure_agreement(stores, cohort), "benefit": None}
        if stored.settings.control:
            with suppress(Unavailable):  # it alone needs Redis
                context["benefit"] = reports.measure_benefit(stores, cohort)
    return page(request, "cohort.html", revision=revision, **context)


@router.get("/list")
def download_list(cohort: CohortQuery, step: Step, stores: TheStores) -> Response:
    return list_response(steps.stored_decision(stores, cohort, step))


def _chosen(decision: DecisionView, offset: int) -> Page[tuple[str, float | None, str]]:
    total = len(decision.activate)
    rows = [
        (decision.activate[place], decision.indices[place] if decision.indices else None, decision.reasons[place])
        for place in range(offset, min(offset + PAGE_SIZE, total))
    ]
    return page_of(rows, total, offset)


def _history(stores: Stores, cohort: Cohort, recent: bool) -> list[StepView]:
    """Evenly spaced steps that end with the last, so that the cost does not grow with the cohort's age."""
    last = cohort.step
    if recent or last <= MOST_POINTS:
        spans = [(last - MOST_POINTS + 1, last)]
    else:
        spans = [(step, step) for step in reversed(range(last, 0, -last // MOST_POINTS))]
    return [step_view(header) for span in spans for header in stores.audit.headers(cohort, *span)]
