"""A step's request. Observations come as rows or as columns; the rest of the service sees columns."""

from typing import Annotated, Any, NotRequired, TypeVar, cast

from pydantic import Discriminator, Field, GetPydanticSchema, Tag, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from nswhittle.service.schemas.cohort_settings import Amount
from nswhittle.service.schemas.fields import (
    MAX_FEATURES,
    MAX_NAME_LENGTH,
    Count,
    Flag,
    Input,
    Name,
    PositiveCount,
    Reward,
)
from nswhittle.service.schemas.receipts import Doubt, Receipt

Value = TypeVar("Value")
Column = Annotated[list[Value], Field(fail_fast=True)]  # a million bad values make one error
Feature = Annotated[float, Field(ge=-1e30, le=1e30)]
_STATE = core_schema.union_schema(
    [
        core_schema.str_schema(min_length=1, max_length=MAX_NAME_LENGTH, strict=True),
        core_schema.int_schema(strict=True, gt=-(10**38), lt=10**38),
        core_schema.float_schema(strict=True, allow_inf_nan=False),
    ],
    mode="left_to_right",
    custom_error_type="choice",
    custom_error_message=f"must be text of 1 to {MAX_NAME_LENGTH} characters, or a number",
)
State = Annotated[str | float, GetPydanticSchema(lambda _source, _handler: _STATE)]

_ARM = Field(description="The arm's name. A name that the cohort does not know joins it")
_NOW = Field(description="The arm's state now, or null if it was not seen. In a cohort with `bands`, a number will do")
_PREVIOUS = Field(description="The arm's state at the previous step, learned since: what a visit or inspection found")
_ACTIVATED = Field(description="Whether the arm was really activated since the previous step; by default, as decided")
_ELIGIBLE = Field(description="False if the arm must not be chosen at this step")
_GROUP = Field(description="The group that the cohort's rules count the arm in")
_FEATURES = Field(description="Numbers that describe the arm, by the names of the cohort's features")
_REWARDS = Field(description="The arm's own reward for each state, in place of the cohort's")
_TUNING = Field(description="The arm's own settings under the paper policy")


class Tuning(Input):
    """An arm's own settings under the paper policy, given when it joins."""

    window: PositiveCount | None = Field(None, description="How many of the latest steps the arm learns from")
    widening: Amount | None = Field(None, description="How much wider its confidence sets are made")
    variation_budget: Amount | None = Field(None, description="How far its transitions drift over the horizon")


@with_config(Input.model_config)
class Observation(TypedDict):
    """One arm at one step. `group`, `features`, `rewards` and `tuning` hold until they are given again."""

    arm: Annotated[Name, _ARM]
    state: Annotated[State | None, _NOW]
    previous_state: NotRequired[Annotated[State | None, _PREVIOUS]]
    was_activated: NotRequired[Annotated[Flag | None, _ACTIVATED]]
    eligible: NotRequired[Annotated[Flag | None, _ELIGIBLE]]
    group: NotRequired[Annotated[Name | None, _GROUP]]
    features: NotRequired[Annotated[dict[str, Feature | None] | None, _FEATURES]]
    rewards: NotRequired[Annotated[dict[str, Reward] | None, _REWARDS]]
    tuning: NotRequired[Annotated[Tuning | None, _TUNING]]


@with_config(Input.model_config)
class Columns(TypedDict):
    """Observations as columns of equal length, which parse faster than rows."""

    arm: Annotated[Column[Name], _ARM]
    state: Annotated[Column[State | None], _NOW]
    previous_state: NotRequired[Annotated[Column[State | None] | None, _PREVIOUS]]
    was_activated: NotRequired[Annotated[Column[Flag | None] | None, _ACTIVATED]]
    eligible: NotRequired[Annotated[Column[Flag | None] | None, _ELIGIBLE]]
    group: NotRequired[Annotated[Column[Name | None] | None, _GROUP]]
    features: NotRequired[Annotated[dict[str, Column[Feature | None]] | None, _FEATURES]]
    rewards: NotRequired[Annotated[Column[dict[str, Reward] | None] | None, _REWARDS]]
    tuning: NotRequired[Annotated[Column[Tuning | None] | None, _TUNING]]


def _layout(observations: object) -> str | None:
    return "rows" if isinstance(observations, list) else "columns" if isinstance(observations, dict) else None


class StepRequest(Input):
    observations: Annotated[
        Annotated[Column[Observation], Tag("rows")] | Annotated[Columns, Tag("columns")],
        Discriminator(_layout, custom_error_type="layout", custom_error_message="must be a list of rows, or columns"),
        Field(description="What is known of each arm now: a list with an object for each arm, or an object of columns"),
    ]
    step: Count | None = Field(None, description="The step's number. Giving it makes a retry safe")
    budget: Count | None = Field(None, description="In place of the cohort's, for this step")
    force_in: Column[Name] = Field(default_factory=list, description="Arms to activate")
    force_out: Column[Name] = Field(default_factory=list, description="Arms to leave out")

    def columns(self) -> Columns:
        if isinstance(self.observations, dict):
            return self.observations
        rows = cast(list[dict[str, Any]], self.observations)
        columns: dict[str, Any] = {field: [row.get(field) for row in rows] for field in {"arm", "state"}.union(*rows)}
        if "features" in columns:
            given = [features or {} for features in columns["features"]]
            names = list(dict.fromkeys(name for features in given for name in features))[: MAX_FEATURES + 1]
            columns["features"] = {name: [features.get(name) for features in given] for name in names}
        return cast(Columns, columns)


class DryRunRequest(StepRequest):
    budgets: list[Count] = Field(default_factory=list, max_length=50, description="Other budgets to value")


class SheetRequest(DryRunRequest):
    """The request that a spreadsheet stands for. No route takes it as JSON."""

    receipt: Receipt  # as far as the file alone tells
    rows: list[int]  # each observation's row in the file
    doubts: list[Doubt]
    accept: bool
    label: str | None
    remember: dict[str, Any]
