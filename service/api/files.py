"""Routes that take or give files: a step from a spreadsheet, a warm start, and exports."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse

from nswhittle.service.cohorts import lifecycle, spreadsheets, steps
from nswhittle.service.cohorts.exporting import audit_frames
from nswhittle.service.files.writing import write_table
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import UPLOAD_DOCS, Upload
from nswhittle.service.http.context import CohortName, StepNumber, TheStores
from nswhittle.service.http.downloads import CSV, attachment, list_response
from nswhittle.service.schemas.fields import MAX_COUNT
from nswhittle.service.schemas.views import CohortView
from nswhittle.service.traces.rewards import parse_columns

router = APIRouter(prefix="/cohorts/{cohort}", tags=["Files"])

PARQUET = "application/vnd.apache.parquet"


async def _file_options(
    column: Annotated[list[str], Query(default_factory=list, description="ROLE=NAME, such as arm=patient_id")],
    encoding: Annotated[str | None, Query(description="Needed only where the file leaves it open")] = None,
    sheet: Annotated[str | None, Query(description="Of a workbook with several")] = None,
) -> dict[str, Any]:
    return {"columns": parse_columns(column), "encoding": encoding, "sheet": sheet}


FileOptions = Annotated[dict[str, Any], Depends(_file_options)]
OptionalCount = Annotated[int | None, Query(ge=0, le=MAX_COUNT)]


def _gives(description: str, *media_types: str) -> dict[str, Any]:
    return {"description": description, "content": {media_type: {} for media_type in media_types}}


@router.post(
    "/lists",
    status_code=201,
    response_class=Response,
    responses={201: _gives("The new step's list", CSV), 200: _gives("A retry, or a dry run", CSV)},
    openapi_extra=UPLOAD_DOCS,
)
def take_step_from_file(
    cohort: CohortName,
    caller: Writer,
    file: Upload,
    options: FileOptions,
    stores: TheStores,
    step: OptionalCount = None,
    budget: OptionalCount = None,
    dry_run: bool = False,
) -> Response:
    """Upload one step's spreadsheet, with the columns `arm` and `state`, and get the arms to activate as CSV."""
    request = spreadsheets.read_step(stores, cohort, file, step, budget, **options)
    if dry_run:
        return list_response(steps.dry_run(stores, cohort, request))
    decision, created = steps.take_step(stores, cohort, request, caller.key)
    return list_response(decision, 201 if created else 200)


@router.get("/lists/{step}", response_class=Response, responses={200: _gives("The step's list", CSV)})
def get_list(cohort: CohortName, step: StepNumber, stores: TheStores) -> Response:
    """A stored decision as CSV."""
    return list_response(steps.stored_decision(stores, cohort, step))


@router.post("/trace", status_code=201, openapi_extra=UPLOAD_DOCS)
def import_trace(
    cohort: CohortName,
    caller: Writer,
    file: Upload,
    options: FileOptions,
    stores: TheStores,
    date_order: Annotated[str | None, Query(description="dmy or mdy, where the dates leave it open")] = None,
) -> CohortView:
    """Warm start: the trace becomes the first steps of a cohort that has taken none."""
    spreadsheets.import_file(stores, cohort, file, caller.key, date_order=date_order, **options)
    return lifecycle.describe_cohort(stores, cohort)


@router.get("/trace", response_class=Response, responses={200: _gives("The trace", CSV, PARQUET)})
def export_trace(cohort: CohortName, stores: TheStores, format: Literal["csv", "parquet"] = "csv") -> Response:
    """The audit as a long table, which a replay reads back."""
    folder = TemporaryDirectory(prefix="nswhittle-")  # written whole first, so that a failure is not half a download
    path = Path(folder.name, "trace")
    write_table(audit_frames(stores, cohort), path, format)

    def parts() -> Iterator[bytes]:
        with folder, path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")

    headers = attachment(f"{cohort}.{format}") | {"Content-Length": str(path.stat().st_size)}
    return StreamingResponse(parts(), headers=headers, media_type=CSV if format == "csv" else PARQUET)
