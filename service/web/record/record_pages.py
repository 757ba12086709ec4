"""The pages of a cohort's past: its lists, the audit's events, and the exports."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from nswhittle.service.cohorts.explaining import reports
from nswhittle.service.cohorts.sheets import archiving
from nswhittle.service.cohorts.sheets.exporting import audit_frames
from nswhittle.service.files.writing import write_table
from nswhittle.service.http.context import Offset, TheStores
from nswhittle.service.http.downloads import CSV, attachment
from nswhittle.service.schemas.views import Page, page_of
from nswhittle.service.store.stores import Stores
from nswhittle.service.web.common.pages import PAGE_SIZE, CohortQuery, PageRoute, cohort_page
from nswhittle.service.web.common.visitors import VISITORS_ONLY

Item = TypeVar("Item")

router = APIRouter(route_class=PageRoute, dependencies=VISITORS_ONLY)


@router.get("/record")
def show_record(request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0) -> Response:
    events = newest_first(reports.list_events, stores, cohort, offset)
    return cohort_page(request, stores, cohort, "record/record.html", events=events, offset=offset)


@router.get("/lists")
def show_lists(request: Request, cohort: CohortQuery, stores: TheStores, offset: Offset = 0) -> Response:
    steps = newest_first(reports.list_steps, stores, cohort, offset)
    return cohort_page(request, stores, cohort, "record/lists.html", steps=steps, offset=offset)


@router.get("/export")
def download_export(cohort: CohortQuery, stores: TheStores) -> Response:
    return _download(f"{cohort}.csv", CSV, lambda path: write_table(audit_frames(stores, cohort), path, "csv"))


@router.get("/archive")
def download_archive(cohort: CohortQuery, stores: TheStores) -> Response:
    return _download(f"{cohort}.zip", "application/zip", partial(archiving.archive_cohort, stores, cohort))


def newest_first(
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
