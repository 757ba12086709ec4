"""An arm's recent past, in the few numbers that the model reads. Kernels keep it as one row.

A recency is the last action together with the lag since it; the last recency stands for "long ago, or never". A pair
says whether each of the two states before the present one was in the better half. A case is a recency, a pair and the
action now taken. The first cases are the plain ones: each action with no memory.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.kernels import helper

LAG, ACTION, LAST, EARLIER, HABIT, FRESH, DOSE = range(7)
UNKNOWN = -1.0  # in place of a level
NO_PAST = np.array([1000, 1, UNKNOWN, UNKNOWN, UNKNOWN, 0, 0], np.float32)
PAIR_COUNT = 4  # one more code stands for "unknown"
TREND_COUNT = 5  # the last level, the one before, the habit, the dose, and the dose times the actions' strength
MOST_SITUATIONS = 64  # states times recencies, which bounds the time of a fit and of a plan
_HABIT_FADE, _DOSE_FADE = 0.88, 0.92


class Layout(NamedTuple):
    """How finely a cohort's cases are told apart."""

    actions: int  # with rest
    lags: int
    pairs: int

    @classmethod
    def of(cls, state_count: int, action_count: int) -> "Layout":
        lags = min(max(MOST_SITUATIONS // state_count - 1, 0) // (action_count - 1), 6) * (state_count > 1)
        return cls(action_count, lags, PAIR_COUNT + 1 if 2 <= state_count <= 3 and action_count == 2 else 1)

    @property
    def recencies(self) -> int:
        return self.lags * (self.actions - 1) + 1

    @property
    def case_count(self) -> int:
        return self.actions * (1 + self.recencies * self.pairs)


@helper
def advance(pasts: Floats, at: int, level: float, action: int) -> None:
    """Add one step to pasts[at]. The level may be UNKNOWN."""
    pasts[at, EARLIER], pasts[at, LAST] = pasts[at, LAST], level
    if level >= 0:
        habit = pasts[at, HABIT]
        pasts[at, HABIT] = level if habit < 0 else _HABIT_FADE * habit + (1 - _HABIT_FADE) * level
    if action:  # the dose leaves out the latest action, which the recency stands for
        pasts[at, DOSE] += pasts[at, FRESH]
        pasts[at, LAG], pasts[at, ACTION], pasts[at, FRESH] = 0, action, 1
    else:
        pasts[at, LAG] = min(pasts[at, LAG] + 1, NO_PAST[LAG])
    pasts[at, DOSE] = pasts[at, DOSE] * _DOSE_FADE if pasts[at, DOSE] > 1e-3 else 0
    pasts[at, FRESH] = pasts[at, FRESH] * _DOSE_FADE if pasts[at, FRESH] > 1e-3 else 0


@helper
def case_of(pasts: Floats, at: int, action: int, layout: Layout) -> int:
    several, pair = layout.actions - 1, layout.pairs - 1
    recency = min(int(pasts[at, LAG]) * several + int(pasts[at, ACTION]) - 1, layout.lags * several)
    if pair and min(pasts[at, LAST], pasts[at, EARLIER]) >= 0:
        pair = int(pasts[at, LAST] > 0.5) + 2 * int(pasts[at, EARLIER] > 0.5)
    return layout.actions * (1 + recency * layout.pairs + pair) + action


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
