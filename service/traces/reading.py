"""A file or a frame as a Trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import UNSEEN, Bools, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.errors import Invalid
from nswhittle.service.files.frames import frame_table
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.limits import MAX_BYTES, MAX_STATES
from nswhittle.service.files.opening import FileReader
from nswhittle.service.files.table import Column, Table
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces.cells import EMPTY, arms_in, flags_in, names_in, numbers_in, states_in
from nswhittle.service.traces.steps import check_date_order, steps_in

_OUTCOME_BITS = (2 * MAX_STATES + 1).bit_length()


@dataclass(frozen=True)
class History:
    trace: Trace
    receipt: Receipt


def read_history(
    source: Path | Any, reading: Reading, *, states: Sequence[str] | None = None, features: Sequence[str] = ()
) -> History:
    """A file, or a polars or pandas frame. Raises Invalid or TooLarge."""
    shared = reading.model_dump(include={"columns", "date_order"}) | {"states": states, "features": features}
    if isinstance(source, Path):
        trace = read_trace(source, encoding=reading.encoding, sheet=reading.sheet, **shared)
    else:
        trace = trace_from_frame(source, **shared)
    return History(trace, receipt_of(trace))


def receipt_of(trace: Trace) -> Receipt:
    """All that a trace says of itself, without its file."""
    last = slice(np.searchsorted(trace.steps, trace.steps[-1]) if len(trace.steps) else 0, None)
    return Receipt(
        rows=len(trace.steps),
        new_arms=len(trace.arm_names),
        absent_arms=len(trace.arm_names) - len(trace.arms[last]),
        unseen_arms=int(np.count_nonzero(trace.states[last] == UNSEEN)),
        ineligible_arms=0 if trace.eligible is None else int(np.count_nonzero(~trace.eligible[last])),
        activations=trace.activation_count,
        first_step=trace.step_labels[0],
        last_step=trace.step_labels[-1],
        steps=trace.step_count,
        transitions=trace.transition_count,
    )


def read_trace(
    source: Path,
    *,
    columns: Mapping[str, str] = {},
    states: Sequence[str] | None = None,
    features: Sequence[str] = (),
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Trace:
    """Read CSV, TSV, Excel, Parquet or JSON Lines, packed or not. Raises Invalid or TooLarge.

    `columns` gives the header of a role (step, arm, state, action, group or a feature) that has another name.
    `states` fixes the states and their order. `date_order` is dmy, mdy or ymd.
    """
    check_date_order(date_order)
    wanted = _wanted(columns, features)
    table = FileReader(wanted, states or (), encoding, sheet, max_bytes).read(Path(source))
    return _trace(table, wanted, states, date_order)


def trace_from_frame(
    frame: Any,
    *,
    columns: Mapping[str, str] = {},
    states: Sequence[str] | None = None,
    features: Sequence[str] = (),
    date_order: str | None = None,
) -> Trace:
    """As `read_trace`, for a polars or pandas frame. Its arms' names are taken exactly; its rows count from 1."""
    check_date_order(date_order)
    wanted = _wanted(columns, features)
    return _trace(frame_table(frame, wanted), wanted, states, date_order)


def _wanted(columns: Mapping[str, str], features: Sequence[str]) -> Wanted:
    wanted = Wanted.of(("step", "arm", "state", "action"), ("group",), features, columns)
    return replace(wanted, required=list(dict.fromkeys([*wanted.required, *wanted.features])))


def _trace(table: Table, wanted: Wanted, allowed: Sequence[str] | None, date_order: str | None) -> Trace:
    arm_names, arms = arms_in(table["arm"])
    step_labels, steps = steps_in(table["step"], arms, date_order)
    state_names, states = states_in(table["state"], allowed or None)
    values: dict[str, NDArray[Any]] = {"state": states, "action": _actions(table["action"])}
    values |= {role: numbers_in(table[role]) for role in wanted.features}
    group_names: list[str] = []
    if "group" in table:
        group_names, values["group"] = names_in(table["group"])

    # Sorting whole rows packed into one number each is several times faster than sorting by a key.
    packed = _slots(steps, arms, len(arm_names))
    packed <<= _OUTCOME_BITS
    packed |= (states - UNSEEN) * 2 + values["action"]
    packed.sort()
    outcomes = (packed & (2**_OUTCOME_BITS - 1)).astype(np.int16)
    packed >>= _OUTCOME_BITS
    is_new = np.append(True, packed[1:] != packed[:-1])
    if not is_new.all():
        _refuse_conflicts(table, _slots(steps, arms, len(arm_names)), values)
        packed, outcomes = packed[is_new], outcomes[is_new]

    def latest(role: str, is_set: Bools, default: float) -> NDArray[Any]:
        return _latest(values[role][is_set], steps[is_set], arms[is_set], len(arm_names), default)

    features = [latest(role, ~np.isnan(values[role]), np.nan) for role in wanted.features]
    return Trace(
        arm_names,
        state_names,
        step_labels,
        steps=(packed // len(arm_names)).astype(np.int32),
        arms=(packed % len(arm_names)).astype(np.int32),
        states=(outcomes >> 1) + UNSEEN,
        actions=(outcomes & 1).astype(np.int8),
        group_names=group_names or (),
        groups=latest("group", values["group"] != EMPTY, EMPTY) if group_names else None,
        features=np.column_stack(features) if features else None,
    )


def _actions(column: Column) -> Ints:
    """In a column that only ticks the activations, an empty cell is a rest. Beside written rests it is unknown."""
    actions = flags_in(column)
    if actions.min() == EMPTY and ((actions == 0).any() or not (actions == 1).any()):
        raise column.refusal(int(column.codes[actions.argmin()]), "is empty; write 1 or 0, yes or no, true or false")
    return np.maximum(actions, 0)


def _slots(steps: Ints, arms: Ints, arm_count: int) -> NDArray[np.int64]:
    slots = steps.astype(np.int64)
    slots *= arm_count
    slots += arms
    return slots


def _refuse_conflicts(table: Table, slots: Ints, values: Mapping[str, NDArray[Any]]) -> None:
    """Rows for one arm and step must agree in every column that is read."""
    order = np.argsort(slots, kind="stable")
    repeats = np.flatnonzero(np.diff(slots[order]) == 0)
    earlier, later = order[repeats], order[repeats + 1]
    for role, column in values.items():
        one, other = column[earlier], column[later]
        differing = np.flatnonzero((one != other) & ~(np.isnan(one) & np.isnan(other)))
        if len(differing):
            pair = differing[later[differing].argmin()]
            first, second = int(earlier[pair]), int(later[pair])
            step, rows = table["step"], table["step"].rows
            when = f"at step {step.cell(first)}"
            if step.cell(first) != step.cell(second):
                when = f"in one period ({step.cell(first)} and {step.cell(second)})"
            raise Invalid(
                f"rows {rows[first]} and {rows[second]}: arm {table['arm'].cell(first)} {when} has {role} "
                f"{table[role].cell(first)} and also {table[role].cell(second)}; keep one row for each arm and step",
                row=int(rows[second]),
            )


def _latest(values: NDArray[Any], steps: Ints, arms: Ints, arm_count: int, default: float) -> NDArray[Any]:
    """Each arm's value at its last step."""
    last_step = np.full(arm_count, -1, steps.dtype)
    np.maximum.at(last_step, arms, steps)
    is_last = steps == last_step[arms]
    latest = np.full(arm_count, default, values.dtype)
    latest[arms[is_last]] = values[is_last]
    return latest
