"""The pages that make a cohort: a file, its columns, its states and budget, and a last check."""

from contextlib import suppress
from importlib.resources import as_file, files
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from nswhittle.service.errors import Conflict, Forbidden, Invalid, NotFound, TooLarge
from nswhittle.service.http.context import TheStores
from nswhittle.service.replays import jobs
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.web.drafts import DraftId
from nswhittle.service.web.forms import FormWithDraft, TheForm
from nswhittle.service.web.new_cohort import NewCohort, make_cohort
from nswhittle.service.web.pages import PageRoute, link, page, see
from nswhittle.service.web.reading_forms import OPTIONS, Trouble, answered
from nswhittle.service.web.visitors import WRITERS_ONLY, Visitor

EXAMPLE = "example-calls"
_EXAMPLE_SETTINGS = {
    "states": ["lapsed", "engaged"],
    "rewards": {"lapsed": 0, "engaged": 1},
    "budget": 6,
    "words": {"arm": "patient", "activation": "call", "step": "week"},
}
_MISTAKES = Invalid, TooLarge, Conflict, Forbidden

router = APIRouter(prefix="/new", route_class=PageRoute, dependencies=WRITERS_ONLY)


def _drafts(visitor: Visitor, stores: TheStores) -> Drafts:
    return Drafts(stores, visitor.key)


TheDrafts = Annotated[Drafts, Depends(_drafts)]


def _draft(identifier: DraftId, drafts: TheDrafts) -> NewCohort:
    return NewCohort.load(drafts, identifier)


TheDraft = Annotated[NewCohort, Depends(_draft)]


@router.get("")
def show_start(request: Request) -> Response:
    return page(request, "new.html")


@router.post("")
def upload_history(request: Request, sent: FormWithDraft, drafts: TheDrafts) -> Response:
    try:
        file = sent.chosen_file()
    except Invalid as refusal:
        return page(request, "new.html", 422, trouble=Trouble.of(refusal))
    draft = NewCohort(file_name=sent.file_name)
    draft.look_at(file, is_history=True)
    draft.guess_columns()
    draft.add(drafts, file)
    return _to("columns", draft)


@router.post("/empty")
def start_empty(drafts: TheDrafts) -> Response:
    draft = NewCohort(fields={"worth:0": "0", "worth:1": "1"})
    draft.add(drafts)
    return _to("states", draft)


@router.post("/example")
def load_example(visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    visitor.check(EXAMPLE, writes=True)
    with drafts.turn(EXAMPLE), as_file(files("nswhittle.service.web") / "static" / "calls.csv") as file:
        make_cohort(stores, EXAMPLE, CohortSettings.model_validate(_EXAMPLE_SETTINGS), (file, Reading()), visitor.key)
    return see(link("/cohort", cohort=EXAMPLE, done="created"))


@router.get("/columns")
def show_columns(request: Request, draft: TheDraft) -> Response:
    if draft.is_made or not draft.file_name:
        return _to("states", draft)
    return page(request, "new_columns.html", draft=draft, typed=draft.typed, trouble=draft.trouble)


@router.post("/columns")
def choose_columns(typed: TheForm, draft: TheDraft, visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    if draft.is_made or not draft.file_name:
        return _to("states", draft)
    before, own = draft.typed, ("column:", "feature:", "timing", "accept", *OPTIONS)
    draft.fields = {name: text for name, text in before.items() if not name.startswith(own)}
    draft.fields |= {name: text for name, text in typed.items() if name.startswith(own)}
    draft.forget_trial(stores, visitor)
    is_other_table = draft.look is None or any(before[name] != typed[name] for name in ("sheet", "encoding"))
    with draft.file(drafts) as file:
        if is_other_table or before["missing"] != typed["missing"]:
            draft.look_at(file, is_history=True)
        if is_other_table:
            draft.guess_columns()
        elif draft.look:
            try:
                draft.check_columns()
                draft.guess_the_rest(file)
            except Invalid as refusal:
                draft.trouble = Trouble.of(refusal)
    draft.save(drafts)
    return _to("columns" if is_other_table or draft.trouble else "states", draft)


@router.get("/states")
def show_states(request: Request, draft: TheDraft) -> Response:
    return _to_cohort(draft) if draft.is_made else page(request, "new_states.html", draft=draft, typed=draft.typed)


@router.post("/states")
def choose_states(
    request: Request, typed: TheForm, draft: TheDraft, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    if draft.is_made:
        return _to_cohort(draft)
    draft.answer_states(typed)
    draft.forget_trial(stores, visitor)
    if typed["switch"] in ("bands", "values"):
        draft.guess_states(is_banded=typed["switch"] == "bands")
    draft.save(drafts)
    if typed["switch"]:  # which may also ask for more rows
        return _to("states", draft)
    try:
        draft.reading()  # which also checks the settings
        draft.check_name(stores, visitor)
    except _MISTAKES as refusal:
        return page(request, "new_states.html", 422, draft=draft, typed=draft.typed, trouble=Trouble.of(refusal))
    return _tried(draft, visitor, stores, drafts)


@router.get("/check")
def show_check(request: Request, draft: TheDraft, visitor: Visitor, stores: TheStores) -> Response:
    if draft.is_made:
        return _to_cohort(draft)
    try:
        settings, replay = draft.settings(), None
    except Invalid:
        return _to("states", draft)
    if draft.file_name and not (draft.receipt or draft.trouble):
        return _to("states", draft)
    if draft.replay:
        with suppress(NotFound):
            replay = jobs.describe_replay(stores, draft.replay, visitor.key, visitor.cohorts)
    context = {"draft": draft, "settings": settings, "words": settings.words, "replay": replay}
    return page(request, "new_check.html", trouble=draft.trouble, **context)


@router.post("/check")
def answer_doubts(typed: TheForm, draft: TheDraft, visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    if draft.is_made:
        return _to_cohort(draft)
    draft.fields = answered(draft.typed, typed)
    return _tried(draft, visitor, stores, drafts)


@router.post("/confirm")
def confirm(identifier: DraftId, visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    with drafts.turn(identifier):
        draft = NewCohort.load(drafts, identifier)
        if draft.is_made:
            return _to_cohort(draft)
        try:
            name, settings = draft.name(), draft.settings()
            draft.check_name(stores, visitor)
            draft.claimed = name
            draft.save(drafts)
            if draft.file_name:
                with draft.file(drafts) as file:
                    make_cohort(stores, name, settings, (file, draft.reading()), visitor.key)
            else:
                make_cohort(stores, name, settings, None, visitor.key)
        except _MISTAKES as refusal:
            draft.claimed, draft.trouble = None, Trouble.of(refusal)
            draft.save(drafts)
            return _to("check", draft)
        NewCohort(id=draft.id, claimed=name, is_made=True).add(drafts)  # without the file
    return _to_cohort(draft)


@router.post("/cancel")
def cancel(identifier: DraftId, visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    with suppress(NotFound):
        NewCohort.load(drafts, identifier).forget_trial(stores, visitor)
    drafts.drop(identifier)
    return see("/")


def _tried(draft: NewCohort, visitor: Visitor, stores: TheStores, drafts: Drafts) -> Response:
    if draft.file_name:
        with draft.file(drafts) as file:
            draft.try_out(stores, visitor, file)
        draft.save(drafts)
    return _to("check", draft)


def _to(part: str, draft: NewCohort) -> Response:
    return see(link(f"/new/{part}", draft=draft.id))


def _to_cohort(draft: NewCohort) -> Response:
    return see(link("/cohort", cohort=draft.claimed, done="created"))
