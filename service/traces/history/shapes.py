"""The shapes that logs are kept in, each turned into one row for each arm and step."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from nswhittle.core.arrays import UNSEEN, Bools, Ints
from nswhittle.service.files import limits
from nswhittle.service.files.faults import as_role, as_unread
from nswhittle.service.files.headers import header_key
from nswhittle.service.files.names import meaning
from nswhittle.service.files.table import Column, Table, joined
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.calendar.timeline import Timeline, spell_steps
from nswhittle.service.traces.cells.flags import is_yes_or_no, plain_flags
from nswhittle.service.traces.cells.meanings import Meanings
from nswhittle.service.traces.cells.plain import BLANKS, YES_OR_NO, meanings
from nswhittle.service.traces.columns.header_doubts import holds_states
from nswhittle.service.traces.columns.header_words import is_earlier, suggests_outcome
from nswhittle.service.traces.columns.roles import PERIOD_MARK
from nswhittle.service.traces.doubts import Remarks

_NO_EVENT = ("censored", "alive", "none", "no event")
_EVENT = re.compile(r"(is|had)?(event|death|died|dead|fail(ed|ure)?|relapse|recurrence)")
_STARTS = re.compile(r"t?(start|begin|from|since|entry).*|.*(start|from)(date|time|day)?")
_ENDS = re.compile(
    r"t?(stop|end|until|exit|finish|left)(ed)?(date|time|day|week|month|step|at|on)?|to(date)?|.+(stop|enddate)|(date|valid|spell|episode)(end|to)"
)


def lengthened(table: Table) -> Table:
    """A table with a column for each period, as one with a step column. A period left blank gives no row."""
    spread: dict[str, dict[str, str]] = defaultdict(dict)
    for role in table:
        if PERIOD_MARK in role and role.partition(PERIOD_MARK)[0].isidentifier():
            name, _, label = role.partition(PERIOD_MARK)
            spread[name][label] = role
    if "state" not in spread:
        return table
    labels, count = list(spread["state"]), len(table.rows)
    limits.check_rows(count * len(labels))
    blank = Column("", pl.Series([""]), np.zeros(count, np.int32), table.rows, False)
    parts = {
        name: [table[roles[label]] if label in roles else blank for label in labels] for name, roles in spread.items()
    }
    if len(spread["action"]) == len(labels) - 1 and labels[-1] not in spread["action"]:  # it is not yet known
        parts["action"][-1] = replace(blank, cells=pl.Series(["?"]))
    columns = {name: joined(name, each) for name, each in parts.items()}
    headers = {name: f"{table.headers[next(iter(roles.values()))]} and the like" for name, roles in spread.items()}
    rows, used = columns["state"].rows, {role for roles in spread.values() for role in roles.values()}
    columns["step"] = Column("step", pl.Series(labels), np.repeat(np.arange(len(labels)), count), rows, True)
    for role, column in table.items():
        if role not in used and role not in columns:
            columns[role] = replace(column, codes=np.tile(column.codes, len(labels)), rows=rows)
            headers[role] = table.headers[role]
    is_idle = columns["state"].is_blank() & _says_nothing(columns["action"], "?")
    return table.with_columns(columns, headers).only(~is_idle)


def _is_redcap(table: Table) -> bool:
    headers = map(header_key, [*table.headers.values(), *table.ignored])
    return any(re.fullmatch("redcap.+|repeatinstrument|repeatinstance|eventname", header) for header in headers)


def idle_rows(table: Table) -> Bools | None:
    """The rows that are no visit, such as REDCap's for enrolment or for another form; None if there are none."""
    step = table["step"]
    no_step = ~step.cells.str.contains(r"\S").to_numpy()
    if _is_redcap(table):
        no_step = ~step.cells.str.replace(r"(?i)_arm_\d+$|\(arm \d.*", "").str.contains("[0-9]").to_numpy()
    elif not no_step.any():
        return None
    is_no = (plain_flags(table["action"]) == 0)[table["action"].codes]
    is_silent = _says_nothing(table["action"])
    is_idle = table["state"].is_blank() & np.where(
        no_step[step.codes], is_silent | is_no, is_silent & _is_redcap(table)
    )
    return is_idle if is_idle.any() else None


def _says_nothing(column: Column, *also: str) -> Bools:
    return column.tidy().str.to_lowercase().is_in([*BLANKS, *also]).to_numpy()[column.codes]


def spelled_out(table: Table, arms: Ints, reading: Reading, remarks: Remarks) -> tuple[Timeline, Ints]:
    """Each spell as a row for each of its steps: their timeline, and the table's row behind each."""
    start, stop = table["step"], table["stop"]
    timeline, ends = spell_steps(start, stop, arms, reading, remarks)
    starts = timeline.steps
    lengths = ends - starts
    if (lengths < 0).any():
        early = stop.where(lengths < 0)
        raise early.refusal("not_a_step", early.every, "is before its spell's start; swap them, or mend one")
    order = np.lexsort((starts, arms))
    pauses = (starts[order[1:]] - ends[order[:-1]])[arms[order[1:]] == arms[order[:-1]]]
    is_same = start.tidy().gather(start.codes) == stop.tidy().gather(stop.codes)
    if np.count_nonzero(pauses == 1) > max(1, len(pauses) / 2) or (is_same.any() and not reading.period):
        message = (
            f"the column {quoted(table.headers['stop'])} seems to hold each spell's last step, and would be read as "
            "the first step after it; add one period to it"
        )
        remarks.doubt("spells", message, column=stop.header)
    lengths = np.maximum(lengths, 1)
    limits.check_rows(int(lengths.sum()))
    behind = np.repeat(np.arange(len(starts)), lengths)
    steps = (np.arange(len(behind)) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)).astype(np.int32)
    return timeline._replace(labels=timeline.labels[: steps.max() + 2], steps=steps), behind


def doubt_shape(table: Table, is_outcome: bool, remarks: Remarks) -> None:
    """Ask where the headers suggest another shape than the one that would be read."""
    header = table.headers["state"].removesuffix(" and the like")
    if not is_outcome and suggests_outcome(header):
        message = (
            f"the column {quoted(header)} would be read as the state before its row's action, but its name suggests "
            "what followed the action; if so, name it as the outcome"
        )
        remarks.doubt("outcome_column", message, as_role(header, "outcome"), column=header)
    elif not is_outcome and "stop" in table and _holds_events(table):
        message = (
            f"the column {quoted(header)} would be read as the state all through its spell, but its name suggests what "
            "happened at the spell's end; if so, name it as the outcome"
        )
        remarks.doubt("outcome_column", message, as_role(header, "outcome"), column=header)
    if _STARTS.fullmatch(header_key(table.headers.get("step", ""))):
        doubt_unread_stop(table, remarks)


def _holds_events(table: Table) -> bool:
    """As in survival analysis: by its header, or as a code that only ever stands in arms' last spells."""
    state, key = table["state"], header_key(table.headers["state"])
    if _EVENT.fullmatch(key) or (key, header_key(table.headers["stop"])) == ("status", "tstop"):
        return True
    if len(state.cells) != 2 or not (is_yes_or_no(state.cells) or set(map(meaning, state.cells)) == {1, 2}):
        return False
    is_followed = ~pl.Series(table["arm"].codes).is_last_distinct().to_numpy()
    return len(np.unique(state.codes[is_followed])) == 1


def doubt_unread_outcome(table: Table, states: Sequence[str], reading: Reading, remarks: Remarks) -> None:
    """An action may show only in what is measured just after it, and no longer in the next row's state."""
    state = table["state"]
    are_words = not reading.bands and any(isinstance(each, str) and each not in YES_OR_NO for each in meanings(states))

    def may_be_outcome(column: Column) -> bool:
        if suggests_outcome(column.header) and not re.search("(?i)reward|then|new|date|time", column.header):
            return True
        # Any column of numbers could hold numbered states, so those need a header like the state's.
        like_state = rf"(new|to)?{re.escape(header_key(state.header))}(new|to|t?\d)?"
        is_alike = are_words or (not reading.bands and bool(re.fullmatch(like_state, header_key(column.header))))
        return is_alike and not is_earlier(column.header) and _moves_apart(column, state, table["arm"])

    for column in table.unread():
        if may_be_outcome(column) and holds_states(column, states, reading):
            message = (
                f"the column {quoted(column.header)} would be ignored, but seems to hold what followed each action. To "
                "learn from it, name it as the outcome, in place of the state; or as the next state, if it is the "
                "state of the arm's next step"
            )
            ways = (as_role(column.header, role) for role in ("outcome", "next_state"))
            remarks.doubt("outcome_column", message, *ways, as_unread(column.header), column=column.header)


def _moves_apart(column: Column, state: Column, arm: Column) -> bool:
    """Whether it is neither fixed for each arm nor another spelling of the state."""
    _, own, others = np.intersect1d(state.rows, column.rows, return_indices=True)
    rows = pl.DataFrame({"arm": arm.codes[own], "state": state.codes[own], "cell": column.codes[others]})
    return all(rows.n_unique([role, "cell"]) > rows.n_unique([role]) for role in ("arm", "state"))


def with_outcomes_at_ends(found: Meanings, behind: Ints, remarks: Remarks) -> None:
    """For spells as rows: what came of a spell is known only after its last step. Until then there was no event."""
    if "next_state" in found.values:
        found.values["next_state"][:-1][behind[1:] == behind[:-1]] = UNSEEN
        return
    names = [meaning(name) for name in found.state_names]
    quiet = [at for at, name in enumerate(names) if YES_OR_NO.get(name) == 0 or name in _NO_EVENT]
    if set(names) == {1, 2}:  # as R's survival package writes no event and one
        quiet = [names.index(1)]
    found.values["state"][:-1][behind[1:] == behind[:-1]] = quiet[0] if quiet else UNSEEN
    meanwhile = f"and the steps before it as {quoted(found.state_names[quiet[0]]) if quiet else 'not seen'}"
    remarks.warnings.append(f"each spell's outcome was read at its end, {meanwhile}")


def doubt_unread_stop(table: Table, remarks: Remarks) -> None:
    end = next((name for name in table.ignored if _ENDS.fullmatch(header_key(name))), None)
    if end and "stop" not in table and header_key(end) != "stop" and not remarks.has("spells"):
        message = (
            f"the column {quoted(end)} would be ignored, but the rows look like spells; "
            "if each holds from its start until just before that, name it as the stop"
        )
        remarks.doubt("spells", message, as_role(end, "stop"), column=end)


def has_earlier_actions(table: Table, reading: Reading, remarks: Remarks) -> bool:
    """Weekly sheets stacked into a history say `was_activated`, which is the action of the step before."""
    header = quoted(table["action"].header)
    if header_key(table["action"].header) != "wasactivated":
        return False
    if "action" not in map(str.lower, reading.columns):
        remarks.warnings.append(f"the column {header} was read as in a sheet: as the action of the step before its row")
        return True
    message = (
        f"the column {header} would be read as the action that followed its row's state, but in a sheet that name "
        "means the action before it; if so, do not name it as the action, and it is read that way"
    )
    remarks.doubt("earlier_action", message, column=table["action"].header)
    return False
