"""NS-Whittle as published (Hung, Hsieh and Wang). docs/reference/policies.md states the readings taken of the text."""

import math

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Arrays, Floats
from nswhittle.core.policy import Drift, Estimate, Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
from nswhittle.core.whittle.indices import solve_indices
from nswhittle.core.whittle.optimism import FULL_RADIUS, Optimism, confidence_radius, extended_value_iteration
from nswhittle.core.whittle.price import dual_price
from nswhittle.core.whittle.windows import empty_ring, slide


def theorem_window(state_count: int, horizon: int, arm_variation: Floats) -> Floats:
    """W = S √(T / B[i]), between 1 and T."""
    with np.errstate(divide="ignore", over="ignore"):
        window: Floats = state_count * np.sqrt(horizon / arm_variation)
    return window.round().clip(1, horizon)


def theorem_widening(horizon: int, total_variation: float, window: Floats) -> Floats:
    """η = √(B W / T), or 1 / T with no drift."""
    return np.sqrt(total_variation * window / horizon) if total_variation else np.full(len(window), 1 / horizon)


class Paper(Policy):
    """`horizon` is T, `variation_budget` the total B, `sweeps` U, `tolerance` κ and `initial_price` λ₀.

    An arm's window and widening are fixed when it joins: by its own tuning, else by `window` and `widening`, else by
    the theorem. An arm with no variation budget of its own gets B over the number of arms at that step. With no
    total given, B is the sum of the arms' own.
    """

    def __init__(
        self,
        problem: Problem,
        horizon: int = 1000,
        variation_budget: float = 0.0,
        window: int | None = None,
        widening: float | None = None,
        delta: float = 0.05,
        sweeps: int = 2000,
        tolerance: float = 1e-6,
        initial_price: float = 0.0,
    ) -> None:
        super().__init__(problem)
        self.horizon, self.variation_budget, self.window, self.widening = horizon, variation_budget, window, widening
        self.delta, self.sweeps, self.tolerance, self.initial_price = delta, sweeps, tolerance, initial_price
        self.shared = {"ring": empty_ring()}

    def blank_arms(self, count: int) -> Arrays:
        states = self.problem.state_count
        return {
            "counts": np.zeros((count, states, ACTION_COUNT, states), np.int32),
            "window": np.zeros(count, np.int32),
            "widening": np.zeros(count),
            "belief": np.full((count, states), 1 / states),
        }

    def observe(self, moves: Moves, roster: Roster) -> None:
        if len(joined := np.flatnonzero(self.arms["window"] == 0)):
            self._tune(joined, roster)
        self.shared["ring"] = slide(self.shared["ring"], self.arms["counts"], self.arms["window"], moves, roster.step)
        belief = self.arms["belief"]
        if len(hidden := np.flatnonzero(moves.after < 0)):
            rows = self.confidence_sets(hidden)[0][np.arange(len(hidden)), :, moves.action[hidden]]
            belief[hidden] = (belief[hidden, :, None] * rows).sum(1)
        seen = moves.after >= 0
        belief[seen] = np.eye(self.problem.state_count)[moves.after[seen]]

    def rank(self, roster: Roster, budget: float) -> Ranking:
        estimate, radius = self.confidence_sets(slice(None))
        present = roster.states != ABSENT
        weights = self.arms["belief"] * present[:, None]

        def totals(price: float) -> tuple[float, float]:
            found = self._optimism(estimate, radius, roster.rewards, price)
            return float((weights * found.action_values.max(2)).sum()), float((weights * found.activations).sum())

        model = self._optimism(estimate, radius, roster.rewards, self._price(roster)).transitions
        indices, indexable = solve_indices(model, roster.rewards, self.problem.discount)
        return Ranking(
            indices,
            beliefs=self.arms["belief"] if (roster.states == UNSEEN).any() else None,
            price=dual_price(totals, int(budget), self.problem.discount, self.tolerance),
            saturated=float((radius[present] >= FULL_RADIUS).mean()) if present.any() else 0.0,
            non_indexable=int((~indexable[present]).sum()),
        )

    def estimate(self, roster: Roster, arm: int) -> Estimate:
        estimate, radius = self.confidence_sets(slice(arm, arm + 1))
        rewards = roster.arm_rewards[arm]
        model = self._optimism(estimate, radius, rewards, self._price(roster)).transitions
        indices, indexable = solve_indices(model, rewards, self.problem.discount)
        counts, resting = self.arms["counts"][arm], rewards[:, 0]
        smoothed = (counts + 1 / len(counts)) / (counts.sum(2, keepdims=True) + 1)
        variance = (smoothed @ resting**2 - (smoothed @ resting) ** 2).clip(0) / (counts.sum(2) + 1)
        effect = (estimate[0, :, 1] - estimate[0, :, 0]) @ resting
        return Estimate(
            counts, estimate[0], model[0], radius[0], indices[0], bool(indexable[0]), effect, np.sqrt(variance.sum(1))
        )

    def drift(self, roster: Roster) -> Drift:
        windows = np.minimum(self.arms["window"], roster.step - roster.joined_at)
        return Drift(windows.astype(np.float64), np.zeros(len(roster), np.int32))

    def confidence_sets(self, arms: slice | np.ndarray) -> tuple[Floats, Floats]:
        """Centres [arm, state, action, next_state] and radii [arm, state, action]. A row never seen allows anything."""
        counts, states = self.arms["counts"][arms], self.problem.state_count
        visits = counts.sum(3).astype(np.float64)
        estimate = np.where(visits[..., None] > 0, counts / np.maximum(visits, 1)[..., None], 1 / states)
        radius = confidence_radius(visits, states, self.horizon, self.delta) + self.arms["widening"][arms, None, None]
        return estimate, np.where(visits > 0, radius, np.maximum(radius, FULL_RADIUS))

    def _price(self, roster: Roster) -> float:
        return roster.price * roster.activation_cost if roster.step > 1 else self.initial_price

    def _optimism(self, estimate: Floats, radius: Floats, rewards: Floats, price: float) -> Optimism:
        discount = self.problem.discount
        return extended_value_iteration(estimate, radius, rewards, discount, price, self.sweeps, self.tolerance)

    def _tune(self, arms: np.ndarray, roster: Roster) -> None:
        tuning = roster.arrays.get("tuning", np.broadcast_to(math.nan, (len(roster), 3)))
        own_window, own_widening, own_variation = tuning[arms].T
        variation = _or_else(own_variation, self.variation_budget / len(roster))
        window = _or_else(own_window, self.window or theorem_window(self.problem.state_count, self.horizon, variation))
        widening = theorem_widening(self.horizon, self.variation_budget or float(np.nansum(tuning[:, 2])), window)
        self.arms["window"][arms] = window
        self.arms["widening"][arms] = _or_else(own_widening, widening if self.widening is None else self.widening)


def _or_else(own: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(own), default, own)
