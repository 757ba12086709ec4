"""What the replay's model remembers of an arm: when it was last activated, and its habits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.replay.history import History

LAGS = 7  # an activation 1 to 6 steps ago, and then "long ago"
HABIT_RATES = np.array([1.0, 0.35, 0.1])  # a habit is a running average of the earlier states


@dataclass(frozen=True, eq=False)
class Memory:
    """A habit takes in a state only at steps where the log has one, so unseen states can be filled in exactly."""

    history: History

    @cached_property
    def ranks(self) -> Ints:
        """[state]"""
        return np.argsort(self.history.order)

    @cached_property
    def heights(self) -> Floats:
        """[rank], in standard deviations from the mean of those seen."""
        seen = self.ranks[self.history.seen[self.history.seen >= 0]]
        heights: Floats = (np.arange(len(self.ranks)) - seen.mean()) / max(seen.std(), 0.4)
        return heights

    @cached_property
    def logged(self) -> tuple[Ints, Floats]:
        """The log's own lags[step, arm] and habits[step, arm, habit]."""
        seen, actions = self.history.seen, self.history.actions
        lags, habits = np.full(seen.shape, LAGS - 1), np.zeros((*seen.shape, len(HABIT_RATES)))
        for step in range(len(seen) - 1):
            now = self.ranks[seen[step].clip(0)], actions[step]
            lags[step + 1], habits[step + 1] = self.after(step, lags[step], habits[step], *now)
        return lags, habits

    @cached_property
    def usual_habits(self) -> Floats:
        """[arm, habit]: the mean over the arm's rows."""
        present = self.history.present[..., None]
        usual: Floats = (self.logged[1] * present).sum(0) / present.sum(0)
        return usual

    def after(self, step: int, lags: Ints, habits: Floats, ranks: Ints, actions: Ints) -> tuple[Ints, Floats]:
        """The lags[..., arm] and habits[..., arm, habit] at the next step."""
        rates = HABIT_RATES * (self.history.seen[step, :, None] >= 0)
        habits = habits + rates * (self.heights[ranks][..., None] - habits)
        return np.where(actions, 0, np.minimum(lags + 1, LAGS - 1)), habits
