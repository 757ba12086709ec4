"""Columns whose headers or cells suggest that they mean something else than they would be read as, or not read."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

import numpy as np
import polars as pl

from nswhittle.service.errors import Refusal
from nswhittle.service.files.faults import as_role, as_unread, read_as
from nswhittle.service.files.headers import ROW, header_key
from nswhittle.service.files.table import Column, Table, column_of
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Choice
from nswhittle.service.traces.cells.flags import (
    OTHER,
    TURNED,
    is_mostly_yes_or_no,
    plain_flags,
    with_dates_as_yes,
)
from nswhittle.service.traces.cells.states import states_in
from nswhittle.service.traces.columns.header_words import (
    is_affirmative,
    is_consent,
    is_negative,
    is_opt_out,
    is_request_to_stop,
    words_of,
)
from nswhittle.service.traces.columns.roles import WantedColumns
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.lookalikes import is_one_slip

_SYNONYMS = {
    "was_activated": r"(last|prev|previous|was|is)?(action|activated|activation|active(?<=wasactive)|done)(taken)?",
    "eligible": r"(is)?elig(ibility)?|eligible(now|today|this.*|flag|yn)",
}
# A file is read rightly without these, only with less learned from it.
_HINTS = {
    "previous_state": r"(prev|prior|last|found)state|state(before|found|prev|previous)",
    "probability": r"prob|propensity(score)?|(action|treatment|randomi[sz]ation)prob(ability)?",
}
_MOST_WARNED = 10
_STAYS = re.compile(r"(is )?(eligible|active|enrolled|current)")  # besides consent, the opposite of having left
_REVIEW = re.compile(r".*\b(review|validation|approval|qa|qc|record|submission|freigabe) ?(state|status)?")
_REJECTED = r"(?i)^\s*(.*(rejected|not.?approved)|duplicate|deleted|void(ed)?|invalid|abgelehnt|rechazad[oa])\s*$"
_DISCARDED = re.compile(r"(is )?(deleted|void(ed)?|duplicate|rejected)( record| row)?|is test|test (record|patient)")
_NO_RECORD = r"(?i)^\s*(entered.in.error|survey (preview|test))\s*$"  # as FHIR and Qualtrics write it
_OPTED_OUT = (
    r"(?i)\b(do ?n[o'’]?t|not to) (be )?(call|contact|phone|ring)(ed)?( again| any ?more)?[\s.!]*$"
    r"|^\s*(dnc|opt(ed)?[- ]?out|unsubscribed|deceased|no (further )?contact|consent withdrawn)\s*([-–,;:(.!]|$)"
)
_NOT_GIVEN = r"(?i)^\s*(no|not|withdr[ae]wn?|refused|declined|denied|revoked)\b"


def check_headers(
    table: Table, wanted: WantedColumns, reading: Reading, remarks: Remarks, usual: Mapping[str, str]
) -> None:
    """Doubt a header that says the opposite of its role or nearly names an unfilled one, and unread yes and no."""
    _doubt_opposites(table, wanted, reading, remarks)
    unfilled = {role: wanted.name_of(role) for role in wanted.headers if role not in table and ":" not in role}
    rows, yes_or_no, is_history = table.others[ROW].to_numpy(), [], "step" in wanted.essential
    is_data, asks_all = np.isin(rows, table.rows[: len(rows)]), reading.is_attended and not is_history
    for cells in table.unread_cells():
        if any(doubt.column == cells.name for doubt in remarks.doubts):
            continue
        header, key, is_flag = cells.name, header_key(cells.name), is_mostly_yes_or_no(cells)
        ignored = f"the column {quoted(header)} would be ignored, but"
        role = next((role for role, name in unfilled.items() if _resembles(key, name, is_flag, usual)), None)
        if "opted_out" in wanted.headers and _holds_opt_outs(cells, is_history):
            _doubt_opt_outs(column_of(cells, rows), unfilled, remarks)
        elif "opted_out" in wanted.headers and is_consent(header):
            role = "eligible" if "eligible" in unfilled and not is_history else "opted_out"
            _doubt_no_consent(column_of(cells, rows), [as_role(header, role)] * (role in unfilled), remarks)
        elif not is_history and "opted_out" not in table and cells.str.contains(_OPTED_OUT).any():
            _doubt_noted_opt_outs(column_of(cells, rows), remarks)
        elif _marks_rejected(cells, is_flag):
            _doubt_rejected(column_of(cells, rows), remarks)
        elif role == "was_activated":  # in a history, the same header is about what followed the row's state
            past = "what was done since the last list"
            choice = as_role(header, role).model_copy(update={"label": f"Read {quoted(header)} as {past}"})
            message = f"{ignored} may say {past}, before this sheet's states were seen; if it does, say so"
            remarks.doubt("unread_column", message, choice, as_unread(header), column=header)
        elif role is not None:
            message = f"{ignored} looks like {unfilled[role]}; if it is, rename it to {unfilled[role]}, or name it"
            remarks.doubt("unread_column", message, as_role(header, unfilled[role]), as_unread(header), column=header)
        elif is_flag and "eligible" in unfilled and "eligib" in key:
            advice = "if it does, give a column called eligible, with yes for an arm that may be chosen"
            ways = [as_role(header, "eligible")] * (not is_negative(header))
            remarks.doubt("unread_column", f"{ignored} seems to say who is eligible; {advice}", *ways, column=header)
        elif role := next((role for role in _HINTS if role in unfilled and re.fullmatch(_HINTS[role], key)), None):
            remarks.warnings.append(f"the column {quoted(header)} was ignored; if it holds the {role}, name it so")
        elif role := _near(key, table, wanted):
            remarks.warnings.append(f"the column {quoted(header)} was ignored, though its header is like {role}")
        elif is_flag and "opted_out" in wanted.headers and _may_be_opt_outs(cells.filter(is_data), asks_all):
            _doubt_unknown_flag(header, unfilled, remarks)
        elif is_flag:
            yes_or_no.append(header)
    if yes_or_no:
        verb = "holds yes and no, and was" if len(yes_or_no) == 1 else "hold yes and no, and were"
        names = listed([f'"{name}"' for name in yes_or_no], _MOST_WARNED)
        remarks.warnings.append(f"the column{'s' * (len(yes_or_no) > 1)} {names} {verb} ignored")


def holds_states(column: Column, states: Sequence[str], reading: Reading) -> bool:
    try:
        return bool((states_in(column, states, reading, Remarks())[1] >= 0).any())
    except Refusal:
        return False


def _holds_opt_outs(cells: pl.Series, is_history: bool) -> bool:
    """Counts under a header such as "No. visits" are none."""
    is_named = is_request_to_stop(cells.name) if is_history else is_opt_out(cells.name)
    return is_named and not cells.str.contains(r"^\s*([3-9]|[1-9][0-9]{1,2})\s*$").any()


def _doubt_opposites(table: Table, wanted: WantedColumns, reading: Reading, remarks: Remarks) -> None:
    for role in sorted(table.headers.keys() & {"eligible", "action", "was_activated", "opted_out", "retired"}):
        header, means_out = table.headers[role], role in ("opted_out", "retired")
        is_opposite = is_consent(header) or _STAYS.fullmatch(words_of(header)) if means_out else is_negative(header)
        if is_opposite and not reading.read_as.get(role, {}).items() >= TURNED.items():
            other = "eligible" if means_out else "opted_out" if is_opt_out(header) else None
            other = other if other in wanted.headers and not (means_out and "step" in wanted.essential) else None
            message = (
                f"a yes under {quoted(header)} would be read as {role.replace('_', ' ')}, but its header says the "
                f"opposite; {f'read it as {other}' if other else 'give a column with the answers turned round'}"
            )
            ways = [as_role(header, other)] if other else []
            ways += [read_as(role, TURNED, "Read yes as no, and no as yes")] * (other != "opted_out")
            remarks.doubt("negative_column", message, *ways, column=header, role=role)
        elif role == "eligible" and role in reading.columns and not (is_opposite or is_affirmative(header)):
            remarks.warnings.append(f"a yes under {quoted(header)} was read as may be chosen, and a no as must not be")


def _doubt_opt_outs(column: Column, unfilled: Mapping[str, str], remarks: Remarks) -> None:
    flags = plain_flags(marked := with_dates_as_yes(column))
    if (is_marked := np.isin(flags, (1, OTHER))[marked.codes]).any():
        complaint = "would be ignored, so that arm could be chosen; if it has opted out, "
        complaint += "name this column" if "opted_out" in unfilled else "say so in the column of opt-outs"
        ways = [as_role(column.header, role) for role in ("opted_out", "retired") if role in unfilled]
        remarks.doubt_cells("negative_column", column, np.unique(column.codes[is_marked]), complaint, *ways)


def _doubt_no_consent(column: Column, ways: Sequence[Choice], remarks: Remarks) -> None:
    if len(refusals := np.flatnonzero((plain_flags(column) == 0) | column.cells.str.contains(_NOT_GIVEN).to_numpy())):
        complaint = "would be ignored, so that arm could be chosen; if it must not be, say so"
        remarks.doubt_cells("unread_column", column, refusals, complaint, *ways, as_unread(column.header))


def _doubt_noted_opt_outs(column: Column, remarks: Remarks) -> None:
    complaint = "would be ignored, so that arm could be chosen; if it must not be, add a column called opted_out"
    noted = column.cells.str.contains(_OPTED_OUT).arg_true().to_numpy()
    remarks.doubt_cells("unread_column", column, noted, complaint, as_unread(column.header))


def _may_be_opt_outs(flags: pl.Series, whatever_header: bool) -> bool:
    """No list of words knows every name for them, such as "TPS". But a history has many other flags, and a script's
    sheet with a column such as "smoker" must keep going through."""
    differ = flags.fill_null("").str.strip_chars().str.to_lowercase().n_unique() > 1
    are_counts = re.match("(no|num|number) of ", words_of(flags.name))
    return differ and not are_counts and (whatever_header or is_opt_out(flags.name))


def _doubt_unknown_flag(header: str, unfilled: Mapping[str, str], remarks: Remarks) -> None:
    meanings = {
        "opted_out": "A yes means opted out",
        "retired": "A yes means retired",
        "eligible": "A yes means may be chosen",
        "was_activated": "A yes means it was done since the last list",
    }
    ways = [as_role(header, role).model_copy(update={"label": meanings[role]}) for role in meanings if role in unfilled]
    message = (
        f"the column {quoted(header)} holds yes and no, and would be ignored, so any arm could be chosen whatever it "
        "says; say whether it marks those who must not be, or what was done"
    )
    remarks.doubt("unread_column", message, *ways, as_unread(header), column=header)


def _marks_rejected(cells: pl.Series, is_flag: bool) -> bool:
    words = words_of(cells.name)
    return bool(
        _REVIEW.fullmatch(words) or (is_flag and _DISCARDED.fullmatch(words)) or cells.str.contains(_NO_RECORD).any()
    )


def _doubt_rejected(column: Column, remarks: Remarks) -> None:
    """Survey tools and registers export the records that were turned down or deleted along with the rest."""
    is_rejected = column.cells.str.contains(f"{_REJECTED}|{_NO_RECORD}").to_numpy()
    if _DISCARDED.fullmatch(words_of(column.header)):
        is_rejected = plain_flags(column) == 1
    if is_rejected.any():
        ways = [
            Choice(option="where", value=f"{column.header}={cell}", label=f"Keep only the rows that say {quoted(cell)}")
            for cell in filter(None, column.texts(np.flatnonzero(~is_rejected)))
        ]
        complaint = "would be read like any other; say which rows count"
        remarks.doubt_cells("rejected_rows", column, np.flatnonzero(is_rejected), complaint, *ways)


def _near(key: str, table: Table, wanted: WantedColumns) -> str | None:
    """A feature that this header nearly names, or a role that another column of the same name has taken."""
    lacking = (
        name for role, name in wanted.features.items() if role not in table and is_one_slip(key, header_key(name))
    )
    twins = (header for header in table.headers.values() if header_key(header) == key)
    return next((quoted(name) for names in (lacking, twins) for name in names), None)


def _resembles(key: str, role: str, is_flag: bool, usual: Mapping[str, str]) -> bool:
    own = header_key(role)
    is_plain_word = len(own) < 5 or role in ("state", "weight", "barred", "retired")  # a letter away from many others
    if not is_plain_word and is_one_slip(key, own):
        return not any(map(str.isdigit, key + own))
    if role == "was_activated" and "action" in usual and key == header_key(usual["action"]):
        return True
    if role in ("was_activated", "eligible") and not is_flag:
        return False
    if role in ("was_activated", "eligible") and SequenceMatcher(None, key, own).ratio() >= 0.8:
        return not re.match("(is|was)?(no|in|un|de)", key)  # the opposite must not be offered as the same
    return role in _SYNONYMS and bool(re.fullmatch(_SYNONYMS[role], key))
