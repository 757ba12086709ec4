"""The model of the arms that a replay runs policies in.

The chance of "yes" at each rung (see `rungs.py`) is Φ(rest + dose × effect). `rest` and `effect` are the two *sides*,
and each is a sum of the same terms: of the state and rung, of the arm, of the time, and of the arm's habits. The dose
is 1 for an activation and 0 for a rest, unless the data shows that arms tire of activations or respond late.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from nswhittle.core.arrays import ACTION_COUNT, Floats, Ints
from nswhittle.core.replay.memory import Memory
from nswhittle.core.replay.rungs import next_chances

REST, EFFECT = 0, 1
MOST_BANDS = 8
_LEAST_CHANCE = 1e-7  # so that nothing that a log shows is impossible


def band_of(ranks: Ints, state_count: int, most: int = MOST_BANDS) -> Ints:
    """Neighbouring states share a term when there are many."""
    return ranks if state_count <= most else ranks * most // state_count


def habit_terms(habits: Floats, ranks: Ints, state_count: int) -> Floats:
    """[..., term]: each habit, and one whose bearing turns with the state."""
    turning = habits[..., 1] * (2 * ranks / max(state_count - 1, 1) - 1)
    return np.concatenate([np.broadcast_to(habits, (*turning.shape, habits.shape[-1])), turning[..., None]], -1)


@dataclass(frozen=True, eq=False)
class Model:
    """One draw from the posterior."""

    memory: Memory
    epochs: Ints  # [step]: the epoch of the move from it
    by_rung: Floats  # [side, rank, rung]
    by_arm: Floats  # [side, epoch, arm]
    by_arm_band: Floats  # [side, arm, band]
    by_epoch_band: Floats  # [side, epoch, band]
    slopes: Floats  # [side, habit term]
    shocks: Floats  # [step]: at rest, for all arms
    if_ineligible: float  # at rest
    doses: Floats  # [action, lag]
    ranks: Ints  # [step, arm]: of the log's states, with those not seen filled in; ABSENT where there is none

    @property
    def states(self) -> Ints:
        states: Ints = np.where(self.ranks < 0, self.ranks, self.memory.history.order[self.ranks.clip(0)])
        return states

    def sides(self, steps: Ints | int, arms: Ints, ranks: Ints, terms: Floats) -> tuple[Floats, Floats]:
        """Rest and effect, but for `by_rung`. The arguments broadcast together."""
        rest, effect = self._lasting(self.epochs[steps], arms, ranks, terms)
        history = self.memory.history
        barred = history.present[steps, arms] & ~history.eligible[steps, arms]
        return rest + self.shocks[steps] + self.if_ineligible * barred, effect

    def chances(self, steps: Ints | int, arms: Ints, ranks: Ints, habits: Floats, doses: Floats) -> Floats:
        """[..., next rank]"""
        terms = habit_terms(habits, ranks, self.by_rung.shape[1])
        return self._chances(ranks, *self.sides(steps, arms, ranks, terms), doses)

    def logged_chances(self, steps: Ints, arms: Ints, ranks: Ints) -> Floats:
        """[..., next rank] from these ranks, with the log's actions and memory."""
        lags, habits = self.memory.logged
        doses = self.doses[self.memory.history.actions[steps, arms], lags[steps, arms]]
        return self.chances(steps, arms, ranks, habits[steps, arms], doses)

    def transitions(self, epoch: int) -> Floats:
        """[arm, state, action, next_state], for the paper's measures, which know no memory.

        Each arm has its average habits, and an activation is a lone one whose late effects come at once.
        """
        size, order = self.by_rung.shape[1], self.memory.ranks
        arms, ranks = np.arange(self.ranks.shape[1])[:, None, None], order[:, None]
        terms = habit_terms(self.memory.usual_habits[:, None, None], ranks, size)
        doses = np.arange(ACTION_COUNT) * (self.doses[1, -1] + self.doses[0].sum())
        return np.ascontiguousarray(self._chances(ranks, *self._lasting(epoch, arms, ranks, terms), doses)[..., order])

    def variation(self) -> Floats:
        """[epoch after the first]: the paper's variation on entering it, summed over the arms that are there."""
        moving, before, variation = self.memory.history.moving, self.transitions(0), []
        for epoch in range(1, self.by_arm.shape[1]):
            there = moving[self.epochs[:-1] == epoch - 1].any(0) & moving[self.epochs[:-1] == epoch].any(0)
            after = self.transitions(epoch)
            variation.append(np.abs(after - before).sum(3).max((1, 2))[there].sum())
            before = after
        return np.array(variation)

    def _lasting(self, epochs: Ints | int, arms: Ints, ranks: Ints, terms: Floats) -> tuple[Floats, Floats]:
        bands = band_of(ranks, self.by_rung.shape[1])
        rest, effect = (
            self.by_arm[side][epochs, arms]
            + self.by_arm_band[side][arms, bands]
            + self.by_epoch_band[side][epochs, bands]
            + terms @ self.slopes[side]
            for side in (REST, EFFECT)
        )
        return rest, effect

    def _chances(self, ranks: Ints, rest: Floats, effect: Floats, doses: Floats) -> Floats:
        at_rungs = self.by_rung[REST][ranks] + doses[..., None] * self.by_rung[EFFECT][ranks]
        yes = ndtr(at_rungs + (rest + doses * effect)[..., None])
        return next_chances(yes.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE), ranks)
