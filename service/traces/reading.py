"""A history, in a file or a frame, as a Trace with its receipt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.arrays import UNSEEN, Bools, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.files.bad_rows import BadRows
from nswhittle.service.files.headers import Wanted, header_key
from nswhittle.service.files.limits import MAX_BYTES
from nswhittle.service.files.names import option
from nswhittle.service.files.table import Table
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces import roles, shapes
from nswhittle.service.traces.assembling import assembled, standing_facts
from nswhittle.service.traces.cells import EMPTY, cell_names
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history_doubts import doubt_gaps, doubt_history
from nswhittle.service.traces.opening import open_table
from nswhittle.service.traces.panel import Panel, Values, refuse_conflicts, repeats, slots_of
from nswhittle.service.traces.steps import Timeline, exported_steps, steps_in
from nswhittle.service.traces.values import Meanings, meanings_of


@dataclass(frozen=True)
class History:
    trace: Trace
    receipt: Receipt
    labels: Sequence[str | None]  # what the file calls each step: its date, or its number


def read_history(
    source: Path | Any,
    reading: Reading,
    *,
    states: Sequence[str] | None = None,
    features: Sequence[str] = (),
    usual: Mapping[str, str] = {},
    groups: Sequence[str] = (),
    max_bytes: int = MAX_BYTES,
) -> History:
    """Read a file, or a polars or pandas frame. Raises Invalid, also for doubts, or TooLarge.

    `states` fixes the states and their order. `usual` are the headers that a cohort remembers, and `groups` its own.
    """
    plain = roles.wanted_columns(roles.HISTORY, roles.HISTORY_EXTRAS, features, reading, usual)
    wanted = roles.HistoryColumns(
        **vars(replace(plain, required=list(dict.fromkeys([*plain.required, *plain.features]))))
    )
    table, remarks = shapes.lengthened(open_table(source, wanted, reading, states, max_bytes)), Remarks()
    if is_export := roles.is_export(table):
        is_named = states is not None and bool(cell_names(table["state"]).is_in(["", *states]).all())
        reading = Reading(accept=True) if is_named else reading.model_copy(update={"accept": True, "period": None})
    is_outcome = _is_outcome(table, reading, usual)
    if not is_export:
        shapes.doubt_shape(table, is_outcome, remarks)
        roles.check_ignored(table, wanted, remarks, usual)
    if "year" in table:
        table["step"] = shapes.with_years(table)
    every_step = table["step"], table.get("date")
    if is_export and (is_empty_step := table["arm"].is_blank()).any():
        table = table.only(~is_empty_step)

    is_idle = shapes.idle_rows(table)
    found = meanings_of(table, wanted, reading, states, remarks, is_lenient=True)
    standing = found
    if is_idle is not None:
        table, found = table.only(~is_idle), found.only(~is_idle)
    row_count = len(table.rows)
    if is_export:
        timeline, behind = exported_steps(table["step"], *every_step), None
    else:
        timeline, behind = _timeline(table, found.arms, wanted, reading, remarks)
    is_lagged = not is_outcome and behind is None and shapes.has_earlier_actions(table, reading, remarks)
    _settle_actions(table, found.values, remarks, timeline.steps == 0 if is_lagged else None)
    if is_idle is None:
        steps_of_standing = (
            timeline.steps if behind is None else timeline.steps[np.unique(behind, return_index=True)[1]]
        )
    else:  # an enrolment's row still gives its arm's group and features
        steps_of_standing = np.zeros(len(is_idle), np.int32)
        steps_of_standing[np.flatnonzero(~is_idle)[slice(None) if behind is None else behind]] = timeline.steps + 1
    facts = standing_facts(standing, steps_of_standing, wanted)
    if behind is not None:
        table, found = table.only(behind), found.only(behind)

    panel = _panel(table, found, timeline, reading, is_outcome, remarks)
    if reading.period and behind is None:
        panel = panel.with_gaps_unseen()
    elif is_outcome:  # the rows that outcomes add would hide that the log's own do not link up
        doubt_gaps(*np.divmod(panel.slots, panel.arm_count), timeline, remarks)
    panel = panel.with_outcomes_moved() if is_outcome else panel.with_actions_moved() if is_lagged else panel
    trace = assembled(panel, found, timeline, facts, keeps_last_steps=is_export)
    headers = roles.used_headers(table, wanted)
    receipt = receipt_of(trace).model_copy(
        update={
            "columns": {"outcome" if is_outcome and role == "state" else role: name for role, name in headers.items()},
            "ignored_columns": [name for name in table.ignored if not is_export or name not in roles.EXPORTED],
            "rows": len(np.unique(table.rows)) if "step" not in headers else row_count,
            "period": timeline.period,
        }
    )
    doubt_history(trace, receipt, timeline, reading, groups, remarks)
    if (receipt.transitions or 0) < 0.9 * (len(trace.steps) - len(trace.arm_names)):
        shapes.doubt_unread_stop(table, remarks)
    receipt.warnings = [] if is_export else remarks.settle(reading.accept)
    return History(trace, receipt, (timeline.own_labels or timeline.labels)[: len(trace.step_labels)])


def read_trace(
    source: Path | Any,
    *,
    states: Sequence[str] | None = None,
    features: Sequence[str] = (),
    max_bytes: int = MAX_BYTES,
    **reading: Any,
) -> Trace:
    """The trace alone, whatever the doubts. `reading` are the fields of `Reading`."""
    how = validate(Reading, {"accept": True} | reading)
    source = Path(source) if isinstance(source, str) else source
    return read_history(source, how, states=states, features=features, max_bytes=max_bytes).trace


trace_from_frame = read_trace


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


def _is_outcome(table: Table, reading: Reading, usual: Mapping[str, str]) -> bool:
    named = {role.lower() for role in reading.columns} & {"state", "outcome"}
    if named:
        return "outcome" in named
    key = header_key(table.headers["state"])
    return header_key(usual.get("outcome", "outcome")) in key and "state" not in usual


def _settle_actions(table: Table, values: Values, remarks: Remarks, is_unused: Bools | None) -> None:
    """An action that is not known counts as a rest. That is doubtful where the arm was seen."""
    actions, column = values["action"], table["action"]
    if actions.min() != EMPTY:
        return
    unknown = (actions == EMPTY) & (values["state"] != UNSEEN)
    if is_unused is not None:
        unknown &= ~is_unused
    if "step" not in table.headers:  # a last period without a column of actions
        unknown &= (table["step"].codes != table["step"].codes.max()) | (column.cells != "?").to_numpy()[column.codes]
    if count := int(np.count_nonzero(unknown)):
        first = int(unknown.argmax())
        cause = "is empty" if column.cell(first) == '""' else "is neither yes nor no"
        message = (
            f"row {column.rows[first]}: {column.subject(first)} {cause}, so {counted(count, 'unknown action')} "
            "would count as rests; write 1 or 0, yes or no, true or false"
        )
        remarks.doubt("blank", message, int(column.rows[first]))
    np.maximum(actions, 0, out=actions)


def _timeline(
    table: Table, arms: Ints, wanted: Wanted, reading: Reading, remarks: Remarks
) -> tuple[Timeline, Ints | None]:
    """For spells, also the table's row behind each of the timeline's."""
    if "stop" in table:
        try:
            return shapes.spelled_out(table, arms, reading, remarks)
        except BadRows as refusal:
            if "stop" in wanted.required or refusal.count < len(arms) / 2:
                raise
            remarks.warnings.append(
                f"the column {quoted(table.headers['stop'])} holds no ends of spells, and was ignored"
            )
            table.ignore("stop")
    return steps_in(table["step"], arms, reading, remarks), None


def _panel(
    table: Table, found: Meanings, timeline: Timeline, reading: Reading, is_outcome: bool, remarks: Remarks
) -> Panel:
    arm_count = len(found.arm_names)
    if panel := Panel.plain(timeline.steps, found.arms, found.values, arm_count):
        return panel
    slots, times = slots_of(timeline.steps, found.arms, arm_count), timeline.times[table["step"].codes]
    order = np.lexsort((times, slots)) if reading.period else np.argsort(slots, kind="stable")
    earlier, later = repeats(slots, order)
    are_visits = times[earlier] != times[later]
    advice = "keep one row for each arm and step"
    if "stop" in table and not reading.period:
        advice = "the spells overlap, so mend a start or a stop"
    elif count := int(np.count_nonzero(are_visits)):
        remarks.warnings.append(
            f"{counted(count, 'row')} fell in a period with another of the same arm; such a period has the "
            f"{'last outcome' if is_outcome else 'first state seen'}, and an activation if any of its rows has"
        )
        advice += f", or merge each period's rows by giving its length, as in {option('period', timeline.flag())}"
        advice += f". If the times are in UTC, give {option('timezone', 'ZONE')}" * timeline.needs_zone
    if reading.period:
        earlier, later, advice = earlier[~are_visits], later[~are_visits], "keep one row for each arm and time"
    try:
        refuse_conflicts(table, (earlier, later), found.values, advice)
    except BadRows:
        if any(doubt.kind == "step" for doubt in remarks.doubts):  # which is then the likelier cause
            remarks.settle(reading.accept)
        raise
    return Panel.merged(slots, order, found.values, arm_count, is_outcome)
