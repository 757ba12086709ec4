"""The longest wait: activate now just enough arms that later steps can meet every deadline.

Later steps spend part of their budget on floors, which serve some waiting arms at no extra cost. Each other arm gets
a *due* time: its deadline, moved earlier where its group's cap would queue it. Later steps can then meet every
deadline if, for each k, the arms due within k steps number at most k times the budget that the floors leave.
"""

import numpy as np

from nswhittle.core.allocation.shortlist import Picks
from nswhittle.core.arrays import Bools, Ints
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
    later_budget = picks.budget if limits.rules.usual_budget is None else limits.rules.usual_budget
    capacity = min(max(later_budget - int(floors.sum()), 0), len(arms))

    def due_times(places: Ints) -> tuple[Ints, Ints]:
        due = _left_by_floors(groups[places], slack[places], floors)
        _queue_under_caps(groups[places], due, limits.caps - floors)
        return places[due != _BY_FLOOR], due[due != _BY_FLOOR]

    _, due = due_times(queue[~wanted[arms[queue]]])
    if not _needs(np.sort(due), capacity).any():
        return
    places, due = due_times(queue)
    urgent = order[np.sort(places[(due == 0) & (places < len(order))])]
    picks.take(urgent[np.argsort(limits.slack[urgent], kind="stable")], Reason.LONGEST_WAIT)

    past_help = (due == 0) & (picks.room[groups[places]] == 0)
    waiting = ~picks.chosen[arms[places]] & ~past_help
    soonest = np.argsort(due[waiting], kind="stable")
    places, due = places[waiting][soonest], due[waiting][soonest]
    picks.take_nested(order, np.where(places < len(order), places, -1), _needs(due, capacity), Reason.LONGEST_WAIT)


def _needs(sorted_due: Ints, capacity: int) -> Ints:
    """At the last arm of each due time, how many of the arms so far cannot wait; elsewhere 0."""
    excess = np.arange(1, len(sorted_due) + 1) - capacity * sorted_due
    excess[:-1][sorted_due[:-1] == sorted_due[1:]] = 0
    return excess.clip(0)


@kernel
def _left_by_floors(groups: Ints, slack: Ints, floors: Ints) -> Ints:
    """Each arm's slack, or _BY_FLOOR if a later floor can serve it. Arms come by group, then slack, best first."""
    due = slack.copy()
    start = served = 0
    while start < len(groups):
        group, end = groups[start], start
        while end < len(groups) and groups[end] == group and slack[end] == slack[start]:
            end += 1
        if start > 0 and groups[start - 1] != group:
            served = 0
        count = min(end - start, floors[group] * slack[start] - served)
        due[end - count : end] = _BY_FLOOR  # the worst, so that the best remain to be chosen now
        served += count
        start = end
    return due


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
