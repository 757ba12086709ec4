"""How long the rest of a rebuild will take: the pace of its latest steps, over the work that is left."""

from collections import deque
from collections.abc import Sequence
from statistics import median

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.model.state import WINDOW

_FEWEST_STEPS, _MOST_STEPS = 7, 32  # that are timed
_COMPILING_SECONDS, _COMPILING_TIMES = 0.2, 10  # a step slower than both this and so many usual ones compiled a kernel

# Work is counted in arms. These give its shape over a cohort's life; its pace is measured.
_OF_ANY_STEP = 2000
_FULL_WINDOW = 3.8  # what an arm costs `adaptive` once its window is full, against its first step
_EAGER_STEPS = 15  # in which `adaptive` fits at every step, at three times the usual fixed cost


def work_of(arm_counts: Sequence[int], is_adaptive: bool) -> Floats:
    """[step - 1], from how many arms had joined by each step."""
    arms, steps = np.array(arm_counts, np.float64), np.arange(1, len(arm_counts) + 1)
    if not is_adaptive:
        return arms + _OF_ANY_STEP
    filling = 1 + (_FULL_WINDOW - 1) * np.minimum(steps / WINDOW, 1)
    return np.asarray(arms * filling + _OF_ANY_STEP * (1 + 2 * np.minimum(_EAGER_STEPS / steps, 1)))


class Pace:
    def __init__(self) -> None:
        self._seconds: deque[float] = deque(maxlen=_MOST_STEPS)

    def __bool__(self) -> bool:
        """Whether enough steps have been timed."""
        return len(self._seconds) >= _FEWEST_STEPS

    def add(self, seconds: float) -> None:
        self._seconds.append(seconds)
        if len(self._seconds) == _FEWEST_STEPS:  # the first steps also load kernels, and read ahead
            self._seconds = deque([median(self._seconds)] * _FEWEST_STEPS, _MOST_STEPS)

    def seconds_left(self, work: Floats, step: int) -> float:
        """Once this step, the last that was timed, is done."""
        seconds = np.array(self._seconds)
        usual = seconds <= max(_COMPILING_SECONDS, _COMPILING_TIMES * median(self._seconds))
        return float(work[step:].sum() * seconds[usual].sum() / work[step - len(seconds) : step][usual].sum())
