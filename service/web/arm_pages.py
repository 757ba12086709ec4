"""The pages of arms."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from nswhittle.service.cohorts import arms, lifecycle
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.web.pages import PAGE_SIZE, CohortQuery, PageRoute, page
from nswhittle.service.web.visitors import VISITORS_ONLY

_TIMELINE_STEPS = 60

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)

Text = Annotated[str, Query(max_length=MAX_NAME_LENGTH)]


@router.get("/arms")
def show_arms(
    request: Request,
    cohort: CohortQuery,
    stores: TheStores,
    offset: Offset = 0,
    sort: arms.Sort = "index",
    search: Text = "",
    retired: bool = False,
) -> Response:
    found = arms.list_arms(stores, cohort, offset, PAGE_SIZE, sort, search.strip(), retired)
    query = {"cohort": cohort, "search": search, "sort": sort, "retired": retired or None}
    view = lifecycle.describe_cohort(stores, cohort)
    return page(request, "arms.html", cohort=view, arms=found, offset=offset, query=query)


@router.get("/arm")
def show_arm(request: Request, cohort: CohortQuery, arm: Text, stores: TheStores) -> Response:
    from nswhittle.service.web import plots  # matplotlib is slow to load, and steps do without

    view, found = lifecycle.describe_cohort(stores, cohort), arms.describe_arm(stores, cohort, arm, _TIMELINE_STEPS)
    entries = {entry.step: entry for entry in found.history}
    timeline = {step: entries.get(step) for step in range(min(entries, default=1), max(entries, default=0) + 1)}
    charts = plots.arm_charts(found, timeline, view.states)
    return page(request, "arm.html", cohort=view, arm=found, timeline=timeline, charts=charts)
