"""The pages that correct a cohort's past: one arm at a time, or from a sheet that is reviewed first."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import xxhash
from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from nswhittle.service.cohorts.amending import corrections
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.phrases import capital, one
from nswhittle.service.cohorts.sheets import spreadsheets
from nswhittle.service.cohorts.sheets.naming_steps import calendar_of
from nswhittle.service.errors import Invalid
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import Correction, CorrectionRequest
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.views import Corrected, CorrectionView
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.lookalikes import lookalike_ids
from nswhittle.service.web.common.forms import FormWithDraft, TheForm, Typed
from nswhittle.service.web.common.pages import CohortQuery, PageRoute, Text, cohort_page, link, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY, WRITERS_ONLY, Visitor
from nswhittle.service.web.record.record_pages import newest_first
from nswhittle.service.web.uploads.drafts import Draft, DraftId, TheDrafts
from nswhittle.service.web.uploads.review import Role, UploadReview, reviewed

router = APIRouter(prefix="/corrections", route_class=PageRoute, dependencies=VISITORS_ONLY)


class Proposed(NamedTuple):
    """What a sheet of corrections says, and what of it is new."""

    corrections: list[Correction]
    receipt: Receipt
    changes: list[CorrectionView]

    def signature(self) -> str:
        return xxhash.xxh3_64_hexdigest(to_json([each.model_dump(exclude={"at"}) for each in self.changes]))


@router.get("")
def show_corrections(
    request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0, arm: Text = ""
) -> Response:
    return _corrections_page(request, stores, cohort, Typed(arm=arm), offset)


@router.post("")
def correct_one(request: Request, cohort: CohortQuery, typed: TheForm, visitor: Visitor, stores: TheStores) -> Response:
    stored = stores.audit.cohort(cohort)
    settings = stored.settings
    states = {str(row): state for row, state in enumerate(settings.states)} | {"unseen": None}
    actions = {str(code): name for code, name in enumerate(settings.action_names)} | {"yes": True, "no": False}
    try:
        given: dict[str, Any] = {"step": calendar_of(stores, stored).step(typed["step"]), "arm": typed["arm"]}
        _check_arm(typed["arm"], load_directory(stores, stored).positions)
        given |= {"state": states[typed["state"]]} if typed["state"] in states else {}
        given |= {"action": actions[typed["action"]]} if typed["action"] in actions else {}
        asked = validate(CorrectionRequest, {"corrections": [given]})
        return _to_corrections(cohort, corrections.correct(stores, cohort, asked.corrections, visitor.key))
    except Invalid as refusal:
        return _corrections_page(request, stores, cohort, typed, 0, "one", Trouble.of(refusal))


@router.post("/file")
def upload_corrections(
    request: Request, cohort: CohortQuery, sent: FormWithDraft, stores: TheStores, drafts: TheDrafts
) -> Response:
    try:
        return see(Draft().begin(drafts, sent, "/corrections/review", cohort).address)
    except Invalid as refusal:
        return _corrections_page(request, stores, cohort, Typed(), 0, "file", Trouble.of(refusal))


@router.get("/review", dependencies=WRITERS_ONLY)
def show_review(
    request: Request, cohort: CohortQuery, identifier: DraftId, stores: TheStores, drafts: TheDrafts
) -> Response:
    review, calendar = _review(stores, cohort, drafts, identifier), calendar_of(stores, stores.audit.cohort(cohort))
    return cohort_page(request, stores, cohort, "record/corrections_review.html", review=review, calendar=calendar)


@router.post("/confirm")
def confirm(
    cohort: CohortQuery, identifier: DraftId, typed: TheForm, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    with drafts.turn(identifier):
        if drafts.note(identifier) is None:  # a second click
            return see(link("/corrections", cohort=cohort))
        review = _review(stores, cohort, drafts, identifier)
        if not review.result or review.result.signature() != typed["signature"]:
            return see(review.draft.link("/corrections/review", done="look again"))
        result = corrections.correct(stores, cohort, review.result.corrections, visitor.key)
        drafts.drop(identifier)
    return _to_corrections(cohort, result)


def _review(stores: Stores, name: str, drafts: Drafts, identifier: str) -> UploadReview[Proposed]:
    def propose(file: Path, reading: Reading) -> Proposed:
        found, receipt = spreadsheets.corrections_from_file(stores, name, file, reading)
        return Proposed(found, receipt, corrections.preview_corrections(stores, name, found))

    settings = stores.audit.cohort(name).settings
    known = {"states": settings.states, "actions": list(settings.actions), "usual": settings.reading.columns}
    return reviewed(Draft.load(drafts, identifier), drafts, propose, _roles(settings), kind="corrections", **known)


def _check_arm(arm: str, known: Collection[str]) -> None:
    if arm not in known:
        names = list(known)
        like = [quoted(names[place]) for _, place in lookalike_ids([arm], names) if place is not None]
        raise Invalid(f"this cohort has no arm {quoted(arm)}" + (f"; did you mean {like[0]}?" if like else ""))


def _roles(settings: CohortSettings) -> list[Role]:
    words = settings.words
    action = (
        ("What was done", "An action, or rest") if settings.actions else (f"Had {one(words.activation)}", "Yes or no")
    )
    return [
        Role("arm", capital(words.arm), "The id", needed=True),
        Role("step", capital(words.step), "Its number or a date", needed=True),
        Role("state", "State", "As it really was"),
        Role("action", *action),
    ]


def _to_corrections(name: str, result: Corrected) -> Response:
    return see(link("/corrections", cohort=name, done="corrected" if result.changed else "unchanged"))


def _corrections_page(
    request: Request,
    stores: Stores,
    name: str,
    typed: Typed,
    offset: int,
    at_fault: str | None = None,
    trouble: Trouble | None = None,
) -> Response:
    made = newest_first(corrections.list_corrections, stores, name, offset)
    context = {"corrections": made, "offset": offset, "typed": typed, "at_fault": at_fault, "trouble": trouble}
    context["calendar"] = calendar_of(stores, stores.audit.cohort(name))
    return cohort_page(request, stores, name, "record/corrections.html", 422 if trouble else 200, **context)
