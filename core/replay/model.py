"""The model of the arms that replays and outlooks run policies in.

    chance of "yes" at a rung = Φ(rest + dose × effect[action])

`rungs.py` says how a move becomes such answers. `rest` and the actions' effects are the *sides*, numbered as the
actions are. Each is a sum of the same terms: of the state and rung, of the arm, of the time, and of the arm's habits.
The dose is 1 for an activation and 0 for a rest, unless the data shows that arms tire of activations or respond late.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.replay.history import History
from nswhittle.core.replay.past import REPEATING, RESTING, Past, Recall
from nswhittle.core.replay.rungs import next_chances

MOST_TIERS = 8
_LEAST_CHANCE = 1e-7  # so that nothing that a log shows is impossible


def tier_of(ranks: Ints, state_count: int, most: int = MOST_TIERS) -> Ints:
    """The tier of each rank. With over `most` states, neighbours share a tier, and so share its terms."""
    return ranks if state_count <= most else ranks * most // state_count


def habit_terms(habits: Floats, ranks: Ints, state_count: int) -> Floats:
    """habits[..., habit] -> [..., term]: each habit, and the middle one times the rank on a scale from -1 to 1."""
    turning = habits[..., 1] * (2 * ranks / max(state_count - 1, 1) - 1)
    return np.concatenate([np.broadcast_to(habits, (*turning.shape, habits.shape[-1])), turning[..., None]], -1)


@dataclass(frozen=True, eq=False)
class DrawnModel:
    """One draw from the posterior."""

    recall: Recall
    epochs: Ints  # [step]: the epoch of the move from it
    by_rung: Floats  # [side, rank, rung]
    by_arm: Floats  # [side, epoch, arm]
    by_trait: Floats  # [side, arm]
    by_epoch: Floats  # [side, epoch]
    by_arm_tier: Floats  # [side, arm, tier]
    by_arm_rise: Floats  # [side, arm, tier]: on the first rung up alone
    by_epoch_tier: Floats  # [side, epoch, tier]
    slopes: Floats  # [side, habit term]
    shocks: Floats  # [step]: at rest, for all arms
    if_ineligible: float  # at rest
    doses: Floats  # [resting, repeating or switching, lag]
    hazards: Floats  # [epoch]: an arm's chance of beginning a new stretch on entering it
    ranks: Ints  # [step, arm]: of the log's states, with those not seen filled in; ABSENT where there is none

    @property
    def history(self) -> History:
        return self.recall.history

    @property
    def states(self) -> Ints:
        states: Ints = np.where(self.ranks < 0, self.ranks, self.history.order[self.ranks.clip(0)])
        return states

    def level(self, sides: Ints | int, epochs: Ints | int, arms: Ints, ranks: Ints, terms: Floats) -> Floats:
        """The part of these sides that is the same at every rung. The arguments broadcast together."""
        tiers = tier_of(ranks, self.by_rung.shape[1])
        own = self.by_arm[sides, epochs, arms] + self.by_trait[sides, arms]
        of_time = self.by_epoch_tier + self.by_epoch[..., None]
        habits = np.einsum("...i,...i", terms, self.slopes[sides])
        level: Floats = own + self.by_arm_tier[sides, arms, tiers] + of_time[sides, epochs, tiers] + habits
        return level

    def passing(self, steps: Ints | int, ineligible: Bools) -> Floats:
        """What is added to `rest` at these steps alone: the shock to all arms, and a term for being ineligible."""
        passing: Floats = self.shocks[steps] + self.if_ineligible * ineligible
        return passing

    def chances(self, steps: Any, arms: Ints, ranks: Ints, actions: Ints, past: Past, ineligible: Bools) -> Floats:
        """[..., next rank]. The arguments broadcast together."""
        terms, doses = habit_terms(past.habits, ranks, self.by_rung.shape[1]), self.doses.ravel()[past.timings(actions)]
        passing = self.passing(steps, ineligible)
        return self._chances(self.epochs[steps], arms, ranks, actions, terms, past.sides(actions), doses, passing)

    def logged_chances(self, steps: Ints, arms: Ints, ranks: Ints) -> Floats:
        """[..., next rank] from these ranks, with the log's actions and pasts."""
        history, rows = self.history, (steps, arms)
        past = self.recall.logged.at(rows)
        return self.chances(steps, arms, ranks, history.actions[rows], past, history.ineligible[rows])

    def transitions(self, epoch: int) -> Floats:
        """[arm, state, action, next_state], for the measures that know no memory.

        Each arm has its average habits, and an activation is a lone one whose late effects come at once.
        """
        order, actions = self.history.ranks, np.arange(len(self.by_rung))
        arms, ranks = np.arange(self.ranks.shape[1])[:, None, None], order[:, None]
        terms = habit_terms(self.recall.usual_habits[:, None, None], ranks, len(order))
        doses = (actions > 0) * (self.doses[REPEATING, -1] + self.doses[RESTING].sum())
        chances = self._chances(epoch, arms, ranks, actions, terms, actions.clip(1), doses, np.zeros(()))
        return np.ascontiguousarray(chances[..., order])

    def variation(self) -> Floats:
        """[epoch after the first]: the paper's variation on entering it, summed over the arms that are there."""
        moving, before, variation = self.history.moving, self.transitions(0), []
        for epoch in range(1, self.by_arm.shape[1]):
            there = moving[self.epochs[:-1] == epoch - 1].any(0) & moving[self.epochs[:-1] == epoch].any(0)
            after = self.transitions(epoch)
            variation.append(np.abs(after - before).sum(3).max((1, 2))[there].sum())
            before = after
        return np.array(variation)

    def _chances(
        self,
        epochs: Any,
        arms: Ints,
        ranks: Ints,
        actions: Ints,
        terms: Floats,
        sides: Ints,
        doses: Floats,
        passing: Floats,
    ) -> Floats:
        size = self.by_rung.shape[1]
        rest, effect = (self.level(side, epochs, arms, ranks, terms) for side in (REST, sides))
        scores = self.by_rung[REST, ranks] + doses[..., None] * self.by_rung[sides, ranks]
        scores = scores + (rest + passing + doses * effect)[..., None]
        if self.by_arm_rise.any():
            tiers = tier_of(ranks, size)
            rise = self.by_arm_rise[REST, arms, tiers] + doses * self.by_arm_rise[sides, arms, tiers]
            scores += rise[..., None] * (np.arange(size - 1) == ranks[..., None])
        chances = next_chances(ndtr(scores).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE), ranks)
        if (known := self.history.leads_to >= 0).any():
            return np.where(known[actions][..., None], self.history.known_moves[actions], chances)
        return chances


class ModelArms:
    """Where the arms of one run are, and what they remember. Arrays cover all of the history's arms."""

    def __init__(self, model: DrawnModel, ranks: Ints, past: Past) -> None:
        self.model, self.ranks, self.past = model, ranks.clip(0), past

    @property
    def states(self) -> Ints:
        states: Ints = self.model.history.order[self.ranks]
        return states

    def move(self, step: int, arms: Ints, actions: Ints, luck: Floats, ineligible: Bools, recorded: Bools) -> Floats:
        """Move `arms`, each to the outcome whose quantile is its luck, and give their chances[arm, next rank]."""
        chances = self.model.chances(step, arms, self.ranks[arms], actions[arms], self.past.at(arms), ineligible[arms])
        self.past, self.ranks = self.model.recall.after(self.past, self.ranks, actions, recorded), self.ranks.copy()
        self.ranks[arms] = (chances.cumsum(1)[:, :-1] <= luck[arms, None]).sum(1)
        return chances
