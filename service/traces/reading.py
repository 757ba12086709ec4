"""A history, in a file or a frame, as a Trace with its receipt."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.arrays import UNSEEN, Bools, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.files.faults import BadRows, read_as
from nswhittle.service.files.headers import header_key
from nswhittle.service.files.limits import MAX_BYTES
from nswhittle.service.files.table import Table
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces.calendar.cells import evident_order
from nswhittle.service.traces.calendar.parts import with_years
from nswhittle.service.traces.calendar.timeline import Timeline, exported_steps, steps_in, with_slots
from nswhittle.service.traces.cells.actions import with_actions_named
from nswhittle.service.traces.cells.meanings import Reader
from nswhittle.service.traces.cells.plain import EMPTY, cell_names
from nswhittle.service.traces.columns import roles
from nswhittle.service.traces.columns.header_doubts import check_headers
from nswhittle.service.traces.columns.opening import open_table
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history import shapes
from nswhittle.service.traces.history.assembling import assembled, lasting_facts, settle_chances
from nswhittle.service.traces.history.history_doubts import doubt_history, doubt_no_rests
from nswhittle.service.traces.history.ordering import doubt_costs, panel_of
from nswhittle.service.traces.history.panel import Values
from nswhittle.service.traces.vocabulary import Vocabulary


@dataclass(frozen=True)
class HistoryFile:
    trace: Trace
    receipt: Receipt
    entries: dict[str, Any]  # for the register: the columns arm, details, labels and perhaps opted_out
    own_labels: Callable[[], Sequence[str | None]] | None
    date_order: str | None  # that its dates show

    @property
    def labels(self) -> Sequence[str | None]:
        """What the file calls each step: the date on which it starts, or its number."""
        return self.own_labels()[: len(self.trace.step_labels)] if self.own_labels else self.trace.step_labels


def read_history(source: Path | Any, reading: Reading, *, max_bytes: int = MAX_BYTES, **words: Any) -> HistoryFile:
    """Read a file, or a polars or pandas frame. Raises Invalid, also for doubts, or TooLarge.

    `words` are the fields of `Vocabulary`, such as `states`, `features` and `actions`.
    """
    vocabulary, remarks = Vocabulary(**words), Remarks()
    states, wanted = vocabulary.states, roles.wanted_columns(roles.HISTORY, vocabulary, reading)
    wanted = replace(wanted, required=list(dict.fromkeys([*wanted.required, *wanted.features])))
    table = shapes.lengthened(open_table(source, wanted, reading, vocabulary, remarks, max_bytes))
    if is_export := roles.is_export(table):
        is_named = states is not None and bool(cell_names(table["state"]).is_in(["", *states]).all())
        reading = Reading(accept=True) if is_named else reading.model_copy(update={"accept": True, "period": None})
    is_outcome = _is_outcome(table, reading, vocabulary.usual)
    actions = with_actions_named(table, "action", reading, vocabulary.actions, remarks)
    if not is_export:
        shapes.doubt_shape(table, is_outcome, remarks)
        check_headers(table, wanted, reading, remarks, vocabulary.usual)
    every_step = table["step"], table.get("date")
    if is_export and (is_empty_step := table["arm"].is_blank()).any():
        table = table.only(~is_empty_step)

    is_idle = shapes.idle_rows(table)
    found = standing = Reader("history", wanted, reading, vocabulary, actions, remarks).meanings_of(table)
    if not (is_export or is_outcome or "next_state" in table):
        shapes.doubt_unread_outcome(table, found.state_names, reading, remarks)
    if is_idle is not None:
        table, found = table.only(~is_idle), found.only(~is_idle)
    row_count = len(table.rows)
    if is_export:
        timeline, behind = exported_steps(table["step"], *every_step), None
    else:
        timeline, behind = _timeline(table, found.arms, wanted, reading, remarks)
    is_lagged = not is_outcome and behind is None and shapes.has_earlier_actions(table, reading, remarks)
    doubt_no_rests(table["action"], found.values["action"], remarks)
    _settle_actions(table, found.values, bool(actions), remarks, timeline.steps == 0 if is_lagged else None)
    settle_chances(table, found, remarks)
    steps = timeline.steps if behind is None else timeline.steps[np.unique(behind, return_index=True)[1]]
    doubt_costs(table, found, steps, remarks)
    if is_idle is not None:  # an enrolment's row still gives its arm's group and features
        of_visits, steps = steps, np.zeros(len(is_idle), np.int32)
        steps[~is_idle] = of_visits + 1
    facts, entries = lasting_facts(standing, steps, wanted)
    if behind is not None:
        table, found = table.only(behind), found.only(behind)
        if is_outcome or "next_state" in table:
            shapes.with_outcomes_at_ends(found, behind, remarks)

    panel = panel_of(table, found, timeline, reading, is_outcome, remarks)
    trace = assembled(panel.with_actions_moved() if is_lagged else panel, found, timeline, facts, is_export)
    headers, exported = roles.used_headers(table, wanted), roles.EXPORTED + roles.SOMETIMES_EXPORTED
    receipt = receipt_of(trace).model_copy(
        update={
            "columns": {"outcome" if is_outcome and role == "state" else role: name for role, name in headers.items()},
            "ignored_columns": [name for name in table.ignored if not is_export or name not in exported],
            "rows": len(np.unique(table.rows)) if "step" not in headers else row_count,
            "skipped_rows": table.skipped,
            "period": timeline.period,
        }
    )
    doubt_history(trace, receipt, timeline, reading, vocabulary.groups, remarks)
    if (receipt.transitions or 0) < 0.9 * (len(trace.steps) - len(trace.arm_names)):
        shapes.doubt_unread_stop(table, remarks)
    receipt.warnings = [] if is_export else remarks.settle(reading.accept)
    return HistoryFile(trace, receipt, entries, timeline.own_labels, evident_order(table["step"]))


def read_trace(
    source: Path | Any,
    *,
    states: Sequence[str] | None = None,
    features: Sequence[str] = (),
    actions: Sequence[str] | None = (),
    max_bytes: int = MAX_BYTES,
    **reading: Any,
) -> Trace:
    """The trace alone, whatever the doubts. `reading` are the fields of `Reading`."""
    how = validate(Reading, {"accept": True} | reading)
    source = Path(source) if isinstance(source, str) else source
    return read_history(source, how, states=states, features=features, actions=actions, max_bytes=max_bytes).trace


def receipt_of(trace: Trace) -> Receipt:
    """All that a trace says of itself, without its file."""
    last = slice(np.searchsorted(trace.steps, trace.steps[-1]) if len(trace.steps) else 0, None)
    counts = np.bincount(trace.actions, minlength=trace.action_count).tolist() if trace.action_names else []
    return Receipt(
        rows=len(trace.steps),
        new_arms=len(trace.arm_names),
        absent_arms=len(trace.arm_names) - len(trace.arms[last]),
        unseen_arms=int(np.count_nonzero(trace.states[last] == UNSEEN)),
        ineligible_arms=0 if trace.eligible is None else int(np.count_nonzero(~trace.eligible[last])),
        activations=trace.activation_count,
        actions=dict(zip(trace.action_names, counts[1:], strict=False)),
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


def _settle_actions(table: Table, values: Values, are_named: bool, remarks: Remarks, is_unused: Bools | None) -> None:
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
        cells = column.where(unknown)
        is_empty = cells.cell(0) == '""'
        cause = "is empty" if is_empty else "names no action" if are_named else "is neither yes nor no"
        advice = "write an action's name, or rest" if are_named else "write 1 or 0, yes or no, true or false"
        complaint = f"{cause}, so {counted(count, 'unknown action')} would count as rests; {advice}"
        label = "An empty cell means no" if is_empty else f"{cells.cell(0)} means no"
        ways = [read_as("action", dict.fromkeys(cells.texts(cells.codes[:1]), "rest"), label)] * (not cells.verbatim)
        remarks.doubt_cells("unknown_action", cells, cells.every, complaint, *ways)
    np.maximum(actions, 0, out=actions)


def _timeline(
    table: Table, arms: Ints, wanted: roles.WantedColumns, reading: Reading, remarks: Remarks
) -> tuple[Timeline, Ints | None]:
    """For spells, also the table's row behind each of the timeline's."""
    if "year" in table:
        table["step"] = with_years(table["step"], table["year"], arms, reading.year_starts, remarks)
    if "stop" in table and "slot" not in table:
        try:
            return shapes.spelled_out(table, arms, reading, remarks)
        except BadRows as refusal:
            if "stop" in wanted.required or refusal.count < len(arms) / 2:
                raise
            remarks.warnings.append(
                f"the column {quoted(table.headers['stop'])} holds no ends of spells, and was ignored"
            )
            table.ignore("stop")
    timeline = steps_in(table["step"], arms, reading, remarks, has_slots="slot" in table)
    return with_slots(timeline, table["slot"], arms, remarks) if "slot" in table else timeline, None
