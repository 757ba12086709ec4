"""Actions by name: in one column, or as a yes/no column for each."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.faults import MOST_LISTED, BadRow, BadRows, as_meaning, as_unread, refused, remark
from nswhittle.service.files.headers import header_key
from nswhittle.service.files.names import in_natural_order, meaning
from nswhittle.service.files.table import Column, Table
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.fields import MAX_ACTIONS, REST, as_read
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Ask, Choice
from nswhittle.service.traces.cells.flags import (
    BLANK,
    ERROR,
    OTHER,
    is_yes_or_no,
    plain_flags,
    with_own_words,
    written_flags,
)
from nswhittle.service.traces.cells.plain import EMPTY, cell_names, meanings, remark_on_errors
from nswhittle.service.traces.columns.roles import PER_ACTION
from nswhittle.service.traces.doubts import Remarks

LISTED = 127  # a plain yes, which in a sheet means the action that was listed
# Words in the header of a column that says whether something was done.
ACTIVATED = r"action|activat|treat|call|contact|\bsen[dt]\b|visited|repair|replace|interven|prompt"
DONE = rf"{ACTIVATED}|visit|text|sms|mail|letter|seal|patch|resurfac|rehab|overhaul|service|maint|inspect|clean|paint"

_RESTS = re.compile(
    r"none|nothing|nil|donothing|no(action|contact|treatment|work|intervention|activity)|not(done|treated)"
)
_BETWEEN = re.compile(r"\s*(?:[,;|/+&\n]|\band\b)\s*")


def action_code(name: str, actions: Sequence[str]) -> int | None:
    """From 1, for a name in any case or spacing."""
    for key in (str, as_read, header_key, meaning):
        if len(alike := [code for code, action in enumerate(actions, 1) if key(action) == key(name)]) == 1:
            return alike[0]
    return None


def with_actions_named(
    table: Table, role: str, reading: Reading, actions: Sequence[str] | None, remarks: Remarks
) -> list[str]:
    """Leaves the table with at most one column of actions, under `role`, and each role such as cost:call spelled as its
    action is. Gives the actions' names: these, or the file's own if they are None.
    """
    own = {each: found[2] for each in table if (found := PER_ACTION.fullmatch(each)) and as_read(found[2]) != REST}
    ticked = [each for each in own if each.startswith("action:")]
    if role in table and table.headers[role] not in [table.headers[each] for each in ticked]:
        for each in ticked:
            table.ignore(each)
            del own[each]
        ticked = []
        table[role] = _in_plain_words(table[role], reading, actions, remarks)
    if actions is None:
        actions = _found(None if ticked else table[role], list(own.values()), reading)
    for each in [each for each in table if PER_ACTION.fullmatch(each)]:
        column, header = table.pop(each), table.headers.pop(each)
        if each in own and (code := action_code(own[each], actions)):
            name = f"{each.partition(':')[0]}:{actions[code - 1]}"
            if name in table and name not in own:
                raise Invalid(
                    f"the columns {quoted(table.headers[name])} and {quoted(header)} hold the same; delete one"
                )
            table[name], table.headers[name] = replace(column, role=name), header
        elif each in own and (actions or each in ticked):
            message = f"the column {quoted(header)} is for the action {quoted(own[each])}; {_choice_of(actions)}"
            raise refused(remark("not_an_action", message, column=header, cells=[own[each]]))
        else:
            table.ignored.append(header)
    if ticked:
        table[role] = _from_ticks(table, role, reading, actions, remarks)
    return list(actions)


def actions_in(
    column: Column, actions: Sequence[str], missing: Collection[str | float], remarks: Remarks, blank_is_rest: bool
) -> Ints:
    """For each row 0 for rest, an action's code, LISTED or EMPTY.

    A blank is rest if `blank_is_rest`, and actions are written but rest never is.
    """
    codes = _cell_codes(column, actions, missing)
    remark_on_errors(column, np.flatnonzero(codes == ERROR), remarks, is_doubt=True)
    if len(others := np.flatnonzero(codes == OTHER)):
        names = cell_names(column)
        if several := [code for code in others[:100].tolist() if len(set(named_in(names[code], actions) or ())) > 1]:
            raise column.refusal("two_actions", several, "names two actions; an arm gets at most one in a step")
        cell = column.texts(others)[0]
        ways = [*_as_actions(cell, actions), as_meaning("no", [cell], REST)] * ("," not in cell)
        raise column.refusal(
            "not_an_action", others, f"is not an action; {_choice_of(actions)}", *ways, allowed=[REST, *actions]
        )
    if len(actions) == 1:
        codes[codes == LISTED] = 1
    if blank_is_rest and 0 not in codes and (codes > 0).any():
        codes[codes == BLANK] = 0
    return np.maximum(codes, EMPTY)[column.codes]


def action_values(codes: Ints, actions: Sequence[str], rest: str | bool) -> list[Any]:
    """As the API takes them: a name, or true and false where the action has none. None where nothing was said."""
    values = {EMPTY: None, 0: rest if actions else False, 1: True, LISTED: True, **dict(enumerate(actions, 1))}
    return [values[code] for code in codes.tolist()]


def holds_actions(column: Column, actions: Sequence[str], reading: Reading) -> bool:
    codes = _cell_codes(_in_plain_words(column, reading, actions, Remarks()), actions, ())
    return OTHER not in codes and bool((codes >= 0).any())


def refuse_unnamed(column: Column, codes: Ints, actions: Sequence[str]) -> None:
    """Where there was no list, a plain yes does not say what was done. codes[row]"""
    if len(unnamed := np.unique(column.codes[codes == LISTED])):
        complaint = f"does not say which action was taken; {_choice_of(actions)}"
        raise column.refusal("not_an_action", unnamed, complaint, *_as_actions(column.texts(unnamed)[0], actions))


def named_in(text: str, actions: Sequence[str]) -> list[int] | None:
    """The codes of a cell such as `call; visit`, or None if it holds something else."""
    if code := action_code(text, actions):
        return [code]
    for parts in (text.split(";"), _BETWEEN.split(text), text.split()):
        codes = [action_code(part, actions) for part in parts[:20] if part.strip()]
        if codes and None not in codes:
            return list(filter(None, codes))
    return None


def is_rest(text: str) -> bool:
    return bool(_RESTS.fullmatch(header_key(text)))


def _choice_of(actions: Sequence[str]) -> str:
    return f"the actions are {listed([*actions, REST])}" if actions else "this cohort has one action, with no name"


def _as_actions(cell: str, actions: Sequence[str]) -> list[Choice]:
    return [Choice(option="yes", value=f"{cell}={name}", label=f"Read {quoted(cell)} as {name}") for name in actions]


def _cell_codes(column: Column, actions: Sequence[str], missing: Collection[str | float]) -> Ints:
    codes = plain_flags(column, missing)
    codes[codes == 1] = LISTED
    for at, name in enumerate(cell_names(column).head(1000)):
        if name and codes[at] != ERROR and (code := action_code(name, actions)):
            codes[at] = code
        elif codes[at] == OTHER and is_rest(name):
            codes[at] = 0
    return codes


def _in_plain_words(column: Column, reading: Reading, actions: Sequence[str] | None, remarks: Remarks) -> Column:
    """With the sender's own words replaced, which for an action are given as WORD=ACTION."""
    pairs = [entry.partition("=")[::2] for entry in reading.yes if "=" in entry] if actions != () else []
    if unknown := [name for _, name in pairs if actions and not action_code(name, actions)]:
        raise Invalid(f"yes: there is no action {quoted(unknown[0])}; {_choice_of(actions or ())}", field="yes")
    if (words := {meaning(word): name.strip() for word, name in pairs}) and len(column.cells) <= 1000:
        cells = [words.get(meaning(name), cell) for name, cell in zip(cell_names(column), column.cells, strict=True)]
        column = replace(column, cells=pl.Series(cells, dtype=pl.String))
    if actions:  # a word for yes that was given when the cohort had one action may since have become an action's name
        reading = reading.model_copy(update={"yes": [word for word in reading.yes if not action_code(word, actions)]})
    return with_own_words(column, reading, remarks, is_action=True)


def names_found(column: Column, missing: Collection[str | float]) -> list[str]:
    """The different names among a column's cells, without those for rest. Of several spellings the commonest wins."""
    names, counts = cell_names(column), np.bincount(column.codes)
    others = np.flatnonzero(_cell_codes(column, (), missing) == OTHER)[:1000]
    spellings = {header_key(names[at]): names[at] for at in others[np.argsort(counts[others], kind="stable")].tolist()}
    found = in_natural_order(spellings.values())
    return [name for name in found if len(named_in(name, [other for other in found if other != name]) or ()) < 2]


def _found(column: Column | None, in_headers: list[str], reading: Reading) -> list[str]:
    """The actions of a history that comes without a cohort; none if its column is one of yes and no."""
    names: list[str] = []
    if column is not None:
        flags = _cell_codes(column, (), meanings(reading.missing))
        names = names_found(column, meanings(reading.missing))
        if LISTED in flags or len(names) > MAX_ACTIONS:
            return []
        if names and 0 not in flags and BLANK not in flags:
            ways = [as_meaning("no", [name], REST) for name in names]
            message = f"none of the actions {listed(names)} is known to mean rest; say which does"
            raise refused(remark("not_an_action", message, *ways, Ask(option="no"), column=column.header, cells=names))
    for name in in_headers:
        names += [name] * (not action_code(name, names))
    return names


def _from_ticks(table: Table, role: str, reading: Reading, actions: Sequence[str], remarks: Remarks) -> Column:
    """One column of names, from a yes/no column for each action."""
    columns = {code: table.pop(each) for code, name in enumerate(actions, 1) if (each := f"action:{name}") in table}
    missing, rows = meanings(reading.missing), next(iter(columns.values())).rows
    table.headers.pop(role, None)
    flags = np.array(
        [
            written_flags(with_own_words(each, reading, remarks), missing, remarks)[each.codes]
            for each in columns.values()
        ]
    )
    if len(twice := np.flatnonzero((flags == 1).sum(0) > 1)):
        headers, advice = (
            np.array([quoted(each.header) for each in columns.values()]),
            "an arm gets at most one in a step",
        )
        both = [(int(rows[at]), " and ".join(headers[flags[:, at] == 1])) for at in twice[:MOST_LISTED]]
        raise BadRows.alike("two_actions", [BadRow(*each, f"are each marked; {advice}") for each in both], len(twice))
    cells = pl.Series([REST, *actions, "", "?"])
    codes = np.where((flags == 0).any(0), 0, len(actions) + 1)
    codes[(flags < BLANK).any(0)] = len(actions) + 2
    codes = np.where((flags == 1).any(0), np.array([*columns])[(flags == 1).argmax(0)], codes)
    lacking = [name for code, name in enumerate(actions, 1) if code not in columns]
    _doubt_other_ticks(table, role, rows[(flags == 1).any(0)], lacking, remarks)
    header = ", ".join(each.header for each in columns.values())
    return Column(role, cells, codes, rows, True, "", header).where(np.ones(len(rows), np.bool_))


def _doubt_other_ticks(table: Table, role: str, acted: Ints, lacking: Sequence[str], remarks: Remarks) -> None:
    """Whoever got an action that has no column here would seem to have rested. `acted` are the other rows."""

    def may_be_action(column: Column) -> bool:
        marked = column.rows[(plain_flags(column) == 1)[column.codes]] if is_yes_or_no(column.cells) else ()
        return len(marked) > 0 and bool(re.search(DONE, column.header.lower()) or not np.isin(marked, acted).any())

    others = list(filter(may_be_action, table.unread()))
    for column in others:
        complaint = "would be ignored; if that column is an action, its rows would be read as rest, so name the action"
        ways = [
            Choice(option="column", value=f"action:{name}={column.header}", label=f"Read it as {name}")
            for name in lacking
        ]
        remarks.doubt_cells(
            "unread_column",
            column,
            np.flatnonzero(plain_flags(column) == 1),
            complaint,
            *ways,
            as_unread(column.header),
        )
    if lacking and not others:
        message = f"there is no column for the action {listed(lacking)}, so no arm is read as having had it"
        if role == "was_activated":
            remarks.doubt("lacking_column", message, Ask(option="column", role=f"action:{lacking[0]}"))
        else:
            remarks.warnings.append(message)
