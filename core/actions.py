"""What can be done to an arm, and who can do it. Actions have codes: 0 is rest, and 1 is the first action."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from nswhittle.core.checks import check_count

REST = 0
MOST_ACTIONS = 127  # codes are stored in one byte
LARGEST_COST = 1e100
NO_LABEL = -1
NO_WORKER = -1


@dataclass(frozen=True)
class Action:
    """A code is never reused, so an action that is withdrawn keeps its place with `offered=False`."""

    name: str
    cost: float = 1.0
    cap: int | None = None  # the most arms that get it in a step
    only_in: Collection[int] | None = None  # the states in which it may be chosen
    leads_to: int | None = None  # the state that it is known to lead to
    offered: bool = True

    def __post_init__(self) -> None:
        if not self.name or self.name == "rest":
            raise ValueError(f"an action cannot be called {self.name!r}; give it a name other than 'rest'")
        if not (math.isfinite(self.cost) and 0 <= self.cost <= LARGEST_COST):
            raise ValueError(f"the cost of {self.name!r} is {self.cost}; it must be from 0 to {LARGEST_COST}")
        if self.cap is not None:
            check_count(f"the cap of {self.name!r}", self.cap)
        if self.only_in is not None:
            object.__setattr__(self, "only_in", tuple(self.only_in))


PLAIN = Action("activate")  # the one action of a problem that names none


@dataclass(frozen=True)
class Worker:
    """Takes up to `capacity` arms in a step. What is left out does not limit.

    `actions` are codes. `serves` maps a label's name to the codes of the values served; an arm must match every label
    named, and one with no value for a label matches only if NO_LABEL is among the codes.
    """

    capacity: int | None = None
    actions: Collection[int] | None = None
    serves: Mapping[str, Collection[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.capacity is not None:
            check_count("a worker's capacity", self.capacity)


def label_profile(label: str) -> str:
    """The name of the profile that holds a label's codes."""
    return f"label:{label}"
