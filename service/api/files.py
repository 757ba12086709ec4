"""Routes that take or give files: a step from a spreadsheet, a warm start, and exports."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from nswhittle.service.cohorts.sheets import blank_sheets, call_sheets, spreadsheets
from nswhittle.service.cohorts.sheets.exporting import audit_frames
from nswhittle.service.files.writing import write_table
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import UPLOAD_DOCS, Upload
from nswhittle.service.http.context import CohortName, StepNumber, TheStores
from nswhittle.service.http.downloads import CSV, XLSX, call_sheet_response, file_response, table_response
from nswhittle.service.http.reading import TheReading
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.schemas.files import CallSheetView, ImportView
from nswhittle.service.schemas.register import Registered
from nswhittle.service.schemas.views import Corrected
from nswhittle.service.traces.rewards import parse_caps

router = APIRouter(prefix="/cohorts/{cohort}", tags=["Files"])

PARQUET = "application/vnd.apache.parquet"
_FORMAT = Query(description="The kind of file to send back")
_UNCHANGED = {"model": Corrected, "description": "The audit held all of it already, as in a retry"}
_HEADERS = {
    "NSWhittle-Step": "The step's number",
    "NSWhittle-Receipt": "The step's receipt as percent-encoded JSON, with long lists cut short",
    "NSWhittle-Warnings": "The step's warnings, each percent-encoded, with semicolons between",
}

ListFormat = Annotated[Literal["csv", "xlsx", "json"], _FORMAT]


def _count(description: str) -> Any:
    return Query(ge=0, le=MAX_COUNT, description=description)


def _gives(description: str, *media_types: str) -> dict[str, Any]:
    return {"description": description, "content": {media_type: {} for media_type in media_types}}


def _call_sheet(description: str) -> dict[str, Any]:
    headers = {name: {"description": text, "schema": {"type": "string"}} for name, text in _HEADERS.items()}
    return _gives(description, CSV, XLSX) | {"model": CallSheetView, "headers": headers}


@router.post(
    "/lists",
    status_code=201,
    response_class=Response,
    responses={201: _call_sheet("The new step's list"), 200: _call_sheet("A retry, or a dry run")},
    openapi_extra=UPLOAD_DOCS,
)
def take_step_from_file(
    cohort: CohortName,
    caller: Writer,
    file: Upload,
    reading: TheReading,
    stores: TheStores,
    force_in: Annotated[
        list[str], Query(default_factory=list, description="An arm to activate, or ARM=ACTION; repeat it")
    ],
    force_out: Annotated[list[str], Query(default_factory=list, description="An arm to leave out; repeat it")],
    cap: Annotated[list[str], Query(default_factory=list, description="ACTION=N, a cap for this step; repeat it")],
    step: Annotated[int | None, _count("The step's number. Giving it makes a retry safe")] = None,
    budget: Annotated[
        float | None, Query(ge=0, allow_inf_nan=False, description="In place of the cohort's budget, for this step")
    ] = None,
    dry_run: Annotated[bool, Query(description="Work out the list, but store nothing")] = False,
    format: ListFormat = "csv",
) -> Response:
    """Upload one step's spreadsheet, with the columns `arm` and `state`, and get the arms to activate.

    The sheet's other columns, such as a name and a phone number, come back beside each arm. Only the
    cohort's details are stored.
    """
    sheet, is_new = spreadsheets.step_from_sheet(
        stores,
        cohort,
        file,
        reading,
        caller.key,
        step=step,
        budget=budget,
        force_in=force_in,
        force_out=force_out,
        dry_run=dry_run,
        caps=parse_caps(cap),
    )
    return call_sheet_response(sheet, format, 201 if is_new else 200)


@router.get("/lists/{step}", response_class=Response, responses={200: _call_sheet("The step's list")})
def get_list(
    cohort: CohortName,
    step: StepNumber,
    stores: TheStores,
    format: ListFormat = "csv",
    action: Annotated[str | None, Query(description="Only the arms that get this action")] = None,
    worker: Annotated[str | None, Query(description="Only this worker's arms")] = None,
) -> Response:
    """A stored decision as a table, with each arm's state and details."""
    sheet = call_sheets.stored_call_sheet(stores, cohort, step)
    return call_sheet_response(sheet.only(action=action, worker=worker), format)


@router.get("/sheet", response_class=Response, responses={200: _gives("The sheet", CSV, XLSX)})
def get_blank_sheet(
    cohort: CohortName,
    stores: TheStores,
    format: Annotated[Literal["csv", "xlsx"], _FORMAT] = "csv",
    absent: Annotated[bool, Query(description="With the arms that have been absent")] = False,
) -> Response:
    """A sheet for the next step, with a row for each arm and its state left to fill in."""
    return table_response(blank_sheets.blank_sheet(stores, cohort, absent), f"{cohort}-sheet", format)


@router.post("/trace", status_code=201, openapi_extra=UPLOAD_DOCS)
def import_trace(
    cohort: CohortName, caller: Writer, file: Upload, reading: TheReading, stores: TheStores
) -> ImportView:
    """Start from a history: it becomes the first steps of a cohort that has taken none."""
    return spreadsheets.import_file(stores, cohort, file, reading, caller.key)


@router.post("/corrections/file", status_code=201, responses={200: _UNCHANGED}, openapi_extra=UPLOAD_DOCS)
def correct_from_file(
    cohort: CohortName, caller: Writer, file: Upload, reading: TheReading, stores: TheStores, response: Response
) -> Corrected:
    """Correct past steps from a table with the columns `step` and `arm`, and `state` or `action` or both.

    A step is given as the cohort's files call it, or by a date that falls in it.
    An empty cell leaves that fact as it is.
    """
    result = spreadsheets.correct_from_file(stores, cohort, file, reading, caller.key)
    response.status_code = 201 if result.changed else 200
    return result


@router.post("/register/file", openapi_extra=UPLOAD_DOCS)
def register_from_file(
    cohort: CohortName,
    caller: Writer,
    file: Upload,
    reading: TheReading,
    stores: TheStores,
    dry_run: Annotated[bool, Query(description="Say what would change, and store nothing")] = False,
    already_done: Annotated[bool, Query(description="Those who leave the latest list got their action first")] = False,
) -> Registered:
    """Add or change arms from a table with the column `arm`, and one for each detail, label or other lasting fact.

    An empty cell leaves that fact as it is.
    """
    return spreadsheets.register_file(
        stores, cohort, file, reading, caller.key, dry_run=dry_run, already_done=already_done
    )


@router.get("/trace", response_class=Response, responses={200: _gives("The trace", CSV, PARQUET)})
def export_trace(
    cohort: CohortName, stores: TheStores, format: Annotated[Literal["csv", "parquet"], _FORMAT] = "csv"
) -> Response:
    """The audit as a long table, which a replay reads back."""
    frames, media_type = audit_frames(stores, cohort), CSV if format == "csv" else PARQUET
    return file_response(lambda path: write_table(frames, path, format), f"{cohort}.{format}", media_type)
