"""Routes of arms."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from starlette.convertors import PathConvertor, register_url_convertor

from nswhittle.service.cohorts import arms, taking_back
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, TheStores, example
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH, MAX_PAGE_SIZE
from nswhittle.service.schemas.observations import ArmChange
from nswhittle.service.schemas.views import ArmRow, ArmView, Page


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"  # slashes and line breaks too


register_url_convertor("text", _AnyText())
router = APIRouter(prefix="/cohorts/{cohort}/arms", tags=["Arms"])

ArmName = Annotated[str, Path(openapi_examples=example("a17"))]


@router.get("")
def list_arms(
    cohort: CohortName,
    stores: TheStores,
    offset: Offset = 0,
    limit: Limit = 100,
    sort: Annotated[arms.Sort, Query(description="Highest index first, or by name")] = "index",
    search: Annotated[str, Query(max_length=MAX_NAME_LENGTH, description="Part of a name, in any case")] = "",
    retired: Annotated[bool, Query(description="List the retired arms in place of the rest")] = False,
) -> Page[ArmRow]:
    return arms.list_arms(stores, cohort, offset, limit, sort, search, retired)


@router.get("/{arm:text}")
def get_arm(
    cohort: CohortName,
    arm: ArmName,
    stores: TheStores,
    history: Annotated[int, Query(ge=0, le=MAX_PAGE_SIZE, description="How many steps back to look")] = 100,
) -> ArmView:
    """What is known of the arm, and why the last step chose it or did not."""
    return arms.describe_arm(stores, cohort, arm, history)


@router.patch("/{arm:text}", status_code=204, openapi_extra=json_docs(ArmChange, retire={"retired": True}))
def change_arm(
    cohort: CohortName,
    arm: ArmName,
    caller: Writer,
    change: Annotated[ArmChange, Depends(json_body(ArmChange))],
    stores: TheStores,
) -> None:
    """Retire the arm, or reinstate it."""
    taking_back.set_retired(stores, cohort, arm, change.retired, caller.key)


@router.delete("/{arm:text}", status_code=204)
def erase_arm(cohort: CohortName, arm: ArmName, caller: Writer, stores: TheStores) -> None:
    """Erase the arm and its history for good. `nswhittle verify` can no longer check the steps since it joined."""
    taking_back.erase_arm(stores, cohort, arm, caller.key)
