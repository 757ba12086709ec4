"""Shifts of the whole cohort, such as an action that stops working, or a season that lowers everyone.

For each action and part of a tilt, the window holds no shift, or one that began at some step and came at once or
gradually. Bayes' rule weighs these, each with a normal prior on its size, and the shift is their weighted mean.
"""

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.model.history import positions
from nswhittle.core.model.state import WINDOW, Changes

_SINCE = np.arange(WINDOW) - np.arange(0, WINDOW, 2)[:, None]
_COURSES = np.vstack([_SINCE >= 0, _SINCE[::4].clip(0) / 50]).astype(np.float32)  # [course, slot]: steps, then ramps
_ODDS = np.repeat([0.002, 0.02], [WINDOW // 2, WINDOW // 8])[:, None]  # of each course, against no shift
_VARIANCE = 0.5  # of a shift, in log-odds squared
_CUT = 0.5  # the odds under which there is taken to be none, which keeps the kernels on their quick path
_LEVEL_FADE = 0.97


def shifts_of(changes: Changes, step: int) -> Floats:
    """[slot, action, part]. The last slot is this step."""
    return changes.shifts[positions(step)]


def carry_shift(changes: Changes, step: int) -> None:
    """A new step starts from the shift of the one before."""
    changes.shifts[step % WINDOW] = changes.shifts[(step - 1) % WINDOW]


def fit_shifts(changes: Changes, by_slot: Floats, step: int) -> None:
    """by_slot[slot, action, part, 2]: the log-likelihood's slope and curvature in that slot's shift.

    The mean over the window belongs to the types, so it is left as it was, and fades.
    """
    old = shifts_of(changes, step).reshape(WINDOW, -1)
    slopes, curvatures = by_slot.reshape(WINDOW, -1, 2).transpose(2, 0, 1)
    pulls, whole = slopes + curvatures * old, curvatures.sum(0) + 1e-9
    pulls -= curvatures * pulls.sum(0) / whole
    means = np.einsum("ct,tp->cp", _COURSES, curvatures) / whole
    told = (np.einsum("ct,tp->cp", _COURSES**2, curvatures) - whole * means**2).clip(0)
    pull = np.einsum("ct,tp->cp", _COURSES, pulls)
    sizes = pull / (told + 1 / _VARIANCE)
    odds = _ODDS * (told > 1) * np.exp((sizes * pull / 2).clip(max=600)) / np.sqrt(1 + _VARIANCE * told)
    sizes *= odds / (1 + odds.sum(0)) * (odds.sum(0) > _CUT)
    level = _LEVEL_FADE * (curvatures * old).sum(0) / whole
    found = np.einsum("ct,cp->tp", _COURSES, sizes) - (sizes * means).sum(0) + level * (abs(level) > 0.01)
    changes.shifts[positions(step)] = found.reshape(changes.shifts.shape)
