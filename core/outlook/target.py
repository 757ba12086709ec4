"""The least budget that meets a target."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from nswhittle.core.arrays import Floats
from nswhittle.core.outlook.fans import Spread

USUAL_TRIES = 8
_PRECISION = 0.01
_GROWTH = 2.5


@dataclass(frozen=True)
class Target:
    """A bound on how many arms are in a state at the last step."""

    state: int
    count: float
    is_most: bool  # at most so many, and otherwise at least

    def margin(self, states: Floats) -> float:
        """By how many arms the mean counts[step, state] meet it."""
        return float(states[-1, self.state] - self.count) * (-1 if self.is_most else 1)

    def chance(self, states: Spread) -> float:
        """Counts are whole, so the bound lies half way to the first count that misses."""
        if self.is_most:
            return float(states.chance_under(math.floor(self.count) + 0.5)[-1, self.state])
        return 1 - float(states.chance_under(math.ceil(self.count) - 0.5)[-1, self.state])


def least_budget(margin: Callable[[float], float], tried: Iterable[float], most: float, whole: bool) -> float | None:
    """The least budget up to `most` whose margin is not negative, to a hundredth of itself. None if there is none.

    It takes the margin to rise with the budget. `margin` is slow, except for budgets that it has been asked before,
    such as those `tried`.
    """

    def rounded(budget: float) -> float:
        return round(budget) if whole else float(f"{budget:.3g}")

    low, untried = 0.0, sorted(budget for budget in tried if budget > 0)
    if margin(low) >= 0:
        return low
    while True:  # climb until a budget is enough
        high = untried.pop(0) if untried else min(rounded(max(low * _GROWTH, most / 100, whole)), most)
        if margin(high) >= 0:
            break
        if high >= most:
            return None
        low = high
    while high - low > max(_PRECISION * high, whole, 1e-6 * most):  # then close in, by interpolation
        share = min(max(margin(low) / (margin(low) - margin(high)), 0.2), 0.8)
        middle = rounded(low + share * (high - low))
        middle = min(max(middle, low + 1), high - 1) if whole else middle
        if not low < middle < high:
            break
        low, high = (low, middle) if margin(middle) >= 0 else (middle, high)
    return high
