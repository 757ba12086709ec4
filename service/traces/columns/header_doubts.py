"""Columns whose headers or cells suggest that they mean something else than they would be read as, or not read."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

import numpy as np
import polars as pl

from nswhittle.service.errors import Refusal
from nswhittle.service.files.faults import as_role, as_unread
from nswhittle.service.files.headers import ROW, header_key
from nswhittle.service.files.names import folded
from nswhittle.service.files.table import Column, Table, column_of
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Choice
from nswhittle.service.traces.cells.flags import OTHER, is_yes_or_no, plain_flags, with_dates_as_yes
from nswhittle.service.traces.cells.states import states_in
from nswhittle.service.traces.columns.roles import Columns
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.lookalikes import is_one_slip

_SYNONYMS = {
    "was_activated": r"(last|prev|previous|was|is)?(action|activated|activation|active(?<=wasactive))(taken)?",
    "eligible": r"(is)?elig(ibility)?|eligible(now|today|this.*|flag|yn)",
}
# A file is read rightly without these, only with less learned from it.
_HINTS = {
    "previous_state": r"(prev|prior|last|found)state|state(before|found|prev|previous)",
    "probability": r"prob|propensity(score)?|(action|treatment|randomi[sz]ation)prob(ability)?",
}
_MOST_WARNED = 10
_REACH = "(call|contact|phone|visit|send|text|sms|e?mail|disturb|outreach)s?"
_ASKED_NOT_TO = re.compile(
    rf".*(do(not|nt){_REACH}|opt(ed|s)?out|unsubscri|bl[ao]cklist|(not|un)contactable|^dn[cd](date|flag|list)?$"
    r"|nichtanrufen|nepasappeler|nollamar).*"
)
# In a history these are as likely what came of a step, so they are doubted only in a sheet.
_GONE = re.compile(
    rf"(is|has|date|dateof|consent|on|{_REACH})?"
    r"(withdr[ae]w(n|al)?|refus(ed|al)|declined|excluded?|suppress(ed)?|blocked|barred|deceased|died|dead"
    rf"|no({_REACH}|consent))(from)?(date|on|at|flag|list|yn|{_REACH}|consent)?"
)
_NEGATIVE = re.compile(
    r"(is|was)?(no[tn]|no(?=call|contact|show)|never|in(?=elig|activ)|un(?=avail|reach|treat)|missed|skip).*"
)
_CONSENTED = re.compile(
    r".*(consent(ed|s|given)?|opt(ed)?in)|(is)?(eligible|subscribed)|(may|can|ok|okto)(call|contact)"
)
_REVIEW = re.compile(r".*(review|validation|approval)(state|status)?")
_REJECTED = re.compile(r".*(rejected|not.?approved)")


def check_headers(table: Table, wanted: Columns, remarks: Remarks, usual: Mapping[str, str]) -> None:
    """Doubt a header that says the opposite of its role, or nearly names an unfilled one. Warn of unread yes and no."""
    _doubt_opposites(table, remarks)
    unfilled = {role: wanted.name_of(role) for role in wanted.headers if role not in table and ":" not in role}
    rows, yes_or_no = table.others[ROW].to_numpy(), []
    for cells in table.unread_cells():
        if any(doubt.column == cells.name for doubt in remarks.doubts):
            continue
        header, key, is_flag = cells.name, header_key(cells.name), is_yes_or_no(cells)
        ignored = f"the column {quoted(header)} would be ignored, but"
        role = next((role for role, name in unfilled.items() if _resembles(key, name, is_flag, usual)), None)
        if "opted_out" in wanted.headers and _holds_opt_outs(cells, is_history="step" in wanted.essential):
            _doubt_opt_outs(column_of(cells, rows), "opted_out" in unfilled, remarks)
        elif _REVIEW.fullmatch(key):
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
            ways = [as_role(header, "eligible")] * (not _NEGATIVE.fullmatch(key))
            remarks.doubt("unread_column", f"{ignored} seems to say who is eligible; {advice}", *ways, column=header)
        elif role := next((role for role in _HINTS if role in unfilled and re.fullmatch(_HINTS[role], key)), None):
            remarks.warnings.append(f"the column {quoted(header)} was ignored; if it holds the {role}, name it so")
        elif role := _near(key, table, wanted):
            remarks.warnings.append(f"the column {quoted(header)} was ignored, though its header is like {role}")
        elif is_flag:
            yes_or_no.append(header)
    if yes_or_no:
        verb = "holds yes and no, and was" if len(yes_or_no) == 1 else "hold yes and no, and were"
        names = listed([f'"{name}"' for name in yes_or_no], _MOST_WARNED)
        remarks.warnings.append(f"the column{'s' * (len(yes_or_no) > 1)} {names} {verb} ignored")


def is_opt_out(header: str) -> bool:
    return any(words.fullmatch(header_key(header)) for words in (_ASKED_NOT_TO, _GONE))


def holds_states(column: Column, states: Sequence[str], reading: Reading) -> bool:
    try:
        return bool((states_in(column, states, reading, Remarks())[1] >= 0).any())
    except Refusal:
        return False


def _holds_opt_outs(cells: pl.Series, is_history: bool) -> bool:
    """Counts under a header such as "No. visits" are none."""
    is_named = _ASKED_NOT_TO.fullmatch(header_key(cells.name)) if is_history else is_opt_out(cells.name)
    return bool(is_named) and not cells.str.contains(r"^\s*([3-9]|[1-9][0-9]{1,2})\s*$").any()


def _doubt_opposites(table: Table, remarks: Remarks) -> None:
    for role in sorted(table.headers.keys() & {"eligible", "action", "was_activated", "opted_out"}):
        header, key = table.headers[role], header_key(table.headers[role])
        is_out = is_opt_out(header)
        if (_CONSENTED.fullmatch(key) and not is_out) if role == "opted_out" else is_out or _NEGATIVE.fullmatch(key):
            other = "eligible" if role == "opted_out" else "opted_out" if is_out else None
            message = (
                f"a yes under {quoted(header)} would be read as {role.replace('_', ' ')}, but its header says the "
                f"opposite; {f'read it as {other}' if other else 'give a column with the answers turned round'}"
            )
            ways = [as_role(header, other)] if other else []
            remarks.doubt("negative_column", message, *ways, column=header, role=role)


def _doubt_opt_outs(column: Column, has_no_role: bool, remarks: Remarks) -> None:
    flags = plain_flags(marked := with_dates_as_yes(column))
    if (is_marked := np.isin(flags, (1, OTHER))[marked.codes]).any():
        complaint = "would be ignored, so that arm could be chosen; if it has opted out, "
        complaint += "name this column" if has_no_role else "say so in the column of opt-outs"
        ways = [as_role(column.header, "opted_out")] * has_no_role
        remarks.doubt_cells("negative_column", column, np.unique(column.codes[is_marked]), complaint, *ways)


def _doubt_rejected(column: Column, remarks: Remarks) -> None:
    """ODK and KoboToolbox export the submissions that were turned down along with the rest."""
    cells = column.texts(column.every)
    if rejected := column.cells.str.contains(f"(?i)^{_REJECTED.pattern}$").arg_true().to_list():
        kept = [cell for cell in cells if cell and not _REJECTED.fullmatch(folded(cell))]
        ways = [
            Choice(option="where", value=f"{column.header}={cell}", label=f"Keep only the rows that say {quoted(cell)}")
            for cell in kept
        ]
        remarks.doubt_cells(
            "rejected_rows", column, rejected, "would be read like any other; say which rows count", *ways
        )


def _near(key: str, table: Table, wanted: Columns) -> str | None:
    """A feature that this header nearly names, or a role that another column of the same name has taken."""
    lacking = (
        name for role, name in wanted.features.items() if role not in table and is_one_slip(key, header_key(name))
    )
    twins = (header for header in table.headers.values() if header_key(header) == key)
    return next((quoted(name) for names in (lacking, twins) for name in names), None)


def _resembles(key: str, role: str, is_flag: bool, usual: Mapping[str, str]) -> bool:
    own = header_key(role)
    if (
        role not in ("step", "stop", "year", "state", "weight", "barred", "retired")
        and len(own) >= 5
        and is_one_slip(key, own)
    ):
        return not any(map(str.isdigit, key + own))
    if role in ("was_activated", "eligible") and not is_flag:
        return False
    if role in ("was_activated", "eligible") and SequenceMatcher(None, key, own).ratio() >= 0.8:
        return not re.match("(is|was)?(no|in|un|de)", key)  # the opposite must not be offered as the same
    is_usual_action = role == "was_activated" and key == header_key(usual.get("action", "action"))
    return is_usual_action or (role in _SYNONYMS and bool(re.fullmatch(_SYNONYMS[role], key)))
