"""The pages of arms, and what can be done to one: retiring, renaming, merging and erasing."""

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts.amending import arm_changes, taking_back
from nswhittle.service.cohorts.explaining import arms
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import ArmChange
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.store.stores import Stores
from nswhittle.service.web import plots
from nswhittle.service.web.forms import TheForm, Typed
from nswhittle.service.web.pages import PAGE_SIZE, CohortQuery, PageRoute, Text, ask, cohort_page, link, see
from nswhittle.service.web.reading_forms import Trouble
from nswhittle.service.web.visitors import VISITORS_ONLY, Visitor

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
    return cohort_page(request, stores, cohort, "arms.html", arms=found, offset=offset, query=query)


@router.get("/arm")
def show_arm(request: Request, cohort: CohortQuery, arm: Text, stores: TheStores) -> Response:
    return _arm_page(request, stores, cohort, arm, Typed(), None)


@router.post("/arm/retire")
def retire(cohort: CohortQuery, arm: Text, retired: bool, visitor: Visitor, stores: TheStores) -> Response:
    arm_changes.change_arm(stores, cohort, arm, ArmChange(retired=retired), visitor.key)
    return see(link("/arm", cohort=cohort, arm=arm, done="retired" if retired else "reinstated"))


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
        return _arm_page(request, stores, cohort, arm, typed, Trouble.of(refusal))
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


def _arm_page(request: Request, stores: Stores, name: str, arm: str, typed: Typed, trouble: Trouble | None) -> Response:
    found = arms.describe_arm(stores, name, arm, _TIMELINE_STEPS)
    entries = {entry.step: entry for entry in found.history}
    timeline = {step: entries.get(step) for step in range(min(entries, default=1), max(entries, default=0) + 1)}
    charts = plots.arm_charts(found, timeline, stores.audit.cohort(name).settings)
    context = {"arm": found, "timeline": timeline, "charts": charts, "typed": typed, "trouble": trouble}
    return cohort_page(request, stores, name, "arm.html", 422 if trouble else 200, **context)
