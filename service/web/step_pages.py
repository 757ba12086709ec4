"""The pages of one step: its sheet, the proposed list, the call sheet, and the undo."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
import xxhash
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from nswhittle.service.cohorts.amending import taking_back
from nswhittle.service.cohorts.explaining import arms
from nswhittle.service.cohorts.sheets import call_sheets, spreadsheets
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet
from nswhittle.service.errors import Conflict, Invalid, TooLarge, Unavailable
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.downloads import call_sheet_response, table_response
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.drafts import Draft, DraftId
from nswhittle.service.web.forms import FormWithDraft, TheForm, Typed
from nswhittle.service.web.pages import CohortQuery, PageRoute, Step, ask, cohort_page, link, see
from nswhittle.service.web.reading_forms import OPTIONS, Trouble, answered, column_fields, reading_of
from nswhittle.service.web.visitors import VISITORS_ONLY, WRITERS_ONLY, Visitor

_MOST_ROWS = 1000  # on a page; a download has all
_NEW_HEADERS = "These headers are new to the cohort. Check the guesses below, and press “Read it again”."

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)

Format = Literal["csv", "xlsx"]
Arm = Annotated[str, Query(max_length=MAX_NAME_LENGTH)]


class SheetDraft(Draft):
    step: int  # the only one that it can become
    digest: str  # of the file
    budget: int | None = None
    force_in: list[str] = Field(default_factory=list)
    force_out: list[str] = Field(default_factory=list)

    def decide(self, stores: Stores, name: str, file: Path, key: str | None, dry_run: bool) -> CallSheet:
        choices = self.model_dump(include={"step", "budget", "force_in", "force_out"})
        how = reading_of(self.typed)
        return spreadsheets.step_from_sheet(stores, name, file, how, key, **choices, dry_run=dry_run)[0]

    def proposal(self, cohort: Cohort) -> str:
        """The same as long as the list would be."""
        choices = self.model_dump_json(exclude={"look"})
        return xxhash.xxh3_64_hexdigest(f"{cohort.version} {choices}".encode())


class Confirmed(BaseModel):
    """All that is left of a confirmed sheet: the rows on the list."""

    draft: str
    digest: str
    revision: str  # of its step, which may since have been undone and taken again
    others: dict[str, list[str | None]]


def _drafts(cohort: CohortQuery, visitor: Visitor, stores: TheStores) -> Drafts:
    return Drafts(stores, visitor.key, stores.audit.cohort(cohort).uid)


TheDrafts = Annotated[Drafts, Depends(_drafts)]


@router.get("/step", dependencies=WRITERS_ONLY)
def show_upload(request: Request, cohort: CohortQuery, stores: TheStores) -> Response:
    return cohort_page(request, stores, cohort, "step.html")


@router.post("/step")
def upload_sheet(
    request: Request, cohort: CohortQuery, step: Step, sent: FormWithDraft, stores: TheStores, drafts: TheDrafts
) -> Response:
    try:
        file = sent.chosen_file()
    except Invalid as refusal:
        return cohort_page(request, stores, cohort, "step.html", 422, trouble=Trouble.of(refusal))
    draft = SheetDraft(file_name=sent.file_name, step=step, digest=xxhash.xxh3_128_hexdigest(file.read_bytes()))
    draft.look_at(file, is_history=False)
    draft.add(drafts, file)
    return see(link("/step/review", cohort=cohort, draft=draft.id))


@router.get("/step/review", dependencies=WRITERS_ONLY)
def show_review(
    request: Request, cohort: CohortQuery, identifier: DraftId, stores: TheStores, drafts: TheDrafts
) -> Response:
    if answer := _already_confirmed(stores, cohort, drafts, identifier):
        return answer
    return _review_page(request, stores, cohort, drafts, SheetDraft.load(drafts, identifier))


@router.post("/step/read")
def read_again(cohort: CohortQuery, identifier: DraftId, typed: TheForm, drafts: TheDrafts) -> Response:
    """With other columns or options, with a remedy, or despite the doubts."""
    draft = SheetDraft.load(drafts, identifier)
    if typed["accept"] or typed["remedy"]:
        draft.fields = answered(draft.typed, typed)
    else:
        draft.fields = {name: text for name, text in typed.items() if name.startswith(("column:", *OPTIONS))}
    with draft.file(drafts) as file:
        draft.look_at(file, is_history=False)
    draft.save(drafts)
    return see(link("/step/review", cohort=cohort, draft=identifier))


@router.post("/step/choose")
def change_list(
    request: Request,
    cohort: CohortQuery,
    identifier: DraftId,
    typed: TheForm,
    stores: TheStores,
    drafts: TheDrafts,
    what: Literal["in", "out", "free", "budget"],
    arm: Arm = "",
) -> Response:
    """A change that gives no list is not kept."""
    draft = SheetDraft.load(drafts, identifier)
    changed, arm = draft.model_copy(), arm or typed["arm"]
    try:
        if what == "budget":
            changed.budget = typed.whole("budget", "The budget")
        elif not arm:
            raise Invalid("type the name as it stands in the sheet")
        else:
            changed.force_in = [each for each in draft.force_in if each != arm] + [arm] * (what == "in")
            changed.force_out = [each for each in draft.force_out if each != arm] + [arm] * (what == "out")
        if what != "free":
            with draft.file(drafts) as file:
                changed.decide(stores, cohort, file, None, dry_run=True)
    except (Invalid, Conflict) as refusal:
        return _review_page(request, stores, cohort, drafts, draft, refused=Trouble.of(refusal), asked=typed)
    changed.save(drafts)
    return see(link("/step/review", cohort=cohort, draft=identifier) + "#list")


@router.post("/step/confirm")
def confirm(
    cohort: CohortQuery, identifier: DraftId, typed: TheForm, visitor: Visitor, stores: TheStores, drafts: TheDrafts
) -> Response:
    with drafts.turn(identifier):
        if answer := _already_confirmed(stores, cohort, drafts, identifier):
            return answer
        draft, stored = SheetDraft.load(drafts, identifier), stores.audit.cohort(cohort)
        again = see(link("/step/review", cohort=cohort, draft=identifier, done="outdated"))
        if draft.step > stored.step and typed["proposal"] != draft.proposal(stored):
            return again
        try:
            with draft.file(drafts) as file:  # under its number, a step is taken once however often it is sent
                table = draft.decide(stores, cohort, file, visitor.key, dry_run=False).table
        except (Invalid, Conflict):
            return again
        others = table.select(table.columns[table.columns.index("state") + 1 :]).to_dict(as_series=False)
        revision = _revision(stores, stores.audit.cohort(cohort), draft.step) or ""
        kept = Confirmed(draft=draft.id, digest=draft.digest, revision=revision, others=others)
        with suppress(Unavailable):  # the step stands
            drafts.add(f"step-{draft.step}", kept.model_dump_json())
            drafts.drop(draft.id)
    return see(link("/call-sheet", cohort=cohort, step=draft.step, done="taken"))


@router.post("/step/cancel")
def cancel(cohort: CohortQuery, identifier: DraftId, drafts: TheDrafts) -> Response:
    drafts.drop(identifier)
    return see(link("/step", cohort=cohort))


@router.get("/call-sheet")
def show_call_sheet(
    request: Request, cohort: CohortQuery, step: Step, stores: TheStores, drafts: TheDrafts
) -> Response:
    sheet = _call_sheet(stores, cohort, drafts, step)
    is_imported = stores.audit.headers(stores.audit.cohort(cohort), step, step)[0].source == "imported"
    return cohort_page(request, stores, cohort, "call_sheet.html", is_imported=is_imported, **_shown(sheet))


@router.get("/list")
def download_list(
    cohort: CohortQuery, step: Step, stores: TheStores, drafts: TheDrafts, format: Format = "csv"
) -> Response:
    return call_sheet_response(_call_sheet(stores, cohort, drafts, step), format, for_excel=True)


@router.get("/blank-sheet")
def download_blank_sheet(cohort: CohortQuery, stores: TheStores, format: Format = "xlsx") -> Response:
    return table_response(call_sheets.blank_sheet(stores, cohort), f"{cohort}-sheet", format, for_excel=True)


@router.post("/undo")
def undo(
    request: Request,
    cohort: CohortQuery,
    step: Step,
    typed: TheForm,
    visitor: Visitor,
    stores: TheStores,
    drafts: TheDrafts,
) -> Response:
    stored = stores.audit.cohort(cohort)
    revision, name = _revision(stores, stored, step), f"{stored.settings.words.step} {step}"
    if revision and (not typed["sure"] or typed["revision"] != revision):
        what = f"Its sheet and its list are taken back, and {name} can be uploaded again. The record notes the undo."
        back = link("/cohort", cohort=cohort)
        return ask(request, Typed(revision=revision), f"Undo {name}?", what, f"Undo {name}", back=back)
    with drafts.turn(f"step-{step}"):
        if revision and revision == _revision(stores, stores.audit.cohort(cohort), step):
            taking_back.void_step(stores, cohort, step, visitor.key)
            drafts.drop(f"step-{step}")
    return see(link("/cohort", cohort=cohort, done="undone"))


def _review_page(
    request: Request,
    stores: Stores,
    name: str,
    drafts: Drafts,
    draft: SheetDraft,
    refused: Trouble | None = None,
    asked: Typed | None = None,
) -> Response:
    stored, menus = stores.audit.cohort(name), Typed()
    context: dict[str, Any] = {"draft": draft, "decision": None, "proposal": draft.proposal(stored)}
    if draft.step == stored.step + 1:
        try:
            with draft.file(drafts) as file:
                sheet = draft.decide(stores, name, file, None, dry_run=True)
        except (Invalid, TooLarge, Conflict) as refusal:
            context["trouble"] = Trouble.of(refusal)
            if draft.look and not draft.typed.under("column:") and not context["trouble"].are_doubts:
                headers = [column.header for column in draft.look.columns]
                usual = {role: header for role, header in stored.settings.reading.columns.items() if header in headers}
                menus = column_fields(draft.look.guess.columns | usual)
                if "no column is called" in str(refusal) and menus["column:arm"] and menus["column:state"]:
                    context["trouble"] = Trouble([_NEW_HEADERS])
        else:
            menus = column_fields(sheet.decision.receipt.columns if sheet.decision.receipt else {})
            last = _confirmed(stores, stored, drafts, stored.step)
            context |= _shown(sheet) | {"is_repeat": last and last.digest == draft.digest}
            context["names"] = [row.arm for row in arms.list_arms(stores, name, 0, _MOST_ROWS, "arm").items]
    context |= {"typed": Typed(menus | draft.typed), "refused": refused, "asked": asked or Typed()}
    return cohort_page(request, stores, name, "step_review.html", 422 if refused else 200, **context)


def _shown(sheet: CallSheet) -> dict[str, Any]:
    others = sheet.table.columns[sheet.table.columns.index("state") + 1 :]
    return {"decision": sheet.decision, "rows": sheet.table.head(_MOST_ROWS).rows(named=True), "others": others}


def _call_sheet(stores: Stores, name: str, drafts: Drafts, step: int) -> CallSheet:
    """With the sheet's other columns, for as long as they are kept."""
    decision, table = call_sheets.stored_call_sheet(stores, name, step)
    kept = _confirmed(stores, stores.audit.cohort(name), drafts, step)
    others = [pl.Series(header, cells, pl.String) for header, cells in kept.others.items()] if kept else []
    return CallSheet(decision, table.with_columns(others) if all(len(c) == table.height for c in others) else table)


def _already_confirmed(stores: Stores, name: str, drafts: Drafts, identifier: str) -> Response | None:
    stored = stores.audit.cohort(name)
    kept = _confirmed(stores, stored, drafts, stored.step)
    return see(link("/call-sheet", cohort=name, step=stored.step)) if kept and kept.draft == identifier else None


def _confirmed(stores: Stores, cohort: Cohort, drafts: Drafts, step: int) -> Confirmed | None:
    with suppress(Unavailable):  # a stored list needs only SQL
        if note := drafts.note(f"step-{step}"):
            kept = Confirmed.model_validate_json(note)
            return kept if kept.revision == _revision(stores, cohort, step) else None
    return None


def _revision(stores: Stores, cohort: Cohort, step: int) -> str | None:
    return next((header.revision for header in stores.audit.headers(cohort, step, step)), None)
