"""The one path from a table's cells to their meaning, for sheets, histories, corrections and the register alike."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nswhittle.core.arrays import UNSEEN, Bools, Floats, Ints
from nswhittle.service.files.faults import BadRows, Faults
from nswhittle.service.files.table import Column, Table, joined
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.cells import flags, lasting
from nswhittle.service.traces.cells.actions import actions_in, refuse_unnamed
from nswhittle.service.traces.cells.plain import arms_in, groups_in, meanings, numbers_in
from nswhittle.service.traces.cells.states import states_in
from nswhittle.service.traces.columns.header_words import is_opt_out
from nswhittle.service.traces.columns.roles import REWARD, WantedColumns
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history.panel import Values
from nswhittle.service.traces.vocabulary import Vocabulary

Kind = Literal["history", "sheet", "corrections"]

_STATES = ("state", "previous_state", "next_state")


@dataclass
class Meanings:
    """`arms`, and the values of states and texts, are positions in lists of names; negative where there is none."""

    arm_names: list[str] = field(default_factory=list)
    arms: Ints = field(default_factory=lambda: np.empty(0, np.int32))
    state_names: list[str] = field(default_factory=list)
    action_names: Sequence[str] = ()
    texts: dict[str, list[str]] = field(default_factory=dict)  # by role: those of the group, a detail or a label
    values: Values = field(default_factory=dict)

    def only(self, rows: Bools | Ints) -> "Meanings":
        return replace(self, arms=self.arms[rows], values={role: each[rows] for role, each in self.values.items()})


@dataclass
class Reader:
    """Gives the columns of one table their meaning."""

    kind: Kind
    wanted: WantedColumns
    reading: Reading
    vocabulary: Vocabulary
    actions: Sequence[str]  # the vocabulary's, or the file's own
    remarks: Remarks
    known: Container[str] | None = None  # a sheet's cohort's arms

    def meanings_of(self, table: Table) -> Meanings:
        """Raises one refusal for the bad rows of all columns.

        A column that was not asked for may have a role's name by chance. If most of its rows cannot be read as that
        role, it is ignored with a warning.
        """
        found, faults = Meanings(action_names=self.actions), Faults()
        by_chance = {"previous_state", "next_state", *(("eligible", "probability") if self.kind == "history" else ())}
        for role in sorted(table, key=lambda role: (role != "state", role != "arm", role == "eligible")):
            with faults.gathered():
                try:
                    self._read(role, table, found)
                except BadRows as refusal:
                    if role not in by_chance - set(self.wanted.required) or refusal.count <= len(table.rows) / 2:
                        raise
                    message = (
                        f"the column {quoted(table.headers[role])} does not hold what {role} would, and was ignored"
                    )
                    self.remarks.warnings.append(message)
                    table.ignore(role)
        faults.refuse_any()
        return found

    def _read(self, role: str, table: Table, found: Meanings) -> None:
        column, reading, remarks, missing = table[role], self.reading, self.remarks, meanings(self.reading.missing)
        finds_states = not (self.vocabulary.states or reading.bands)
        if role == "arm":
            found.arm_names, found.arms = arms_in(column, remarks)
        elif role == "state" and finds_states and len(table.keys() & set(_STATES)) > 1:
            together = joined(role, [table[each] for each in _STATES if each in table])
            found.state_names, states = states_in(together, None, reading, remarks)
            found.values[role] = states[: len(column.rows)]
        elif role in _STATES:
            found.state_names, found.values[role] = states_in(
                column, found.state_names or self.vocabulary.states, reading, remarks
            )
        elif role in ("action", "was_activated"):
            found.values[role] = self._actions(column, found)
        elif role == "eligible":
            if is_opt_out(column.header):  # so that the doubt about its header is not hidden behind its dates
                column = flags.with_dates_as_yes(column)
            column = flags.with_own_words(column, reading, remarks)
            found.values[role] = flags.eligibility_in(column, missing, remarks, self._need_no_yes(column, found))
        elif role in ("opted_out", "retired"):
            column = flags.with_own_words(flags.with_dates_as_yes(column), reading, remarks)
            found.values[role] = flags.stated_flags(column, missing, remarks)
        elif role == "group":
            found.texts[role], found.values[role] = groups_in(column, remarks)
        elif role in self.wanted.labels or role in self.wanted.details:
            found.texts[role], found.values[role] = lasting.texts_in(column, remarks, role in self.wanted.labels)
            if role in self.wanted.labels:
                alike = lasting.other_spellings(found.texts[role], found.values[role], self.vocabulary.label_values)
                lasting.doubt_spellings(column, alike, remarks)
        elif role.partition(":")[0] == "probability":
            found.values[role] = _probabilities(column, numbers_in(column, missing, remarks))
        elif role.startswith("cost:"):
            found.values[role] = lasting.costs_in(column, remarks)
        elif role == "weight":
            found.values[role] = lasting.weights_in(column, missing, remarks)
        elif role == "barred" and self.actions:
            found.values[role] = lasting.barred_in(column, self.actions)
        elif role in self.wanted.features or REWARD.fullmatch(role):
            found.values[role] = numbers_in(column, missing, remarks)

    def _actions(self, column: Column, found: Meanings) -> Ints:
        """In corrections a blank says nothing: a row that mends only a state must leave its action alone."""
        missing, is_correction = meanings(self.reading.missing), self.kind == "corrections"
        if self.actions:
            codes = actions_in(column, self.actions, missing, self.remarks, blank_is_rest=not is_correction)
            if self.kind == "history":
                refuse_unnamed(column, codes, self.actions)
            return codes
        if is_correction:
            return flags.stated_flags(column, missing, self.remarks)
        is_unseen = found.values["state"] == UNSEEN if "state" in found.values else None
        return flags.activations_in(
            column, missing, self.remarks, is_unseen if self.kind == "history" else self._newcomers(found)
        )

    def _need_no_yes(self, eligible: Column, found: Meanings) -> Bools:
        """The rows of those who opted out, and of newcomers under rows that someone else filled in."""
        is_out = found.values.get("opted_out", np.zeros(len(eligible.rows))) == 1
        is_new = self._newcomers(found)
        return np.asarray(is_out if is_new is None or is_new.all() else is_out | is_new)

    def _newcomers(self, found: Meanings) -> Bools | None:
        if self.known is None or not found.arm_names:
            return None
        return np.array([name not in self.known for name in found.arm_names])[found.arms]


def _probabilities(column: Column, numbers: Floats) -> Floats:
    if (outside := (numbers < 0) | (numbers > 1)).any():
        raise column.refusal("not_a_number", np.unique(column.codes[outside]), "is not from 0 to 1; write 0.6 for 60%")
    return numbers
