"""What a replay finds, in plain numbers for the whole cohort, and how the draws become intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import stdtrit

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.problem import Scale
from nswhittle.core.replay.rerun import Score, steadied_gains

Bounds: TypeAlias = tuple[float, float]
Verdict: TypeAlias = Literal["better", "unclear", "worse"]

LEVEL = 0.9
MODEL_ERROR = 0.2  # a standard deviation, as a share of the gain: all the draws share the faults of the model's form
_UNDERSTATEMENT = 0.4  # the same, away from zero only: differences between arms that the model lacks are shrunk away
_ROUNDING = 1e-9
_CURVE_POINTS = 60
_CLEAR_DRIFT = 0.1  # variation per arm
_STANDS_OUT = 4.0  # times the usual epoch's variation


@dataclass(frozen=True)
class Outcome:
    """How the log or one policy fares. Intervals are 90%. Curves are running totals at the replay's `curve_steps`."""

    regret: float
    """The paper's regret under the model, summed over the steps. With named actions it equals `action_regret`"""
    regret_interval: Bounds
    """Of `regret`"""
    action_regret: float
    """The regret of each step's actions alone, with the best rule followed afterwards"""
    reward: float
    """Per arm and step: the mean of what the log saw, plus `gain`"""
    reward_interval: Bounds
    """Of `reward`. It allows for the luck that the log had"""
    gain: float
    """Reward per arm and step beyond the log's, with the same arms and the same luck"""
    gain_interval: Bounds
    """Of `gain`"""
    agreement: float | None
    """The share of the logged activations for which it chooses the same, when it is fed the real log"""
    activations: float
    """How many it makes"""
    regret_curve: list[float]
    """The regret so far"""
    gain_curve: list[float]
    """The reward gained so far, over all arms"""
    one_step_gain: float | None = None
    """Reward per arm and step over a random list of the same size, from the logged probabilities alone"""
    one_step_interval: Bounds | None = None
    """Of `one_step_gain`"""
    one_step_coverage: float | None = None
    """The share of its lists for which the log could have taken either action"""

    def in_units(self, scale: Scale) -> "Outcome":
        """From rewards between 0 and 1 to the user's."""
        changed: dict[str, Any] = {}
        for name, value in vars(self).items():
            if value is not None and name not in ("agreement", "activations", "one_step_coverage"):
                given = (np.array(value) * scale.span + scale.low * name.startswith("reward")).tolist()
                changed[name] = tuple(given) if isinstance(value, tuple) else given
        return replace(self, **changed)


@dataclass(frozen=True)
class Spending:
    """What the log or one policy spends over all the steps."""

    spent: float
    """The total cost"""
    action_counts: dict[str, float]
    """How often it takes each action"""


@dataclass(frozen=True)
class Variation:
    """The paper's variation budget B. Steps count from 0."""

    budget: float
    """B: the largest change in an arm's chances of moving, summed over arms and steps"""
    budget_interval: Bounds
    """Of `budget`"""
    per_arm: float
    """B over the usual number of arms present"""
    is_clear: bool
    """Whether the log shows drift at all"""
    steps: list[int]
    """Those at which the model lets transitions change"""
    by_step: list[float]
    """The variation per arm at each of `steps`"""
    changes: list[int]
    """The steps at which it stands out"""


@dataclass(frozen=True, eq=False)
class Sample:
    """The part of the cohort that was modelled."""

    rows: Ints  # [arm]: the steps at which it is present
    cohort_rows: int  # of all arms, over the same steps
    scored: int  # the sample's rows that count towards a gain

    @property
    def scale(self) -> float:
        return self.cohort_rows / int(self.rows.sum())

    def variance(self, by_arm: Floats) -> float:
        """The variance of a total over the sampled arms that is owed to which arms were sampled."""
        return float(((by_arm - self.rows * by_arm.sum() / self.rows.sum()) ** 2).sum() * (1 - 1 / self.scale))


def curve_steps(step_count: int) -> Ints:
    return np.unique(np.linspace(0, step_count - 1, _CURVE_POINTS).round().astype(np.int64))


@dataclass(frozen=True, eq=False)
class Draws:
    """One figure under the posterior."""

    values: Floats  # in each model where activating does something, and last in one where it does nothing
    effect_chance: float = 1.0
    variance: float = 0.0  # from other sources
    reach: float = 0.0  # a further standard deviation, on the side of its sign

    @property
    def mean(self) -> float:
        return float(weighted(self.values, self.effect_chance))

    def interval(self, level: float = LEVEL, within: Bounds = (-np.inf, np.inf)) -> Bounds:
        """Where one more draw in which activating does something may fall, by Student's t, since draws are few.

        So a belief in no effect never narrows it. Where that belief has weight, it widens to hold that value too.
        """
        values, tail = self.values[:-1], (1 + level) / 2
        from_draws = stdtrit(len(values) - 1, tail) ** 2 * values.var(ddof=1) * (1 + 1 / len(values))
        other = stdtrit(np.inf, tail) * np.sqrt(self.variance)
        further = stdtrit(np.inf, tail) * np.array([min(self.reach, 0), max(self.reach, 0)])
        ends = [*(values.mean() + [-1, 1] * np.sqrt(from_draws + other**2 + further**2)), self.mean]
        if self.effect_chance < LEVEL:
            ends += [self.values[-1] - other, self.values[-1] + other]
        return float(max(min(ends), within[0])), float(min(max(ends), within[1]))


def weighted(values: Floats, effect_chance: float) -> Floats:
    """The posterior mean of values[draw, ...], laid out as in `Draws`."""
    mean: Floats = effect_chance * values[:-1].mean(0) + (1 - effect_chance) * values[-1]
    return mean


def gains(scores: Sequence[Score], logged: Sequence[Score], effect_chance: float, sample: Sample) -> Draws:
    """A policy's gain over the log per arm and step, from the score of each in each draw."""
    by_arm, _, shared_luck = steadied_gains(scores, logged)
    variance = shared_luck + sample.variance(weighted(by_arm, effect_chance))
    values = by_arm.sum(1) / sample.scored
    mean = float(weighted(values, effect_chance))
    return Draws(values, effect_chance, variance / sample.scored**2 + (MODEL_ERROR * mean) ** 2, _UNDERSTATEMENT * mean)


def verdict(found: Mapping[str, Draws]) -> tuple[str, Verdict]:
    """The policy with the highest gain, and how it stands against the log.

    It may have come first by luck, so its interval is widened by Bonferroni's rule for the policies in the running:
    those whose own intervals reach its gain.
    """
    best = max(found, key=lambda name: found[name].mean)
    highs = np.array([gain.interval()[1] for gain in found.values()])
    if highs.max() < -_ROUNDING:
        return best, "worse"
    running = np.count_nonzero(highs >= found[best].mean)
    return best, "better" if found[best].interval(1 - (1 - LEVEL) / running)[0] > _ROUNDING else "unclear"


def outcome(
    scores: Sequence[Score], logged: Sequence[Score], gain: Draws, seen_reward: float, luck: float, sample: Sample
) -> Outcome:
    """Sum up one policy's scores. `luck` is the variance of the total reward between runs in one model."""

    def total(values: Floats | Sequence[Floats] | Sequence[int]) -> Floats:
        return weighted(np.array(values), gain.effect_chance) * sample.scale

    regrets = [score.regret for score in scores]
    regret, points = Draws(np.sum(regrets, 1) * sample.scale, gain.effect_chance), curve_steps(len(regrets[0]))
    by_arm = np.array([score.by_arm[0] for score in scores]) / sample.scored
    filling = np.array([score.by_arm[0].sum() for score in logged]).var() / sample.scored**2
    variance = luck / sample.scored**2 + sample.variance(by_arm.mean(0)) + float(filling)
    reward = Draws(seen_reward + gain.values, gain.effect_chance, variance + (MODEL_ERROR * gain.mean) ** 2, gain.reach)
    return Outcome(
        regret=regret.mean,
        regret_interval=regret.interval(within=(0, np.inf)),
        action_regret=float(total([score.action_regret for score in scores]).sum()),
        reward=reward.mean,
        reward_interval=reward.interval(within=(0, 1)),
        gain=gain.mean,
        gain_interval=gain.interval(),
        agreement=None,
        activations=round(float(total([score.action_counts[1:].sum() for score in scores])), 6),
        regret_curve=total(regrets).cumsum()[points].round(4).tolist(),
        gain_curve=total(steadied_gains(scores, logged).by_step).cumsum()[points].round(4).tolist(),
    )


def spending(scores: Sequence[Score], names: Sequence[str], effect_chance: float, sample: Sample) -> Spending:
    totals = np.array([[score.spent, *score.action_counts[1:]] for score in scores])
    spent, *counts = (weighted(totals, effect_chance) * sample.scale).round(6).tolist()
    return Spending(spent, dict(zip(names, counts, strict=False)))


def drifts(draws: Floats, usual_arms: float) -> bool:
    """Whether the variation[draw, boundary] is clearly more than slight."""
    return bool(np.quantile(draws.sum(1), 1 - LEVEL) / usual_arms >= _CLEAR_DRIFT)


def variation(draws: Floats, steps: Ints, usual_arms: float, sample: Sample) -> Variation:
    """draws[draw, boundary] is the variation at steps[boundary]. A change inside an epoch shows at both its ends."""
    totals = Draws(np.append(draws.sum(1), 0) * sample.scale)
    budget, interval = totals.mean, totals.interval(within=(0, np.inf))
    by_step = draws.mean(0) / usual_arms
    is_clear = drifts(draws, usual_arms)
    changes: Ints = steps[:0]
    if is_clear:
        padded = np.pad(by_step, 1)
        neighbour = np.maximum(padded[:-2], padded[2:])
        usual = np.median(by_step) if len(by_step) > 2 else 0.0
        large = by_step + neighbour >= max(2 * _STANDS_OUT * usual, _CLEAR_DRIFT, by_step.sum() / 4)
        changes = steps[large & (by_step > neighbour)]
    per_arm = float(by_step.sum())
    return Variation(budget, interval, per_arm, is_clear, steps.tolist(), by_step.round(5).tolist(), changes.tolist())
