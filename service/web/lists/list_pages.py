"""A confirmed list: its page, the sheets for its actions and workers, and the undo."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, NamedTuple

import polars as pl
from fastapi import APIRouter, Query, Request, Response

from nswhittle.service.cohorts.amending import voiding
from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.sheets import call_sheets
from nswhittle.service.cohorts.sheets.call_sheets import CallSheet
from nswhittle.service.http.context import TheStores
from nswhittle.service.http.downloads import table_response
from nswhittle.service.quoting import counted, listed
from nswhittle.service.schemas.actions import Worker
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.store.drafts import Drafts
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common import wording
from nswhittle.service.web.common.forms import TheForm, Typed
from nswhittle.service.web.common.pages import CohortQuery, Format, PageRoute, Step, ask, cohort_page, link, see
from nswhittle.service.web.common.step_names import StepNames
from nswhittle.service.web.common.visitors import VISITORS_ONLY, Visitor
from nswhittle.service.web.lists.confirmed import Confirmed, note_name
from nswhittle.service.web.uploads.drafts import TheDrafts

MOST_ROWS = 1000  # on a page; a download has all

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)

Part = Annotated[str | None, Query(max_length=MAX_NAME_LENGTH)]


class Total(NamedTuple):
    """One action's part of a list, or one worker's."""

    name: str
    arms: int
    limit: int | None
    cost: float
    skipped: int  # of its arms, those who have left since


@router.get("/call-sheet")
def show_call_sheet(
    request: Request,
    cohort: CohortQuery,
    step: Step,
    stores: TheStores,
    drafts: TheDrafts,
    action: Part = None,
    worker: Part = None,
) -> Response:
    sheet = _call_sheet(stores, cohort, drafts, step).only(action=action, worker=worker)
    header = stores.audit.headers(stores.audit.cohort(cohort), step, step)[0]
    part = {"action": action, "worker": worker}
    context = {"is_imported": header.source == "imported", "made_at": header.at, "part": part}
    return cohort_page(
        request, stores, cohort, "lists/call_sheet.html", **context, **shown(sheet, header.terms.workers)
    )


@router.get("/list")
def download_list(
    cohort: CohortQuery,
    step: Step,
    stores: TheStores,
    drafts: TheDrafts,
    format: Format = "csv",
    action: Part = None,
    worker: Part = None,
) -> Response:
    """The workbook is for callers: her own words and number for the step, and no index. CSV is the API's."""
    sheet = _call_sheet(stores, cohort, drafts, step).only(action=action, worker=worker)
    number = StepNames(stores, cohort).number(step)
    table = sheet.table
    if format == "xlsx":
        table = table.drop("index").with_columns(pl.col("reason").replace(wording.REASONS), step=number)
        table = table.rename(_own_headers(stores.audit.cohort(cohort).settings, table.columns))
    name = "-".join(filter(None, [cohort, str(number), action, worker]))
    return table_response(table, name, format, for_excel=True)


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
    revision = stores.audit.revision(stored, step)
    if revision and (not typed["sure"] or typed["revision"] != revision):
        name = StepNames(stores, cohort)(step)
        what = f"Its sheet and its list are taken back, and {name} can be uploaded again. The record notes the undo."
        what = " ".join([what, *(_lost_by_undo(stores, stored) if step == stored.step else ())])
        back = link("/cohort", cohort=cohort)
        return ask(request, Typed(revision=revision), f"Undo {name}?", what, f"Undo {name}", back=back)
    with drafts.turn(note_name(step)):
        if revision and revision == stores.audit.revision(stores.audit.cohort(cohort), step):
            voiding.void_step(stores, cohort, step, visitor.key)
            drafts.drop(note_name(step))
    return see(link("/cohort", cohort=cohort, done="undone"))


def shown(sheet: CallSheet, workers: Mapping[str, Worker]) -> dict[str, Any]:
    """What the templates of a list need."""
    capacities = {name: worker.capacity for name, worker in workers.items()}
    return {
        "sheet": sheet,
        "decision": sheet.decision,
        "rows": sheet.table.head(MOST_ROWS).rows(named=True),
        "totals": {
            "action": _totals(sheet, "action", sheet.decision.caps or {}),
            "worker": _totals(sheet, "worker", capacities),
        },
    }


def _own_headers(settings: CohortSettings, taken: Collection[str]) -> dict[str, str]:
    """A list that comes back filled in must not pass off its old states as new ones."""
    own = {"step": settings.words.step, "arm": settings.reading.columns.get("arm", settings.words.arm)}
    own["state"] = "state when listed"
    in_use = [header.lower() for header in (*taken, *own.values())]
    return {column: header for column, header in own.items() if in_use.count(header.lower()) == 1}


def _lost_by_undo(stores: Stores, cohort: Cohort) -> Iterator[str]:
    """What else came with the latest step."""
    directory, flags = load_directory(stores, cohort), stores.audit.undo(cohort).flags
    for flag, what in (("opted_out", "opt-out"), ("retired", "retirement")):
        arms = [arm for arm, before in flags.get(flag, {}).items() if not before and arm in getattr(directory, flag)]
        if names := [*filter(None, map(directory.name_at, arms))]:
            yield f"The {what} of {listed(names, 10)} came with it, and goes too: record it again if it still holds."
    if cohort.settings.details or cohort.settings.labels:
        yield "Any detail or label that its sheet changed is put back."
    made = stores.audit.corrections(cohort, cohort.step, cohort.step)[cohort.step]
    if count := sum(len(each.arms) for each in made.values()):
        yield f"The {counted(count, 'correction')} to it will go too."


def _totals(sheet: CallSheet, column: str, limits: Mapping[str, int | None]) -> list[Total]:
    if not sheet.has(column):
        return []
    names, costs = sheet.table[column].to_list(), Counter[str]()
    for name, cost in zip(names, sheet.table["cost"] if sheet.has("cost") else (), strict=False):
        costs[name] += cost
    counts = Counter(names)
    skipped = Counter(sheet.table.drop_nulls("note")[column] if sheet.has("note") else ())
    return [Total(name, counts[name], limits.get(name), costs[name], skipped[name]) for name in sheet.choices[column]]


def _call_sheet(stores: Stores, name: str, drafts: Drafts, step: int) -> CallSheet:
    """With the sheet's other columns, for as long as they are kept."""
    sheet, cohort = call_sheets.stored_call_sheet(stores, name, step), stores.audit.cohort(name)
    kept = Confirmed.load(stores, cohort, drafts, step)
    return kept.added_to(sheet, load_directory(stores, cohort)) if kept else sheet
