"""What a policy is shown of its arms in a replay."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from nswhittle.core.actions import Worker
from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.replay.history import History

_CLEAR = 3.0  # standard errors by which two rates must differ


class Sights:
    """A policy sees an arm when the log did: at the step itself, or a step late as `previous_state`.

    Where the log saw arms more often after some actions than after others, so does the policy after its own.
    """

    def __init__(self, history: History, random: Generator, workers: Sequence[Worker] = ()) -> None:
        self.history, self.workers = history, workers
        self._prompt = _by_action(history, (history.seen >= 0) & ~history.late, random)
        self._late = _by_action(history, np.roll(history.late, 1, axis=0), random) if history.late.any() else None

    def logged_batch(self, step: int, budget: float) -> Batch:
        """What the log itself showed."""
        history, before = self.history, max(step - 1, 0)
        return self.batch(step, budget, history.seen[step], history.seen[before], history.actions[before])

    def batch(self, step: int, budget: float, states: Ints, before: Ints, actions: Ints) -> Batch:
        """What a run shows, given its arms' true states[arm], and their states and actions at the step before."""
        history, arms = self.history, np.arange(self.history.joined[step])
        taken = step, arms, actions[arms]
        shown = np.where(self._prompt[taken], states[arms], np.where(history.present[step, arms], UNSEEN, ABSENT))
        return Batch(
            shown,
            budget,
            actions[arms] if step else None,
            history.eligible[step, arms],
            profiles=history.profiles(step),
            previous_state=None if self._late is None else np.where(self._late[taken], before[arms], UNSEEN),
            workers=self.workers,
        )


def _by_action(history: History, shown: Bools, random: Generator) -> Bools:
    """shown[step, arm] in the log -> shown[step, arm, action at the step before], which agrees with it."""
    count = history.rewards.shape[1]
    by_action, staying = np.repeat(shown[..., None], count, axis=2), history.scored[:-1] & history.scored[1:]
    sights, actions = shown[1:][staying], history.actions[:-1][staying]
    if (rates := sight_rates(sights, actions, count)) is not None:
        luck, logged = random.random(len(sights)), rates[actions]
        by_action[1:][staying] = np.where(sights, luck * logged, logged + luck * (1 - logged))[:, None] < rates
    return by_action


def sight_rates(sights: Bools, actions: Ints, action_count: int) -> Floats | None:
    """[action]: how often a sight follows it. None unless that clearly depends on the action.

    An action that the log never took is like the others together.
    """
    totals = np.bincount(actions, minlength=action_count)
    if not (totals[0] and totals[1:].any()):
        return None
    rates = np.where(totals, np.bincount(actions, sights, action_count) / totals.clip(1), sights[actions > 0].mean())
    errors = sights.std() * np.sqrt(1 / totals[0] + 1 / totals.clip(1))
    return rates if (abs(rates - rates[0]) > _CLEAR * errors).any() else None
