"""What a policy is shown of its arms in a replay."""

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.replay.history import History

_CLEAR = 3.0  # standard errors by which two rates must differ


class Sights:
    """A policy sees an arm when the log did: at the step itself, or a step late as `previous_state`.

    Where the log saw arms more often after one action than after the other, so does the policy after its own.
    """

    def __init__(self, history: History, random: Generator) -> None:
        self.history = history
        self._prompt = _by_action(history, (history.seen >= 0) & ~history.late, random)
        self._late = _by_action(history, np.roll(history.late, 1, axis=0), random) if history.late.any() else None

    def batch(self, step: int, budget: int, states: Ints, before: Ints, actions: Ints) -> Batch:
        """From every arm's state, and its state and action at the step before."""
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
        )


def _by_action(history: History, shown: Bools, random: Generator) -> Bools:
    """shown[step, arm] in the log -> shown[step, arm, action at the step before], which agrees with it."""
    by_action = np.repeat(shown[..., None], ACTION_COUNT, axis=2)
    staying = history.scored[:-1] & history.scored[1:]
    sights, actions = shown[1:][staying], history.actions[:-1][staying]
    totals = np.bincount(actions, minlength=ACTION_COUNT)
    if totals.all():
        rates: Floats = np.bincount(actions, sights, ACTION_COUNT) / totals
        if np.ptp(rates) > _CLEAR * sights.std() * np.sqrt((1 / totals).sum()):
            luck, logged = random.random(len(sights)), rates[actions]
            by_action[1:][staying] = np.where(sights, luck * logged, logged + luck * (1 - logged))[:, None] < rates
    return by_action
