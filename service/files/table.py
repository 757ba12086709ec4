"""The wanted columns of any source, held as each distinct cell once and a code per row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.names import folded, option, trimmed
from nswhittle.service.quoting import quoted

ROW = "row"
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


@dataclass(frozen=True, eq=False)
class Column:
    role: str
    cells: pl.Series  # [code]: the text, "" where there is none
    codes: Ints  # [row]
    rows: Ints  # [row]: its number as the user sees it
    verbatim: bool  # names are to be taken exactly as they stand

    def tidy(self) -> pl.Series:
        return self.cells.to_frame().select(trimmed(pl.first())).to_series()

    def first(self, codes: int | Sequence[int] | Ints) -> int:
        """The position of the first row that has one of these codes."""
        return int(np.isin(self.codes, codes).argmax())

    def cell(self, position: int) -> str:
        return quoted(self.cells[int(self.codes[position])].strip())

    def refusal(self, codes: int | Sequence[int] | Ints, complaint: str) -> Invalid:
        """An error about the first row that has one of these codes."""
        position = self.first(codes)
        row, cell = int(self.rows[position]), self.cell(position)
        subject = f"the {self.role} cell" if cell == '""' else f"{self.role} {cell}"
        return Invalid(f"row {row}: {subject} {complaint}", row=row)

    def only(self, keep: Bools, rows: Ints) -> "Column":
        codes = self.codes[keep]
        used = np.zeros(len(self.cells), np.bool_)
        used[codes] = True
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return Column(self.role, self.cells.filter(pl.Series(used)), renumbered[codes], rows, self.verbatim)


Table = dict[str, Column]


def check_states(count: int) -> None:
    fix = "group them into bands, or name another column with " + option("column", "state=HEADER")
    limits.check_count(count, limits.MAX_STATES, "different states", fix)


def check_arms(count: int) -> None:
    limits.check_count(count, limits.MAX_ARMS, "different arms", "split it by arm")


def collect(batches: Iterable[pl.DataFrame], wanted: Wanted, *, verbatim: bool = False) -> Table:
    """Gather batches that hold ROW and a text column per role, and drop the rows that are not data."""
    growing: dict[str, _GrowingColumn] = {}
    numbers = []
    count = 0
    for batch in batches:
        if not batch.height:
            continue
        limits.check_rows(batch[ROW][-1] - limits.MAX_HEADER_ROW)
        numbers.append(batch[ROW].cast(pl.Int32).to_numpy())
        for cells in batch.drop(ROW):
            if cells.name not in growing:
                growing[cells.name] = _GrowingColumn(count)
            growing[cells.name].append(cells, numbers[-1])
        count += batch.height
        # Spellings are merged later, so these early checks leave room for several of each name.
        check_states(growing["state"].size // 32)
        check_arms(growing["arm"].size // 2)
    if count:
        rows = np.concatenate(numbers)
        table = {role: growing.pop(role).finish(role, rows, verbatim) for role in list(growing)}
        keep = _is_data(table, wanted)
        if keep.all():
            return table
        if keep.any():
            rows = rows[keep]
            return {role: column.only(keep, rows) for role, column in table.items()}
    raise Invalid("the table has a header and no rows")


class _GrowingColumn:
    def __init__(self, empty_rows: int) -> None:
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

    def finish(self, role: str, rows: Ints, verbatim: bool) -> Column:
        codes = np.concatenate([part.to_physical().to_numpy() for part in self.parts])
        return Column(role, self.categories.to_series().head(self.size).alias(role), codes, rows, verbatim)


def _is_data(table: Table, wanted: Wanted) -> Bools:
    """False for blank rows, and for a last row of totals."""
    lead = table[wanted.essential[0]]
    keep: Bools = np.zeros(len(lead.rows), np.bool_)
    for column in table.values():
        if not keep.all():
            keep |= ((column.cells if column.verbatim else column.tidy()) != "").to_numpy()[column.codes]
    last = len(keep) - 1 - int(keep[::-1].argmax())
    cells = [folded(table[role].cells[int(table[role].codes[last])]).rstrip(":") for role in wanted.essential]
    if "" in cells and next(filter(None, cells), "") in _TOTALS:
        keep[last] = False
    return keep
