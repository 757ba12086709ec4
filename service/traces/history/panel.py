"""A log's rows in order, one for each arm and step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import UNSEEN, Bools, Ints
from nswhittle.service.files import limits
from nswhittle.service.files.faults import MOST_LISTED, BadRow, BadRows, Way
from nswhittle.service.files.table import Table
from nswhittle.service.traces.cells.plain import EMPTY

Values = dict[str, NDArray[Any]]  # by role: a value for each row
Pairs = tuple[Ints, Ints]  # of rows: an earlier and a later one

_ACTION_BITS = 7
_OUTCOME_BITS = (limits.MAX_STATES + 1).bit_length() + _ACTION_BITS
# What holds at a step for which the log has no row: nothing was seen, and nothing could be done.
_UNRECORDED = {"state": UNSEEN, "previous_state": UNSEEN, "next_state": UNSEEN, "action": 0, "probability": 0.0}
_UNRECORDED |= {"eligible": 1, "opted_out": EMPTY, "cost": np.nan, "weight": np.nan, "barred": EMPTY}
_HIGHEST = ("action", "probability", "eligible")  # of the rows of one period. Otherwise one that is given counts


class Panel:
    """`slots` are step × the number of arms + arm, ascending."""

    def __init__(self, slots: NDArray[np.int64], values: Values, arm_count: int) -> None:
        self.slots, self.values, self.arm_count = slots, values, arm_count

    @classmethod
    def plain(cls, steps: Ints, arms: Ints, values: Values, arm_count: int) -> "Panel | None":
        """The usual log, of states and actions alone; None if it has more, or has two rows in a slot.

        Sorting whole rows packed into one number each is several times faster than sorting by a key.
        """
        if sum(_kind(role) in _UNRECORDED for role in values) > 2:
            return None
        packed = slots_of(steps, arms, arm_count)
        packed <<= _OUTCOME_BITS
        packed |= (values["state"].astype(np.int16) - UNSEEN) << _ACTION_BITS | values["action"]
        packed.sort()
        outcomes = (packed & (2**_OUTCOME_BITS - 1)).astype(np.int16)
        packed >>= _OUTCOME_BITS
        if (packed[1:] == packed[:-1]).any():
            return None
        actions = (outcomes & (2**_ACTION_BITS - 1)).astype(np.int8)
        return cls(packed, {"state": (outcomes >> _ACTION_BITS) + UNSEEN, "action": actions}, arm_count)

    @classmethod
    def merged(cls, slots: NDArray[np.int64], order: Ints, values: Values, arm_count: int, is_outcome: bool) -> "Panel":
        """Rows that share a slot give the first state seen (the last outcome), and an activation if any has one."""
        slots = slots[order]
        firsts = np.flatnonzero(np.append(True, slots[1:] != slots[:-1]))
        kept = {role: column[order] for role, column in values.items() if _kind(role) in _UNRECORDED}
        if len(firsts) == len(slots):
            return cls(slots, kept, arm_count)
        merged = {role: np.fmax.reduceat(column, firsts) for role, column in kept.items()}
        for role in [role for role in kept if _kind(role) not in _HIGHEST]:
            seen = np.flatnonzero(kept[role] >= 0)
            seen = seen if role == "previous_state" or (role == "state" and not is_outcome) else seen[::-1]
            places, first_seen = np.unique(np.searchsorted(firsts, seen, side="right") - 1, return_index=True)
            merged[role][places] = kept[role][seen[first_seen]]
        return cls(slots[firsts], merged, arm_count)

    def with_outcomes_moved(self) -> "Panel":
        """Each row's state becomes that of the next step, which gets a row if it has none."""
        outcomes = self.values["state"]
        following = (self.slots + self.arm_count)[outcomes != UNSEEN]
        panel = self._with_slots(np.union1d(self.slots, following))
        panel.values["state"][:] = UNSEEN
        panel.values["state"][np.searchsorted(panel.slots, following)] = outcomes[outcomes != UNSEEN]
        return panel

    def with_actions_moved(self) -> "Panel":
        """Each row's action becomes that of the step before, where the arm has a row there."""
        later = np.searchsorted(self.slots, self.slots + self.arm_count).clip(max=len(self.slots) - 1)
        actions = np.where(self.slots[later] == self.slots + self.arm_count, self.values["action"][later], 0)
        return Panel(self.slots, self.values | {"action": actions.astype(np.int8)}, self.arm_count)

    def with_next_states(self) -> tuple["Panel", Ints]:
        """Each next state fills the following step, unless that has a state. Also the slots that it contradicts."""
        values = dict(self.values)
        is_given = (given := values.pop("next_state")) != UNSEEN
        following, given = (self.slots + self.arm_count)[is_given], given[is_given]
        panel = Panel(self.slots, values, self.arm_count)._with_slots(np.union1d(self.slots, following))
        states, places = panel.values["state"], np.searchsorted(panel.slots, following)
        states[places] = np.where(states[places] == UNSEEN, given, states[places])
        return panel, following[states[places] != given] - self.arm_count

    def with_gaps_unseen(self) -> "Panel":
        """Between its first row and its last, an arm is there but not seen, so that a learner links its visits."""
        steps, arms = np.divmod(self.slots, self.arm_count)
        first, last = np.full(self.arm_count, steps[-1] + 1), np.full(self.arm_count, -1)
        np.minimum.at(first, arms, steps)
        np.maximum.at(last, arms, steps)
        lengths = np.maximum(last - first + 1, 0)
        if (count := int(lengths.sum())) == len(self.slots):
            return self
        limits.check_count(
            count, limits.MAX_ROWS, "periods between its arms' first and last rows", "use a longer period"
        )
        steps = np.arange(count) + np.repeat(first - np.cumsum(lengths) + lengths, lengths)
        return self._with_slots(np.sort(slots_of(steps, np.repeat(np.arange(self.arm_count), lengths), self.arm_count)))

    def _with_slots(self, slots: NDArray[np.int64]) -> "Panel":
        values = {
            role: np.full(len(slots), _UNRECORDED[_kind(role)], column.dtype) for role, column in self.values.items()
        }
        places = np.searchsorted(slots, self.slots)
        for role, column in values.items():
            column[places] = self.values[role]
        return Panel(slots, values, self.arm_count)


def _kind(role: str) -> str:
    """Without the action of such a role as cost:call."""
    return role.partition(":")[0]


def slots_of(steps: Ints, arms: Ints, arm_count: int) -> NDArray[np.int64]:
    slots = steps.astype(np.int64)
    slots *= arm_count
    slots += arms
    return slots


def repeats(slots: Ints, order: Ints) -> Pairs:
    """The rows that follow one another in a slot, given an order that sorts the slots."""
    places = np.flatnonzero(np.diff(slots[order]) == 0)
    return order[places], order[places + 1]


def refuse_conflicts(table: Table, pairs: Pairs, values: Mapping[str, NDArray[Any]], advice: str, *ways: Way) -> None:
    """Each pair of rows must agree in every column that is read."""
    earlier, later = np.minimum(*pairs), np.maximum(*pairs)
    bad, is_bad = [], np.zeros(len(earlier), np.bool_)
    for role, column in values.items():
        one, other = column[earlier], column[later]
        differs: Bools = (one != other) & ~(np.isnan(one) & np.isnan(other)) & ~is_bad
        is_bad |= differs
        for pair in np.flatnonzero(differs)[np.argsort(later[differs])[:MOST_LISTED]]:
            first, second = int(earlier[pair]), int(later[pair])
            subject = f"arm {table['arm'].cell(first)} {_when(table, first, second)}"
            subject += f" has {role} {table[role].cell(first)} and also"
            complaint = f"{table[role].cell(second)}; {advice}"
            bad.append(BadRow(int(table.rows[second]), subject, complaint, int(table.rows[first])))
    if bad:
        raise BadRows.alike("rows_differ", bad, int(is_bad.sum()), *ways)


def _when(table: Table, first: int, second: int) -> str:
    if "step" not in table:
        return "is listed twice, and"
    one, other = table["step"].cell(first), table["step"].cell(second)
    return f"at step {one}" if one == other else f"in one period ({one} and {other})"


def latest(values: NDArray[Any], steps: Ints, arms: Ints, arm_count: int, default: float) -> NDArray[Any]:
    """Each arm's value at its last step."""
    last_step = np.full(arm_count, -1, steps.dtype)
    np.maximum.at(last_step, arms, steps)
    is_last = steps == last_step[arms]
    found = np.full(arm_count, default, values.dtype)
    found[arms[is_last]] = values[is_last]
    return found
