"""Random draws whose probabilities are known exactly, where the budget counts arms and only groups' caps limit them."""

import numpy as np

from nswhittle.core.allocation.allowances import places_in_group
from nswhittle.core.allocation.shortlist import Picks
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.decision import Reason


class Lottery:
    """Up to `draws` more arms, from those that the rules allow.

    Every arm has the same chance, except that a group with too little room under its cap shares out just that room.
    """

    def __init__(self, picks: Picks, draws: int, random: np.random.Generator) -> None:
        self.picks, self.random = picks, random
        self.pool = np.flatnonzero(picks.limits.allowed & ~picks.chosen)
        self.sizes = picks.limits.count(self.pool)
        self.room = np.minimum(picks.room, self.sizes)
        self.draws = min(draws, picks.left, int(self.room.sum()))
        self.expected = _shared_out(self.draws, self.sizes, self.room)  # [group]

    def probabilities(self) -> Floats:
        """[arm, action]. An arm's chance of action is 1 if already chosen, or else that of being drawn."""
        chances = self.picks.chosen.astype(np.float64)
        chances[self.pool] = (self.expected / self.sizes.clip(1))[self.picks.limits.groups[self.pool]]
        return np.column_stack([1 - chances, chances])

    def draw(self) -> None:
        """Systematic sampling gives each group its expected count, rounded up or down; its arms are drawn alike."""
        ends = np.floor(np.cumsum(self.expected) + self.random.random()).clip(max=self.draws)
        counts = np.minimum(np.diff(ends, prepend=0), self.room)
        lots = self.random.random(len(self.picks.actions))  # each arm's own, whoever else is in the pool
        arms = self.pool[np.argsort((self.picks.limits.groups + lots / 2)[self.pool])]
        groups = self.picks.limits.groups[arms]
        self.picks.take(arms[places_in_group(groups) < counts[groups]], Reason.EXPLORATION)


def _shared_out(draws: int, sizes: Ints, room: Ints) -> Floats:
    """min(chance * sizes, room), at the one chance that makes it sum to `draws`."""
    tightest = np.argsort(room / sizes.clip(1))
    filled = np.cumsum(room[tightest]) - room[tightest]
    others = np.cumsum(sizes[tightest][::-1])[::-1]
    chance = ((draws - filled) / others.clip(1)).max()
    shared: Floats = np.minimum(chance * sizes, room)
    return shared
