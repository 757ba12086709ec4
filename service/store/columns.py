"""A step's columns: arrays with one value for each position, and what they say of the arms."""

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Bools, Floats, Ints
from nswhittle.core.batch import AS_DECIDED

NOT_CHOSEN = -1

# What each of a step's columns holds for an arm that was not there.
_BLANKS = {
    "state": np.int8(ABSENT),
    "was_activated": np.int8(0),  # this and every other action is a code, and 0 is rest
    "eligible": np.True_,
    "reason": np.int8(NOT_CHOSEN),
    "index": np.float64(np.nan),
    # Only where the step had them:
    "previous_state": np.int8(UNSEEN),
    "forced": np.False_,
    "forced_action": np.int8(0),
    "left_out": np.False_,  # by the step's `force_out`
    "opted_out": np.False_,
    "decided": np.int8(0),  # the action listed; without it, the first
    "given": np.int64(0),  # a bit for each lasting fact that the step gave, changed or not
    "probability": np.float64(0),  # of any action; `probability:CODE` is that of one
    "gain": np.float64(np.nan),  # only as `gain:CODE`
    # Only once the step has been corrected, and never stored:
    "action": np.int8(AS_DECIDED),
    "corrected": np.False_,
}

COLUMNS = tuple(_BLANKS)


def blank_column(name: str, count: int) -> np.ndarray:
    return np.full(count, _BLANKS[name.partition(":")[0]])


def widened(columns: Arrays, count: int) -> Arrays:
    """The columns with absent arms added, up to this many positions."""
    if (more := count - len(columns["state"])) <= 0:
        return columns
    return {name: np.concatenate([values, blank_column(name, more)]) for name, values in columns.items()}


def decided_actions(columns: Arrays) -> Ints:
    """The action that a step listed each arm for."""
    listed: Ints = (columns["reason"] != NOT_CHOSEN).astype(np.int8)
    return listed * columns["decided"].clip(1) if "decided" in columns else listed


def probabilities_of(columns: Arrays, action_count: int) -> Floats | None:
    """The chance that the step gave each [arm, action], or None if it drew nothing at random."""
    if "probability" not in columns:
        return None
    first = columns.get("probability:1", columns["probability"])
    others = [columns.get(f"probability:{code}", first * 0) for code in range(2, action_count)]
    return np.column_stack([1 - columns["probability"], first, *others])


def gains_of(columns: Arrays, action_count: int) -> Floats | None:
    """The gain of each [arm, action], if the step had actions. NaN for an absent arm, and an action added since."""
    if (first := columns.get("gain:1")) is None:
        return None
    others = [columns.get(f"gain:{code}", first * np.nan) for code in range(2, action_count)]
    return np.column_stack([first * 0, first, *others])


def actions_of(columns: Arrays, following: Arrays | None = None) -> Ints:
    """What was really done at a step: as the following one reports, or until then as decided or corrected."""
    if following is not None:
        return following["was_activated"][: len(columns["state"])]
    decided = decided_actions(columns)
    return np.where(columns["action"] == AS_DECIDED, decided, columns["action"]) if "action" in columns else decided


def reached_by_correction(columns: Arrays, done: Ints) -> Bools:
    """An arm that a correction says was activated was in that step, even if the step's own rows lacked it."""
    return np.asarray(columns.get("corrected", False) & (done > 0))


def found_states(columns: Arrays, following: Arrays | None) -> Ints:
    """A step's states, with what the following step's `previous_state` says of them."""
    if following is None or "previous_state" not in following:
        return columns["state"]
    found = following["previous_state"][: len(columns["state"])]
    return np.where(found >= 0, found, columns["state"])
