"""The pages of a step to come: its sheet, the proposed list, and the confirmation."""

from contextlib import suppress
from functools import partial
from typing import Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Request, Response

from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.phrases import capital, one
from nswhittle.service.cohorts.register.looking_up import absent_arms
from nswhittle.service.cohorts.sheets import blank_sheets
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet
from nswhittle.service.cohorts.sheets.sheet_answers import ANSWERS
from nswhittle.service.cohorts.sheets.sheet_news import news_of
from nswhittle.service.errors import Conflict, Invalid, Unavailable
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.downloads import table_response
from nswhittle.service.quoting import listed
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import FormWithDraft, TheForm, Typed
from nswhittle.service.web.common.pages import CohortQuery, Format, PageRoute, Step, Text, cohort_page, link, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, WRITERS_ONLY, Visitor
from nswhittle.service.web.lists.confirmed import Confirmed, note_name
from nswhittle.service.web.lists.list_pages import MOST_ROWS, shown
from nswhittle.service.web.lists.proposals import IN, OUT, SheetDraft, arm_to_force
from nswhittle.service.web.lists.trials import little_tried, trial_notes
from nswhittle.service.web.register.register_forms import lasting_roles
from nswhittle.service.web.uploads.doubles import choices_for_doubles
from nswhittle.service.web.uploads.drafts import DraftId, TheDrafts
from nswhittle.service.web.uploads.review import Role, reviewed

_MOST_NAMED = 5

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("/step", dependencies=WRITERS_ONLY)
def show_upload(request: Request, cohort: CohortQuery, stores: TheStores) -> Response:
    return _upload_page(request, stores, cohort)


@router.get("/blank-sheet")
def download_blank_sheet(
    cohort: CohortQuery, stores: TheStores, format: Format = "xlsx", absent: bool = False
) -> Response:
    table = blank_sheets.blank_sheet(stores, cohort, absent, rest="none")
    return table_response(table, f"{cohort}-sheet", format, for_excel=True)


@router.post("/step")
def upload_sheet(
    request: Request, cohort: CohortQuery, step: Step, sent: FormWithDraft, stores: TheStores, drafts: TheDrafts
) -> Response:
    try:
        return see(SheetDraft(step=step).begin(drafts, sent, "/step/review", cohort=cohort).address)
    except Invalid as refusal:
        return _upload_page(request, stores, cohort, Trouble.of(refusal))


@router.get("/step/review", dependencies=WRITERS_ONLY)
def show_review(
    request: Request, cohort: CohortQuery, identifier: DraftId, stores: TheStores, drafts: TheDrafts
) -> Response:
    if answer := _already_confirmed(stores, cohort, drafts, identifier):
        return answer
    return _review_page(request, stores, cohort, drafts, SheetDraft.load(drafts, identifier))


@router.post("/step/choose")
def change_list(
    request: Request,
    cohort: CohortQuery,
    identifier: DraftId,
    typed: TheForm,
    stores: TheStores,
    drafts: TheDrafts,
    what: Literal["in", "out", "free", "limits", "keep", "pass", "answer"],
    name: Text = "",
) -> Response:
    """`name` is an arm's, the header of a column to keep or only pass on, or the code of a doubt to answer.

    A change that gives no list, or one without those whom she forced in, is not kept.
    """
    with drafts.turn(identifier):
        if answer := _already_confirmed(stores, cohort, drafts, identifier, done="too_late"):
            return answer
        draft, stored = SheetDraft.load(drafts, identifier), stores.audit.cohort(cohort)
        try:
            changed, displaced = _changed(stores, stored, drafts, draft, what, name or typed["arm"], typed)
        except (Invalid, Conflict) as refusal:
            return _review_page(request, stores, cohort, drafts, draft, Trouble.of(refusal), typed)
        changed.save(drafts)
    address = draft.address + "".join(f"&displaced={quote(arm, safe='')}" for arm in displaced[:_MOST_NAMED])
    return see(address + {"keep": "#keep", "pass": "#keep", "answer": ""}.get(what, "#list"))


@router.post("/step/confirm")
def confirm(
    cohort: CohortQuery, identifier: DraftId, typed: TheForm, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    with drafts.turn(identifier):
        if answer := _already_confirmed(stores, cohort, drafts, identifier):
            return answer
        draft, stored = SheetDraft.load(drafts, identifier), stores.audit.cohort(cohort)
        again = see(draft.link("/step/review", done="outdated"))
        if draft.step > stored.step and typed["proposal"] != draft.signature(stored):
            return again
        try:  # under its number, a step is taken once however often it is sent
            sheet = draft.read(drafts, partial(draft.decide, stores, stored, key=visitor.key, dry_run=False))
        except (Invalid, Conflict):
            return again
        with suppress(Unavailable):  # the step stands
            stored = stores.audit.cohort(cohort)
            revision = stores.audit.revision(stored, draft.step)
            kept = Confirmed.of(sheet, load_directory(stores, stored), draft.id, draft.digest, revision)
            drafts.add(note_name(draft.step), kept.model_dump_json())
            drafts.drop(draft.id)
    return see(link("/call-sheet", cohort=cohort, step=draft.step, done="taken"))


def _changed(
    stores: Stores, cohort: Cohort, drafts: Drafts, draft: SheetDraft, what: str, name: str, typed: Typed
) -> tuple[SheetDraft, list[str]]:
    """Also those whom a forced arm takes off the list."""

    def tried(each: SheetDraft) -> CallSheet:
        return each.read(drafts, partial(each.decide, stores, cohort))

    if what in ("keep", "pass"):
        return draft.keeping(name, what == "keep"), []
    if what == "answer":
        return draft.model_copy(update={"answered": sorted({*draft.answered, name} & ANSWERS.keys())}), []
    if what == "free":
        return draft.choosing(name, None), []
    before = tried(draft)
    if what == "limits":
        changed = draft.limited(typed, cohort.settings)
    elif what == OUT:
        changed = draft.choosing(name, OUT)
    else:
        name = arm_to_force(stores, cohort, before, name)
        changed = draft.choosing(name, IN, typed["action"] or None)
    after = tried(changed)
    if lost := sorted(set(changed.unmet(after)) - (set(draft.unmet(before)) - {name})):
        workers = ", or no worker serves them and has room" * bool(cohort.settings.workers)
        raise Invalid(f"there would be no room for {listed(lost, _MOST_NAMED)}: the budget is too small{workers}")
    staying = set(after.decision.activate)
    return changed, [arm for arm in before.decision.activate if what == IN and arm not in staying]


def _upload_page(request: Request, stores: Stores, name: str, trouble: Trouble | None = None) -> Response:
    cohort = stores.audit.cohort(name)
    absent = len(absent_arms(stores, cohort, load_directory(stores, cohort)))
    return cohort_page(
        request, stores, name, "lists/step.html", 422 if trouble else 200, absent=absent, trouble=trouble
    )


def _review_page(
    request: Request,
    stores: Stores,
    name: str,
    drafts: Drafts,
    draft: SheetDraft,
    refused: Trouble | None = None,
    asked: Typed | None = None,
) -> Response:
    stored = stores.audit.cohort(name)
    settings = stored.settings
    context: dict[str, Any] = {"draft": draft, "decision": None, "refused": refused, "asked": asked or Typed()}
    if draft.step == stored.step + 1:
        decide = partial(draft.decide, stores, stored)
        known = {"states": settings.states, "actions": list(settings.actions), "usual": settings.reading.columns}
        context["review"] = review = reviewed(draft, drafts, decide, _roles(settings), kind="sheet", **known)
        if sheet := review.result:
            last = Confirmed.load(stores, stored, drafts, stored.step)
            latest = stores.audit.headers(stored, stored.step, stored.step)
            context |= shown(sheet, draft.workers(settings)) | {
                "proposal": draft.signature(stored),
                "is_repeat": last and last.digest == draft.digest,
                "is_first": all(header.source == "imported" for header in latest),
                "news": news_of(stores, name, sheet.observations),
                "doubles": choices_for_doubles(stores, stored, sheet.observations),
                "trials": list(trial_notes(sheet.decision, little_tried(stores, name))),
                "limits": asked if asked and "budget" in asked else draft.limits(settings),
                "names": sheet.observations["arm"][:MOST_ROWS],
            }
    return cohort_page(request, stores, name, "lists/step_review.html", 422 if refused else 200, **context)


def _roles(settings: CohortSettings) -> list[Role]:
    words = settings.words
    done = "Its name, or none," if settings.actions else "Yes or no,"
    return [
        Role("arm", capital(words.arm), "The id", needed=True),
        Role("state", "State", "As it is now", needed=True),
        Role("was_activated", f"Had {one(words.activation)}", f"{done} since the last sheet"),
        Role("eligible", "May be chosen", f"Yes or no, for this {words.step}"),
        Role("step", "Date", f"Or the number of the {words.step}"),
        Role("previous_state", "State found", f"What acting showed about the last {words.step}"),
        *lasting_roles(settings),
    ]


def _already_confirmed(
    stores: Stores, name: str, drafts: Drafts, identifier: str, done: str | None = None
) -> Response | None:
    stored = stores.audit.cohort(name)
    kept = Confirmed.load(stores, stored, drafts, stored.step)
    is_it = kept and kept.draft == identifier
    return see(link("/call-sheet", cohort=name, step=stored.step, done=done)) if is_it else None
