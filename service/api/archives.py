"""Routes that move a whole cohort, as one file."""

from functools import partial

from fastapi import APIRouter, Response

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.sheets import archiving
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import UPLOAD_DOCS, Upload
from nswhittle.service.http.context import CohortName, TheStores
from nswhittle.service.http.downloads import file_response
from nswhittle.service.schemas.views import CohortView

router = APIRouter(prefix="/cohorts/{cohort}/archive", tags=["Archives"])

_ZIP = "application/zip"


@router.get("", response_class=Response, responses={200: {"description": "The archive", "content": {_ZIP: {}}}})
def archive_cohort(cohort: CohortName, stores: TheStores) -> Response:
    """The whole cohort as one file: its settings, audit, corrections and retirements."""
    return file_response(partial(archiving.archive_cohort, stores, cohort), f"{cohort}.zip", _ZIP)


@router.put(
    "",
    status_code=201,
    responses={200: {"model": CohortView, "description": "This archive has made the cohort already"}},
    openapi_extra=UPLOAD_DOCS,
)
def restore_cohort(
    cohort: CohortName, caller: Writer, file: Upload, stores: TheStores, response: Response
) -> CohortView:
    """Create the cohort from an archive. It then decides as the original would."""
    response.status_code = 201 if archiving.restore_cohort(stores, cohort, file, caller.key) else 200
    return lifecycle.describe_cohort(stores, cohort)
