"""The pages of a cohort's outlooks."""

from typing import Any

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts.phrases import best_and_worst, capital, money
from nswhittle.service.errors import Conflict, Invalid, TooBusy
from nswhittle.service.files.amounts import amount_in
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.job_reports import JobId, outlook_report
from nswhittle.service.outlooks import charts, jobs
from nswhittle.service.outlooks.request import MAX_BUDGETS, MAX_STEPS, OutlookRequest
from nswhittle.service.quoting import quoted
from nswhittle.service.rendering.painter import painted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import MAX_MONEY
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import TheForm, Typed
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, PageRoute, cohort_page, link, see
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor

_SHARES = 0, 0.5, 1, 1.2, 2  # of the cohort's budget, which the form offers

router = APIRouter(prefix="/outlooks", route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("")
def show_outlooks(request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0) -> Response:
    settings = stores.audit.cohort(cohort).settings
    budgets = dict.fromkeys(round(settings.budget * share, 2 if settings.actions else None) for share in _SHARES)
    typed = Typed(steps="10", budgets="; ".join(map(money, budgets)), state=best_and_worst(settings)[1][0])
    return _outlooks_page(request, stores, cohort, offset, typed, None)


@router.post("")
def start_outlook(
    request: Request, cohort: CohortQuery, typed: TheForm, visitor: Visitor, stores: TheStores
) -> Response:
    try:
        view = jobs.submit_outlook(stores, cohort, _request(typed, stores.audit.cohort(cohort).settings), visitor.key)
    except (Invalid, Conflict, TooBusy) as refusal:
        return _outlooks_page(request, stores, cohort, 0, typed, str(refusal))
    return see(link(f"/outlooks/{view.id}", cohort=cohort))


@router.get("/{outlook}")
def show_outlook(request: Request, cohort: CohortQuery, outlook: JobId, stores: TheStores) -> Response:
    view = jobs.describe_outlook(stores, cohort, outlook)
    return cohort_page(request, stores, cohort, "results/outlook.html", outlook=view, charts=charts, draw=painted)


@router.get("/{outlook}/report")
def show_report(cohort: CohortQuery, outlook: JobId, stores: TheStores) -> Response:
    return outlook_report(stores, cohort, outlook)


@router.post("/{outlook}/cancel")
def cancel(cohort: CohortQuery, outlook: JobId, stores: TheStores) -> Response:
    jobs.cancel_outlook(stores, cohort, outlook)
    return see(link(f"/outlooks/{outlook}", cohort=cohort))


def _outlooks_page(
    request: Request, stores: Stores, name: str, offset: int, typed: Typed, refusal: str | None
) -> Response:
    outlooks = jobs.list_outlooks(stores, name, offset, PAGE_SIZE)
    context = {"outlooks": outlooks, "offset": offset, "typed": typed, "refusal": refusal, "most_steps": MAX_STEPS}
    return cohort_page(request, stores, name, "results/outlooks.html", 422 if refusal else 200, **context)


def _request(typed: Typed, settings: CohortSettings) -> OutlookRequest:
    label = f"{capital(settings.words.steps)} ahead"
    if not 1 <= (steps := typed.whole("steps", label, 1) or 0) <= MAX_STEPS:
        raise Invalid(f"{label} must be from 1 to {MAX_STEPS}")
    budgets = [_budget(text, bool(settings.actions)) for text in typed["budgets"].split(";") if text.strip()]
    if not 1 <= len(budgets) <= MAX_BUDGETS:
        raise Invalid(f"Budgets to compare needs from 1 to {MAX_BUDGETS} numbers, with semicolons between")
    asked: dict[str, Any] = {"steps": steps, "budgets": budgets}
    if (count := typed.whole("count", "How many")) is not None:
        asked["target"] = {"state": typed["state"], "at_least" if typed["bound"] == "at_least" else "at_most": count}
    return validate(OutlookRequest, asked)


def _budget(text: str, is_money: bool) -> float:
    try:
        if 0 <= (amount := amount_in(text.strip())) <= MAX_MONEY and (is_money or not amount % 1):
            return amount
    except ValueError:
        pass
    kind = "amounts" if is_money else "whole numbers"
    raise Invalid(
        f"Budgets to compare must be {kind} from 0 up, with semicolons between; one is {quoted(text.strip())}"
    )
