"""The kinds of action that a cohort offers, and the workers who carry them out."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from nswhittle.core.actions import Action
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import (
    MAX_ACTIONS,
    MAX_LABELS,
    MAX_STATES,
    MAX_WORKERS,
    REST,
    Count,
    Input,
    LabelText,
    Money,
    Name,
    as_read,
)

_YES_OR_NO = {"0", "off", "f", "false", "n", "no", "1", "on", "t", "true", "y", "yes"}  # as `was_activated` reads text


def _free(name: str) -> str:
    if as_read(name) == REST:
        raise ValueError("rest is always there, and is no action's name")
    if as_read(name) in _YES_OR_NO or not as_read(name):
        raise ValueError(f"{quoted(name)} would be read as yes or no; give the action another name")
    return name


ActionName = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f]+$"), AfterValidator(_free)]


class ActionSettings(Input):
    """One kind of action."""

    cost: Money = Field(1, description="What it takes from the budget, unless an arm has a cost of its own")
    cap: Count | None = Field(None, description="The most arms that get it in a step; null for no limit")
    only_in: list[Name] | None = Field(
        None, min_length=1, max_length=MAX_STATES, description="The states in which it may be chosen; null for all"
    )
    leads_to: Name | None = Field(None, description="The state that it is known to lead to; null if that is learned")
    offered: bool = Field(True, description="False once it may no longer be chosen. Its history is kept")

    def coded(self, name: str, states: Sequence[str]) -> Action:
        only_in = None if self.only_in is None else [states.index(state) for state in self.only_in]
        leads_to = None if self.leads_to is None else states.index(self.leads_to)
        return Action(name, self.cost, self.cap, only_in, leads_to, self.offered)


class Worker(Input):
    """Someone who carries out actions. What is left out does not limit."""

    capacity: Count | None = Field(None, description="The most arms that they take in a step")
    actions: list[Name] | None = Field(None, max_length=MAX_ACTIONS, description="The actions that they carry out")
    serves: dict[Name, list[LabelText]] = Field(
        default_factory=dict,
        max_length=MAX_LABELS,
        description="For each label named, the values that they serve. Empty text stands for an arm with no value",
    )


Workers = Annotated[dict[Name, Worker], Field(max_length=MAX_WORKERS)]
