"""A history's rows put in their steps: repeats refused or merged, and later states moved to where they hold."""

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.service.files.faults import BadRows, Way, as_role
from nswhittle.service.files.table import Table
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Ask
from nswhittle.service.traces.calendar.timeline import Timeline
from nswhittle.service.traces.cells.actions import action_code
from nswhittle.service.traces.cells.lasting import doubt_missing_costs, in_force
from nswhittle.service.traces.cells.meanings import Meanings
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history.history_doubts import doubt_gaps
from nswhittle.service.traces.history.panel import Pairs, Panel, refuse_conflicts, repeats, slots_of

_MOST_SLOTS = 48


def panel_of(
    table: Table, found: Meanings, timeline: Timeline, reading: Reading, is_outcome: bool, remarks: Remarks
) -> Panel:
    arm_count = len(found.arm_names)
    panel = Panel.plain(timeline.steps, found.arms, found.values, arm_count)
    panel = panel or _merged(table, found, timeline, reading, is_outcome, remarks)
    if reading.period and "stop" not in table:
        panel = panel.with_gaps_unseen()
    elif is_outcome:  # the rows that outcomes add would hide that the log's own do not link up
        doubt_gaps(*np.divmod(panel.slots, panel.arm_count), timeline, remarks)
    panel = panel.with_outcomes_moved() if is_outcome else panel
    if "next_state" in panel.values:
        panel, contradicted = panel.with_next_states()
        if len(contradicted):
            cells = table["next_state"].where(np.isin(slots_of(timeline.steps, found.arms, arm_count), contradicted))
            complaint = "is not the state in the arm's next row, which would count; mend one, or name it as the outcome"
            remarks.doubt_cells("next_state", cells, cells.every, complaint, as_role(cells.header, "outcome"))
    return panel


def doubt_costs(table: Table, found: Meanings, steps: Ints, remarks: Remarks) -> None:
    """A blank cost is missing if the arm has had none so far, or if blanks are too rare to mean "as before"."""
    for role in [role for role in found.values if role.startswith("cost:")]:
        order, is_blank = np.argsort(steps, kind="stable"), np.isnan(found.values[role])
        is_missing = is_blank.copy()
        if is_blank.mean() > 0.25:
            is_missing[order] = in_force(is_blank[order], ~is_blank[order], found.arms[order])
        if "barred" in found.values:
            masks, code = found.values["barred"][order], action_code(role.partition(":")[2], found.action_names)
            is_missing[order] &= np.maximum(in_force(masks, masks >= 0, found.arms[order]), 0) >> code & 1 == 0
        if not is_blank.all():
            doubt_missing_costs(table[role], is_missing, remarks)


def _merged(
    table: Table, found: Meanings, timeline: Timeline, reading: Reading, is_outcome: bool, remarks: Remarks
) -> Panel:
    slots, times = slots_of(timeline.steps, found.arms, len(found.arm_names)), timeline.times[table["step"].codes]
    order = np.lexsort((times, slots)) if reading.period else np.argsort(slots, kind="stable")
    earlier, later = repeats(slots, order)
    are_visits = times[earlier] != times[later]
    if reading.period and "stop" not in table:
        are_visits |= (found.values["state"][earlier] != found.values["state"][later]) | (
            found.values["action"][earlier] != found.values["action"][later]
        )
    if (reading.period or "stop" not in table) and (count := int(np.count_nonzero(are_visits))):
        remarks.warnings.append(
            f"{counted(count, 'row')} fell in a period with another of the same arm; such a period has the "
            f"{'last outcome' if is_outcome else 'first state seen'}, and an activation if any of its rows has"
        )
    try:
        if reading.period:
            acting = order[found.values["action"][order] > 0]
            advice = "an arm gets at most one action in a step, so keep one, or give a shorter period"
            refuse_conflicts(table, repeats(slots, acting), {"action": found.values["action"]}, advice)
            if "stop" in table:
                refuse_conflicts(table, (earlier[~are_visits], later[~are_visits]), found.values, "the spells overlap")
        elif len(earlier):
            _refuse_repeats(table, found, timeline, (earlier, later), bool(are_visits.any()))
    except BadRows:
        if remarks.has("step"):  # which is then the likelier cause
            remarks.settle(reading.accept)
        raise
    return Panel.merged(slots, order, found.values, len(found.arm_names), is_outcome)


def _refuse_repeats(table: Table, found: Meanings, timeline: Timeline, pairs: Pairs, are_visits: bool) -> None:
    advice, ways = "keep one row for each arm and step", list[Way]()
    if "stop" in table:
        advice = "the spells overlap, so mend a start or a stop"
    elif not are_visits and "slot" not in table and (header := _likely_slot(table, found.arms, timeline.steps)):
        advice += f", or name {quoted(header)} as the slot, if it holds the part of the day"
        ways.append(as_role(header, "slot"))
    elif are_visits or timeline.length.unit in ("day", "month"):
        advice += ", or merge each period's rows by giving its length"
        ways += [timeline.as_period(), Ask(option="period")]
        if are_visits and timeline.needs_zone:
            advice += ". If the times are in UTC, give the time zone"
            ways[-1] = Ask(option="timezone")
    refuse_conflicts(table, pairs, found.values, advice, *ways)


def _likely_slot(table: Table, arms: Ints, steps: Ints) -> str | None:
    """An unread column with few values that tells apart the rows that most arms have at one step."""
    for column in sorted(table.unread(), key=lambda column: len(column.cells)):
        _, own, others = np.intersect1d(table.rows, column.rows, return_indices=True)
        rows = pl.DataFrame({"arm": arms[own], "step": steps[own], "slot": column.codes[others]})
        if (
            len(column.cells) <= _MOST_SLOTS
            and rows.n_unique(["arm", "step"]) < 0.8 * len(own)
            and rows.n_unique() > 0.98 * len(own)
        ):
            return column.header
    return None
