"""A step's request. Observations come as rows or as columns; the rest of the service sees columns."""

from typing import Annotated, Any, NotRequired, TypeVar, cast

from pydantic import Discriminator, Field, Tag, with_config
from typing_extensions import TypedDict

from nswhittle.service.schemas.cohort_settings import Amount
from nswhittle.service.schemas.fields import MAX_FEATURES, Count, Flag, Input, Name, PositiveCount, Reward

Value = TypeVar("Value")
Column = Annotated[list[Value], Field(fail_fast=True)]  # a million bad values make one error
Feature = Annotated[float, Field(ge=-1e30, le=1e30)]


class Tuning(Input):
    """An arm's own settings under the paper policy, given when it joins."""

    window: PositiveCount | None = None
    widening: Amount | None = None
    variation_budget: Amount | None = None


@with_config(Input.model_config)
class Observation(TypedDict):
    """One arm at one step. `group`, `features`, `rewards` and `tuning` hold until they are given again."""

    arm: Name
    state: Name | None
    was_activated: NotRequired[Flag | None]
    eligible: NotRequired[Flag | None]
    group: NotRequired[Name | None]
    features: NotRequired[dict[str, Feature | None] | None]
    rewards: NotRequired[dict[str, Reward] | None]
    tuning: NotRequired[Tuning | None]


@with_config(Input.model_config)
class Columns(TypedDict):
    """Observations as columns of equal length, which parse faster than rows."""

    arm: Column[Name]
    state: Column[Name | None]
    was_activated: NotRequired[Column[Flag | None] | None]
    eligible: NotRequired[Column[Flag | None] | None]
    group: NotRequired[Column[Name | None] | None]
    features: NotRequired[dict[str, Column[Feature | None]] | None]
    rewards: NotRequired[Column[dict[str, Reward] | None] | None]
    tuning: NotRequired[Column[Tuning | None] | None]


def _layout(observations: object) -> str | None:
    return "rows" if isinstance(observations, list) else "columns" if isinstance(observations, dict) else None


class StepRequest(Input):
    observations: Annotated[
        Annotated[Column[Observation], Tag("rows")] | Annotated[Columns, Tag("columns")],
        Discriminator(_layout, custom_error_type="layout", custom_error_message="must be a list of rows, or columns"),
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


class ArmChange(Input):
    retired: bool = Field(description="A retired arm counts as absent, and is left out of lists and counts")
