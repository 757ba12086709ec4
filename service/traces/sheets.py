"""A sheet with a row for each arm, for one step or for the register, as the columns that the API takes."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nswhittle.core.arrays import UNSEEN, Bools, Ints
from nswhittle.service.files.faults import as_role, as_unread
from nswhittle.service.files.headers import ROW
from nswhittle.service.files.names import as_shown, unescaped
from nswhittle.service.files.table import SUMMARY, Column, Table, column_of
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Ask
from nswhittle.service.traces.cells.actions import action_values, with_actions_named
from nswhittle.service.traces.cells.lasting import USUAL, doubt_missing_costs
from nswhittle.service.traces.cells.meanings import Meanings, Reader
from nswhittle.service.traces.cells.plain import as_above, as_left_out, named
from nswhittle.service.traces.columns import roles
from nswhittle.service.traces.columns.header_doubts import check_headers, holds_states
from nswhittle.service.traces.columns.header_words import is_newer
from nswhittle.service.traces.columns.opening import open_table
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history.panel import refuse_conflicts, repeats
from nswhittle.service.traces.vocabulary import Vocabulary

_DITTO = r'(?i)^("|〃|ditto|idem|(same )?as above)$'


class Known(NamedTuple):
    """What the cohort holds already."""

    arms: Container[str]
    need_no_cost: Callable[[Sequence[str], int], Bools]  # for these arms and an action: they have one, or are barred


@dataclass(frozen=True)
class Sheet:
    """Each list has a value for each arm, in the file's order."""

    observations: dict[str, Any]  # None for an empty cell
    rows: list[int]
    others: pl.DataFrame  # the columns that a call sheet passes on
    step: Column | None
    receipt: Receipt
    remarks: Remarks  # not yet settled, since the cohort may add to them


def read_sheet(source: Path, reading: Reading, known: Known | None = None, **words: Any) -> Sheet:
    """Raises Invalid or TooLarge. `words` are the fields of `Vocabulary`."""
    return _read(source, roles.SHEET, reading, Vocabulary(**words), known)


def read_register(source: Path, reading: Reading, known: Known | None = None, **words: Any) -> Sheet:
    """As `read_sheet`, with only the facts that last."""
    return _read(source, roles.REGISTER, reading, Vocabulary(**words), known)


def _read(
    source: Path, essential: tuple[str, ...], reading: Reading, vocabulary: Vocabulary, known: Known | None
) -> Sheet:
    wanted, remarks, is_step = roles.wanted_columns(essential, vocabulary, reading), Remarks(), essential == roles.SHEET
    table = open_table(source, wanted, reading, vocabulary, remarks)
    actions = with_actions_named(table, "was_activated", reading, vocabulary.actions, remarks)
    if is_step and 0 < len(lacking := [role for role in wanted.features if role not in table]) < len(wanted.features):
        header = quoted(wanted.usual_header(lacking[0]))
        raise wanted.lacking(lacking[0], f"the file has some of the features, but no column {header}")
    check_headers(table, wanted, reading, remarks, vocabulary.usual)
    reader = Reader("sheet", wanted, reading, vocabulary, actions, remarks, known and known.arms)
    found = reader.meanings_of(table)
    _doubt_other_rows(table, found, known.arms if known else (), remarks)
    if "group" in table:
        _doubt_groups_written_once(table["group"], remarks)
    if is_step:
        _doubt_no_states(table, found, remarks)
        _doubt_newer_states(table, found.state_names, reading, remarks)
    _doubt_costs(table, found, known, remarks)
    receipt = Receipt(
        columns=roles.used_headers(table, wanted),
        ignored_columns=table.ignored,
        rows=len(table.rows),
        skipped_rows=table.skipped,
    )
    step, kept = table.pop("step", None), np.arange(len(table.rows))
    if len(found.arm_names) < len(found.arms):
        pairs = repeats(found.arms, np.argsort(found.arms, kind="stable"))
        refuse_conflicts(table, pairs, found.values, "keep one row for each arm")
        kept = np.delete(kept, pairs[1])
    shown = ("group", *wanted.features, *wanted.details, *wanted.labels, *["state"] * bool(reading.bands))
    others = _others(table, [role for role in table if role in shown], kept) if is_step else pl.DataFrame()
    return Sheet(_columns(found.only(kept), wanted), table.rows[kept].tolist(), others, step, receipt, remarks)


def _columns(found: Meanings, wanted: roles.WantedColumns) -> dict[str, Any]:
    columns: dict[str, Any] = {"arm": named(found.arm_names, found.arms)}
    kinds = {"features": wanted.features, "details": wanted.details, "labels": wanted.labels}
    names: dict[str, Sequence[object]] = {
        "state": found.state_names,
        "previous_state": found.state_names,
        **found.texts,
    }
    for role, values in found.values.items():
        if values.dtype.kind == "f":
            column = [None if math.isnan(each) else "usual" if each == USUAL else each for each in values.tolist()]
        elif role == "was_activated":
            column = action_values(values, found.action_names, False)
        elif role == "barred":
            column = [None if mask < 0 else _barred(mask, found.action_names) for mask in values.tolist()]
        else:
            column = named(names.get(role, [False, True]), values)
        if kind := next((kind for kind, names in kinds.items() if role in names), None):
            columns.setdefault(kind, {})[wanted.name_of(role)] = column
        elif role.startswith("cost:"):
            columns.setdefault("costs", {})[role.partition(":")[2]] = column
        else:
            columns[role] = column
    return columns


def _barred(mask: int, actions: Sequence[str]) -> list[str]:
    return [name for code, name in enumerate(actions, 1) if mask >> code & 1]


def _doubt_other_rows(table: Table, found: Meanings, known: Container[str], remarks: Remarks) -> None:
    """A total would pass for an arm with a measurement, and a heading or a footnote for one that was not seen."""
    names = pl.Series(found.arm_names)
    is_other = names.str.contains(SUMMARY).to_numpy()[found.arms]
    if "state" in table and (is_worded := names.str.contains(r"\pL:? \S").to_numpy()[found.arms]).any():
        is_bare = np.all([column.is_blank() for role, column in table.items() if role != "arm"], axis=0)
        if not is_bare.all() and is_bare[is_worded].all():
            is_other |= is_worded
    is_other[is_other] = [name not in known for name in named(found.arm_names, found.arms[is_other])]
    if is_other.any():
        others, complaint = (
            table["arm"].where(is_other),
            "looks like a summary or a note and not an arm; delete the row",
        )
        remarks.doubt_cells("summary_row", others, others.every, complaint, *as_left_out(others, others.every))


def _doubt_groups_written_once(column: Column, remarks: Remarks) -> None:
    """Merged cells that were saved as text, and pivot tables, name each group only in its first row."""
    is_blank, cells = column.is_blank(), column.tidy()
    groups, headings = column.codes[~is_blank], np.count_nonzero(~is_blank[:-1] & is_blank[1:])
    are_headings = not is_blank[0] and len(groups) == len(np.unique(groups)) and headings > max(1, len(groups) / 2)
    if len(codes := (cells.str.contains(_DITTO) | ((cells == "") & bool(are_headings))).arg_true().to_numpy()):
        complaint = "seems to stand for the group above it; write the group in every row"
        remarks.doubt_cells("blanks", column, codes, complaint, *as_above(column, codes))


def _doubt_no_states(table: Table, found: Meanings, remarks: Remarks) -> None:
    if all((found.values[role] == UNSEEN).all() for role in found.values.keys() & {"state", "previous_state"}):
        header = table.headers["state"]
        message = (
            f"no row has a state under {quoted(header)}, so the list would rest on earlier steps alone; fill them in, "
            "or name the column that has them"
        )
        remarks.doubt("no_states", message, Ask(option="column", role="state"), column=header, count=len(found.arms))


def _doubt_newer_states(table: Table, states: Sequence[str], reading: Reading, remarks: Remarks) -> None:
    """Last week's sheet may come back with this week's states beside the old ones."""
    for cells in table.unread_cells():
        if is_newer(cells.name) and holds_states(column_of(cells, table.others[ROW].to_numpy()), states, reading):
            header, old = cells.name, quoted(table.headers["state"])
            message = f"the column {quoted(header)} would be ignored, but seems to hold newer states than {old}"
            remarks.doubt("unread_column", message, as_role(header, "state"), as_unread(header), column=header)


def _doubt_costs(table: Table, found: Meanings, known: Known | None, remarks: Remarks) -> None:
    for code, name in enumerate(found.action_names, 1):
        role = f"cost:{name}"
        if role in table and (is_missing := np.isnan(found.values[role])).any() and not is_missing.all():
            if "barred" in found.values:
                is_missing &= np.maximum(found.values["barred"], 0) >> code & 1 == 0
            if known and is_missing.any():
                is_missing[is_missing] = ~known.need_no_cost(named(found.arm_names, found.arms[is_missing]), code)
            doubt_missing_costs(table[role], is_missing, remarks)


def _others(table: Table, passed: Sequence[str], kept: Ints) -> pl.DataFrame:
    rows = pl.DataFrame({ROW: table.rows[kept]}).cast(table.others[ROW].dtype)
    frame = rows.join(table.others, ROW, "left", maintain_order="left").with_columns(
        *{
            table.headers[role]: table[role].cells.gather(table[role].codes[kept]).alias(table.headers[role])
            for role in passed
        }.values()
    )
    return pl.DataFrame(
        [as_shown(unescaped(cells.cast(pl.String))).replace("", None).alias(cells.name) for cells in frame]
    )
