"""The log as if it were a policy: the rule that it seems to follow, and how often a policy agrees with it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ACTION_COUNT, Floats, Ints
from nswhittle.core.batch import Batch, joining_profiles
from nswhittle.core.learner import Learner
from nswhittle.core.replay.hindsight import Model
from nswhittle.core.replay.history import History

_HABIT_STRENGTH = 2.0  # visits at which an arm's own rate counts as much as the wider one


def logged_rules(history: History, model: Model) -> Callable[[int], Floats]:
    """step -> rule[arm, state]: the logged action in the arm's state, and elsewhere how often the log activated it.

    The paper's regret needs an action for every state, and a log shows one. The rate is the arm's in that state and
    epoch, shrunk towards its rate over the whole log, and that towards the cohort's.
    """
    arms, size = np.arange(history.seen.shape[1]), history.seen.shape[1] * history.state_count

    def habits(steps: slice) -> tuple[Floats, Floats]:
        present = history.present[steps]
        cells = (arms * history.state_count + model.states[steps])[present]
        counts = np.bincount(cells * ACTION_COUNT + history.actions[steps][present], minlength=ACTION_COUNT * size)
        rests, activations = counts.reshape(len(arms), -1, ACTION_COUNT).transpose(2, 0, 1).astype(np.float64)
        return activations, rests + activations

    def shrunk(activations: Floats, visits: Floats, wider: Floats) -> Floats:
        rates: Floats = (activations + _HABIT_STRENGTH * wider) / (visits + _HABIT_STRENGTH)
        return rates

    activations, visits = habits(slice(None))
    overall = shrunk(activations, visits, activations.sum(0) / visits.sum(0).clip(1))
    in_epoch = lru_cache(1)(lambda epoch: shrunk(*habits(slice(*model.bounds[epoch : epoch + 2])), overall))

    def rule(step: int) -> Floats:
        chances: Floats = in_epoch(model.epoch_of(step)).copy()
        chances[arms, model.states[step].clip(0)] = history.actions[step]
        return chances

    return rule


def agreement(
    history: History, learner: Learner, budgets: Ints, rules: Rules, stepped: Callable[[], None]
) -> float | None:
    """The share of the logged activations that the learner also chooses, when it is fed the real log. None if none."""
    joined = np.searchsorted(history.present.argmax(0), np.arange(len(budgets)), side="right")
    agreed = 0
    for step, known in enumerate(joined):
        profiles = joining_profiles(len(learner.roster), known, group=history.groups, features=history.features)
        was_activated = history.actions[step - 1, :known] if step else None
        batch = Batch(history.seen[step, :known], int(budgets[step]), was_activated, profiles=profiles)
        agreed += int(history.actions[step, learner.step(batch, rules).activate].sum())
        stepped()
    return agreed / int(history.actions.sum()) if history.actions.any() else None
