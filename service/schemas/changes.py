"""Requests that change a running cohort: its settings, an arm, or its past."""

from typing import Annotated, NotRequired, Self

from pydantic import Field, model_validator, with_config
from typing_extensions import TypedDict

from nswhittle.service.schemas.actions import ActionName, ActionSettings, Workers
from nswhittle.service.schemas.cohort_settings import ControlSettings, PriorSettings, RuleSettings, Words
from nswhittle.service.schemas.fields import (
    MAX_ACTIONS,
    MAX_DETAILS,
    MAX_FEATURES,
    MAX_LABELS,
    MAX_STATES,
    Budget,
    Done,
    Input,
    Name,
    PositiveCount,
    Reward,
    State,
)
from nswhittle.service.schemas.observations import Column
from nswhittle.service.schemas.reading import Bands, Remembered
from nswhittle.service.schemas.unattended import Schedule, Webhook


class CohortChange(Input):
    """A field that is left out or null stays as it is, except that null takes away those that say so."""

    budget: Budget | None = Field(None, description="The most activations in a step; with `actions`, the most cost")
    rules: RuleSettings | None = Field(None, description="Replaces all the rules")
    states: list[Name] | None = Field(
        None, max_length=MAX_STATES, description="The present states, then the new ones. A new one needs a reward"
    )
    rewards: dict[Name, Reward] | None = Field(
        None, description="A number or [rest, activate] for each state named. The other states keep theirs"
    )
    discount: float | None = Field(None, ge=0, lt=1, description="What a reward one step later is worth, as a share")
    control: ControlSettings | None = Field(
        None, description="Starts a control share at the next step. Null ends the present one"
    )
    features: list[Name] | None = Field(
        None, max_length=MAX_FEATURES, description="The present features, then the new ones"
    )
    prior: PriorSettings | None = Field(None, description="Another guess at the transitions")
    words: Words | None = Field(None, description="Replaces what the cohort calls its arms, activations and steps")
    bands: Bands | None = Field(None, description="Lower bounds, for states posted as numbers. Null ends them")
    reading: Remembered | None = Field(None, description="Replaces what the cohort remembers of reading its files")
    actions: dict[ActionName, ActionSettings | None] | None = Field(
        None,
        max_length=MAX_ACTIONS,
        description="New actions, and the fields to change in present ones. The rest stays. Null stops offering one",
    )
    past_action: ActionName | None = Field(
        None, description="When a cohort first gets `actions`: which of them its activations have been so far"
    )
    details: list[Name] | None = Field(
        None, max_length=MAX_DETAILS, description="The present details, then the new ones"
    )
    labels: list[Name] | None = Field(None, max_length=MAX_LABELS, description="The present labels, then the new ones")
    retire_after: PositiveCount | None = Field(None, description="An arm retires after so many steps. Null ends that")
    workers: Workers | None = Field(None, description="Replaces all the workers. Null leaves none")
    schedule: Schedule | None = Field(None, description="When the cohort takes steps by itself. Null ends that")
    webhook: Webhook | None = Field(None, description="Where decisions and alerts are sent. Null ends that")


class ArmChange(Input):
    """Give at least one of `retired`, `name` and `opted_out`."""

    retired: bool | None = Field(None, description="A retired arm counts as absent, and is left out of lists")
    name: Name | None = Field(None, description="A new name. The arm keeps its history")
    merge: bool = Field(False, description="Allow `name` to be another arm's: the two become one, with both histories")
    opted_out: bool | None = Field(None, description="True keeps the arm off every list, until false is sent")
    already_done: bool = Field(
        False, description="When it is retired or opts out while on the latest list: its action was carried out first"
    )

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.name is None and self.merge:
            raise ValueError("merge needs the name of the other arm")
        if self.name is None and self.retired is None and self.opted_out is None:
            raise ValueError("give retired, name or opted_out")
        return self


@with_config(Input.model_config)
class Correction(TypedDict):
    """What really held for one arm at one step. Give `state`, `action` or both."""

    step: Annotated[PositiveCount, Field(description="The number of a step that has been taken")]
    arm: Annotated[Name, Field(description="The arm's present name")]
    state: NotRequired[Annotated[State | None, Field(description="Its state at that step. Null means not seen")]]
    action: NotRequired[
        Annotated[
            Done | None,
            Field(description="What it got after that step: true, false, an action or `rest`"),
        ]
    ]


class CorrectionRequest(Input):
    corrections: Column[Correction] = Field(description="They are applied together, or not at all")
