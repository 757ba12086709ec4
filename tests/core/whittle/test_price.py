import numpy as np
import pytest
from mdps import every_rule, random_arms

from nswhittle.core.whittle.price import dual_price


@pytest.mark.parametrize("budget", [0, 1, 2, 4, 8, 20])
@pytest.mark.parametrize("discount", [0.0, 0.8, 0.98])
def test_price_minimises_the_dual_on_a_fine_grid(budget, discount):
    arms = zip(*random_arms(np.random.default_rng(budget), 8, 3), strict=True)
    earned, activations = np.array([every_rule(*arm, discount)[1:] for arm in arms])[..., 0].swapaxes(0, 1)
    calls = []

    def totals(price):
        calls.append(price)
        best = np.arange(8), (earned - price * activations).argmax(1)
        return (earned - price * activations)[best].sum(), activations[best].sum()

    def dual(prices):
        return (earned - np.multiply.outer(prices, activations)).max(-1).sum(-1) + prices * budget / (1 - discount)

    price, grid = dual_price(totals, budget, discount, 1e-10), np.linspace(0, 3, 30_001)
    assert price >= 0
    assert dual(price) <= dual(grid).min() + 1e-9
    assert np.abs(grid[dual(grid) <= dual(grid).min() + 1e-9] - price).min() <= 1e-4
    assert len(calls) <= 12


def test_a_budget_that_does_not_bind_is_free():
    assert dual_price(lambda price: (5 - 10 * price, 10), 2, 0.9, 1e-9) == 0
