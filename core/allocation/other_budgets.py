"""What other budgets would buy at this step."""

from collections.abc import Sequence

import numpy as np

from nswhittle.core.allocation.under_rules import Chooser
from nswhittle.core.arrays import Floats, Ints


def budget_gains(chooser: Chooser, gains: Floats, budgets: Sequence[float] | Ints | Floats) -> Floats:
    """The sum of the gains[arm, action] that each budget would buy. With one action, a gain is the arm's index.

    An index is the most that an activation is worth paying for, in discounted reward, under the policy's model. So
    the sum values this step's activations against resting every arm. It includes the policy's optimism, and is no
    forecast of keeping that budget for many steps. Arms are ranked once, at the batch's own budget; control arms
    are valued by the main policy, and exploration by its expectation. Nothing is changed.
    """
    for place, budget in enumerate(budgets):
        if not 0 <= budget < np.inf:
            raise ValueError(f"budgets[{place}] is {budget}; it must be at least 0")
    gains, sums = np.nan_to_num(gains), np.zeros(len(budgets))
    for place, budget in enumerate(budgets):
        picks, probabilities = chooser.at(float(budget)).pick()
        bought = gains[picks.chosen, picks.actions[picks.chosen]] if probabilities is None else gains * probabilities
        sums[place] = bought.sum()
    return sums
