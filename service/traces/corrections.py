"""A file of corrections: what really held at past steps, and what was then done."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from nswhittle.core.arrays import UNSEEN, Bools
from nswhittle.service.errors import Invalid
from nswhittle.service.files.faults import Faults, as_role, as_unread, read_as, refused, remark
from nswhittle.service.files.names import as_shown, folded, meaning
from nswhittle.service.files.table import Column, Table
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import Correction
from nswhittle.service.schemas.fields import REST
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Ask, Remark
from nswhittle.service.traces.calendar import Calendar
from nswhittle.service.traces.calendar.parts import with_years
from nswhittle.service.traces.cells.actions import ACTIVATED, action_values, holds_actions, with_actions_named
from nswhittle.service.traces.cells.meanings import Meanings, Reader
from nswhittle.service.traces.cells.plain import BLANKS, as_left_out, error_codes, meanings, named
from nswhittle.service.traces.columns import roles
from nswhittle.service.traces.columns.header_doubts import check_headers, holds_states
from nswhittle.service.traces.columns.opening import open_table
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history.panel import refuse_conflicts, repeats, slots_of
from nswhittle.service.traces.lookalikes import lookalike_ids
from nswhittle.service.traces.vocabulary import Vocabulary


class CorrectionsFile(NamedTuple):
    found: list[Correction]
    rows: list[int]  # in the file
    receipt: Receipt


def corrections_in(
    source: Path, reading: Reading, calendar: Calendar, arms: Collection[str], **words: Any
) -> CorrectionsFile:
    """An empty cell corrects nothing. Raises Invalid, also for doubts. `words` are the fields of `Vocabulary`."""
    if "outcome" in map(str.lower, reading.columns):
        raise Invalid("column: a correction gives the state at its own step; name that column as the state")
    vocabulary, remarks, faults = Vocabulary(**words), Remarks(), Faults()
    states, wanted = vocabulary.states or (), roles.wanted_columns(roles.CORRECTIONS, vocabulary, reading)
    table = open_table(source, wanted, reading, vocabulary, remarks)
    actions = with_actions_named(table, "action", reading, vocabulary.actions, remarks)
    _check_unread(table, reading, states, actions, remarks)
    check_headers(table, wanted, reading, remarks, vocabulary.usual)
    found = Reader("corrections", wanted, reading, vocabulary, actions, remarks).meanings_of(table)
    with faults.gathered():
        steps = calendar.steps_in(_step_column(table, reading, remarks), remarks, is_counted=_is_own_table(table))
    with faults.gathered():
        _refuse_strangers(table["arm"], found, arms)
    faults.refuse_any()
    slots = slots_of(steps, found.arms, len(found.arm_names))
    pairs = repeats(slots, np.argsort(slots, kind="stable"))
    refuse_conflicts(table, pairs, found.values, "keep one row for each arm and step")

    nothing = np.full(len(slots), UNSEEN)
    seen, done = found.values.get("state", nothing), found.values.get("action", nothing)
    has_state = (seen != UNSEEN) | (_says_unseen(table["state"], reading) if "state" in table else False)
    kept = np.delete(np.arange(len(slots)), pairs[1])
    if empty := int(np.count_nonzero(~(is_said := has_state[kept] | (done[kept] >= 0)))):
        if not is_said.any():
            raise refused(
                remark("empty_cell", "no row gives a state or an action, so nothing would change", count=empty)
            )
        remarks.warnings.append(f"{empty:,} of the rows give neither a state nor an action, and change nothing")
    kept = kept[is_said]
    columns = steps[kept].tolist(), named(found.arm_names, found.arms[kept]), has_state[kept], named(states, seen[kept])
    corrections = [
        {"step": step, "arm": arm}
        | ({"state": state} if is_given else {})
        | ({} if action is None else {"action": action})
        for step, arm, is_given, state, action in zip(*columns, action_values(done[kept], actions, REST), strict=True)
    ]
    receipt = Receipt(
        columns=table.headers,
        ignored_columns=table.ignored,
        rows=len(table.rows),
        skipped_rows=table.skipped,
        known_arms=len(found.arm_names),
        activations=int(np.count_nonzero(done[kept] > 0)),
        warnings=remarks.settle(reading.accept),
    )
    return CorrectionsFile(cast(list[Correction], corrections), table.rows[kept].tolist(), receipt)


def _refuse_strangers(column: Column, found: Meanings, arms: Collection[str]) -> None:
    if strangers := [name for name in found.arm_names if name not in arms]:
        codes, known = np.unique(column.codes[np.isin(found.arm_names, strangers)[found.arms]]), list(arms)
        same = {strangers[new]: known[at] for new, at in lookalike_ids(strangers, known) if at is not None}
        ways = [read_as("arm", same)] * bool(same) + as_left_out(column, codes)
        complaint = "is not in the cohort; check its zeros and spelling. A new arm joins at a step"
        raise column.refusal("unknown_arm", codes, complaint, *ways)


def _check_unread(
    table: Table, reading: Reading, states: Sequence[str], actions: Sequence[str], remarks: Remarks
) -> None:
    """A column that holds what a correction is made of must not be dropped."""
    likely: list[Remark] = []
    for column in table.unread() if not roles.is_export(table) else ():
        if "action" not in table and (holds_actions(column, actions, reading) or _may_hold_own_words(column)):
            what, role = "what was done after each row's step", "action"
        elif "state" not in table and holds_states(column, states, reading):
            what, role = "the state at each row's step", "state"
        else:
            continue
        message = f"the column {quoted(column.header)} would be ignored; if it holds {what}, name it as the {role}"
        likely.append(
            remark(
                "unread_column", message, as_role(column.header, role), as_unread(column.header), column=column.header
            )
        )
    if not table.keys() & {"state", "action"}:
        message = 'no column is called "state" or "action", so nothing would change. Say which column holds one of them'
        ways = [each.choices[0] for each in likely]
        raise refused(remark("no_column", message, *ways, Ask(option="column", role="state"), role="state"))
    for doubt in likely:
        remarks.add(doubt)


def _may_hold_own_words(column: Column) -> bool:
    """Such as "phoned" under Contact, but no phone number."""
    is_worded = column.cells.str.contains(r"\pL").any() and not column.cells.str.contains(r"[\d@]").any()
    return is_worded and bool(re.search(f"{ACTIVATED}|done", column.header.lower()))


def _is_own_table(table: Table) -> bool:
    """An export and a call sheet number the steps as the cohort does."""
    return roles.is_export(table) or (table.headers["step"] == "step" and {"rank", "index"} <= set(table.ignored))


def _step_column(table: Table, reading: Reading, remarks: Remarks) -> Column:
    step = table["step"]
    if "year" in table:
        step = with_years(step, table["year"], table["arm"].codes, reading.year_starts, remarks)
    if "slot" not in table:
        return step
    parts = (as_shown(each.tidy()).gather(each.codes) for each in (step, table["slot"]))
    return step.with_texts(pl.select(pl.format("{} ({})", *parts)).to_series())


def _says_unseen(column: Column, reading: Reading) -> Bools:
    """[row], among those that name no state: words such as "not seen" say so, where a blank says nothing."""
    missing = meanings(reading.missing)
    says = np.array([folded(cell) not in BLANKS or meaning(cell) in missing for cell in column.tidy()])
    says[error_codes(column)] = False
    return says[column.codes]
