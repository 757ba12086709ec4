"""An arm's recent past, in the few numbers that the model reads.

A case is an action together with the lag since the last activation and the two states before the present one. Cases 0
and 1 are plain resting and plain activating, with no memory. Kernels keep the past as a row of six numbers.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats
from nswhittle.core.kernels import helper

LAG, LAST, EARLIER, HABIT, FRESH, DOSE = range(6)
UNKNOWN = -1.0  # in place of a level
NO_PAST = np.array([1000, UNKNOWN, UNKNOWN, UNKNOWN, 0, 0], np.float32)
PAIR_COUNT = 4  # whether each of the two states before was in the better half; one more code stands for "unknown"
TREND_COUNT = 5  # the last level, the one before, the habit, the dose, and the dose times the activation's strength
_HABIT_FADE, _DOSE_FADE = 0.88, 0.92


class Layout(NamedTuple):
    """How finely a cohort's cases are told apart. Planning costs the cube of their number, so it falls with states."""

    lags: int  # the last stands for "long ago, or never"
    pairs: int

    @classmethod
    def of(cls, state_count: int) -> "Layout":
        lags = 7 if state_count <= 8 else 4 if state_count <= 16 else 0
        return cls(lags * (state_count > 1), PAIR_COUNT + 1 if state_count <= 3 else 1)

    @property
    def case_count(self) -> int:
        return ACTION_COUNT * (1 + self.lags * self.pairs)


@helper
def advance(pasts: Floats, at: int, level: float, action: int) -> None:
    """Add one step to pasts[at]. The level may be UNKNOWN."""
    pasts[at, EARLIER], pasts[at, LAST] = pasts[at, LAST], level
    if level >= 0:
        habit = pasts[at, HABIT]
        pasts[at, HABIT] = level if habit < 0 else _HABIT_FADE * habit + (1 - _HABIT_FADE) * level
    if action:  # the dose leaves out the latest activation, which the lag stands for
        pasts[at, DOSE] += pasts[at, FRESH]
        pasts[at, LAG], pasts[at, FRESH] = 0, 1
    else:
        pasts[at, LAG] = min(pasts[at, LAG] + 1, 1000)
    pasts[at, DOSE] = pasts[at, DOSE] * _DOSE_FADE if pasts[at, DOSE] > 1e-3 else 0
    pasts[at, FRESH] = pasts[at, FRESH] * _DOSE_FADE if pasts[at, FRESH] > 1e-3 else 0


@helper
def case_of(pasts: Floats, at: int, action: int, layout: Layout) -> int:
    if not layout.lags:
        return action
    pair = layout.pairs - 1
    if pair and min(pasts[at, LAST], pasts[at, EARLIER]) >= 0:
        pair = int(pasts[at, LAST] > 0.5) + 2 * int(pasts[at, EARLIER] > 0.5)
    return ACTION_COUNT * (1 + min(int(pasts[at, LAG]), layout.lags - 1) * layout.pairs + pair) + action


@helper
def trends_of(
    pasts: Floats, at: int, state: int, strength: float, usual: Floats
) -> tuple[float, float, float, float, float]:
    """How the past departs from what is usual[state, trend]. What is unknown is taken to be usual."""
    last, earlier, dose = pasts[at, LAST], pasts[at, EARLIER], pasts[at, DOSE]
    return (
        1.0 * (last - usual[state, 0]) if last >= 0 else 0.0,
        1.0 * (earlier - usual[state, 1]) if earlier >= 0 else 0.0,
        1.0 * (pasts[at, HABIT] - usual[state, 2]) if max(last, earlier) >= 0 else 0.0,
        1.0 * (dose - usual[state, 3]),
        1.0 * (dose - usual[state, 4]) * float(strength),
    )


def levels_of(rewards: Floats) -> Floats:
    """rewards[state, action] -> [state]: each state's rank by reward, from 0 to 1. Ties go by the states' order."""
    return np.asarray(np.argsort(np.argsort(rewards.sum(1), kind="stable")) / max(len(rewards) - 1, 1))
