"""What each action does over one step, from the log's own probabilities and with no trust in a model.

    outcome[action] = guess[action] + (what followed − guess[action]) / chance[action], if that action was taken
                      guess[action], if it was not

That is the doubly robust estimate for one row, and an action's effect is its outcome less that of resting. The guess is
a regression fitted to earlier steps only, so it can narrow an interval but cannot bias an estimate.
Arms are the samples.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, Bools, Floats, Ints
from nswhittle.core.evidence.benefit import mean_over_arms

LEAST_PROBABILITY = 0.005  # one row with a rarer action could outweigh all the others
_LEAST_SIGHT = 0.1  # the share of outcomes that must be seen after each action
_RATES = np.array([1.0, 0.4, 0.15, 0.05])  # of the running averages of an arm's rewards
_MOST_TIERS = 8
_RIDGE = 10.0
_IMPLAUSIBLE = 4.5  # standard errors


class Measurement(NamedTuple):
    value: float
    interval: tuple[float, float]

    def times(self, factor: float) -> "Measurement":
        return Measurement(self.value * factor, (self.interval[0] * factor, self.interval[1] * factor))


def by_arms(totals: Floats | Ints, rows: Floats | Ints, level: float) -> Measurement | None:
    """The mean per row, with a jackknife interval over the arms. None with fewer than two that have rows."""
    from scipy.special import stdtrit  # slow to import, and no step needs it

    arms, value, variance = mean_over_arms(totals, rows)
    if value is None or arms < 2:
        return None
    margin = float(stdtrit(arms - 1, (1 + level) / 2) * np.sqrt(variance))
    return Measurement(value, (value - margin, value + margin))


@dataclass(frozen=True, eq=False)
class OneStep:
    """Arrays are [step, arm] or [step, arm, action], without the last step."""

    effects: Floats  # on this step's reward and the next state's resting reward; 0 where not covered
    covered: Bools  # the log could have either taken the action or rested. Rest itself is never covered
    rows: Bools  # the arm has a row at this step and the next

    @classmethod
    def of(cls, seen: Ints, actions: Ints, eligible: Bools, chances: Floats, rewards: Floats) -> "OneStep | None":
        """From arrays [step, arm], chances[step, arm, action] and rewards[arm, state, action].

        None where the chances cover too little.
        """
        rows, arms = (seen[:-1] != ABSENT) & (seen[1:] != ABSENT), np.arange(seen.shape[1])
        chances, actions, shown, codes = chances[:-1], actions[:-1], seen[1:] >= 0, np.arange(rewards.shape[2])
        possible = (rows & eligible[:-1])[..., None] & (chances >= LEAST_PROBABILITY)
        possible[..., 0] &= possible[..., 1:].any(2)
        taken = possible & possible[..., :1] & (actions[..., None] == codes)
        sight = (taken & shown[..., None]).sum((0, 1)) / taken.sum((0, 1)).clip(1)
        covered = possible & possible[..., :1] & (codes > 0) & (np.minimum(sight, sight[0]) >= _LEAST_SIGHT)
        if not covered.any():
            return None
        resting = np.where(seen >= 0, rewards[arms, seen.clip(0), 0], np.nan)
        guesses = _guesses(seen, actions, resting, *rewards.shape[1:])
        counted = taken & shown[..., None]
        surprises = np.where(counted, resting[1:, :, None] - guesses, 0)
        outcomes = guesses + surprises / np.where(counted, chances * sight, 1)
        outcomes += np.where(seen[:-1, :, None] >= 0, rewards[arms, seen[:-1].clip(0)], rewards.mean(1))
        return cls(np.where(covered, outcomes - outcomes[..., :1], 0), covered, rows)

    def average_effect(self, level: float, action: int = 1) -> Measurement | None:
        """The effect of that action against resting, over the rows that are covered for it."""
        return by_arms(self.effects[..., action].sum(0), self.covered[..., action].sum(0), level)

    def gain(self, chosen: Ints, level: float) -> Measurement | None:
        """What the actions chosen[step, arm] add per arm and step, where covered, over giving the same at random."""
        listed = self._listed(chosen)
        at_random = listed.sum(1, keepdims=True) / self.covered.sum(1, keepdims=True).clip(1)
        gains = ((listed - at_random) * self.effects).sum((0, 2))
        return by_arms(gains, self.rows.sum(0), level) if listed.any() else None

    def coverage(self, chosen: Ints) -> float | None:
        """The share of the lists that is covered. None if they are empty."""
        return float(self._listed(chosen).sum() / count) if (count := np.count_nonzero(chosen[:-1])) else None

    def _listed(self, chosen: Ints) -> Bools:
        listed: Bools = (chosen[:-1, :, None] == np.arange(self.covered.shape[2])) & self.covered
        return listed


def fits_the_actions(chances: Floats, actions: Ints, eligible: Bools) -> bool:
    """Whether each action was taken about as often as chances[..., action] say, overall and where they are high."""

    def fits(chance: Floats, taken: Bools) -> bool:
        covered = eligible & (np.minimum(chance, 1 - chance) >= LEAST_PROBABILITY)
        chance, surprises = chance[covered], taken[covered] - chance[covered]
        contrasts = np.ones(len(chance)), (chance - chance.sum() / max(len(chance), 1)).round(9)
        return all(abs(surprises @ x) <= _IMPLAUSIBLE * np.sqrt(x**2 @ (chance * (1 - chance))) for x in contrasts)

    return all(fits(chances[..., action], actions == action) for action in range(1, chances.shape[-1]))


def _guesses(seen: Ints, actions: Ints, resting: Floats, state_count: int, action_count: int) -> Floats:
    """[step, arm, action]: the next state's reward, by a ridge regression on the arm's state and its past rewards."""
    tiers = min(state_count, _MOST_TIERS)
    width, centre = 1 + tiers + len(_RATES), np.nanmean(resting)
    resting, bearing = resting - centre, np.maximum(np.eye(action_count), np.arange(action_count) == 0)
    gram = np.diag(_RIDGE * np.tile([0.01] + [1] * tiers + [0.1] * len(_RATES), action_count))
    linear = np.zeros(len(gram))
    averages, guesses = np.zeros((seen.shape[1], len(_RATES))), np.empty((*actions.shape, action_count))
    for step, states in enumerate(seen[:-1]):
        averages += np.nan_to_num(_RATES * (resting[step, :, None] - averages))
        in_tier = np.where(states < 0, -1, states * tiers // state_count)[:, None] == np.arange(tiers)
        known = np.column_stack([np.ones(len(states)), in_tier, averages])
        guesses[step] = known @ (bearing @ np.linalg.solve(gram, linear).reshape(action_count, width)).T
        learned = (states != ABSENT) & (seen[step + 1] >= 0)
        inputs = (bearing[actions[step, learned], :, None] * known[learned, None]).reshape(-1, len(gram))
        gram += inputs.T @ inputs
        linear += inputs.T @ resting[step + 1, learned]
    centred: Floats = guesses + centre
    return centred
