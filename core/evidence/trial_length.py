"""How long a trial with a control share must run before its anytime interval shows a gain."""

from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.evidence.benefit import anytime_bound

LEVEL, POWER = 0.95, 0.8
SHARES = 0.1, 0.2, 0.3, 0.5
MOST_STEPS = 2000
_POWER_SCORE = 0.8416  # the normal quantile of POWER
_FEWEST_ARMS = 8


@dataclass(frozen=True)
class Noise:
    """The variance of one arm's mean reward over T steps is lasting + passing / T, beyond what its past foretells."""

    lasting: float
    passing: float

    @classmethod
    def of(cls, rewards: Floats) -> "Noise | None":
        """From rewards[step, arm], NaN where unknown. None if too few arms are known in both halves of the log.

        The first half stands for what is known before a trial, and spans of the second for trials of several lengths.
        """
        from scipy.optimize import nnls  # slow to import, and no step needs it

        half = len(rewards) // 2
        past, later = _means(rewards[: max(half, 1)]), rewards[half:]
        lengths: list[int] = []
        variances: list[float] = []
        for length in sorted({max(len(later) // parts, 1) for parts in (1, 2, 4, 8)}):
            starts = range(0, len(later) - length + 1, length)
            found = [_unexplained(_means(later[at : at + length]), past, rewards[half + at - 1]) for at in starts]
            if known := [variance for variance in found if variance is not None]:
                lengths.append(length)
                variances.append(float(np.mean(known)))
        if len(lengths) < 2 or min(variances) <= 0:
            return None
        relative = np.column_stack([np.ones(len(lengths)), 1 / np.array(lengths)]) / np.array(variances)[:, None]
        lasting = nnls(relative, np.ones(len(lengths)))[0][0]
        # A short log cannot tell a small lasting part from chance, and any would rule out a long trial.
        arms = int(np.count_nonzero(~np.isnan(_means(later))))
        doubt = variances[-1] * np.sqrt(2 / max(arms - 3, 1))
        lasting = float(np.clip(lasting - doubt, 0, np.min(variances)))
        return cls(lasting, float(np.mean(((np.array(variances) - lasting) * lengths)[-3:])))

    def steps_needed(self, gain: float, arms: float, share: float) -> int | None:
        """The steps that find this gain per arm and step with chance POWER. None if MOST_STEPS would not do."""
        for steps in range(2, MOST_STEPS + 1):
            error = np.sqrt((self.lasting + self.passing / steps) / (arms * share * (1 - share)))
            if gain >= (anytime_bound(steps, LEVEL) + _POWER_SCORE) * error:
                return steps
        return None


def _means(rewards: Floats) -> Floats:
    counts = np.count_nonzero(~np.isnan(rewards), axis=0)
    return np.where(counts > 0, np.nansum(rewards, axis=0) / counts.clip(1), np.nan)


def _unexplained(means: Floats, *covariates: Floats) -> float | None:
    known = ~np.isnan(means)
    if known.sum() < _FEWEST_ARMS:
        return None
    columns = [np.nan_to_num(values[known] - _means(values[known, None])) for values in covariates]
    design = np.column_stack([np.ones(known.sum()), *columns])
    left = means[known] - design @ np.linalg.lstsq(design, means[known])[0]
    return float(left @ left / (len(left) - design.shape[1]))
