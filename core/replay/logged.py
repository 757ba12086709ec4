"""The log as if it were a policy: the rule that it seems to follow."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Bools, Floats
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import Model

_RATE_STRENGTH = 2.0  # visits at which an arm's own rate counts as much as the wider one


def logged_rules(history: History, model: Model) -> Callable[[int], Floats]:
    """step -> rule[arm, state]: the logged action in the arm's state, and elsewhere how often the log activated it.

    The paper's regret needs an action for every state, and a log shows one. The rate is the arm's in that state and
    epoch, shrunk towards its rate over the whole log, and that towards the cohort's.
    """
    states, state_count = model.states, len(history.rewards)
    arms, size = np.arange(history.seen.shape[1]), history.seen.shape[1] * state_count

    def tally(steps: slice | Bools) -> tuple[Floats, Floats]:
        present = history.present[steps]
        cells = (arms * state_count + states[steps])[present]
        counts = np.bincount(cells * ACTION_COUNT + history.actions[steps][present], minlength=ACTION_COUNT * size)
        rests, activations = counts.reshape(len(arms), -1, ACTION_COUNT).transpose(2, 0, 1).astype(np.float64)
        return activations, rests + activations

    def shrunk(activations: Floats, visits: Floats, wider: Floats) -> Floats:
        rates: Floats = (activations + _RATE_STRENGTH * wider) / (visits + _RATE_STRENGTH)
        return rates

    activations, visits = tally(slice(None))
    overall = shrunk(activations, visits, activations.sum(0) / visits.sum(0).clip(1))
    in_epoch = lru_cache(1)(lambda epoch: shrunk(*tally(model.epochs == epoch), overall))

    def rule(step: int) -> Floats:
        chances: Floats = in_epoch(int(model.epochs[step])).copy()
        chances[arms, states[step].clip(0)] = history.actions[step]
        return chances

    return rule
