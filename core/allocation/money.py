"""Exact money. An amount means the decimal that it prints as, so 0.1 and 0.2 fit a budget of 0.3."""

import math
from decimal import Decimal

import numpy as np

from nswhittle.core.arrays import Floats, Ints

_DIGITS = 15  # a float keeps so many decimal digits


def in_units(costs: Floats, budget: float) -> tuple[Ints, int]:
    """Costs and budget as whole numbers of one small unit. A cost above the budget is one unit above it.

    What is finer than the budget's 15th digit rounds a cost up and the budget down, so the budget is never passed.

    >>> units, budget = in_units(np.array([0.1, 0.2]), 0.3)
    >>> int(units.sum()) == budget
    True
    """
    exact = Decimal(repr(float(budget)))
    places = min(_DIGITS - 1 - exact.adjusted(), 300)
    whole, power, fitting = int(exact.scaleb(places)), float(10 ** abs(places)), np.minimum(costs, budget)
    units = np.rint(fitting * power if places >= 0 else fitting / power)
    units += (units / power if places >= 0 else units * power) < fitting
    return np.where(costs > budget, whole + 1, np.minimum(units, whole)).astype(np.int64), whole


def count_within(budget: float, cost: float, most: int) -> int:
    """How many at this cost the budget buys, up to `most`."""
    (units,), whole = in_units(np.array([cost]), budget)
    return min(whole // int(units), most) if units else most


def total(costs: Floats) -> float:
    """
    >>> total(np.array([0.1, 0.2]))
    0.3
    """
    return float(f"{math.fsum(costs.data):.{_DIGITS}g}")
