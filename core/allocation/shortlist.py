"""A choice in the making. Every action enters through here, so the budget always holds.

An *offer* is an arm and an action that it might get. Money is in the whole units of `money.in_units`.
"""

import copy
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.allocation.allowances import UNLIMITED, Limits
from nswhittle.core.allocation.staffing import Staff, reseat
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.decision import Reason
from nswhittle.core.kernels import by_reference, helper, kernel

Quotas = tuple[int, int]  # the most that the treated and the control share may cost
NO_QUOTAS: Quotas = (2**62, 2**62)
_NEVER_ENOUGH = (np.inf, np.inf)


@by_reference
class Tally(NamedTuple):
    """What kernels read, and from `actions` on what they change. Household 0 is for the arms that have none."""

    costs: Ints  # [arm or 1, action]
    groups: Ints  # [arm]
    households: Ints  # [arm]
    in_control: Bools  # [arm]
    floors: Ints  # [group]
    reserves: Ints  # [group]: the money kept for each arm that its floor still needs
    ceilings: Ints  # [group]
    caps: Ints  # [action]
    per_household: int
    actions: Ints  # [arm]
    in_group: Ints  # [group]
    with_action: Ints  # [action]
    in_household: Ints  # [household]
    spent: Ints  # [share]


class _Purse(NamedTuple):
    budget: int
    free: int  # what no floor needs of it
    quotas: Quotas
    floors_only: bool


class Picks:
    """Each method takes offers in the order given, and passes over those that do not fit."""

    def __init__(self, limits: Limits, in_control: Bools, with_floors: bool = True) -> None:
        self.limits, self.budget = limits, limits.budget
        floors = limits.reachable_floors if with_floors else np.zeros_like(limits.floors)
        sizes = len(floors), len(limits.action_caps), int(limits.households.max(initial=0)) + 1, 2
        self.tally = Tally(
            limits.costs, limits.groups, limits.households, in_control, floors, limits.reserves, limits.ceilings,
            limits.action_caps, 1, np.zeros(len(in_control), np.int8), *(np.zeros(size, np.int64) for size in sizes),
        )  # fmt: skip
        self.staff = limits.staff and limits.staff.copy()
        self.reasons = np.zeros(len(in_control), np.uint8)

    def copy(self) -> "Picks":
        other, changing = copy.copy(self), Tally._fields[Tally._fields.index("actions") :]
        other.tally = self.tally._replace(**{name: getattr(self.tally, name).copy() for name in changing})
        other.staff, other.reasons = self.staff and self.staff.copy(), self.reasons.copy()
        return other

    @property
    def actions(self) -> Ints:
        return self.tally.actions

    @property
    def chosen(self) -> Bools:
        chosen: Bools = self.actions != REST
        return chosen

    @property
    def left(self) -> int:
        return self.budget - int(self.tally.spent.sum())

    @property
    def room(self) -> Ints:
        """[group]: how many more arms it may have."""
        room: Ints = np.maximum(self.tally.ceilings - self.tally.in_group, 0)
        return room

    @property
    def owed(self) -> Ints:
        """[group]: how many more arms its floor needs."""
        owed: Ints = np.maximum(self.tally.floors - self.tally.in_group, 0)
        return owed

    def shut_out(self) -> Bools:
        """[arm]: not chosen, and its group or its household is full."""
        tally = self.tally
        is_full, is_taken = self.room == 0, np.append(False, tally.in_household[1:] > 0)
        if not (is_full.any() or is_taken.any()):
            return np.zeros(len(self.actions), np.bool_)
        shut_out: Bools = (is_full[tally.groups] | is_taken[tally.households]) & ~self.chosen
        return shut_out

    def force(self, arms: Ints) -> None:
        """Whatever the groups' caps and `one_per`, and past an action's cap if no other action will do."""
        usual, no_floors = self.tally, np.zeros_like(self.tally.floors)
        for caps in (usual.caps, np.full_like(usual.caps, UNLIMITED)):
            self.tally = usual._replace(
                floors=no_floors, ceilings=no_floors + UNLIMITED, caps=caps, per_household=UNLIMITED
            )
            self.take(arms, Reason.FORCED)
        self.tally = usual

    def take(
        self,
        arms: Ints,
        reason: Reason,
        keep: int = 0,
        quotas: Quotas = NO_QUOTAS,
        gains: Floats | None = None,
        enough: tuple[float, float] = _NEVER_ENOUGH,
    ) -> None:
        """Give each arm not yet chosen the cheapest action that fits, or with `gains` the best.

        It stops once it has added `enough`: so many arms, and so much cost.
        """
        arms = arms[self.actions[arms] == REST]
        offers = self.limits.offers[arms, 1:]
        if offers.shape[1] == 1:
            self.offer(arms[offers[:, 0]], np.ones(offers.sum(), np.int64), reason, keep, quotas, enough)
            return
        keys = self.limits.costs_of(arms) if gains is None else -gains[arms]
        order = np.argsort(keys[:, 1:], axis=1, kind="stable")
        places, turns = np.nonzero(np.take_along_axis(offers, order, axis=1))
        self.offer(arms[places], order[places, turns] + 1, reason, keep, quotas, enough)

    def take_floors(self, arms: Ints, quotas: Quotas = NO_QUOTAS) -> None:
        if (owed := self.owed).any():
            self.take(arms[owed[self.tally.groups[arms]] > 0], Reason.FLOOR, self.budget, quotas)

    def offer(
        self,
        arms: Ints,
        actions: Ints,
        reason: Reason,
        keep: int = 0,
        quotas: Quotas = NO_QUOTAS,
        enough: tuple[float, float] = _NEVER_ENOUGH,
    ) -> None:
        """An arm's first offer that fits replaces what it had. An arm that is new to the list gets `reason`.

        Only a floor may use the last `keep` of the budget, or what the floors still need.
        """
        new = arms[self.actions[arms] == REST]
        free = self.left - keep - int((self.owed * self.tally.reserves).sum())
        purse = _Purse(int(self.budget), int(free), (int(quotas[0]), int(quotas[1])), reason == Reason.FLOOR)
        _offer(self.tally, self.staff, arms.astype(np.int64), actions.astype(np.int64), purse, np.array(enough, float))
        self.reasons[new[self.actions[new] != REST]] = reason

    def hold_back(self, share: float, rounding: float) -> None:
        """Put a share of each action's cap and of each worker's capacity out of reach, until `release`."""

        def less(limits: Ints) -> Ints:
            parts = np.floor(np.cumsum(np.where(limits < UNLIMITED, limits * share, 0)) + rounding)
            lower: Ints = limits - np.diff(parts, prepend=0).astype(np.int64)
            return lower

        self.tally = self.tally._replace(caps=less(self.tally.caps))
        if self.staff:
            self.staff = self.staff._replace(capacity=np.maximum(less(self.staff.capacity), self.staff.load))

    def release(self) -> None:
        self.tally = self.tally._replace(caps=self.limits.action_caps)
        if self.staff and self.limits.staff:
            self.staff = self.staff._replace(capacity=self.limits.staff.capacity)
            self.staff.full[:] = self.staff.refused[:] = 0


@helper
def cost_of(tally: Tally, arm: int, action: int) -> int:
    """What the action costs beyond the arm's present one."""
    row = min(arm, len(tally.costs) - 1)
    return tally.costs[row, action] - tally.costs[row, tally.actions[arm]]  # type: ignore[no-any-return]


@helper
def give(tally: Tally, staff: Staff | None, arm: int, action: int) -> bool:
    """Change an arm's action, if the caps, its household and the workers allow. The caller has checked the money."""
    before, group, household = tally.actions[arm], tally.groups[arm], tally.households[arm]
    joins = (before == REST) - (action == REST)
    if action != REST and tally.with_action[action] >= tally.caps[action]:
        return False
    if joins > 0 and tally.in_group[group] >= tally.ceilings[group]:
        return False
    if joins > 0 and household > 0 and tally.in_household[household] >= tally.per_household:
        return False
    if staff is not None:  # noqa: SIM102 - numba leaves the workers out only for a bare test of None
        if not reseat(staff, tally.actions, arm, action):
            return False
    tally.spent[1 if tally.in_control[arm] else 0] += cost_of(tally, arm, action)
    tally.in_group[group] += joins
    tally.in_household[household] += joins
    tally.with_action[before] -= 1
    tally.with_action[action] += 1
    tally.actions[arm] = action
    return True


@kernel
def _offer(tally: Tally, staff: Staff | None, arms: Ints, actions: Ints, purse: _Purse, enough: Floats) -> None:
    """`enough` holds the arms and the cost that are still wanted, and is counted down."""
    free, served = purse.free, -1
    for place in range(len(arms)):
        arm, action = arms[place], actions[place]
        if enough[0] <= 0 and enough[1] <= 0:
            return
        cost, group, share = cost_of(tally, arm, action), tally.groups[arm], 1 if tally.in_control[arm] else 0
        is_owed = tally.actions[arm] == REST and tally.in_group[group] < tally.floors[group]
        most = min(purse.budget - tally.spent[0] - tally.spent[1], purse.quotas[share] - tally.spent[share])
        if arm == served or (purse.floors_only and not is_owed) or cost > max(most if is_owed else min(most, free), 0):
            continue
        if give(tally, staff, arm, action):
            free, served = free - cost + (tally.reserves[group] if is_owed else 0), arm
            enough[0] -= 1
            enough[1] -= cost
