"""The difference in reward between the treated and the control share, with its intervals.

`low` and `high` hold for one look, at a step fixed beforehand. `anytime_low` and `anytime_high` hold however often one
looks: they are wider by Robbins' normal mixture boundary, and narrower by a regression on what was known of each arm
before its share mattered (CUPED).
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints

_ROUNDING = 1e-24  # a variance below this, in squares of the mean reward, means that every arm earned the same
_MIXTURE_STEPS = 3.0  # the boundary is tightest at about eight times this
_ARMS_PER_COVARIATE = 10


@dataclass(frozen=True)
class Benefit:
    """Rewards are per arm and step. A reward needs one arm in its share, and the interval two in each that differ."""

    __pydantic_config__: ClassVar = {"use_attribute_docstrings": True}  # so that the API describes each field

    treated_arms: int
    """Arms outside the control share that have earned a known reward"""
    control_arms: int
    """The same in the control share"""
    treated_reward: float | None
    """The treated arms' mean reward per arm and step"""
    control_reward: float | None
    """The same for the control share"""
    difference: float | None
    """Treated less control"""
    low: float | None
    """The lower end of the difference's interval, for one look at a step fixed beforehand"""
    high: float | None
    """The upper end of that interval"""
    level: float
    """The confidence level of both intervals"""
    adjusted_difference: float | None = None
    """The difference, allowing for what was known of each arm beforehand. The centre of the anytime interval"""
    anytime_low: float | None = None
    """The lower end of an interval that holds however often you look. Use this one to decide when to stop"""
    anytime_high: float | None = None
    """The upper end of that interval"""


class ArmMean(NamedTuple):
    arms: int
    value: float | None
    variance: float


def compare_shares(earned: Floats, steps: Ints, in_control: Bools, level: float) -> Benefit:
    """Compare the treated arms with the control share, from each arm's total reward and its number of steps.

    Arms are what was randomised, so each is one sample however many steps it has.
    """
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; it must be above 0 and below 1")
    treated, control = (mean_over_arms(earned[arms], steps[arms]) for arms in (~in_control, in_control))
    difference = low = high = None
    if treated.value is not None and control.value is not None:
        difference = treated.value - control.value
        varies = treated.variance + control.variance > _ROUNDING * treated.value**2
        if min(treated.arms, control.arms) > 1 and varies:
            margin = _margin(
                np.array([treated.arms, control.arms]), np.array([treated.variance, control.variance]), level
            )
            low, high = difference - margin, difference + margin
    return Benefit(treated.arms, control.arms, treated.value, control.value, difference, low, high, level)


def with_anytime_interval(
    benefit: Benefit, earned: Floats, steps: Ints, in_control: Bools, covariates: Floats, clock: float
) -> Benefit:
    """covariates[arm, kind] are NaN where unknown. `clock` is the data so far, in units of the first step's."""
    if benefit.low is None:
        return benefit
    counted = steps > 0
    weights, in_control = steps[counted].astype(np.float64), in_control[counted]
    design = np.column_stack([~in_control, np.ones(len(weights)), *_usable(covariates[counted])])
    means = earned[counted] / weights
    influence = np.linalg.pinv((design.T * weights) @ design, hermitian=True) @ design.T * weights
    leverage, fitted = (design * influence.T).sum(1), influence @ means
    left_out = influence[0] * (means - design @ fitted) / (1 - leverage).clip(1e-9)  # the jackknife, in closed form
    arms = np.array([benefit.treated_arms, benefit.control_arms])
    variances = np.bincount(in_control, left_out**2) * (arms - 1) / arms
    if variances.sum() <= _ROUNDING * (means**2).mean():
        return benefit
    one_look = math.erf(anytime_bound(clock, benefit.level) / math.sqrt(2))
    centre, margin = float(fitted[0]), _margin(arms, variances, min(one_look, 1 - 1e-15))
    return replace(benefit, adjusted_difference=centre, anytime_low=centre - margin, anytime_high=centre + margin)


def anytime_bound(clock: float, level: float) -> float:
    """How many standard errors a running mean stays within at every step at once, with chance `level`.

    It is exact for independent steps. Steps that are alike, as an arm's are, wander less.
    """
    return math.sqrt((1 + _MIXTURE_STEPS / clock) * math.log((1 + clock / _MIXTURE_STEPS) / (1 - level) ** 2))


def _usable(covariates: Floats) -> list[Floats]:
    """The covariates, centred and with 0 for unknown. One in which few arms differ would fit luck, and is left out."""
    columns: list[Floats] = []
    for values in covariates.T.astype(np.float64):
        known = ~np.isnan(values)
        if known.sum() >= _ARMS_PER_COVARIATE * (len(columns) + 1):
            centred = np.where(known, values - values[known].mean(), 0.0)
            if np.count_nonzero(centred != np.median(centred)) >= _ARMS_PER_COVARIATE // 2:
                columns.append(centred / abs(centred).max())
    return columns


def mean_over_arms(earned: Floats | Ints, steps: Floats | Ints) -> ArmMean:
    """The mean per step of earned[arm], and its jackknife variance, which holds when a few arms have most steps."""
    earned, steps = earned[steps > 0], steps[steps > 0]
    if (arms := len(steps)) < 2:
        return ArmMean(arms, float(earned[0] / steps[0]) if arms else None, math.inf)
    without_each = (earned.sum() - earned) / (steps.sum() - steps)
    return ArmMean(arms, float(earned.sum() / steps.sum()), (arms - 1) * float(without_each.var()))


def _margin(arms: Ints, variances: Floats, level: float) -> float:
    """The wider of Welch's and Student's half-widths, from each share's size and the variance of its mean.

    Welch's is too narrow when a small share's rewards are skewed, and Student's when that share varies more.
    """
    from scipy.special import stdtrit  # slow to import, and no step needs it

    freedom, quantile = arms - 1, (1 + level) / 2
    welch = stdtrit(1 / ((variances / variances.sum()) ** 2 / freedom).sum(), quantile) * math.sqrt(variances.sum())
    pooled = np.average(variances * arms, weights=freedom) * (1 / arms).sum()
    return float(max(welch, stdtrit(freedom.sum(), quantile) * math.sqrt(pooled)))
