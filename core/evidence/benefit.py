"""The difference in reward between the treated and the control share, with its interval."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints

_ROUNDING = 1e-24  # a variance below this means that every arm earned the same


@dataclass(frozen=True)
class Benefit:
    """Rewards are per arm and step. A reward needs one arm in its share, and the interval two in each that differ."""

    treated_arms: int  # arms that have earned a known reward
    control_arms: int
    treated_reward: float | None
    control_reward: float | None
    difference: float | None  # treated less control
    low: float | None
    high: float | None
    level: float


class _Mean(NamedTuple):
    arms: int
    value: float | None
    variance: float


def compare_shares(earned: Floats, steps: Ints, in_control: Bools, level: float) -> Benefit:
    """From each arm's total reward and its number of steps.

    Arms are what was randomised, so each is one sample however many steps it has.
    """
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; it must be above 0 and below 1")
    treated, control = (_mean(earned[arms], steps[arms]) for arms in (~in_control, in_control))
    difference = low = high = None
    if treated.value is not None and control.value is not None:
        difference = treated.value - control.value
        if min(treated.arms, control.arms) > 1 and treated.variance + control.variance > _ROUNDING:
            margin = _margin(
                np.array([treated.arms, control.arms]), np.array([treated.variance, control.variance]), level
            )
            low, high = difference - margin, difference + margin
    return Benefit(treated.arms, control.arms, treated.value, control.value, difference, low, high, level)


def _mean(earned: Floats, steps: Ints) -> _Mean:
    """The reward per step and its jackknife variance, which stays honest when a few arms have most of the steps."""
    earned, steps = earned[steps > 0], steps[steps > 0]
    if (arms := len(steps)) < 2:
        return _Mean(arms, float(earned[0] / steps[0]) if arms else None, math.inf)
    without_each = (earned.sum() - earned) / (steps.sum() - steps)
    return _Mean(arms, float(earned.sum() / steps.sum()), (arms - 1) * float(without_each.var()))


def _margin(arms: Ints, variances: Floats, level: float) -> float:
    """The wider of Welch's and Student's half-widths, from each share's size and the variance of its mean.

    Welch's is too narrow when a small share's rewards are skewed, and Student's when that share varies more.
    """
    from scipy.special import stdtrit  # slow to import, and no step needs it

    freedom, quantile = arms - 1, (1 + level) / 2
    welch = stdtrit(variances.sum() ** 2 / (variances**2 / freedom).sum(), quantile) * math.sqrt(variances.sum())
    pooled = np.average(variances * arms, weights=freedom) * (1 / arms).sum()
    return float(max(welch, stdtrit(freedom.sum(), quantile) * math.sqrt(pooled)))
