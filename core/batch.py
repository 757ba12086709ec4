"""One step's observations, as arrays over the arms' positions in the cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import LARGEST_COST, Action, Worker
from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.checks import check_count
from nswhittle.core.problem import LARGEST_REWARD

AS_DECIDED = -1
_COLUMNS = {
    "was_activated": np.int8,
    "eligible": np.bool_,
    "forced": np.bool_,
    "previous_state": np.int64,
    "forced_actions": np.int8,
}


class Profile(NamedTuple):
    """New values of one standing fact, for some arms."""

    arms: Ints
    values: NDArray[Any]


def joining_profiles(first: int, end: int, **facts: NDArray[Any] | None) -> dict[str, Profile]:
    """The profiles of the arms from `first` up to `end`, out of facts that cover every arm."""
    arms = np.arange(first, end, dtype=np.int32)
    return {name: Profile(arms, fact[arms]) for name, fact in facts.items() if fact is not None and len(arms)}


@dataclass(frozen=True, eq=False)
class Batch:
    """Every array covers every arm; arms past the end of the roster join it.

    `profiles` sets facts that hold until they are set again: "group" (an integer code), "features" [feature],
    "rewards" [state, action], "weight", "costs" [action] (NaN for the action's own), "barred" [action], "opted_out",
    "label:NAME" (an integer code, or NO_LABEL) and "tuning" (the paper policy's window, widening and variation budget;
    NaN if unset). An axis of actions starts with rest, whose cost and bar are ignored.
    """

    states: Ints  # a state, UNSEEN or ABSENT
    budget: float  # money if the problem has actions, and otherwise a whole number of arms
    was_activated: Ints | None = None  # an action's code, 0 for rest, or AS_DECIDED
    eligible: Bools | None = None
    forced: Bools | None = None  # must be activated at this step
    profiles: dict[str, Profile] = field(default_factory=dict)
    previous_state: Ints | None = None  # the state at the previous step, learned since; UNSEEN where nothing was
    forced_actions: Ints | None = None  # the action that a forced arm must get; 0 for any
    caps: Mapping[int, int | None] = field(default_factory=dict)  # by action's code, in place of its own at this step
    workers: Sequence[Worker] = ()

    def __post_init__(self) -> None:
        states = np.asarray(self.states)
        if states.ndim != 1 or (len(states) and states.dtype.kind not in "biu"):
            raise ValueError(f"states has shape {states.shape} and type {states.dtype}; it must be one integer an arm")
        object.__setattr__(self, "states", states if states.dtype.kind == "i" else states.astype(np.int64))
        if not isinstance(self.budget, int | float | np.integer | np.floating) or not 0 <= self.budget < np.inf:
            raise ValueError(f"budget is {self.budget}; it must be a finite number, 0 or more")
        for name, dtype in _COLUMNS.items():
            if (column := getattr(self, name)) is not None:
                if np.shape(column) != states.shape:
                    raise ValueError(f"{name} has shape {np.shape(column)}, and states has {states.shape}")
                object.__setattr__(self, name, np.asarray(column, dtype))

    def check(self, arm_count: int, state_count: int, actions: Sequence[Action] = ()) -> None:
        """Kernels do not check their positions, so nothing out of range may reach them."""
        if len(self.states) < arm_count:
            raise ValueError(f"states has {len(self.states)} arms of {arm_count}; mark one that has left as ABSENT")
        if not actions and self.budget % 1:
            raise ValueError(f"budget is {self.budget}; without actions it counts arms, and must be a whole number")
        last_action = max(len(actions), 1)
        for name, column, low, high in (
            ("states", self.states, ABSENT, state_count - 1),
            ("previous_state", self.previous_state, ABSENT, state_count - 1),
            ("was_activated", self.was_activated, AS_DECIDED, last_action),
            ("forced_actions", self.forced_actions, 0, last_action),
        ):
            if column is not None and len(column) and not low <= column.min() <= column.max() <= high:
                arm = np.argmax((column < low) | (column > high))
                raise ValueError(f"{name}[{arm}] is {column[arm]}; it must be from 0 to {high}")
        for code in (*self.caps, *(code for worker in self.workers for code in worker.actions or ())):
            if not 1 <= code <= last_action:
                raise ValueError(f"caps or workers name the action {code}; the actions are 1 to {last_action}")
        for code, cap in self.caps.items():
            check_count(f"caps[{code}]", cap or 0)
        if "costs" in self.profiles and not actions:
            raise ValueError("an arm has costs of its own, but the problem has no actions; name them")
        self._check_profiles(last_action + 1)

    def _check_profiles(self, action_count: int) -> None:
        for name in ("costs", "barred"):
            if name in self.profiles and (shape := np.shape(self.profiles[name].values))[-1:] != (action_count,):
                raise ValueError(f"{name} has shape {shape}; it needs {action_count} columns, rest first")
        for name, most in (("costs", LARGEST_COST), ("weight", LARGEST_REWARD)):
            if name in self.profiles:
                values = np.asarray(self.profiles[name].values, np.float64)
                wrong = (values < 0) | (values > most) | (np.isnan(values) & (name == "weight"))
                if wrong.any():
                    raise ValueError(f"{name} holds {values[wrong][0]}; it must be from 0 to {most}")
