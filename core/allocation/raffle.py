"""Random offers whose probabilities are known exactly, whatever the costs, caps, households and workers.

The open offers stand in a ring, in random order. A *ticket* starts at one of them, and goes round taking each offer
that still fits. Every ticket is worked out, and one is drawn, so an offer's probability is the share of the tickets
that hold it. Every offer starts a ticket, unless there are so many that a few tickets in each stretch must do.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import NO_WORKER, REST
from nswhittle.core.allocation.shortlist import Picks, Tally, cost_of, give
from nswhittle.core.allocation.staffing import Staff
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.decision import Reason
from nswhittle.core.kernels import kernel

_WORK = 200_000  # about how many offers all tickets together may hold, in a small cohort
_OVERLAP = 4  # in a large one, about how many tickets hold each offer
_REACH, _LEAST_REACH = 4, 64  # a ticket looks at so many offers for each that it can hold, and so many more


class _Ticket(NamedTuple):
    money: int
    least: int  # the least cost of an offer
    reach: int  # how many offers it looks at


class Raffle:
    """Spends up to `money` on arms that the rules allow, and that rest or have an action that uses nothing."""

    def __init__(self, picks: Picks, money: int, random: np.random.Generator) -> None:
        self.picks, self.money, limits = picks, min(money, picks.left), picks.limits
        costs = np.broadcast_to(limits.costs, limits.offers.shape)
        is_idle = (costs[np.arange(len(costs)), picks.actions] == 0) & (picks.reasons == Reason.INDEX)
        if picks.staff:
            is_idle &= picks.staff.workers == NO_WORKER
        offers = limits.offers & (limits.allowed & is_idle & ~picks.shut_out())[:, None] & (costs <= self.money)
        offers &= (picks.tally.with_action < picks.tally.caps) & ((costs > 0) | ~picks.chosen[:, None])
        offers[:, REST] = False
        places, lots = np.moveaxis(random.random((*offers.shape, 2)), 2, 0)  # each offer's own, whoever else is in
        ring = np.flatnonzero(offers)
        ring = ring[np.argsort(places.ravel()[ring])]
        self.arms, self.actions = np.divmod(ring, offers.shape[1])
        self.least = int(costs[self.arms, self.actions].min(initial=self.money))

        size = max(int(self._held(np.zeros(min(len(ring), 1), np.int64), len(ring)).sum()), 1)
        self.reach = min(_REACH * size + _LEAST_REACH, len(ring))
        self.starts = np.arange(0, len(ring), max(min(len(ring) * size // _WORK, size // _OVERLAP), 1))
        self.lots = lots.ravel()[ring[self.starts]]

    def probabilities(self) -> Floats:
        """[arm, action]"""
        chances = np.zeros(self.picks.limits.offers.shape)
        chances[self.arms, self.actions] = self._held(self.starts, self.reach)
        tickets = max(len(self.starts), 1)
        chances[np.arange(len(chances)), self.picks.actions] = tickets - chances.sum(1)
        return chances / tickets

    def draw(self) -> None:
        if len(self.starts):
            won = self._held(self.starts[[self.lots.argmin()]], self.reach) > 0
            self.picks.offer(self.arms[won], self.actions[won], Reason.EXPLORATION)
            self.picks.reasons[self.arms[won]] = Reason.EXPLORATION

    def _held(self, starts: Ints, reach: int) -> Ints:
        """[offer]: how many of these tickets hold it."""
        picks, (held, taken) = self.picks.copy(), np.zeros((2, len(self.arms)), np.int64)
        before, ticket = picks.actions.astype(np.int64), _Ticket(int(self.money), int(self.least), int(reach))
        _tickets(picks.tally, picks.staff, self.arms, self.actions, before, starts, ticket, held, taken)
        return held


@kernel
def _tickets(
    tally: Tally, staff: Staff | None, arms: Ints, actions: Ints, before: Ints, starts: Ints, ticket: _Ticket,
    held: Ints, taken: Ints,
) -> None:  # fmt: skip
    for start in starts:
        money, count = ticket.money, 0
        for turn in range(ticket.reach):
            offer = (start + turn) % len(arms)
            arm, cost = arms[offer], cost_of(tally, arms[offer], actions[offer])
            if tally.actions[arm] == before[arm] and cost <= money and give(tally, staff, arm, actions[offer]):
                held[offer] += 1
                money, taken[count] = money - cost, arm
                count += 1
                if money < max(ticket.least, 1) <= ticket.money:
                    break
        for place in range(count - 1, -1, -1):
            give(tally, staff, taken[place], before[taken[place]])
