"""The pages of cohorts."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import xxhash
from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.explaining import effects, learned, reports
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet, stored_call_sheet
from nswhittle.service.cohorts.stepping.recording import step_view
from nswhittle.service.cohorts.stepping.steps import stored_decision
from nswhittle.service.cohorts.unattended.health import cohort_health
from nswhittle.service.errors import Unavailable
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.schemas.views import Page, StepView, page_of
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, PageRoute, Step, cohort_page, page
from nswhittle.service.web.common.plots import cohort_charts, index_charts
from nswhittle.service.web.common.step_names import StepNames
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor
from nswhittle.service.web.common.wording import telling
from nswhittle.service.web.lists.trials import little_tried, trial_notes

MOST_POINTS = 200  # in a chart over time

Context = dict[str, Any]

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


class Listed(NamedTuple):
    arm: str
    reason: str
    value: float | None  # its index
    action: str | None
    name: str | None  # its most telling detail
    note: str | None


@router.get("/")
def show_cohorts(request: Request, visitor: Visitor, stores: TheStores, offset: Offset = 0) -> Response:
    cohorts = lifecycle.list_cohorts(stores, visitor.cohorts, offset, PAGE_SIZE)
    alerts = {each.cohort: cohort_health(stores, each.cohort).alerts for each in cohorts.items}
    return page(
        request, "results/cohorts.html", cohorts=cohorts, offset=offset, names=partial(StepNames, stores), alerts=alerts
    )


@router.get("/cohort")
def show_cohort(
    request: Request, cohort: CohortQuery, stores: TheStores, step: Step = 0, offset: Offset = 0, recent: bool = False
) -> Response:
    """`step` is that of the list, by default the latest. `recent` keeps the charts to the last steps."""
    stored, health = stores.audit.cohort(cohort), cohort_health(stores, cohort)
    tag = json.dumps(xxhash.xxh3_64_hexdigest(f"{_revision(stored)} {health}".encode()))
    if request.headers.get("if-none-match") == tag:  # an open page asks every few seconds
        return Response(status_code=304)
    context = _drawn(_overview, stores, stored, step, offset, recent)
    return cohort_page(
        request, stores, cohort, "results/cohort.html", **context, health=health, tag=context["revision"] and tag
    )


@router.get("/indices")
def show_indices(
    request: Request, cohort: CohortQuery, stores: TheStores, step: Step = 0, offset: Offset = 0, recent: bool = False
) -> Response:
    context = _drawn(_indices, stores, stores.audit.cohort(cohort), step, offset, recent)
    return cohort_page(request, stores, cohort, "results/indices.html", **context)


def _revision(cohort: Cohort) -> str:
    """A database that is put back from a backup repeats a version, but not an epoch or a step's revision."""
    return f"{cohort.uid}-{cohort.version}-{cohort.epoch}-{cohort.last_revision}"


def _drawn(
    finish: Callable[[Stores, Cohort, Context], Context], stores: Stores, cohort: Cohort, *query: Any
) -> Context:
    """What a page shows, worked out once for each revision of its cohort."""
    address = f"{finish.__name__}{query}"
    context: Context | None = stores.memory.page(cohort.uid, address)
    if context is None or context["revision"] != _revision(cohort):
        context = _list_and_history(stores, cohort, *query) | {"revision": _revision(cohort), "charts": {}}
        if cohort.step:
            context |= finish(stores, cohort, context)
        stores.memory.keep_page(cohort.uid, address, context)
    return context


def _overview(stores: Stores, cohort: Cohort, context: Context) -> Context:
    more: Context = {
        "charts": cohort_charts(context["history"], cohort.settings, StepNames(stores, cohort.name)),
        "chances": {},
        "little_tried": {},
    }
    more |= {"agreement": reports.measure_agreement(stores, cohort.name), "benefit": None, "learned": None}
    try:
        if context["decision"].step == cohort.step:
            listed = [each.arm for each in context["chosen"].items]
            more["chances"] = effects.chances_of_best(stores, cohort.name, listed)
            if uses := little_tried(stores, cohort.name):
                whole = stored_decision(stores, cohort.name, cohort.step)
                more |= {"little_tried": uses, "trials": list(trial_notes(whole, uses))}
        if cohort.control_period:
            more["benefit"] = reports.measure_benefit(stores, cohort.name)
        more["learned"] = learned.describe_learned(stores, cohort.name).sentences
    except Unavailable:  # these alone need the learner, so an open page asks for them again
        more["revision"] = ""
    return more


def _indices(stores: Stores, cohort: Cohort, context: Context) -> Context:
    return {"charts": index_charts(context["history"], StepNames(stores, cohort.name))}


def _list_and_history(stores: Stores, cohort: Cohort, step: int, offset: int, recent: bool) -> Context:
    if not cohort.step:
        return {"history": []}
    sheet = stored_call_sheet(stores, cohort.name, step or cohort.step)
    decision, by_arm = sheet.decision, ("activate", "indices", "reasons", "actions", "costs", "workers")
    heading = decision.model_copy(update=dict.fromkeys(by_arm, ()))  # all that is worth keeping
    context = {
        "decision": heading,
        "chosen": _chosen(sheet, offset, len(cohort.settings.details)),
        "offset": offset,
        "step": step or None,
    }
    context["is_imported"] = stores.audit.headers(cohort, decision.step, decision.step)[0].source == "imported"
    return context | {"history": _history(stores, cohort, recent), "recent": recent or None, "most_points": MOST_POINTS}


def _chosen(sheet: CallSheet, offset: int, detail_count: int) -> Page[Listed]:
    name = next(iter(telling(sheet.details[:detail_count])), "")
    action, note = (column if sheet.has(column) else "" for column in ("action", "note"))
    rows = sheet.table.slice(offset, PAGE_SIZE).rows(named=True)
    listed = [Listed(row["arm"], row["reason"], row["index"], *map(row.get, (action, name, note))) for row in rows]
    return page_of(listed, sheet.table.height, offset)


def _history(stores: Stores, cohort: Cohort, recent: bool) -> list[StepView]:
    """Evenly spaced steps that end with the last, so that the cost does not grow with the cohort's age."""
    last = cohort.step
    first, stride = (last - MOST_POINTS + 1, 1) if recent else (1, -(-last // MOST_POINTS))
    return [step_view(header) for header in stores.audit.headers(cohort, first, last, stride)]
