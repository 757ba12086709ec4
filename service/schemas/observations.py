"""A step's request. Observations come as rows or as columns; the rest of the service sees columns."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, NotRequired, Self, TypeVar, cast

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator, with_config
from typing_extensions import TypedDict

from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.actions import Workers
from nswhittle.service.schemas.cohort_settings import Amount
from nswhittle.service.schemas.fields import (
    MAX_ACTIONS,
    MAX_DETAILS,
    MAX_FEATURES,
    MAX_LABELS,
    Budget,
    Count,
    DetailText,
    Done,
    Flag,
    Input,
    LabelText,
    Name,
    OwnCost,
    PositiveCount,
    Reward,
    State,
)
from nswhittle.service.schemas.parsing import Misfit
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Doubt

Value = TypeVar("Value")
Column = Annotated[list[Value], Field(fail_fast=True)]  # a million bad values make one error
Feature = Annotated[float, Field(ge=-1e30, le=1e30)]
Weight = Annotated[float, Field(ge=0, le=1e12)]
Barred = Annotated[list[Name], Field(max_length=MAX_ACTIONS)]

_ARM = Field(description="The arm's name. A name that the cohort does not know joins it")
_NOW = Field(description="The arm's state now, or null if it was not seen. In a cohort with `bands`, a number will do")
_PREVIOUS = Field(description="The arm's state at the previous step, learned since: what a visit or inspection found")
_ACTIVATED = Field(
    description="Whether the arm was really activated since the previous step, or the action that it got, or `rest`. "
    "By default, as decided"
)
_ELIGIBLE = Field(description="False if the arm must not be chosen at this step")
_GROUP = Field(description="The group that the cohort's rules count the arm in")
_FEATURES = Field(description="Numbers that describe the arm, by the names of the cohort's features")
_REWARDS = Field(description="The arm's own reward for each state, in place of the cohort's")
_TUNING = Field(description="The arm's own settings under the paper policy")
_COSTS = Field(description="The arm's own cost of each action named, in place of the action's. `usual` takes it away")
_WEIGHT = Field(description="What the arm's rewards are multiplied by")
_BARRED = Field(description="The actions that the arm may never get. An empty list lifts them")
_DETAILS = Field(description="Text for people to read, by the names of the cohort's details. Empty text clears one")
_LABELS = Field(description="Text for rules and workers, by the names of the cohort's labels. Empty text clears one")
_OPTED_OUT = Field(description="True keeps the arm off every list, whatever else is said, until false is sent")
_RETIRED = Field(description="A retired arm counts as absent, until false is sent")

# The facts that are one column for each name, and the most names that each may have.
NAMED_COLUMNS = {"features": MAX_FEATURES, "costs": MAX_ACTIONS, "details": MAX_DETAILS, "labels": MAX_LABELS}


class Tuning(Input):
    """An arm's own settings under the paper policy, given when it joins."""

    window: PositiveCount | None = Field(None, description="How many of the latest steps the arm learns from")
    widening: Amount | None = Field(None, description="How much wider its confidence sets are made")
    variation_budget: Amount | None = Field(None, description="How far its transitions drift over the horizon")


@with_config(Input.model_config)
class ArmFacts(TypedDict):
    """An arm's lasting facts. One that is left out or null stays as it is."""

    arm: Annotated[Name, _ARM]
    group: NotRequired[Annotated[Name | None, _GROUP]]
    features: NotRequired[Annotated[dict[str, Feature | None] | None, _FEATURES]]
    rewards: NotRequired[Annotated[dict[str, Reward] | None, _REWARDS]]
    costs: NotRequired[Annotated[dict[str, OwnCost | None] | None, _COSTS]]
    weight: NotRequired[Annotated[Weight | None, _WEIGHT]]
    barred: NotRequired[Annotated[Barred | None, _BARRED]]
    details: NotRequired[Annotated[dict[str, DetailText | None] | None, _DETAILS]]
    labels: NotRequired[Annotated[dict[str, LabelText | None] | None, _LABELS]]
    opted_out: NotRequired[Annotated[Flag | None, _OPTED_OUT]]
    retired: NotRequired[Annotated[Flag | None, _RETIRED]]


@with_config(Input.model_config)
class Observation(ArmFacts):
    """One arm at one step. All but `state`, `previous_state`, `was_activated` and `eligible` hold until given again."""

    state: Annotated[State | None, _NOW]
    previous_state: NotRequired[Annotated[State | None, _PREVIOUS]]
    was_activated: NotRequired[Annotated[Done | None, _ACTIVATED]]
    eligible: NotRequired[Annotated[Flag | None, _ELIGIBLE]]
    tuning: NotRequired[Annotated[Tuning | None, _TUNING]]


@with_config(Input.model_config)
class Columns(TypedDict):
    """Observations as columns of equal length, which parse faster than rows."""

    arm: Annotated[Column[Name], _ARM]
    state: Annotated[Column[State | None], _NOW]
    previous_state: NotRequired[Annotated[Column[State | None] | None, _PREVIOUS]]
    was_activated: NotRequired[Annotated[Column[Done | None] | None, _ACTIVATED]]
    eligible: NotRequired[Annotated[Column[Flag | None] | None, _ELIGIBLE]]
    group: NotRequired[Annotated[Column[Name | None] | None, _GROUP]]
    features: NotRequired[Annotated[dict[str, Column[Feature | None]] | None, _FEATURES]]
    rewards: NotRequired[Annotated[Column[dict[str, Reward] | None] | None, _REWARDS]]
    tuning: NotRequired[Annotated[Column[Tuning | None] | None, _TUNING]]
    costs: NotRequired[Annotated[dict[str, Column[OwnCost | None]] | None, _COSTS]]
    weight: NotRequired[Annotated[Column[Weight | None] | None, _WEIGHT]]
    barred: NotRequired[Annotated[Column[Barred | None] | None, _BARRED]]
    details: NotRequired[Annotated[dict[str, Column[DetailText | None]] | None, _DETAILS]]
    labels: NotRequired[Annotated[dict[str, Column[LabelText | None]] | None, _LABELS]]
    opted_out: NotRequired[Annotated[Column[Flag | None] | None, _OPTED_OUT]]
    retired: NotRequired[Annotated[Column[Flag | None] | None, _RETIRED]]


def as_columns(arms: Sequence[ArmFacts]) -> Columns:
    """Of each kind of named column it keeps one more than the limit, which is enough for an error."""
    rows = cast(list[dict[str, Any]], arms)
    columns: dict[str, Any] = {field: [row.get(field) for row in rows] for field in {"arm", "state"}.union(*rows)}
    for field in NAMED_COLUMNS.keys() & columns.keys():
        given = [values or {} for values in columns[field]]
        names = list(dict.fromkeys(name for values in given for name in values))[: NAMED_COLUMNS[field] + 1]
        columns[field] = {name: [values.get(name) for values in given] for name in names}
    return cast(Columns, columns)


class Forced(Input):
    """An arm to activate, and with what."""

    arm: Name = Field(description="The arm's name")
    action: Name | None = Field(None, description="The action that it must get; by default, the one that suits it best")


def _shape(item: object) -> str:
    return "object" if isinstance(item, dict | Forced) else "name"


ForcedItem = Annotated[Annotated[Name, Tag("name")] | Annotated[Forced, Tag("object")], Discriminator(_shape)]


def _iso(date: str) -> str:
    try:
        datetime.fromisoformat(date)
    except ValueError:
        raise ValueError(f"cannot read {quoted(date)}; write such as 2026-03-02 or 2026-03-02T09:00:00Z") from None
    return date


Date = Annotated[str, Field(max_length=40, pattern=r"^\d{4}-\d\d-\d\d"), AfterValidator(_iso)]


def _layout(observations: object) -> str | None:
    return "rows" if isinstance(observations, list) else "columns" if isinstance(observations, dict) else None


class StepRequest(Input):
    observations: Annotated[
        Annotated[Column[Observation], Tag("rows")] | Annotated[Columns, Tag("columns")],
        Discriminator(_layout, custom_error_type="layout", custom_error_message="must be a list of rows, or columns"),
    ] = Field(
        default_factory=list,
        description="What is known of each arm now: a list with an object for each arm, or an object of columns. "
        "Required, except with `inbox`",
    )
    step: Count | None = Field(None, description="The step's number. Giving it makes a retry safe")
    budget: Budget | None = Field(None, description="In place of the cohort's, for this step")
    force_in: Column[ForcedItem] = Field(
        default_factory=list, description="Arms to activate, with or without an action"
    )
    force_out: Column[Name] = Field(default_factory=list, description="Arms to leave out")
    caps: dict[Name, Count | None] = Field(
        default_factory=dict, max_length=MAX_ACTIONS, description="In place of these actions' caps, for this step"
    )
    workers: Workers | None = Field(None, description="In place of the cohort's, for this step")
    inbox: bool = Field(False, description="Take the cohort's inbox as the observations")
    date: Date | None = Field(None, description="The step's date, or its date and time, in ISO 8601")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.inbox and self.observations:
            raise ValueError("give observations or inbox, not both; post the observations to the inbox first")
        if not self.inbox and "observations" not in self.model_fields_set:
            raise Misfit("observations", "is required")
        return self

    @property
    def forced_arms(self) -> list[str]:
        return [item if isinstance(item, str) else item.arm for item in self.force_in]

    def columns(self) -> Columns:
        return self.observations if isinstance(self.observations, dict) else as_columns(self.observations)


class DryRunRequest(StepRequest):
    budgets: list[Budget] = Field(default_factory=list, max_length=50, description="Other budgets to value")


class SheetRequest(DryRunRequest):
    """The request that a spreadsheet stands for. No route takes it as JSON."""

    receipt: Receipt  # as far as the file alone tells
    rows: list[int]  # each observation's row in the file
    doubts: list[Doubt]
    accept: bool
    label: str | None
    remember: dict[str, Any]
