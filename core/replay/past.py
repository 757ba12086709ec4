"""What the replay's model remembers of an arm: its last action, how long ago that was, and its habits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.replay.history import History

LAGS = 7  # an activation 1 to 6 steps ago, and then "long ago"
HABIT_RATES = np.array([1.0, 0.35, 0.1])  # a habit is a running average of the earlier states
RESTING, REPEATING, SWITCHING = range(3)  # what an arm does now, in view of its last action


class Past(NamedTuple):
    """Arrays of one shape. `habits` has a further axis."""

    lags: Ints
    last_actions: Ints  # the first action, for an arm that has had none
    habits: Floats

    @classmethod
    def blank(cls, *shape: int) -> "Past":
        return cls(np.full(shape, LAGS - 1), np.ones(shape, np.int8), np.zeros((*shape, len(HABIT_RATES))))

    def at(self, places: Any) -> "Past":
        return Past(self.lags[places], self.last_actions[places], self.habits[places])

    def sides(self, actions: Ints) -> Ints:
        """The action whose effect bears on the move: the one that is taken, or at rest the last one."""
        return np.where(actions, actions, self.last_actions)

    def timings(self, actions: Ints) -> Ints:
        """Which dose each action gets: a flat position in [resting, repeating or switching, lag]."""
        doing = np.where(actions, np.where(actions == self.last_actions, REPEATING, SWITCHING), RESTING)
        timings: Ints = doing * LAGS + self.lags
        return timings


@dataclass(frozen=True, eq=False)
class Recall:
    """How arms build up a `Past`, in the log and in any run of it.

    A habit takes in a state only at steps where the log has one, so unseen states can be filled in exactly.
    """

    history: History

    @cached_property
    def heights(self) -> Floats:
        """[rank], in standard deviations from the mean of those seen."""
        seen = self.history.ranks[self.history.seen[self.history.seen >= 0]]
        heights: Floats = (np.arange(len(self.history.ranks)) - seen.mean()) / max(seen.std(), 0.4)
        return heights

    @cached_property
    def logged(self) -> Past:
        """The pasts that the log's arms had, as [step, arm]."""
        seen, actions = self.history.seen, self.history.actions
        pasts = Past.blank(*seen.shape)
        for step in range(len(seen) - 1):
            after = self.after(pasts.at(step), self.history.ranks[seen[step].clip(0)], actions[step], seen[step] >= 0)
            pasts.lags[step + 1], pasts.last_actions[step + 1], pasts.habits[step + 1] = after
        return pasts

    @cached_property
    def usual_habits(self) -> Floats:
        """[arm, habit]: the mean over the arm's rows."""
        present = self.history.present[..., None]
        usual: Floats = (self.logged.habits * present).sum(0) / present.sum(0)
        return usual

    def after(self, past: Past, ranks: Ints, actions: Ints, recorded: Bools) -> Past:
        """The past at the next step. Each argument is over arms."""
        habits = past.habits + HABIT_RATES * recorded[:, None] * (self.heights[ranks][:, None] - past.habits)
        return Past(np.where(actions, 0, np.minimum(past.lags + 1, LAGS - 1)), past.sides(actions), habits)
