"""One step's observations, as arrays over the arms' positions in the cohort."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import ABSENT, Bools, Ints

AS_DECIDED = -1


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
    "rewards" [state, action] and "tuning" (the paper policy's window, widening and variation budget; NaN if unset).
    """

    states: Ints  # a state, UNSEEN or ABSENT
    budget: int
    was_activated: Ints | None = None  # 0, 1 or AS_DECIDED
    eligible: Bools | None = None
    forced: Bools | None = None  # must be activated at this step
    profiles: dict[str, Profile] = field(default_factory=dict)
    previous_state: Ints | None = None  # the state at the previous step, learned since; UNSEEN where nothing was

    def __post_init__(self) -> None:
        states = np.asarray(self.states)
        if states.ndim != 1 or (len(states) and states.dtype.kind not in "biu"):
            raise ValueError(f"states has shape {states.shape} and type {states.dtype}; it must be one integer an arm")
        object.__setattr__(self, "states", states if states.dtype.kind == "i" else states.astype(np.int64))
        if not isinstance(self.budget, int | np.integer) or self.budget < 0:
            raise ValueError(f"budget is {self.budget}; it must be a whole number, 0 or more")
        dtypes = {"was_activated": np.int8, "eligible": np.bool_, "forced": np.bool_, "previous_state": np.int64}
        for name, dtype in dtypes.items():
            if (column := getattr(self, name)) is not None:
                if np.shape(column) != states.shape:
                    raise ValueError(f"{name} has shape {np.shape(column)}, and states has {states.shape}")
                object.__setattr__(self, name, np.asarray(column, dtype))

    def check(self, arm_count: int, state_count: int) -> None:
        """Kernels do not check their positions, so nothing out of range may reach them."""
        if len(self.states) < arm_count:
            raise ValueError(f"states has {len(self.states)} arms of {arm_count}; mark one that has left as ABSENT")
        for name, column, low, high in (
            ("states", self.states, ABSENT, state_count - 1),
            ("previous_state", self.previous_state, ABSENT, state_count - 1),
            ("was_activated", self.was_activated, AS_DECIDED, 1),
        ):
            if column is not None and len(column) and not low <= column.min() <= column.max() <= high:
                arm = np.argmax((column < low) | (column > high))
                raise ValueError(f"{name}[{arm}] is {column[arm]}; it must be from 0 to {high}")
