"""What routes take besides a body: the stores, and parameters that several share."""

from typing import Annotated, cast

from fastapi import Depends, Path, Query, Request
from fastapi.openapi.models import Example

from nswhittle.service.schemas.fields import COHORT_NAME, MAX_COUNT, MAX_NAME_LENGTH, MAX_PAGE_SIZE
from nswhittle.service.store.stores import Stores


def stores_of(request: Request) -> Stores:
    return cast(Stores, request.app.state.stores)


async def _stores(request: Request) -> Stores:
    return stores_of(request)


def example(value: object) -> dict[str, Example]:
    return {"example": Example(value=value)}


TheStores = Annotated[Stores, Depends(_stores)]
CohortName = Annotated[
    str,
    Path(
        max_length=MAX_NAME_LENGTH,
        pattern=COHORT_NAME,
        description="The cohort's name",
        openapi_examples=example("example"),
    ),
]
StepNumber = Annotated[int, Path(ge=0, le=MAX_COUNT, description="The step's number", openapi_examples=example(2))]
Offset = Annotated[int, Query(ge=0, le=MAX_COUNT, description="How many items of the list to skip")]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE_SIZE, description="The most items to give")]
