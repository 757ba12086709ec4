"""What other budgets would buy at this step."""

from collections.abc import Sequence

import numpy as np

from nswhittle.core.allocation.under_rules import Chooser
from nswhittle.core.arrays import Floats, Ints


def budget_gains(chooser: Chooser, current: Floats, budgets: Sequence[int] | Ints) -> Floats:
    """The sum of the `current` indices of the arms that each budget would activate.

    An index is the most that an activation is worth paying for, in discounted reward, under the policy's model. So
    the sum values this step's activations against resting every arm. It includes the policy's optimism, and is no
    forecast of keeping that budget for many steps. Arms are ranked once, at the batch's own budget; control arms
    are valued by the main policy, and exploration by its expectation. Nothing is changed.
    """
    for place, budget in enumerate(budgets):
        if budget < 0:
            raise ValueError(f"budgets[{place}] is {budget}; it must be at least 0")
    values = np.nan_to_num(current)
    gains = np.zeros(len(budgets))
    for place, budget in enumerate(budgets):
        picks, probabilities = chooser.pick(int(budget))
        gains[place] = values[picks.chosen].sum() if probabilities is None else (values * probabilities).sum()
    return gains
