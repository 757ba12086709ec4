"""The pages that change who is in a cohort: one newcomer, a sheet of many, and those who have been absent."""

from functools import partial
from typing import Annotated

import xxhash
from fastapi import APIRouter, Query, Request, Response

from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.phrases import capital, several
from nswhittle.service.cohorts.register.looking_up import absent_arms
from nswhittle.service.cohorts.register.registering import register
from nswhittle.service.cohorts.sheets import blank_sheets, spreadsheets
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.downloads import table_response
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.schemas.observations import as_columns
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.register import ArmChanges, RegisterRequest
from nswhittle.service.schemas.views import page_of
from nswhittle.service.store.register.details import read_details
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.forms import FormWithDraft, TheForm, Typed
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, Format, PageRoute, ask, cohort_page, link, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, WRITERS_ONLY, Visitor
from nswhittle.service.web.common.wording import in_words
from nswhittle.service.web.register.register_forms import facts_in, lasting_roles
from nswhittle.service.web.uploads.doubles import choices_for_doubles
from nswhittle.service.web.uploads.drafts import Draft, DraftId, TheDrafts
from nswhittle.service.web.uploads.review import Role, reviewed

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)

Steps = Annotated[int, Query(ge=1, le=MAX_COUNT)]


@router.get("/register", dependencies=WRITERS_ONLY)
def show_register(request: Request, cohort: CohortQuery, stores: TheStores) -> Response:
    return _register_page(request, stores, cohort, Typed())


@router.get("/register/sheet")
def download_register(cohort: CohortQuery, stores: TheStores, format: Format = "xlsx") -> Response:
    return table_response(blank_sheets.register_sheet(stores, cohort), f"{cohort}-register", format, for_excel=True)


@router.post("/register/add")
def add_arm(request: Request, cohort: CohortQuery, typed: TheForm, visitor: Visitor, stores: TheStores) -> Response:
    stored, arm = stores.audit.cohort(cohort), typed["arm"]
    if typed.pop("amend", None):
        return _register_page(request, stores, cohort, typed)
    try:
        if not arm:
            raise Invalid("type the id that your sheets will use")
        if arm in load_directory(stores, stored).positions:
            raise Conflict(f"there is already one with the id {quoted(arm)}; search for it, or type another id")
        arms = validate(RegisterRequest, {"arms": [{"arm": arm} | facts_in(typed, stored.settings)]}).arms
        doubts = register(stores, cohort, arms, None, dry_run=True).warnings
        if doubts and not typed["sure"]:
            why = " ".join(in_words(doubt, stored.settings.words) for doubt in doubts)
            return ask(request, typed, f"Add {quoted(arm)}?", why, "Add as new", back=None)
        register(stores, cohort, arms, visitor.key)
    except (Invalid, Conflict) as refusal:
        return _register_page(request, stores, cohort, typed, "one", Trouble.of(refusal))
    return see(link("/arm", cohort=cohort, arm=arm, done="added"))


@router.post("/register")
def upload_register(
    request: Request, cohort: CohortQuery, sent: FormWithDraft, stores: TheStores, drafts: TheDrafts
) -> Response:
    try:
        return see(Draft().begin(drafts, sent, "/register/review", cohort=cohort).address)
    except Invalid as refusal:
        return _register_page(request, stores, cohort, Typed(), "file", Trouble.of(refusal))


@router.get("/register/review", dependencies=WRITERS_ONLY)
def show_review(
    request: Request, cohort: CohortQuery, identifier: DraftId, stores: TheStores, drafts: TheDrafts
) -> Response:
    draft, stored = Draft.load(drafts, identifier), stores.audit.cohort(cohort)
    settings = stored.settings
    roles = [
        Role("arm", capital(settings.words.arm), "The id", needed=True),
        Role("retired", "Retired", "Yes for those who have left"),
    ]
    attempt = partial(spreadsheets.register_file, stores, cohort, key=None, dry_run=True, already_done=False)
    review = reviewed(
        draft, drafts, attempt, roles + lasting_roles(settings), kind="register", usual=settings.reading.columns
    )
    context = {"draft": draft, "review": review, "proposal": draft.signature(stored)}
    context["leaving"] = [each.arm for each in review.result.changes if _leaves_the_list(each)] if review.result else []
    context["doubles"] = []
    if review.result and review.result.added and review.result.warnings:
        arms, _ = draft.read(drafts, partial(spreadsheets.register_from_file, stores, cohort))
        context["doubles"] = choices_for_doubles(stores, stored, as_columns(arms))
    return cohort_page(request, stores, cohort, "register/register_review.html", **context)


@router.post("/register/confirm")
def confirm(
    cohort: CohortQuery, identifier: DraftId, typed: TheForm, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    with drafts.turn(identifier):
        if drafts.note(identifier) is None:  # a second click
            return see(link("/arms", cohort=cohort))
        draft = Draft.load(drafts, identifier)
        again = see(draft.link("/register/review", done="look again"))
        if typed["proposal"] != draft.signature(stores.audit.cohort(cohort)):
            return again
        apply = partial(spreadsheets.register_file, stores, cohort, key=visitor.key, dry_run=False)
        try:
            draft.read(drafts, partial(apply, already_done=typed["already_done"] == "yes"))
        except (Invalid, Conflict):
            return again
        drafts.drop(identifier)
    return see(link("/arms", cohort=cohort, done="registered"))


@router.get("/absent")
def show_absent(
    request: Request, cohort: CohortQuery, stores: TheStores, steps: Steps = 1, offset: Offset = 0
) -> Response:
    stored = stores.audit.cohort(cohort)
    directory = load_directory(stores, stored)
    absent = absent_arms(stores, stored, directory, steps)
    some = absent[offset : offset + PAGE_SIZE]
    found, details = page_of(directory.named(some), len(absent), offset), read_details(stores.database, stored, some)
    return cohort_page(
        request, stores, cohort, "register/absent.html", absent=found, details=details, steps=steps, offset=offset
    )


@router.post("/absent")
def retire_absent(
    request: Request, cohort: CohortQuery, steps: Steps, typed: TheForm, visitor: Visitor, stores: TheStores
) -> Response:
    """It asks again if they are no longer those whom she was asked about."""
    stored = stores.audit.cohort(cohort)
    directory = load_directory(stores, stored)
    absent = absent_arms(stores, stored, directory, steps)
    names, digest = directory.named(absent), xxhash.xxh3_64_hexdigest(absent.tobytes())
    if names and not (typed["sure"] and typed["digest"] == digest):
        question = f"Retire {several(stored.settings.words, len(names), 'arm')}?"
        what = f"They are {listed(names, 10)}. Their history stays, and each can be brought back."
        back = link("/absent", cohort=cohort, steps=steps)
        return ask(request, Typed(digest=digest), question, what, "Retire them", back=back)
    register(stores, cohort, [{"arm": arm, "retired": True} for arm in names], visitor.key)
    return see(link("/arms", cohort=cohort, done="retired"))


def _leaves_the_list(arm: ArmChanges) -> bool:
    return arm.on_list and any(each.field in ("retired", "opted_out") and each.new for each in arm.changes)


def _register_page(
    request: Request, stores: Stores, name: str, typed: Typed, at_fault: str = "", trouble: Trouble | None = None
) -> Response:
    groups = sorted(filter(None, stores.audit.cohort(name).groups))
    context = {"typed": typed, "at_fault": at_fault, "trouble": trouble, "groups": groups}
    return cohort_page(request, stores, name, "register/register.html", 422 if trouble else 200, **context)
