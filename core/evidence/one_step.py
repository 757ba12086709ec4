"""What activating does over one step, from the log's own probabilities and with no trust in a model.

Each row gets a doubly robust estimate of the effect of activating it: a regression's guess, corrected by the surprise
in the outcome over the chance of the action that was taken. The regression is fitted to earlier steps only, so it can
narrow an interval but cannot bias an estimate. Arms are the samples.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, Bools, Floats, Ints

LEAST_PROBABILITY = 0.005  # one row with a rarer action could outweigh all the others
_LEAST_SIGHT = 0.1  # the share of outcomes that must be seen after each action
_RATES = np.array([1.0, 0.4, 0.15, 0.05])  # of the running averages of an arm's rewards
_MOST_BANDS = 8
_RIDGE = 10.0
_IMPLAUSIBLE = 4.5  # standard errors


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float]

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, (self.interval[0] * factor, self.interval[1] * factor))


def by_arms(totals: Floats | Ints, rows: Floats | Ints, level: float) -> Estimate | None:
    """The mean per row, with a jackknife interval over the arms. None with fewer than two that have rows."""
    from scipy.special import stdtrit  # slow to import, and no step needs it

    totals, rows = totals[rows > 0], rows[rows > 0]
    if (arms := len(rows)) < 2:
        return None
    value, without_each = float(totals.sum() / rows.sum()), (totals.sum() - totals) / (rows.sum() - rows)
    margin = float(stdtrit(arms - 1, (1 + level) / 2) * np.sqrt((arms - 1) * without_each.var()))
    return Estimate(value, (value - margin, value + margin))


@dataclass(frozen=True, eq=False)
class OneStep:
    """Arrays are [step, arm], without the last step."""

    effects: Floats  # on this step's reward and the next state's resting reward; 0 where not covered
    covered: Bools  # the log could have taken either action
    rows: Bools  # the arm has a row at this step and the next

    @classmethod
    def of(cls, seen: Ints, actions: Ints, eligible: Bools, probability: Floats, rewards: Floats) -> "OneStep | None":
        """From arrays [step, arm] and rewards[arm, state, action]. None where the probabilities cover too little."""
        rows, arms = (seen[:-1] != ABSENT) & (seen[1:] != ABSENT), np.arange(seen.shape[1])
        chance, actions, shown = probability[:-1], actions[:-1], seen[1:] >= 0
        covered = rows & eligible[:-1] & (np.minimum(chance, 1 - chance) >= LEAST_PROBABILITY)
        totals = np.bincount(actions[covered], minlength=ACTION_COUNT)
        sight = np.bincount(actions[covered], shown[covered], ACTION_COUNT) / totals.clip(1)
        if sight.min() < _LEAST_SIGHT:
            return None
        resting = np.where(seen >= 0, rewards[arms, seen.clip(0), 0], np.nan)
        guesses = _guesses(seen, actions, resting, rewards.shape[1])
        surprises = np.where(shown, resting[1:] - np.where(actions, guesses[1], guesses[0]), 0) / sight[actions]
        at_once = rewards[..., 1] - rewards[..., 0]
        at_once = np.where(seen[:-1] >= 0, at_once[arms, seen[:-1].clip(0)], at_once.mean(1))
        weights = 1 / np.where(covered, np.where(actions, chance, chance - 1), 1)
        return cls(np.where(covered, at_once + guesses[1] - guesses[0] + weights * surprises, 0), covered, rows)

    def average_effect(self, level: float) -> Estimate | None:
        """Per activation, over the covered rows."""
        return by_arms(self.effects.sum(0), self.covered.sum(0), level)

    def gain(self, chosen: Bools, level: float) -> Estimate | None:
        """Per arm and step, of the covered part of the lists chosen[step, arm] over as many covered arms at random."""
        chosen = chosen[:-1] & self.covered
        at_random = chosen.sum(1, keepdims=True) / self.covered.sum(1, keepdims=True).clip(1)
        return by_arms(((chosen - at_random) * self.effects).sum(0), self.rows.sum(0), level) if chosen.any() else None

    def coverage(self, chosen: Bools) -> float | None:
        """The share of the lists that is covered. None if they are empty."""
        return float(self.covered[chosen[:-1]].mean()) if chosen[:-1].any() else None


def fits_the_actions(probability: Floats, actions: Ints, eligible: Bools) -> bool:
    """Whether arms were activated about as often as the probabilities say, overall and where they are high or low."""
    covered = eligible & (np.minimum(probability, 1 - probability) >= LEAST_PROBABILITY)
    chances, surprises = probability[covered], actions[covered] - probability[covered]
    contrasts = np.ones(len(chances)), (chances - chances.sum() / max(len(chances), 1)).round(9)
    return all(abs(surprises @ x) <= _IMPLAUSIBLE * np.sqrt(x**2 @ (chances * (1 - chances))) for x in contrasts)


def _guesses(seen: Ints, actions: Ints, resting: Floats, state_count: int) -> Floats:
    """[action, step, arm]: the next state's reward, by a ridge regression on the arm's state and its past rewards."""
    bands = min(state_count, _MOST_BANDS)
    width, centre = 1 + bands + len(_RATES), np.nanmean(resting)
    resting = resting - centre
    gram, linear = (
        _RIDGE * np.eye(2 * width) * np.tile([0.01] + [1] * bands + [0.1] * len(_RATES), 2),
        np.zeros(2 * width),
    )
    averages, guesses = np.zeros((seen.shape[1], len(_RATES))), np.empty((ACTION_COUNT, *actions.shape))
    for step, states in enumerate(seen[:-1]):
        averages += np.nan_to_num(_RATES * (resting[step, :, None] - averages))
        in_band = np.where(states < 0, -1, states * bands // state_count)[:, None] == np.arange(bands)
        known = np.column_stack([np.ones(len(states)), in_band, averages])
        rest, effect = np.linalg.solve(gram, linear).reshape(2, width)
        guesses[:, step] = known @ rest, known @ (rest + effect)
        learned = (states != ABSENT) & (seen[step + 1] >= 0)
        inputs = np.hstack([known, known * actions[step, :, None]])[learned]
        gram += inputs.T @ inputs
        linear += inputs.T @ resting[step + 1, learned]
    centred: Floats = guesses + centre
    return centred
