"""The pages of cohorts."""

from typing import Any

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts import learned, lifecycle, outlook, reports, steps
from nswhittle.service.cohorts.recording import step_view
from nswhittle.service.errors import Unavailable
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.schemas.views import DecisionView, Page, StepView, page_of
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.pages import PAGE_SIZE, CohortQuery, PageRoute, Step, cohort_page, page
from nswhittle.service.web.visitors import VISITORS_ONLY, Visitor

MOST_POINTS = 200  # in a chart over time

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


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
    context = _list_and_history(stores, stored, step, offset, recent)
    if stored.step:
        from nswhittle.service.web.plots import cohort_charts  # matplotlib is slow to load, and steps do without

        context |= {"charts": cohort_charts(context["history"], stored.settings), "chances": {}}
        context |= {"agreement": reports.measure_agreement(stores, cohort), "benefit": None, "learned": None}
        try:
            if context["decision"].step == stored.step:
                listed = [arm for arm, _, _ in context["chosen"].items]
                context["chances"] = outlook.chances_of_best(stores, cohort, listed)
            if stored.control_period:
                context["benefit"] = reports.measure_benefit(stores, cohort)
            context["learned"] = learned.describe_learned(stores, cohort).sentences
        except Unavailable:  # these alone need the learner, so an open page asks for them again
            revision = ""
    return cohort_page(request, stores, cohort, "cohort.html", revision=revision, **context)


@router.get("/indices")
def show_indices(
    request: Request, cohort: CohortQuery, stores: TheStores, step: Step = 0, offset: Offset = 0, recent: bool = False
) -> Response:
    from nswhittle.service.web.plots import index_charts

    stored = stores.audit.cohort(cohort)
    context = _list_and_history(stores, stored, step, offset, recent)
    charts = index_charts(context["history"], stored.settings) if stored.step else {}
    return cohort_page(request, stores, cohort, "indices.html", charts=charts, **context)


def _list_and_history(stores: Stores, cohort: Cohort, step: int, offset: int, recent: bool) -> dict[str, Any]:
    if not cohort.step:
        return {"history": []}
    decision = steps.stored_decision(stores, cohort.name, step or cohort.step)
    context = {"decision": decision, "chosen": _chosen(decision, offset), "offset": offset, "step": step or None}
    context["is_imported"] = stores.audit.headers(cohort, decision.step, decision.step)[0].source == "imported"
    return context | {"history": _history(stores, cohort, recent), "recent": recent or None, "most_points": MOST_POINTS}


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
