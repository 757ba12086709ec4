"""The pages that change a cohort's settings, or delete it."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.amending import changing
from nswhittle.service.errors import Conflict, Invalid, TooLarge
from nswhittle.service.http.context import TheStores
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.forms import TheForm, Typed
from nswhittle.service.web.pages import CohortQuery, PageRoute, ask, cohort_page, link, see
from nswhittle.service.web.reading_forms import Trouble
from nswhittle.service.web.settings_forms import CHANGES, fields_of
from nswhittle.service.web.visitors import VISITORS_ONLY, Visitor

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)

FormName = Annotated[str, Query(pattern=f"^({'|'.join(CHANGES)})$")]


@router.get("/settings")
def show_settings(request: Request, cohort: CohortQuery, stores: TheStores) -> Response:
    return _settings_page(request, stores, cohort, {}, None)


@router.post("/settings")
def change_settings(
    request: Request, cohort: CohortQuery, form: FormName, typed: TheForm, visitor: Visitor, stores: TheStores
) -> Response:
    stored, here = stores.audit.cohort(cohort), link("/settings", cohort=cohort)
    try:
        change = validate(CohortChange, CHANGES[form](typed, stored))
        if not typed["sure"] and (question := _lasting(change, stored.settings)):
            return ask(request, typed, *question, back=here)
        changing.change_cohort(stores, cohort, change, visitor.key)
    except (Invalid, Conflict, TooLarge) as refusal:
        return _settings_page(request, stores, cohort, {form: typed}, Trouble.of(refusal))
    return see(link("/settings", cohort=cohort, done="saved"))


@router.post("/delete")
def delete_cohort(request: Request, cohort: CohortQuery, typed: TheForm, stores: TheStores) -> Response:
    if not typed["sure"]:
        words = stores.audit.cohort(cohort).settings.words
        what = f"Its {words.arms}, its lists and all that it has learned go for good. Download its record first."
        back = link("/settings", cohort=cohort)
        return ask(request, typed, f"Delete the cohort {quoted(cohort)}?", what, "Delete it for good", back=back)
    lifecycle.delete_cohort(stores, cohort)
    return see(link("/", done="deleted"))


def _lasting(change: CohortChange, settings: CohortSettings) -> tuple[str, str, str] | None:
    """The question, the reason and the answer for a change that cannot be taken back."""
    for kind, before, after in (
        ("state", settings.states, change.states),
        ("feature", settings.features, change.features),
    ):
        if after and len(after) > len(before):
            return f"Add the {kind} {quoted(after[-1])}?", f"A {kind} cannot be removed or renamed later.", "Add it"
    if settings.control and "control" in change.model_fields_set:
        verb = "Change" if change.control else "End"
        reason = "The comparison under way stops for good. A new control share is drawn anew, and counts from nothing."
        return f"{verb} the control share?", reason, f"{verb} it"
    return None


def _settings_page(
    request: Request, stores: Stores, name: str, sent: dict[str, Typed], trouble: Trouble | None
) -> Response:
    stored = stores.audit.cohort(name)
    context = {"forms": fields_of(stored) | sent, "groups": stored.groups, "at_fault": next(iter(sent), None)}
    return cohort_page(request, stores, name, "settings.html", 422 if trouble else 200, trouble=trouble, **context)
