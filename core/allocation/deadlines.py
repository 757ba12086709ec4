"""The longest wait: activate now just enough arms that later steps can meet every deadline.

Later steps spend part of their budget on floors, which serve some waiting arms at no extra cost. Each other arm gets
a *due* time: its deadline, moved earlier where its group's cap would queue it. Later steps can then meet every
deadline if, for each k, the arms due within k steps number at most k times the budget that the floors leave.

With costs, an arm weighs what its cheapest action costs, and the same must hold of the places under caps and with
workers. That is a best effort: costs do not pack exactly, and not every worker can serve every arm.
"""

import numpy as np

from nswhittle.core.allocation.allowances import Limits
from nswhittle.core.allocation.shortlist import Picks
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.decision import Reason
from nswhittle.core.kernels import kernel

_BY_FLOOR = -1  # in place of a due time


def meet_deadlines(picks: Picks, order: Ints, wanted: Bools) -> None:
    """Add arms from `order` (the allowed arms, best first), preferring those `wanted` without this rule."""
    limits = picks.limits
    order = order[~picks.chosen[order]]
    order = np.concatenate([order[wanted[order]], order[~wanted[order]]])
    # An arm that is overdue and cannot be chosen may stay so for ever, so no room is kept for it.
    blocked = np.flatnonzero(limits.present & ~limits.allowed & ~picks.chosen & (limits.slack >= 0))
    arms = np.concatenate([order, blocked])
    groups, slack = limits.groups[arms], limits.slack[arms].clip(0)
    queue = np.argsort(groups.astype(np.int64) << 32 | slack, kind="stable")  # places in `arms`, as are those below

    floors = np.minimum(np.minimum(limits.floors, limits.caps), limits.count(limits.present))
    costs = limits.least_costs(arms)
    costs[costs > limits.budget] = 0
    dearest = max(int(costs.max(initial=0)), 1)
    seats, money = _later_room(limits, floors, costs, dearest)

    def needs(places: Ints, sorted_due: Ints) -> Floats:
        """[place, 2]: how many arms, and how much cost, must be served now."""
        by_cost = _needs(sorted_due, costs[places] / dearest, money) * dearest
        return np.column_stack([_needs(sorted_due, np.ones(len(places)), seats), by_cost])

    def due_times(places: Ints) -> tuple[Ints, Ints]:
        _leave_to_floors(groups[places], slack[places], floors, due := slack[places])
        _queue_under_caps(groups[places], due, limits.caps - floors)
        return places[due != _BY_FLOOR], due[due != _BY_FLOOR]

    places, due = due_times(queue[~wanted[arms[queue]]])
    if not needs(places[np.argsort(due)], np.sort(due)).any():
        return
    places, due = due_times(queue)
    urgent = order[np.sort(places[(due == 0) & (places < len(order))])]
    picks.take(urgent[np.argsort(limits.slack[urgent], kind="stable")], Reason.LONGEST_WAIT)

    past_help = (due == 0) & (picks.room[groups[places]] == 0)
    waiting = ~picks.chosen[arms[places]] & ~past_help
    soonest = np.argsort(due[waiting], kind="stable")
    places, due = places[waiting][soonest], due[waiting][soonest]
    _take_early(picks, order, places, needs(places, due))


def _take_early(picks: Picks, order: Ints, places: Ints, needs: Floats) -> None:
    """For each i, have needs[i] from the best of the arms at places[: i + 1] of `order`. Larger places are no arms."""
    had, count, left = np.zeros(2), picks.tally.in_group.sum(), picks.left
    for last in np.flatnonzero(needs.any(1)):
        if (needs[last] > had).any():
            offered = np.sort(places[: last + 1])
            picks.take(order[offered[offered < len(order)]], Reason.LONGEST_WAIT, enough=tuple(needs[last] - had))
            had = np.array([picks.tally.in_group.sum() - count, left - picks.left])


def _later_room(limits: Limits, floors: Ints, costs: Ints, dearest: int) -> tuple[float, float]:
    """What the floors leave of a later step: in arms, and in money counted in the dearest arm's cost."""
    usual = limits.rules.usual_budget
    budget = (limits.budget if usual is None else round(usual * limits.units)) / dearest
    usable = budget // 1 if (costs == dearest).all() else max(budget - 1, budget / 2)
    return max(limits.seats() - float(floors.sum()), 0), max(usable - (floors * (limits.reserves / dearest)).sum(), 0)


def _needs(sorted_due: Ints, sizes: Floats, capacity: float) -> Floats:
    """At the last arm of each due time, how much of the arms so far cannot wait; elsewhere 0."""
    excess = np.cumsum(sizes) - capacity * sorted_due
    excess[:-1][sorted_due[:-1] == sorted_due[1:]] = 0
    return excess.clip(0)


@kernel
def _leave_to_floors(groups: Ints, slack: Ints, floors: Ints, due: Ints) -> None:
    """Mark as _BY_FLOOR those that a later floor can serve. Arms come by group, then slack, best first."""
    start = served = 0
    while start < len(groups):
        group, end = groups[start], start
        while end < len(groups) and groups[end] == group and slack[end] == slack[start]:
            end += 1
        if start > 0 and groups[start - 1] != group:
            served = 0
        count = min(end - start, floors[group] * slack[start] - served)
        for place in range(end - count, end):  # the worst, so that the best remain to be chosen now
            due[place] = _BY_FLOOR
        served += count
        start = end


@kernel
def _queue_under_caps(groups: Ints, due: Ints, widths: Ints) -> None:
    """Move due times earlier until no later step has more of a group's arms than its width."""
    group = step = -1
    used = 0
    for place in range(len(groups) - 1, -1, -1):
        if due[place] == _BY_FLOOR:
            continue
        if groups[place] != group or due[place] < step:
            group, step, used = groups[place], due[place], 0
        if used >= widths[group]:
            step, used = (max(step - 1, 0) if widths[group] > 0 else 0), 0
        due[place] = step
        used += 1
