"""From a file or a frame to the rows that sheets, histories and corrections all start from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools
from nswhittle.service.files.faults import MOST_LISTED, refused, remark
from nswhittle.service.files.frames import frame_table
from nswhittle.service.files.headers import ROW, Wanted, header_key
from nswhittle.service.files.limits import MAX_BYTES
from nswhittle.service.files.names import folded, meaning, position_of, unescaped
from nswhittle.service.files.opening import FileReader
from nswhittle.service.files.table import TOTALS, TOTALS_NOTE, Column, Overfull, Table
from nswhittle.service.quoting import counted, listed, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Choice
from nswhittle.service.traces.cells.flags import TURNED, is_yes_or_no
from nswhittle.service.traces.cells.plain import ABOVE, YES_OR_NO, cell_names, is_unseen, meanings, too_many_arms
from nswhittle.service.traces.cells.states import too_many_states
from nswhittle.service.traces.columns.roles import PERIOD_MARK
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.vocabulary import Vocabulary

_UNIT = re.compile(
    r"|[-–—#/]+|[(\[<].*[)\]>]|#[a-z]+(\+\w+)*|units?|ids?|text|str(ing)?|code|name|number|no\.?|int(eger)?"
)


def is_unit(cell: str) -> bool:
    """Such as (kg), %, or the tag #adm1+code."""
    return bool(re.fullmatch(r"[(\[<].*[)\]>]|#[a-z]+[0-9]?(\+\w+)*|[$€£%]", cell.strip()))


def open_table(
    source: Path | Any,
    wanted: Wanted,
    reading: Reading,
    vocabulary: Vocabulary,
    remarks: Remarks,
    max_bytes: int = MAX_BYTES,
) -> Table:
    where, states = reading.where or vocabulary.usual_rows, vocabulary.states
    filters = {f"where {quoted(header)}": header for header in where}
    named = [*reading.columns.values(), *where, *vocabulary.features, *vocabulary.details, *vocabulary.labels]
    wanted = replace(
        wanted,
        headers={**wanted.headers, **{role: [header] for role, header in filters.items()}},
        shared=[*wanted.shared, *filters],
        has_header=not reading.no_header,
        unread={*map(header_key, reading.unread)} - {*map(header_key, named)},
    )
    try:
        if isinstance(source, Path):
            table = FileReader(wanted, states or (), reading.encoding, reading.sheet, max_bytes).read(source)
        else:
            table = frame_table(source, wanted)
    except Overfull as full:
        raise too_many_arms() if full.column.role == "arm" else too_many_states(full.column, reading, states) from None
    remarks.warnings += table.notes
    if "arm" in table and _starts_with_units(table, states):
        row, arm = int(table.rows[0]), table["arm"].texts(table["arm"].codes[:1])[0]
        if _UNIT.fullmatch(folded(arm)):
            remarks.warnings.append(f"row {row} holds units and no data, and was left out")
        else:
            message = (
                f"row {row} seems to describe the columns, and would be left out; if {quoted(arm)} is an arm, mend it"
            )
            remarks.doubt("summary_row", message, cells=[arm], rows=[row])
        table = table.only(np.arange(1, len(table.rows)))
    if states and not reading.bands and _ends_with_total(table, states):
        remarks.warnings.append(TOTALS_NOTE.format(table.rows[-1]))
        table = table.only(np.arange(len(table.rows) - 1))
    table = _with_cells_replaced(table, reading.read_as)
    for role, header in filters.items():
        if role in table:
            table = _only(table, _matching(table[role], where[header]))
            del table[role], table.headers[role]
        elif reading.where:
            present = listed([*table.headers.values(), *table.ignored])
            raise refused(remark("no_column", f"where: no column is called {quoted(header)}; the header has {present}"))
        else:
            remarks.warnings.append(f"the file has no column {quoted(header)}, by which rows are usually left out")
    return _without_hidden_rows(table, reading, remarks) if table and len(table.hidden) else table


def _only(table: Table, keep: Bools) -> Table:
    if keep.all():
        return table
    kept = table.only(keep)
    kept.skipped += len(keep) - len(kept.rows)
    kept.others = kept.others.filter(~pl.col(ROW).is_in(table.rows[~keep].tolist()))
    return kept


def replaced(cells: pl.Series, replacements: Mapping[str, str | None]) -> pl.Series:
    """Null where the row is to be left out. A cell goes by its text, by the name that it holds, or as yes or no."""
    keys = [cells.str.strip_chars(), unescaped(cells)]
    if replacements.keys() >= TURNED.keys():
        flags = (YES_OR_NO.get(meaning(cell)) for cell in cells)
        keys.insert(0, pl.Series([None if flag is None else ("no", "yes")[flag] for flag in flags], dtype=pl.String))
    for texts in keys:
        cells = texts.replace(dict(replacements)).zip_with(texts.is_in(list(replacements)).fill_null(False), cells)
    return cells


def filled_down(texts: pl.Series) -> pl.Series:
    """texts[row]. Each that is to be read as the one above is that, or empty in the first row."""
    sources = np.maximum.accumulate(np.where(texts.eq_missing(ABOVE).to_numpy(), 0, np.arange(len(texts))))
    return texts.gather(sources).replace(ABOVE, "")


def _with_cells_replaced(table: Table, read_as: Mapping[str, Mapping[str, str | None]]) -> Table:
    for role in list(table):
        kind = "state" if role in ("previous_state", "next_state") else role.partition(PERIOD_MARK)[0]
        if replacements := read_as.get(role) or read_as.get(kind):
            texts = filled_down(replaced(table[role].cells, replacements).gather(table[role].codes))
            table[role] = table[role].with_texts(texts.fill_null(""))
            table = _only(table, texts.is_not_null().to_numpy())
    return table


def _ends_with_total(table: Table, states: Sequence[str]) -> bool:
    """A count stands where the state would."""
    if not table.keys() >= {"arm", "state"}:
        return False
    arm, state = (table[role].texts(table[role].codes[-1:])[0] for role in ("arm", "state"))
    return folded(arm).rstrip(":") in TOTALS and not is_unseen(state) and position_of(state, states) is None


def _matching(column: Column, values: Sequence[str]) -> Bools:
    wanted = meanings(values)
    keep: Bools = np.array([meaning(cell) in wanted for cell in cell_names(column)])[column.codes]
    if not keep.any():
        found = column.texts(column.every)
        message = f"no row has {listed([*map(quoted, values)])} under {quoted(column.header)}; it has {listed(found)}"
        raise refused(remark("no_rows", message, column=column.header, cells=found))
    return keep


def _without_hidden_rows(table: Table, reading: Reading, remarks: Remarks) -> Table:
    """A filter left on may mean that those rows are out, or only that someone was looking for another."""
    is_hidden = np.isin(table.rows, table.hidden)
    if reading.hidden_rows == "skip":
        return _only(table, ~is_hidden)
    if not reading.hidden_rows and len(rows := table.rows[is_hidden]):
        remarks.doubt(
            "hidden_rows",
            f"the sheet has {counted(len(rows), 'hidden or filtered row')}, from row {rows[0]}, which would be read "
            "like the rest; say whether they count",
            Choice(option="hidden_rows", value="skip", label="Leave out the hidden rows"),
            Choice(option="hidden_rows", value="read", label="Read the hidden rows too"),
            rows=rows[:MOST_LISTED].tolist(),
            count=len(rows),
        )
    return table


def _starts_with_units(table: Mapping[str, Column], states: Sequence[str] | None) -> bool:
    """Whether the first row names no arm, and only describes its columns, as in `id, (kg), years`."""
    if len(table["arm"].rows) < 2:
        return False
    firsts = {role: folded(column.cells[int(column.codes[0])]) for role, column in table.items()}
    written = [role for role, cell in firsts.items() if not is_unseen(cell)]
    if not written:  # an arm may be called NA
        return bool(_UNIT.fullmatch(firsts["arm"]))
    is_value = (re.fullmatch(r"[-+.,:/\d ]+", firsts[role]) and re.search(r"\d", firsts[role]) for role in written)
    if any(is_value) or position_of(firsts.get("state", ""), states or ()) is not None:
        return False
    if any(np.count_nonzero(table[role].codes == table[role].codes[0]) > 1 for role in written):
        return False
    misfits = 0  # words above numbers, dates, or yes and no
    for role in written:
        rest = table[role].cells.gather(np.unique(table[role].codes[1:200]))
        is_typed = is_yes_or_no(rest) or rest.str.contains(r"\d|^\s*$").all()
        is_word = not re.match(r".*\d" if role in ("arm", "step") else r"\W*\d", firsts[role]) or _UNIT.fullmatch(
            firsts[role]
        )
        misfits += bool(is_typed and is_word and not is_yes_or_no(pl.Series([firsts[role]])))
    is_bracketed = any(is_unit(firsts[role]) for role in written)
    return misfits > 1 or bool(_UNIT.fullmatch(firsts["arm"]) and (misfits - ("arm" in written) > 0 or is_bracketed))
