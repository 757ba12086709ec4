"""The pages of arms, and what can be done to one: changing its facts, retiring, renaming, merging and erasing."""

from typing import Literal

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts.amending import arm_changes, taking_back
from nswhittle.service.cohorts.explaining import arms
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.register.looking_up import absent_arms
from nswhittle.service.cohorts.register.registering import register
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import ArmChange
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.register import RegisterRequest
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common import plots
from nswhittle.service.web.common.forms import TheForm, Typed
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, PageRoute, Text, ask, cohort_page, link, see
from nswhittle.service.web.common.step_names import StepNames
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor
from nswhittle.service.web.register.register_forms import facts_in, fields_of

_TIMELINE_STEPS = 60

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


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
    stored = stores.audit.cohort(cohort)
    absent = len(absent_arms(stores, stored, load_directory(stores, stored)))
    return cohort_page(
        request, stores, cohort, "register/arms.html", arms=found, offset=offset, query=query, absent=absent
    )


@router.get("/arm")
def show_arm(request: Request, cohort: CohortQuery, arm: Text, stores: TheStores) -> Response:
    return _arm_page(request, stores, cohort, arm, Typed())


@router.post("/arm/facts")
def change_facts(
    request: Request, cohort: CohortQuery, arm: Text, typed: TheForm, visitor: Visitor, stores: TheStores
) -> Response:
    stored = stores.audit.cohort(cohort)
    arms.position_of(stored, load_directory(stores, stored), arm)  # or one since renamed would join anew
    try:
        entries = validate(RegisterRequest, {"arms": [{"arm": arm} | facts_in(typed, stored.settings)]}).arms
        result = register(stores, cohort, entries, visitor.key)
    except (Invalid, Conflict) as refusal:
        return _arm_page(request, stores, cohort, arm, typed, "facts", Trouble.of(refusal))
    return see(link("/arm", cohort=cohort, arm=arm, done="saved" if result.changed else "unchanged"))


@router.post("/arm/standing")
def change_standing(
    request: Request,
    cohort: CohortQuery,
    arm: Text,
    to: Literal["retired", "reinstated", "opted_out", "opted_in"],
    typed: TheForm,
    visitor: Visitor,
    stores: TheStores,
) -> Response:
    """Of one who leaves while on the latest list, only she knows whether they were reached first."""
    is_leaving = to in ("retired", "opted_out")
    if is_leaving and not typed["already_done"] and _is_awaited(stores, cohort, arm):
        return cohort_page(request, stores, cohort, "register/arm_leaving.html", arm=arm, to=to)
    change = {"opted_out" if to.startswith("opted") else "retired": is_leaving}
    change["already_done"] = typed["already_done"] == "yes"
    arm_changes.change_arm(stores, cohort, arm, validate(ArmChange, change), visitor.key)
    return see(link("/arm", cohort=cohort, arm=arm, done=to))


@router.post("/arm/rename")
def rename(
    request: Request, cohort: CohortQuery, arm: Text, typed: TheForm, visitor: Visitor, stores: TheStores
) -> Response:
    stored, name = stores.audit.cohort(cohort), typed["name"]
    known, words = load_directory(stores, stored).positions, stored.settings.words
    if not typed["sure"] and name != arm and {arm, name} <= known.keys():
        what = (
            f"There is already one called {quoted(name)}. If the two are the same {words.arm}, they can become one, "
            "with both histories. They cannot be parted again."
        )
        back = link("/arm", cohort=cohort, arm=arm)
        return ask(request, typed, f"Merge {quoted(arm)} into {quoted(name)}?", what, "Merge them", back=back)
    try:
        change = validate(ArmChange, {"name": name, "merge": bool(typed["sure"])})
        arm_changes.change_arm(stores, cohort, arm, change, visitor.key)
    except (Invalid, Conflict) as refusal:
        return _arm_page(request, stores, cohort, arm, typed, "name", Trouble.of(refusal))
    return see(link("/arm", cohort=cohort, arm=name, done="merged" if change.merge else "renamed"))


@router.post("/arm/erase")
def erase(
    request: Request, cohort: CohortQuery, arm: Text, typed: TheForm, visitor: Visitor, stores: TheStores
) -> Response:
    if not typed["sure"]:
        words = stores.audit.cohort(cohort).settings.words
        what = (
            f"The name and the whole history go for good, from every list and from the record. To stop "
            f"{words.activations} and keep the history, retire the {words.arm} instead."
        )
        back = link("/arm", cohort=cohort, arm=arm)
        return ask(request, typed, f"Erase {quoted(arm)}?", what, "Erase for good", back=back)
    taking_back.erase_arm(stores, cohort, arm, visitor.key)
    return see(link("/arms", cohort=cohort, done="erased"))


def _is_awaited(stores: Stores, name: str, arm: str) -> bool:
    """Whether the latest list holds it, and will be taken as carried out."""
    latest = arms.describe_arm(stores, name, arm, history=1).history
    return any(entry.activated and entry.reason not in (None, "logged") for entry in latest)


def _arm_page(
    request: Request,
    stores: Stores,
    name: str,
    arm: str,
    typed: Typed,
    at_fault: str = "",
    trouble: Trouble | None = None,
) -> Response:
    found, cohort = arms.describe_arm(stores, name, arm, _TIMELINE_STEPS), stores.audit.cohort(name)
    entries = {entry.step: entry for entry in found.history}
    timeline = {step: entries.get(step) for step in range(min(entries, default=1), max(entries, default=0) + 1)}
    charts = plots.arm_charts(found, timeline, cohort.settings, StepNames(stores, name))
    typed = typed if at_fault == "facts" else Typed(fields_of(found, cohort.settings) | typed)
    context = {"arm": found, "timeline": timeline, "charts": charts, "groups": sorted(filter(None, cohort.groups))}
    context |= {"typed": typed, "at_fault": at_fault, "trouble": trouble}
    return cohort_page(request, stores, name, "register/arm.html", 422 if trouble else 200, **context)
