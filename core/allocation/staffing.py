"""Who serves whom. An arm is seated with a worker, moving others along if that makes room (an augmenting path).

So an arm is refused only if no assignment at all could serve it beside those already seated. Such sets of arms form a
matroid, so taking arms best first gives the largest total.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import NO_WORKER, REST, Worker
from nswhittle.core.arrays import Bools, Ints
from nswhittle.core.kernels import by_reference, helper, stage
from nswhittle.core.roster import Roster

_NO_CAPACITY = 2**31
_END = -1  # of a worker's list of arms, or of a path


@by_reference
class Staff(NamedTuple):
    """Arms of one kind are served by the same workers."""

    kinds: Ints  # [arm]
    serves: Bools  # [kind, worker]
    does: Bools  # [action, worker]
    needed: Bools  # [action]: whether it takes a worker
    capacity: Ints  # [worker]
    load: Ints  # [worker]
    workers: Ints  # [arm], or NO_WORKER
    first: Ints  # [worker]: the head of its list of arms
    following: Ints  # [arm]: the next in that list
    movable: Ints  # [worker, other]: how many of its arms the other could take
    era: Ints  # [1]: rises when room is freed. The next two hold the era in which...
    full: Ints  # [worker]: ...no path from it led to room
    refused: Ints  # [kind, action]: ...it found none
    came_from: Ints  # [worker], for the search
    queue: Ints  # [worker], for the search

    @classmethod
    def of(cls, workers: Sequence[Worker], roster: Roster) -> "Staff":
        count, codes = len(workers), np.arange(roster.problem.action_count)
        kinds, serves = _kinds(workers, roster)
        does = np.zeros((len(codes), count), np.bool_)
        for place, worker in enumerate(workers):
            does[codes[1:] if worker.actions is None else list(worker.actions), place] = True
        capacities = [_NO_CAPACITY if each.capacity is None else min(each.capacity, _NO_CAPACITY) for each in workers]

        def filled(shape: int | tuple[int, int], value: int = 0) -> Ints:
            return np.full(shape, value, np.int32)

        return cls(
            kinds, serves, does, np.asarray(does.any(1)), np.array(capacities, np.int64), filled(count),
            filled(len(roster), NO_WORKER), filled(count, _END), filled(len(roster), _END), filled((count, count)),
            filled(1, 1), filled(count), filled((len(serves), len(codes))), filled(count), filled(count),
        )  # fmt: skip

    def copy(self) -> "Staff":
        return self._replace(**{name: getattr(self, name).copy() for name in self._fields[4:]})

    def servable(self) -> Bools:
        """[arm, action]: it needs no worker, or one with some capacity serves it."""
        able = [(self.serves & does & (self.capacity > 0)).any(1) for does in self.does]
        servable: Bools = (np.column_stack(able) | ~self.needed).take(self.kinds, 0)
        return servable

    def confined(self, workers: Bools) -> Bools:
        """[arm, action]: the offers that only these workers could serve."""
        elsewhere = [(self.serves & does & ~workers).any(1) for does in self.does]
        confined: Bools = (self.needed & ~np.column_stack(elsewhere)).take(self.kinds, 0)
        return confined

    def pools(self) -> tuple[Bools, Ints]:
        """Sets of actions [pool, action], and how many arms all workers together can give one of each set."""
        alone = np.eye(len(self.needed), dtype=np.bool_)[self.needed]
        sets = np.unique(np.vstack([alone, self.does.T, self.needed]), axis=0)
        return sets, (sets @ self.does) @ self.capacity


def _kinds(workers: Sequence[Worker], roster: Roster) -> tuple[Ints, Bools]:
    kinds, serves = np.zeros(len(roster), np.intp), np.ones((1, len(workers)), np.bool_)
    for label in sorted({label for worker in workers for label in worker.serves}):
        lists = [np.fromiter(worker.serves.get(label, ()), np.int64) for worker in workers]
        named, values = np.unique(np.concatenate(lists)), roster.labels(label)
        table = np.tile([label not in worker.serves for worker in workers], (len(named) + 1, 1))  # the last: any other
        for place, codes in enumerate(lists):
            table[np.searchsorted(named, codes), place] = True
        rows = np.where(np.isin(values, named), np.searchsorted(named, values), len(named))
        pairs, kinds = np.unique(kinds * len(table) + rows, return_inverse=True)
        serves = serves[pairs // len(table)] & table[pairs % len(table)]
    return kinds, serves


@stage
def reseat(staff: Staff, actions: Ints, arm: int, action: int) -> bool:
    """Find the arm a worker for `action` in place of actions[arm], or change nothing. Rest always succeeds."""
    before, held = actions[arm], staff.workers[arm]
    if held != NO_WORKER:
        _leave(staff, arm, before)
    if action != REST and staff.needed[action]:
        is_hopeless = held == NO_WORKER and staff.refused[staff.kinds[arm], action] == staff.era[0]
        worker = _END if is_hopeless else _with_room(staff, actions, staff.kinds[arm], action)
        if worker == _END:
            staff.refused[staff.kinds[arm], action] = staff.era[0]
            if held != NO_WORKER:
                _join(staff, arm, before, held)
            return False
        _join(staff, arm, action, worker)
    if held != NO_WORKER and staff.full[held] == staff.era[0]:
        staff.era[0] += 1
    return True


@helper
def _can(staff: Staff, kind: int, action: int, worker: int) -> bool:
    return staff.serves[kind, worker] & staff.does[action, worker]  # type: ignore[no-any-return]


@stage
def _with_room(staff: Staff, actions: Ints, kind: int, action: int) -> int:
    """The least busy worker who can take such an arm, or one for whom room has been made, or _END."""
    best, least, size, era = _END, np.inf, 0, staff.era[0]
    for worker in range(len(staff.load)):
        staff.came_from[worker] = _END
        if _can(staff, kind, action, worker):
            busy = (staff.load[worker] + 1) / min(staff.capacity[worker], len(actions))
            if staff.load[worker] < staff.capacity[worker] and busy < least:
                best, least = worker, busy
            if staff.full[worker] != era:
                staff.came_from[worker], staff.queue[size] = worker, worker
                size += 1
    place = 0
    while best == _END and place < size:
        worker = staff.queue[place]
        place += 1
        for other in range(len(staff.load)):
            if staff.movable[worker, other] and staff.came_from[other] == _END and staff.full[other] != era:
                staff.came_from[other], staff.queue[size] = worker, other
                size += 1
                if staff.load[other] < staff.capacity[other]:
                    return _move_along(staff, actions, other)
    for place in range(size if best == _END else 0):
        staff.full[staff.queue[place]] = era
    return best


@helper
def _move_along(staff: Staff, actions: Ints, taker: int) -> int:
    """Pass one arm along each link of the path that ends at `taker`. Gives the worker at its start."""
    while staff.came_from[taker] != taker:
        giver = staff.came_from[taker]
        arm = staff.first[giver]
        while not _can(staff, staff.kinds[arm], actions[arm], taker):
            arm = staff.following[arm]
        _leave(staff, arm, actions[arm])
        _join(staff, arm, actions[arm], taker)
        taker = giver
    return taker


@helper
def _join(staff: Staff, arm: int, action: int, worker: int) -> None:
    staff.workers[arm], staff.following[arm], staff.first[worker] = worker, staff.first[worker], arm
    _count(staff, staff.kinds[arm], action, worker, 1)


@helper
def _leave(staff: Staff, arm: int, action: int) -> None:
    worker = staff.workers[arm]
    staff.workers[arm] = NO_WORKER
    earlier = staff.first[worker]
    if earlier == arm:
        staff.first[worker] = staff.following[arm]
    else:
        while staff.following[earlier] != arm:
            earlier = staff.following[earlier]
        staff.following[earlier] = staff.following[arm]
    _count(staff, staff.kinds[arm], action, worker, -1)


@helper
def _count(staff: Staff, kind: int, action: int, worker: int, change: int) -> None:
    staff.load[worker] += change
    for other in range(len(staff.load)):
        staff.movable[worker, other] += change * _can(staff, kind, action, other)
