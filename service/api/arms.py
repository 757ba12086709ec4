"""Routes of arms. Each takes the arm's name in the query, where no proxy rewrites it, or else in the path."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from starlette.convertors import PathConvertor, register_url_convertor

from nswhittle.service.cohorts.amending import arm_changes, taking_back
from nswhittle.service.cohorts.explaining import arms
from nswhittle.service.http.access import Writer
from nswhittle.service.http.bodies import json_body, json_docs
from nswhittle.service.http.context import CohortName, Limit, Offset, TheStores, example
from nswhittle.service.schemas.changes import ArmChange
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH, MAX_PAGE_SIZE
from nswhittle.service.schemas.views import ArmRow, ArmView, Page


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"  # slashes and line breaks too


register_url_convertor("text", _AnyText())
router = APIRouter(prefix="/cohorts/{cohort}", tags=["Arms"])

ArmInQuery = Annotated[str, Query(min_length=1, description="The arm's name", openapi_examples=example("a17"))]
ArmInPath = Annotated[str, Path(description="The arm's name, percent-encoded", openapi_examples=example("a17"))]
History = Annotated[int, Query(ge=0, le=MAX_PAGE_SIZE, description="How many steps back to look")]
Change = Annotated[ArmChange, Depends(json_body(ArmChange))]
_CHANGE_DOCS = json_docs(ArmChange, retire={"retired": True}, reinstate={"retired": False})


@router.get("/arms")
def list_arms(
    cohort: CohortName,
    stores: TheStores,
    offset: Offset = 0,
    limit: Limit = 100,
    sort: Annotated[arms.Sort, Query(description="Highest index first, or by name")] = "index",
    search: Annotated[str, Query(max_length=MAX_NAME_LENGTH, description="Part of a name or a detail")] = "",
    retired: Annotated[bool, Query(description="List the retired arms in place of the rest")] = False,
    forecasts: Annotated[bool, Query(description="Give each arm's `forecast` too")] = False,
) -> Page[ArmRow]:
    """The arms as the latest step left them."""
    return arms.list_arms(stores, cohort, offset, limit, sort, search, retired, forecasts)


@router.get("/arm")
def get_named_arm(cohort: CohortName, arm: ArmInQuery, stores: TheStores, history: History = 100) -> ArmView:
    """What is known of the arm, and why the last step chose it or did not."""
    return arms.describe_arm(stores, cohort, arm, history)


@router.get("/arms/{arm:text}")
def get_arm(cohort: CohortName, arm: ArmInPath, stores: TheStores, history: History = 100) -> ArmView:
    """The same as `GET …/arm`. A proxy may rewrite a name that holds a slash."""
    return arms.describe_arm(stores, cohort, arm, history)


@router.patch("/arm", status_code=204, openapi_extra=_CHANGE_DOCS)
def change_named_arm(cohort: CohortName, arm: ArmInQuery, caller: Writer, change: Change, stores: TheStores) -> None:
    """Retire the arm, reinstate it, rename it, or merge it into another."""
    arm_changes.change_arm(stores, cohort, arm, change, caller.key)


@router.patch("/arms/{arm:text}", status_code=204, openapi_extra=_CHANGE_DOCS)
def change_arm(cohort: CohortName, arm: ArmInPath, caller: Writer, change: Change, stores: TheStores) -> None:
    """The same as `PATCH …/arm`. A proxy may rewrite a name that holds a slash."""
    arm_changes.change_arm(stores, cohort, arm, change, caller.key)


@router.delete("/arm", status_code=204)
def erase_named_arm(
    cohort: CohortName,
    arm: Annotated[str, Query(min_length=1, description="The arm's name", openapi_examples=example("a42"))],
    caller: Writer,
    stores: TheStores,
) -> None:
    """Erase the arm and its history for good. `nswhittle verify` can no longer check the steps since it joined."""
    taking_back.erase_arm(stores, cohort, arm, caller.key)


@router.delete("/arms/{arm:text}", status_code=204)
def erase_arm(cohort: CohortName, arm: ArmInPath, caller: Writer, stores: TheStores) -> None:
    """The same as `DELETE …/arm`. A proxy may rewrite a name that holds a slash."""
    taking_back.erase_arm(stores, cohort, arm, caller.key)
