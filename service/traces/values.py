"""The one path from a table's cells to their meaning, for sheets, histories and corrections alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nswhittle.core.arrays import UNSEEN, Bools, Floats, Ints
from nswhittle.service.files.bad_rows import BadRows, Faults
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.table import Column, Table, joined
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.cells import EMPTY, arms_in, checked_flags, flags_in, groups_in, meanings, numbers_in
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.panel import Values
from nswhittle.service.traces.roles import REWARD
from nswhittle.service.traces.states import states_in

_FLAGS = ("action", "was_activated", "eligible")


@dataclass
class Meanings:
    """`arms` and the values of states and groups are positions in the lists of names; negative where there is none."""

    arm_names: list[str] = field(default_factory=list)
    arms: Ints = field(default_factory=lambda: np.empty(0, np.int32))
    state_names: list[str] = field(default_factory=list)
    group_names: list[str] = field(default_factory=list)
    values: Values = field(default_factory=dict)

    def only(self, rows: Bools | Ints) -> "Meanings":
        return replace(self, arms=self.arms[rows], values={role: each[rows] for role, each in self.values.items()})


def meanings_of(
    table: Table,
    wanted: Wanted,
    reading: Reading,
    states: Sequence[str] | None,
    remarks: Remarks,
    *,
    is_lenient: bool = False,
    blanks_say_nothing: bool = False,
) -> Meanings:
    """Raises one refusal for the bad rows of all columns.

    A column that was not asked for may have a role's name by chance. If most of its rows cannot be read as that role,
    it is ignored with a warning: `previous_state` always, and `eligible` and `probability` if `is_lenient`.
    In corrections, `blanks_say_nothing`: a row that mends only a state must leave its action alone.
    """
    found, faults, missing = Meanings(), Faults(), meanings(reading.missing)

    def read(role: str, column: Column) -> None:
        if role == "arm":
            found.arm_names, found.arms = arms_in(column, remarks)
        elif role == "state" and "previous_state" in table and not states and not reading.bands:
            found.state_names, both = states_in(joined(role, [column, table["previous_state"]]), None, reading, remarks)
            found.values[role] = both[: len(column.rows)]
        elif role in ("state", "previous_state"):
            found.state_names, found.values[role] = states_in(column, found.state_names or states, reading, remarks)
        elif role in _FLAGS and blanks_say_nothing:
            found.values[role] = np.maximum(checked_flags(column, missing, remarks), EMPTY)[column.codes]
        elif role in _FLAGS:
            is_idle = found.values["state"] == UNSEEN if role == "action" and "state" in found.values else None
            found.values[role] = flags_in(column, missing, remarks, is_idle)
        elif role == "group":
            found.group_names, found.values[role] = groups_in(column, remarks)
        elif role == "probability":
            found.values[role] = _probabilities(column, numbers_in(column, missing, remarks))
        elif role in wanted.features or REWARD.fullmatch(role):
            found.values[role] = numbers_in(column, missing, remarks)

    by_chance = {"previous_state", *(("eligible", "probability") if is_lenient else ())} - set(wanted.required)
    for role in sorted(table, key=lambda role: role != "state"):
        with faults.gathered():
            try:
                read(role, table[role])
            except BadRows as refusal:
                if role not in by_chance or refusal.count <= len(table.rows) / 2:
                    raise
                remarks.warnings.append(
                    f"the column {quoted(table.headers[role])} does not hold what {role} would, and was ignored"
                )
                table.ignore(role)
    faults.refuse_any()
    return found


def _probabilities(column: Column, numbers: Floats) -> Floats:
    if (outside := (numbers < 0) | (numbers > 1)).any():
        raise column.refusal(np.unique(column.codes[outside]), "is not from 0 to 1; write 0.6 for 60%")
    return numbers
