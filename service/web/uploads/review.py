"""The review that every upload gets before anything is stored, and the routes of its controls."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from fastapi import APIRouter, Query, Response

from nswhittle.service.errors import Conflict, Invalid, TooLarge
from nswhittle.service.files.headers import header_key
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Remark
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.traces import review as readings
from nswhittle.service.traces.preview import preview
from nswhittle.service.web.common.forms import FormWithDraft, TheForm, Typed
from nswhittle.service.web.common.pages import PageRoute, link, see
from nswhittle.service.web.common.trouble import Trouble
from nswhittle.service.web.common.visitors import VISITORS_ONLY
from nswhittle.service.web.uploads.drafts import Draft, DraftId, TheDrafts
from nswhittle.service.web.uploads.reading_forms import edited_one_by_one, fields_of

Result = TypeVar("Result")

router = APIRouter(prefix="/upload", route_class=PageRoute, dependencies=VISITORS_ONLY)


class Role(NamedTuple):
    """A menu of the file's columns."""

    role: str
    label: str
    hint: str = ""
    needed: bool = False


@dataclass(frozen=True)
class UploadReview(Generic[Result]):
    draft: Draft
    roles: Sequence[Role]
    tried: Result | None  # what the file gives if the open doubts are overruled; None if it has a fault
    trouble: list[Remark]  # the faults, or else the doubts that are still open

    @property
    def result(self) -> Result | None:
        """Only once nothing stands in the way of confirming."""
        return None if self.trouble else self.tried

    @property
    def lacks_columns(self) -> bool:
        return any(remark.code == "no_column" for remark in self.trouble)

    def typed(self, receipt: Receipt | None) -> Typed:
        """The menus show the columns that were read. If none could be, they show guesses."""
        look = self.draft.look
        columns = receipt.columns if receipt else look.guess.columns if look else {}
        return form_of(self.draft, {f"column:{role}": header for role, header in columns.items()})


def reviewed(
    draft: Draft, drafts: Drafts, attempt: Callable[[Path, Reading], Result], roles: Sequence[Role], **looking: Any
) -> UploadReview[Result]:
    """`attempt` must store nothing. `looking` is what `preview` takes, such as the cohort's `usual` columns."""
    try:
        with draft.file(drafts) as file:
            if draft.look is None:
                look_at(draft, file, **looking)
                draft.id_column = _id_column(draft, looking.get("usual", {}))
                draft.save(drafts)
            if draft.mistakes:
                return UploadReview(draft, roles, None, mistakes_in(draft))
            found = readings.reviewed(lambda reading: attempt(file, reading), draft.reading, draft.overruled)
    except (Invalid, Conflict) as refusal:
        return UploadReview(draft, roles, None, readings.remarks_of(refusal))
    return UploadReview(draft, roles, found.result, found.remarks)


def look_at(draft: Draft, file: Path, **looking: Any) -> None:
    """Whether a table has a header is guessed once for each, until she has said it herself."""
    table = f"{draft.digest} {draft.reading.sheet}"
    with suppress(Invalid, TooLarge):  # reading it says what is wrong
        if not draft.said_header and draft.header_guessed_for != table:
            draft.look = preview(file, draft.reading.model_copy(update={"columns": {}, "no_header": False}), **looking)
            draft.reading = draft.reading.model_copy(update={"no_header": draft.look.guess.no_header})
            draft.header_guessed_for = table
        if draft.look is None or draft.reading.columns:
            draft.look = preview(file, draft.reading, guess_header=False, **looking)


def form_of(draft: Draft, columns: Mapping[str, str]) -> Typed:
    """The fields of the draft's reading, with these menus, and with each mistake as it was typed."""
    typed = Typed.showing({**fields_of(draft.reading), **columns})
    typed |= {name: text for name, (text, _) in draft.mistakes.items()}
    typed.notes = {name: cause for name, (_, cause) in draft.mistakes.items()}
    return typed


def mistakes_in(draft: Draft) -> list[Remark]:
    return [Remark(code="mistake", message=cause) for _, cause in draft.mistakes.values()]


def take_form(draft: Draft, typed: Typed) -> None:
    """The form of menus and file settings. An empty box is not sent, so it is named here."""
    draft.said_header |= bool(typed["no_header"]) != draft.reading.no_header
    draft.reading, draft.mistakes = edited_one_by_one(draft.reading, Typed({"no_header": ""} | typed))
    draft.look = None


def leave_unread(draft: Draft, headers: Iterable[str], but: Iterable[str] = ()) -> None:
    """The readers would otherwise find a column by its name, or by what the cohort remembers."""
    in_use = {*draft.reading.columns.values(), *but}
    unread = [header for header in dict.fromkeys([*draft.reading.unread, *headers]) if header not in in_use]
    draft.reading = draft.reading.model_copy(update={"unread": unread})


def taken_off(typed: Typed) -> dict[str, str]:
    """By role, the header that a menu showed until she set it to none."""
    return {role: header for role, header in typed.under("was:").items() if not typed[f"column:{role}"]}


def _id_column(draft: Draft, usual: Mapping[str, str]) -> str | None:
    """As the readers find it."""
    named = draft.reading.columns.get("arm")
    headers = {header_key(column.header): column.header for column in (draft.look.columns if draft.look else [])}
    keys = map(header_key, [named] if named else [usual.get("arm", "arm"), "arm"])
    return next((headers[key] for key in keys if key in headers), None)


@router.post("/read")
def read_again(identifier: DraftId, typed: TheForm, drafts: TheDrafts) -> Response:
    draft = Draft.load(drafts, identifier)
    take_form(draft, typed)
    off = taken_off(typed).items()  # a mere guess was never read, so needs no such note
    leave_unread(
        draft, [header for role, header in off if typed["were_read"] or header_key(header) == header_key(role)]
    )
    draft.save(drafts)
    return see(draft.address)


@router.post("/answer")
def settle(identifier: DraftId, typed: TheForm, drafts: TheDrafts) -> Response:
    """One remark: `overrule` is its key, or `choice` is OPTION=VALUE, or `answer` and `value` make that together.

    `take_back` is a role whose cells are to be read as they stand again.
    """
    draft = Draft.load(drafts, identifier)
    option, _, value = (typed["choice"] or typed["answer"] + typed["value"]).partition("=")
    if typed["overrule"]:
        draft.overruled = [*dict.fromkeys([*draft.overruled, typed["overrule"]])]
    elif typed["take_back"]:
        kept = {role: cells for role, cells in draft.reading.read_as.items() if role != typed["take_back"]}
        draft.reading, draft.look = draft.reading.model_copy(update={"read_as": kept}), None
    elif value:
        try:
            draft.reading, draft.look = draft.reading.answered(option, value), None
            draft.mistakes.pop(option, None)
        except Invalid as refusal:
            draft.mistakes[option] = value, " ".join(Trouble.of(refusal).lines)
    draft.save(drafts)
    return see(draft.address)


@router.post("/mend")
def mend(identifier: DraftId, sent: FormWithDraft, drafts: TheDrafts) -> Response:
    draft = Draft.load(drafts, identifier)
    draft.take_file(drafts, sent)
    return see(draft.address)


@router.post("/cancel")
def cancel(
    identifier: DraftId, drafts: TheDrafts, then: Annotated[str, Query(pattern=r"^/[a-z][a-z/-]*$")], cohort: str = ""
) -> Response:
    drafts.drop(identifier)
    return see(link(then, cohort=cohort))
