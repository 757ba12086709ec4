"""The route of the register."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query

from nswhittle.service.cohorts.register import registering
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, TheStores
from nswhittle.service.schemas.register import Registered, RegisterRequest

router = APIRouter(prefix="/cohorts/{cohort}/register", tags=["Arms"])


@router.post("", openapi_extra=json_docs(RegisterRequest, newcomer={"arms": [{"arm": "a99", "opted_out": True}]}))
def register(
    cohort: CohortName,
    caller: Writer,
    request: Annotated[RegisterRequest, Depends(json_body(RegisterRequest, large=True))],
    stores: TheStores,
    dry_run: Annotated[bool, Query(description="Say what would change, and store nothing")] = False,
) -> Registered:
    """Add or change arms between steps. A field that is left out stays as it is."""
    return registering.register(
        stores, cohort, request.arms, caller.key, dry_run=dry_run, already_done=request.already_done
    )
