"""What goes into a cohort's inbox, and what is said of it."""

from datetime import datetime
from typing import Annotated, NotRequired

from pydantic import AwareDatetime, BaseModel, Field, with_config

from nswhittle.service.schemas.fields import Done, Flag, Input, Name, State
from nswhittle.service.schemas.observations import ArmFacts, Column

MAX_EVENTS_PER_REQUEST = 100_000


@with_config(Input.model_config)
class Event(ArmFacts):
    """What was learned of one arm at one time. Of an arm's events, the latest that gives a field sets it."""

    id: NotRequired[Annotated[Name | None, Field(description="A repeated id counts once, which makes a retry safe")]]
    at: NotRequired[Annotated[AwareDatetime | None, Field(description="When it held, with a zone; by default, now")]]
    state: NotRequired[Annotated[State | None, Field(description="The arm's state then. Null says nothing")]]
    previous_state: NotRequired[Annotated[State | None, Field(description="Its state at the latest step")]]
    was_activated: NotRequired[Annotated[Done | None, Field(description="What it got since the latest step")]]
    eligible: NotRequired[Annotated[Flag | None, Field(description="False keeps it off the next step's list")]]


class EventsRequest(Input):
    observations: Column[Event] = Field(
        max_length=MAX_EVENTS_PER_REQUEST, description="They are all stored, or none of them is"
    )


class Received(BaseModel):
    """The events are on disk."""

    accepted: int = Field(description="How many were new")
    repeated: int = Field(description="How many had an id that the inbox knew, and were passed over")
    late: int = Field(description="How many of those sent are dated before the latest step")


class InboxEvent(BaseModel):
    id: str | None = Field(description="As it was sent")
    arm: str = Field(description="The arm's present name")
    at: datetime = Field(description="When it held")
    state: str | float | None = Field(description="As it was sent")
    fields: list[str] = Field(description="The names of the other fields that it gave")
    late: bool = Field(description="Whether it is dated before the step that precedes its own")
