"""The stages that make a cohort, or only a replay: a file, its columns, its states and budget, and a last check."""

from contextlib import suppress
from importlib.resources import as_file, files
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response

from nswhittle.service.errors import Conflict, Forbidden, Invalid, NotFound, TooLarge
from nswhittle.service.http.access import Caller
from nswhittle.service.http.context import TheStores
from nswhittle.service.replays import jobs
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.traces.review import remarks_of
from nswhittle.service.web.common.forms import FormWithDraft, TheForm
from nswhittle.service.web.common.pages import PageRoute, link, offer, page, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import WRITERS_ONLY, Visitor
from nswhittle.service.web.common.wording import DEFAULT_WORDS
from nswhittle.service.web.starting.checking import TriedCohort, make_cohort
from nswhittle.service.web.starting.columns import FirstReading
from nswhittle.service.web.uploads import review
from nswhittle.service.web.uploads.drafts import DraftId, TheDrafts

EXAMPLE = "example-calls"
_EXAMPLE_SETTINGS = {
    "states": ["lapsed", "engaged"],
    "rewards": {"lapsed": 0, "engaged": 1},
    "budget": 6,
    "words": {"arm": "patient", "activation": "call", "step": "week"},
}
_PLAIN_WORDS = dict(Words(arm="id", activation="action", step="period"))
_MISTAKES = Invalid, TooLarge, Conflict, Forbidden

router = APIRouter(prefix="/new", route_class=PageRoute, dependencies=WRITERS_ONLY)


offer(example_name=EXAMPLE)


def _draft(identifier: DraftId, drafts: TheDrafts) -> TriedCohort:
    """With a look at its file, and a first reading once its columns are matched."""
    draft = TriedCohort.load(drafts, identifier)
    if draft.file_name and (draft.look is None or not draft.is_read()):
        try:
            with draft.file(drafts) as file:
                draft.catch_up(file)
        except Invalid as refusal:  # an erasure took the file
            draft.first = FirstReading(faults=remarks_of(refusal))
        draft.save(drafts)
    return draft


TheDraft = Annotated[TriedCohort, Depends(_draft)]


@router.get("")
def show_start(request: Request, drafts: TheDrafts) -> Response:
    return _start_page(request, drafts)


@router.post("")
def upload_history(request: Request, sent: FormWithDraft, visitor: Visitor, drafts: TheDrafts) -> Response:
    try:
        return see(_new_draft(visitor).begin(drafts, sent, "/new/columns").address)
    except Invalid as refusal:
        return _start_page(request, drafts, Trouble.of(refusal))


@router.post("/empty")
def start_empty(visitor: Visitor, drafts: TheDrafts) -> Response:
    draft = _new_draft(visitor)
    draft.address = draft.link("/new/states")
    draft.add(drafts)
    return see(draft.address)


@router.post("/example")
def load_example(visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    visitor.check(EXAMPLE, writes=True)
    with drafts.turn(EXAMPLE), as_file(files("nswhittle.service.web") / "static" / "calls.csv") as file:
        make_cohort(stores, EXAMPLE, CohortSettings.model_validate(_EXAMPLE_SETTINGS), (file, Reading()), visitor.key)
    return see(link("/cohort", cohort=EXAMPLE, done="created"))


@router.get("/columns")
def show_columns(request: Request, draft: TheDraft, drafts: TheDrafts) -> Response:
    if draft.is_made or not draft.file_name:
        return _to("states", draft)
    trouble, faults = None, review.mistakes_in(draft) or draft.first.faults
    if draft.has_matched and draft.look and (cause := draft.unmatched()):
        trouble, faults = Trouble([cause]), review.mistakes_in(draft)
    return _stage(request, drafts, draft, "columns", typed=draft.columns_form(), trouble=trouble, faults=faults)


@router.post("/columns")
def choose_columns(typed: TheForm, draft: TheDraft, drafts: TheDrafts) -> Response:
    goes_on = draft.is_made or (draft.answer_columns(typed) and not typed["stay"])
    draft.save(drafts)
    return _to("states" if goes_on else "columns", draft)


@router.get("/states")
def show_states(request: Request, draft: TheDraft, drafts: TheDrafts) -> Response:
    return _elsewhere(draft) or _stage(request, drafts, draft, "states", typed=draft.states_form())


@router.post("/states")
def choose_states(
    request: Request, typed: TheForm, draft: TheDraft, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    """Whichever button was pressed, the answers are kept."""
    if draft.is_made:
        return see(draft.address)
    draft.answer_states(typed)
    if typed["switch"] in ("bands", "values") and (column := draft.column("state")):
        draft.banded[column.header] = typed["switch"] == "bands"
    if typed["unseen"]:
        missing = [*draft.reading.missing, typed["unseen"]]
        draft.reading, draft.look = validate(Reading, dict(draft.reading) | {"missing": missing}), None
    draft.save(drafts)
    if typed["switch"] or (draft.file_name and draft.look is None):  # more rows, or the states as they now are
        return _to("columns" if typed["switch"] == "back" else "states", draft)
    try:
        draft.checked()
        draft.check_name(stores, visitor)
    except _MISTAKES as refusal:
        return _stage(request, drafts, draft, "states", 422, typed=draft.states_form(), trouble=Trouble.of(refusal))
    return _to("check", draft)


@router.get("/check")
def show_check(request: Request, draft: TheDraft, visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    if answer := _elsewhere(draft):
        return answer
    try:
        draft.try_out(stores, visitor, drafts)
        settings, replay = draft.settings(), None
    except Invalid as refusal:  # as when a mended file has a state that is new
        return _stage(request, drafts, draft, "states", typed=draft.states_form(), trouble=Trouble.of(refusal))
    if draft.replay:
        with suppress(NotFound):
            replay = jobs.describe_replay(stores, draft.replay, visitor.key, visitor.cohorts)
    return _stage(request, drafts, draft, "check", settings=settings, replay=replay)


@router.post("/confirm")
def confirm(
    request: Request, identifier: DraftId, typed: TheForm, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    with drafts.turn(identifier):
        draft = _draft(identifier, drafts)
        if answer := _elsewhere(draft):
            return answer
        try:
            if not draft.is_ready(typed["checked"]):
                return see(draft.link("/new/check", done="look again"))
            draft.check_name(stores, visitor)
            if draft.only_replays:
                made = TriedCohort(address=f"/replays/{draft.start_replay(stores, visitor, drafts)}")
            else:
                draft.make(stores, visitor, drafts)
                made = TriedCohort(address=link("/cohort", cohort=draft.name(), done="created"))
        except _MISTAKES as refusal:
            draft.claimed = None
            draft.save(drafts)
            return _stage(request, drafts, draft, "states", 422, typed=draft.states_form(), trouble=Trouble.of(refusal))
        made.id, made.is_made = draft.id, True
        made.add(drafts)  # in place of the file and the answers; a second click finds it
    return see(made.address)


@router.post("/cancel")
def cancel(identifier: DraftId, visitor: Visitor, stores: TheStores, drafts: TheDrafts) -> Response:
    with suppress(NotFound):
        TriedCohort.load(drafts, identifier).forget_rehearsal(stores, visitor)
    drafts.drop(identifier)
    return see("/")


def _new_draft(visitor: Caller) -> TriedCohort:
    """A key for one cohort can give it no other name."""
    return TriedCohort(fields={"name": visitor.cohorts[0]} if visitor.cohorts and len(visitor.cohorts) == 1 else {})


def _start_page(request: Request, drafts: Drafts, trouble: Trouble | None = None) -> Response:
    begun = [draft for draft in map(TriedCohort.model_validate_json, drafts.notes().values()) if not draft.is_made]
    return page(request, "starting/start.html", 422 if trouble else 200, begun=begun, trouble=trouble)


def _stage(
    request: Request, drafts: Drafts, draft: TriedCohort, part: str, status: int = 200, **context: Any
) -> Response:
    """A mended file, or an answer to a remark, leads back to the stage that was shown last."""
    if draft.address != (address := draft.link(f"/new/{part}")):
        draft.address = address
        draft.save(drafts)
    context["words"] = DEFAULT_WORDS
    with suppress(Invalid):
        context["words"] = draft.words()
    if part == "columns":
        context["words"] = _with_plain_words(context["words"])
    return page(request, f"starting/{part}.html", status, draft=draft, stage=part, **context)


def _with_plain_words(words: Words) -> Words:
    """She has not been asked for her own yet, and the service's would mean nothing to her."""
    return words.model_copy(update={noun: _PLAIN_WORDS[noun] for noun, word in words if word == noun})


def _elsewhere(draft: TriedCohort) -> Response | None:
    """Where to go, if the later stages are not for this draft now."""
    if draft.is_made:
        return see(draft.address)
    return _to("columns", draft) if draft.file_name and (draft.mistakes or not draft.first.receipt) else None


def _to(part: str, draft: TriedCohort) -> Response:
    return see(draft.link(f"/new/{part}"))
