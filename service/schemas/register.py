"""Adding and changing arms between steps."""

from typing import Any

from pydantic import BaseModel, Field

from nswhittle.service.schemas.fields import MAX_PAGE_SIZE, Input, when_set
from nswhittle.service.schemas.observations import ArmFacts, Column
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.views import ArmName, Warnings


class RegisterRequest(Input):
    arms: Column[ArmFacts] = Field(description="The arms to add or change. All are applied, or none")
    already_done: bool = Field(
        False, description="Arms that retire or opt out while on the latest list got their action before they did"
    )


class FieldChange(BaseModel):
    field: str = Field(description="Such as `opted_out`, `group`, `details.Phone` or `costs.visit`")
    old: Any = Field(description="Its value before; null if it had none")
    new: Any = Field(description="Its value after; null if it has none")


class ArmChanges(BaseModel):
    arm: ArmName
    is_new: bool = Field(description="Whether the cohort did not have it")
    on_list: bool = Field(description="Whether it is on the latest step's list")
    changes: list[FieldChange] = Field(description="The fields that change")


class Registered(BaseModel):
    """What a request to the register did, or in a dry run would do."""

    added: int = Field(description="Arms that the cohort did not have")
    changed: int = Field(description="Known arms of which something changed")
    unchanged: int = Field(description="Known arms of which nothing did, as in a retry")
    changes: list[ArmChanges] = Field(description=f"The first {MAX_PAGE_SIZE:,} of those added or changed")
    warnings: Warnings
    receipt: Receipt | None = when_set("How the file was understood")
