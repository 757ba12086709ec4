"""The price of an activation: the minimiser over λ ≥ 0 of the dual, Σ_i V[λ, i](s_i) + λ K / (1 − γ).

The dual is convex and piecewise linear, so cutting planes find its minimum in a few evaluations.
"""

from collections.abc import Callable

_MOST_CUTS = 60


def dual_price(
    totals: Callable[[float], tuple[float, float]], budget: float, discount: float, tolerance: float
) -> float:
    """`totals(price)` gives the arms' summed value and their summed discounted activations at that price."""
    allowed = budget / (1 - discount)

    def tangent(price: float) -> tuple[float, float]:
        value, activations = totals(price)
        return value + price * activations, allowed - activations  # intercept, slope

    left = tangent(0.0)
    if left[1] >= 0:
        return 0.0
    ceiling = 1 + 1 / (1 - discount)  # with rewards in [0, 1], no activation is worth this much
    right, price = tangent(ceiling), ceiling
    for _ in range(_MOST_CUTS):
        price = min(max((right[0] - left[0]) / (left[1] - right[1]), 0.0), ceiling)
        cut = tangent(price)
        if cut[0] - left[0] + (cut[1] - left[1]) * price <= tolerance:
            break
        left, right = (cut, right) if cut[1] < 0 else (left, cut)
    return price
