"""Arms that move as a drawn model says."""

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.replay.model import Model
from nswhittle.core.replay.past import Past


class ModelArms:
    """Where the arms of one run are, and what they remember. Arrays cover all of the history's arms."""

    def __init__(self, model: Model, ranks: Ints, past: Past) -> None:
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
