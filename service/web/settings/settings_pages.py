"""The pages that change a cohort's settings, or delete it."""

from collections.abc import Iterator
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.amending import changing
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.errors import Conflict, Forbidden, Invalid, TooLarge
from nswhittle.service.http.context import TheStores
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import MAX_ACTIONS
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import TheForm, Typed
from nswhittle.service.web.common.pages import CohortQuery, PageRoute, ask, cohort_page, link, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor
from nswhittle.service.web.settings import programme_forms
from nswhittle.service.web.settings.settings_forms import change_of, fields_of
from nswhittle.service.web.uploads.drafts import TheDrafts

_NO_SETTINGS = ("shown", "sure", "amend")

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("/settings")
def show_settings(request: Request, cohort: CohortQuery, stores: TheStores) -> Response:
    return _settings_page(request, stores, stores.audit.cohort(cohort), Typed())


@router.post("/settings")
def change_settings(
    request: Request, cohort: CohortQuery, typed: TheForm, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    """The field `shown` holds the form as it was opened. Only her edits are saved, so a colleague's stay."""
    shown = Typed.parsed(typed["shown"])
    edits = Typed({name: text for name, text in typed.edits(shown).items() if name not in _NO_SETTINGS})
    with drafts.turn("settings"):
        stored = stores.audit.cohort(cohort)
        present = fields_of(stored)
        theirs = present.edits(shown)
        edits.notes = {
            name: f"Someone else has just made this {quoted(theirs[name]) if theirs[name] else 'empty'}"
            for name in edits.edits(theirs)
            if name in edits and name in theirs
        }
        try:
            if edits.notes:
                raise Conflict("someone else has changed the fields marked below. Save again to keep yours")
            if typed["amend"]:
                return _settings_page(request, stores, stored, edits)
            change = change_of(Typed(present | edits), stored)
            cautions = list(_lasting(change, stored.settings))
            if change.workers:
                known = load_directory(stores, stored).label_codes
                cautions += programme_forms.unknown_values(change.workers, stored.settings.workers, known)
            if cautions and not typed["sure"]:
                return ask(request, typed, "Save these changes?", " ".join(cautions), "Save them", back=None)
            changing.change_cohort(stores, cohort, change, visitor.key)
        except (Invalid, Conflict, Forbidden, TooLarge) as refusal:
            return _settings_page(request, stores, stored, edits, Trouble.of(refusal))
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


def _lasting(change: CohortChange, settings: CohortSettings) -> Iterator[str]:
    """A sentence for each part of the change that cannot be taken back."""
    for kind in ("state", "feature", "label", "action"):
        for name in getattr(change, f"{kind}s") or ():
            if name not in getattr(settings, f"{kind}s"):
                yield f"The new {kind} {quoted(name)} cannot be removed or renamed later."
    if change.past_action:
        yield f"All {settings.words.activations} so far become {quoted(change.past_action)}."
        yield "The budget becomes money."
    for name in settings.details:
        if change.details is not None and name not in change.details:
            yield f"Everyone’s {quoted(name)} is deleted."
    if settings.control and "control" in change.model_fields_set:
        anew = " A new control share is drawn, and counts from nothing." if change.control else ""
        yield f"The comparison with the control share stops for good.{anew}"


def _settings_page(
    request: Request, stores: Stores, stored: Cohort, edits: Typed, trouble: Trouble | None = None
) -> Response:
    present = fields_of(stored)
    typed = Typed(present | edits)
    typed.notes = edits.notes
    context = {"typed": typed, "edits": edits, "shown": urlencode(present), "groups": stored.groups, "trouble": trouble}
    context["new_actions"] = programme_forms.NEW_ACTIONS[: MAX_ACTIONS - len(stored.settings.actions)]
    context["new_workers"] = programme_forms.NEW_WORKERS
    return cohort_page(request, stores, stored.name, "settings/settings.html", 422 if trouble else 200, **context)
