"""The wanted columns of any source, held as each distinct cell once and a code per row."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.faults import MOST_LISTED, BadRow, BadRows, Way, remark_on_rows
from nswhittle.service.files.headers import ROW, SAMPLE_ROWS, Header, Wanted, header_key
from nswhittle.service.files.names import folded, trimmed
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.remarks import Remark

TOTALS = frozenset({"total", "totals", "grand total", "sum"})
SUMMARY = (
    r"(?i)^\s*((.+ )?(sub-? ?)?totals?|sub-? ?total .+|total (for|of) .+|(total|count): ?\d+"
    r"|sum|summe|gesamt|mean|average|合計|合计):?\s*$"
)
TOTALS_NOTE = "row {} holds totals, and was left out"

Codes = int | Sequence[int] | Ints


@dataclass(frozen=True, eq=False)
class Column:
    role: str
    cells: pl.Series  # [code]: the text, "" where there is none
    codes: Ints  # [row]
    rows: Ints  # [row]: its number as the user sees it
    verbatim: bool  # names are to be taken exactly as they stand
    letter: str = ""  # in a workbook
    header: str = ""

    def tidy(self) -> pl.Series:
        return self.cells.to_frame().select(trimmed(pl.first())).to_series()

    def is_blank(self) -> Bools:
        """[row]"""
        return ((self.cells if self.verbatim else self.tidy()) == "").to_numpy()[self.codes]

    def having(self, codes: Codes) -> Ints:
        """The positions of the rows that have one of these codes."""
        return np.flatnonzero(np.isin(self.codes, codes))

    def first(self, codes: Codes) -> int:
        return int(np.isin(self.codes, codes).argmax())

    def cell(self, position: int) -> str:
        return quoted(self.cells[int(self.codes[position])].strip())

    def subject(self, position: int) -> str:
        """Such as `state "Lapsd"`."""
        cell, address = self.cell(position), f" in cell {self.letter}{self.rows[position]}" if self.letter else ""
        is_error = cell.startswith(('"#', '"Err:'))
        return f"the {self.role} cell" if cell == '""' else f"{self.role} {cell}{address * is_error}"

    def refusal(self, code: str, codes: Codes, complaint: str, *ways: Way, **facts: object) -> BadRows:
        """An error about the rows that have one of these codes."""
        bad, count, about = self._about(codes, complaint)
        refusal = BadRows.alike(code, bad, count, *ways, **about)
        refusal.facts |= facts
        return refusal

    def remark(self, code: str, codes: Codes, complaint: str, *ways: Way) -> Remark:
        bad, count, about = self._about(codes, complaint)
        return remark_on_rows(code, bad, count, *ways, **about)

    def texts(self, codes: Codes) -> list[str]:
        """The first few of these cells."""
        return list(dict.fromkeys(cell.strip() for cell in self.cells.gather(np.atleast_1d(codes)[:MOST_LISTED])))

    def _about(self, codes: Codes, complaint: str) -> tuple[list[BadRow], int, dict[str, Any]]:
        positions = self.having(codes)
        bad = [BadRow(int(self.rows[at]), self.subject(at), complaint) for at in positions[:MOST_LISTED].tolist()]
        return bad, len(positions), {"column": self.header or None, "role": self.role, "cells": self.texts(codes)}

    def where(self, keep: Bools) -> "Column":
        return self.only(keep, self.rows[keep])

    def with_texts(self, texts: pl.Series) -> "Column":
        """texts[row]"""
        return replace(self, cells=texts.unique().sort(), codes=(texts.rank("dense") - 1).to_numpy())

    @property
    def every(self) -> Ints:
        """All its codes."""
        return np.arange(len(self.cells))

    def only(self, keep: Bools | Ints, rows: Ints) -> "Column":
        codes = self.codes[keep]
        used = np.zeros(len(self.cells), np.bool_)
        used[codes] = True
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return replace(self, cells=self.cells.filter(pl.Series(used)), codes=renumbered[codes], rows=rows)


def joined(role: str, columns: Sequence[Column]) -> Column:
    """One column after another."""
    cells = pl.concat([column.cells.alias(role) for column in columns])
    code_of = (cells.rank("dense") - 1).to_numpy()
    starts = np.cumsum([0, *(len(column.cells) for column in columns)])
    codes = np.concatenate([code_of[start:][column.codes] for start, column in zip(starts, columns, strict=False)])
    rows = np.concatenate([column.rows for column in columns])
    return Column(role, cells.unique().sort(), codes, rows, columns[0].verbatim, header=columns[0].header)


def column_of(cells: pl.Series, rows: Ints) -> Column:
    """Of a column that has no role yet. Its header stands for one."""
    cells = cells.fill_null("")
    return Column(cells.name, cells.unique().sort(), (cells.rank("dense") - 1).to_numpy(), rows, False, "", cells.name)


class Table(dict[str, Column]):
    """The column of each role."""

    def __init__(self, columns: Mapping[str, Column], headers: Mapping[str, str], others: pl.DataFrame) -> None:
        super().__init__(columns)
        self.headers = dict(headers)  # of each role
        self.hidden: Ints = np.empty(0, np.int32)  # the numbers of a workbook's hidden rows
        self.excused: Collection[str] = ()  # the keys of the headers that were left unread on purpose
        self.notes: list[str] = []  # on what was passed over
        self.skipped = 0  # rows that the reading left out
        self.others = others  # ROW, and the columns without a role: their first rows, unless all were wanted
        self.ignored = [name for name in others.columns if name != ROW]

    @property
    def rows(self) -> Ints:
        return next(iter(self.values())).rows

    def only(self, keep: Bools | Ints) -> "Table":
        rows = self.rows[keep]
        if not len(rows):
            raise Invalid("the table has a header and no rows")
        return self.with_columns({role: column.only(keep, rows) for role, column in self.items()}, self.headers)

    def with_columns(self, columns: Mapping[str, Column], headers: Mapping[str, str]) -> "Table":
        table = Table(columns, headers, self.others)
        table.ignored, table.excused = self.ignored, self.excused
        table.hidden, table.skipped, table.notes = self.hidden, self.skipped, self.notes
        return table

    def unread_cells(self) -> list[pl.Series]:
        """Of the columns that have no role and may have been meant to, as far as their rows were kept."""
        return [each for each in self.others if each.name in self.ignored and header_key(each.name) not in self.excused]

    def unread(self) -> list[Column]:
        return [column_of(cells, self.others[ROW].to_numpy()) for cells in self.unread_cells()]

    def ignore(self, role: str) -> None:
        del self[role]
        if (header := self.headers.pop(role)) not in self.headers.values():
            self.ignored.append(header)


class Block(NamedTuple):
    """Some rows of a source, as text."""

    headers: Mapping[str, str]
    cells: pl.DataFrame  # ROW, and a column for each role
    others: pl.DataFrame | None  # ROW, and a column for each header without a role
    letters: Mapping[str, str] = {}  # of each role's column, in a workbook
    hidden: Sequence[int] = ()  # the numbers of a workbook's hidden rows
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, rows: pl.DataFrame, cell: Callable[[int], pl.Expr], header: Header, wanted: Wanted, is_first: bool
    ) -> "Block":
        """`cell` gives the column at a position, out of `rows`."""
        cells = rows.select(ROW, *(cell(position).alias(role) for role, position in header.positions.items()))
        others = None
        if is_first or wanted.keeps_others:
            some = rows if wanted.keeps_others else rows.head(SAMPLE_ROWS)
            others = some.select(ROW, *(cell(position).alias(name) for name, position in header.others().items()))
        return cls(header.names(), cells, others)


class Overfull(Exception):
    """A column has passed its `Wanted.most_cells`. It holds the rows read so far."""

    def __init__(self, column: Column) -> None:
        self.column = column


def collect(blocks: Iterable[Block], wanted: Wanted, *, verbatim: bool = False) -> Table:
    """Gather the blocks, and drop the rows that are not data."""
    growing: dict[str, _GrowingColumn] = {}
    numbers, others, headers, hidden = [], [], dict[str, str](), list[int]()
    count, notes = 0, list[str]()
    for block in blocks:
        others += [] if block.others is None else [block.others]
        if not block.cells.height:
            continue
        headers |= block.headers
        hidden += block.hidden
        notes += block.notes
        limits.check_rows(block.cells[ROW][-1] - limits.MAX_HEADER_ROW)
        numbers.append(block.cells[ROW].cast(pl.Int32).to_numpy())
        for cells in block.cells.drop(ROW):
            if cells.name not in growing:
                growing[cells.name] = _GrowingColumn(cells.name, count, verbatim, block.letters.get(cells.name, ""))
            growing[cells.name].append(cells, numbers[-1])
        count += block.cells.height
        for role, most in wanted.most_cells.items():
            if role in growing and growing[role].size > most:
                raise Overfull(growing[role].finish(np.concatenate(numbers), headers[role]))
    if not count:
        raise Invalid("the table has a header and no rows")
    rows = np.concatenate(numbers)
    columns = {role: growing.pop(role).finish(rows, headers[role]) for role in list(growing)}
    table = Table(columns, headers, pl.concat(others, how="diagonal_relaxed"))
    table.hidden, table.excused, table.notes = np.array(hidden, np.int32), wanted.unread, notes
    return table if not columns or (keep := _is_data(table, wanted, not verbatim)).all() else table.only(keep)


class _GrowingColumn:
    def __init__(self, role: str, empty_rows: int, verbatim: bool, letter: str) -> None:
        self.role, self.verbatim, self.letter = role, verbatim, letter
        self.categories = pl.Categories.random()
        self.parts = [pl.repeat("", empty_rows, eager=True).cast(pl.Categorical(self.categories))]
        self.size = 0

    def append(self, cells: pl.Series, rows: Ints) -> None:
        if (too_long := cells.str.len_bytes() > limits.MAX_CELL_BYTES).any():
            position = too_long.arg_true()[0]
            raise TooLarge(
                f"row {rows[position]}: {cells.name} {quoted(cells[position])} is longer than "
                f"{limits.MAX_CELL_BYTES:,} bytes; shorten it",
                limit=limits.MAX_CELL_BYTES,
            )
        self.parts.append(cells.fill_null("").cast(pl.Categorical(self.categories)))
        self.size = max(self.size, int(self.parts[-1].to_physical().to_numpy().max()) + 1)

    def finish(self, rows: Ints, header: str) -> Column:
        codes = np.concatenate([part.to_physical().to_numpy() for part in self.parts])
        cells = self.categories.to_series().head(self.size).alias(self.role)
        return Column(self.role, cells, codes, rows, self.verbatim, self.letter, header)


def _is_data(table: Table, wanted: Wanted, may_repeat_header: bool) -> Bools:
    """False for blank rows, a rule, totals and notes, and for the header again, as in files joined end to end."""
    keep: Bools = np.zeros(len(table.rows), np.bool_)
    for column in table.values():
        if not keep.all():
            keep |= ~column.is_blank()
    leading = [table[role] for role in (wanted.essential if table.keys() >= set(wanted.essential) else table)]
    if leading and may_repeat_header:
        keep[_header_repeats(leading)] = False
    if leading and all(re.fullmatch("-{3,}", column.cells[int(column.codes[0])].strip()) for column in leading):
        keep[0] = False
    last = len(keep) - 1 - int(keep[::-1].argmax())
    cells = [folded(column.cells[int(column.codes[last])]).rstrip(":") for column in leading]
    if "" in cells and next(filter(None, cells), "") in TOTALS:
        keep[last] = False
        table.notes.append(TOTALS_NOTE.format(table.rows[last]))
    if "step" in wanted.essential and table.keys() >= {"step", "arm"} and (is_note := keep & _is_note(table)).any():
        rows = table.rows[is_note]
        table.notes.append(f"{counted(len(rows), 'row')} of totals or notes, from row {rows[0]}, had to be left out")
        keep &= ~is_note
    return keep


def _is_note(table: Table) -> Bools:
    """[row]: it lacks a step or an arm, and is called a total, or is a few words that stand alone and only once."""
    is_note: Bools = table["step"].is_blank() | table["arm"].is_blank()
    if not is_note.any():
        return is_note
    is_alone = np.sum([~column.is_blank() for column in table.values()], axis=0) == 1
    is_worded = np.zeros_like(is_note)
    for column in table["step"], table["arm"]:
        is_remark = column.cells.str.contains(r"\pL:? \S").to_numpy() & (
            np.bincount(column.codes, minlength=len(column.cells)) == 1
        )
        is_worded |= column.cells.str.contains(SUMMARY).to_numpy()[column.codes] | (is_remark[column.codes] & is_alone)
    return is_note & is_worded


def _header_repeats(columns: Sequence[Column]) -> Ints:
    """The positions of the rows in which each of these columns has its own header, in any case or spacing."""
    found = []
    for column in sorted(columns, key=lambda column: len(column.cells)):
        keys = pl.concat([pl.Series([column.header]), column.cells]).str.replace_all(r"[\s\ufeff]", "")
        if not len(codes := (keys[1:].str.to_lowercase() == keys[0].lower()).arg_true().to_numpy()):
            return np.empty(0, np.int64)
        found.append(column.having(codes))
    return np.asarray(reduce(np.intersect1d, found))
