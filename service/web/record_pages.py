"""The pages of a cohort's past: corrections, the audit's events, and the exports."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from nswhittle.service.cohorts.amending import corrections
from nswhittle.service.cohorts.explaining import reports
from nswhittle.service.cohorts.sheets import archiving, spreadsheets
from nswhittle.service.cohorts.sheets.exporting import audit_frames
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files.writing import write_table
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.downloads import CSV, attachment
from nswhittle.service.schemas.changes import CorrectionRequest
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.views import Corrected, Page, page_of
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.forms import FormWithFile, TheForm, Typed
from nswhittle.service.web.pages import PAGE_SIZE, CohortQuery, PageRoute, Text, cohort_page, link, see
from nswhittle.service.web.reading_forms import Trouble, reading_of
from nswhittle.service.web.visitors import VISITORS_ONLY, Visitor

Item = TypeVar("Item")

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("/record")
def show_record(request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0) -> Response:
    events = _newest_first(reports.list_events, stores, cohort, offset)
    return cohort_page(request, stores, cohort, "record.html", events=events, offset=offset)


@router.get("/lists")
def show_lists(request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0) -> Response:
    steps = _newest_first(reports.list_steps, stores, cohort, offset)
    return cohort_page(request, stores, cohort, "lists.html", steps=steps, offset=offset)


@router.get("/export")
def download_export(cohort: CohortQuery, stores: TheStores) -> Response:
    return _download(f"{cohort}.csv", CSV, lambda path: write_table(audit_frames(stores, cohort), path, "csv"))


@router.get("/archive")
def download_archive(cohort: CohortQuery, stores: TheStores) -> Response:
    return _download(f"{cohort}.zip", "application/zip", partial(archiving.archive_cohort, stores, cohort))


@router.get("/corrections")
def show_corrections(
    request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0, arm: Text = ""
) -> Response:
    return _corrections_page(request, stores, cohort, Typed(arm=arm), offset)


@router.post("/corrections")
def correct_one(request: Request, cohort: CohortQuery, typed: TheForm, visitor: Visitor, stores: TheStores) -> Response:
    settings = stores.audit.cohort(cohort).settings
    states = {str(row): state for row, state in enumerate(settings.states)} | {"unseen": None}
    try:
        one: dict[str, Any] = {"step": typed.whole("step", f"The {settings.words.step}", least=1), "arm": typed["arm"]}
        one |= {"state": states[typed["state"]]} if typed["state"] in states else {}
        one |= {"action": typed["action"] == "yes"} if typed["action"] else {}
        asked = validate(CorrectionRequest, {"corrections": [one]})
        return _to_corrections(cohort, corrections.correct(stores, cohort, asked.corrections, visitor.key))
    except Invalid as refusal:
        return _corrections_page(request, stores, cohort, typed, 0, "one", Trouble.of(refusal))


@router.post("/corrections/file")
def correct_from_file(
    request: Request, cohort: CohortQuery, sent: FormWithFile, visitor: Visitor, stores: TheStores
) -> Response:
    try:
        how = reading_of(sent.typed)
        return _to_corrections(
            cohort, spreadsheets.correct_from_file(stores, cohort, sent.chosen_file(), how, visitor.key)
        )
    except (Invalid, TooLarge) as refusal:
        return _corrections_page(request, stores, cohort, sent.typed, 0, "file", Trouble.of(refusal))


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
    made = _newest_first(corrections.list_corrections, stores, name, offset)
    context = {"corrections": made, "offset": offset, "typed": typed, "at_fault": at_fault, "trouble": trouble}
    return cohort_page(request, stores, name, "corrections.html", 422 if trouble else 200, **context)


def _newest_first(
    oldest_first: Callable[[Stores, str, int, int], Page[Item]], stores: Stores, name: str, offset: int
) -> Page[Item]:
    total = oldest_first(stores, name, 0, 1).total
    start, end = max(total - offset - PAGE_SIZE, 0), total - offset
    return page_of(oldest_first(stores, name, start, end - start).items[::-1] if end > 0 else [], total, offset)


def _download(name: str, media_type: str, write: Callable[[Path], object]) -> Response:
    """Written whole first, so that a failure is not half a download."""
    folder = TemporaryDirectory(prefix="nswhittle-")
    write(path := Path(folder.name, "download"))
    return FileResponse(path, 200, attachment(name), media_type, BackgroundTask(folder.cleanup))
