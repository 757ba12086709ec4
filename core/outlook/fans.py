"""How the runs in many futures become a mean and an interval."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from nswhittle.core.arrays import Floats
from nswhittle.core.replay.findings import LEVEL


class Fan(NamedTuple):
    """Arrays of one shape. `low` and `high` bound a 90% interval."""

    mean: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Spread:
    """Where one more future may fall, by Student's t, since the draws are few."""

    mean: Floats
    scale: Floats
    draws: int

    @classmethod
    def of(cls, values: Floats, variance: Floats | float = 0.0) -> "Spread":
        """From values[draw, ...], and the variance that the draws do not show."""
        return cls(values.mean(0), np.sqrt(values.var(0, ddof=1) * (1 + 1 / len(values)) + variance), len(values))

    def fan(self, least: Floats | float = -np.inf, most: Floats | float = np.inf, level: float = LEVEL) -> Fan:
        margin = stdtrit(self.draws - 1, (1 + level) / 2) * self.scale
        low, high = (self.mean - margin).clip(least, most), (self.mean + margin).clip(least, most)
        return Fan(self.mean, np.minimum(low, self.mean), np.maximum(high, self.mean))

    def counts(self, most: float) -> Fan:
        """The fan of a count from 0 to `most`, whose interval has whole ends."""
        mean, low, high = self.fan(0, most)
        return Fan(mean, np.minimum(low.round(), mean), np.maximum(high.round(), mean))

    def chance_under(self, bound: float) -> Floats:
        chances: Floats = stdtr(self.draws - 1, (bound - self.mean) / self.scale.clip(1e-9))
        return chances
