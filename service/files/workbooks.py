"""Workbooks of any kind: the sheet that has the columns, with its error cells kept as text such as #REF!."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple
from xml.parsers.expat import ExpatError
from zipfile import ZipFile

import fastexcel
import polars as pl

from nswhittle.service.errors import Invalid, Refusal
from nswhittle.service.files import limits, ods, xls, xlsb, xlsx
from nswhittle.service.files.faults import refused, remark
from nswhittle.service.files.grids import Grid, Marks, column_letters
from nswhittle.service.files.headers import OTHERS, ROW, Wanted, lettered_header
from nswhittle.service.files.names import position_of
from nswhittle.service.files.table import Block
from nswhittle.service.quoting import listed, quoted, shown
from nswhittle.service.schemas.remarks import Choice

Kind = Literal["xlsx", "xlsb", "ods", "xls"]

# The parser holds a whole sheet as a full grid and drops its marks. These measure the grids first, and find those.
_SURVEYS = {"xlsx": xlsx.survey, "xlsb": xlsb.survey, "ods": ods.survey}


class _Book(NamedTuple):
    sheet_names: list[str]
    grid: Callable[[str], Grid]


def workbook_blocks(path: Path, kind: Kind, wanted: Wanted, sheet: str | None, max_bytes: int) -> Iterator[Block]:
    try:
        book = _Book(*xls.opened(path, max_bytes)) if kind == "xls" else _opened(path, kind, max_bytes)
        name, grid, passed = _choose_sheet(book, wanted, sheet)
    except (fastexcel.FastExcelError, ExpatError, SyntaxError, pl.exceptions.PanicException) as error:
        raise Invalid(f"the workbook is damaged ({shown(error)}); save it again") from error
    top = grid.unmerged(grid.cells.head(limits.MAX_HEADER_ROW)).rows()
    row = wanted.header_among(top) if wanted.has_header else -1
    cells = top[row] if wanted.has_header else lettered_header(grid.cells.width, grid.first_column)
    header = wanted.locate(cells, f"sheet {quoted(name)}, row {row + 1}")

    def block_of(cells: pl.DataFrame) -> Block:
        rows = grid.unmerged(cells).with_row_index(ROW, 1).slice(row + 1)
        return Block.of(rows, lambda position: pl.nth(position + 1), header, wanted, True)

    values = grid.with_texts(set(header.positions.values()))
    block = block_of(values)
    if grid.marks.shown and wanted.as_shown:
        displayed = block_of(grid.as_shown(values))
        block = block._replace(
            cells=block.cells.with_columns(each for each in displayed.cells if each.name in wanted.as_shown),
            others=displayed.others if OTHERS in wanted.as_shown else block.others,
        )
    letters = {role: column_letters(grid.first_column + position) for role, position in header.positions.items()}
    notes = [f"the sheet {quoted(name)} was read, and not {listed([*map(quoted, passed)], 5)}"] * bool(passed)
    yield block._replace(letters=letters, hidden=grid.hidden_rows(), notes=notes)


def _opened(path: Path, kind: Kind, max_bytes: int) -> _Book:
    with ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.check_size(size, min(max_bytes, limits.MAX_WORKBOOK_BYTES), "the unpacked workbook", limits.SAVE_AS_CSV)
        marks = _SURVEYS[kind](archive, max_bytes)
        restyled = None if kind == "ods" else (xlsx if kind == "xlsx" else xlsb).with_plain_date_formats(archive)
    book = fastexcel.read_excel(restyled or path.read_bytes())

    def grid(name: str) -> Grid:
        loaded = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if not loaded.width or not loaded.height:
            return Grid(pl.DataFrame(), 0, False, Marks())
        first_column = loaded.available_columns()[0].absolute_index
        return Grid(loaded.to_polars(), first_column, loaded.visible == "visible", marks.get(name, Marks()))

    return _Book(book.sheet_names, grid)


def _choose_sheet(book: _Book, wanted: Wanted, sheet: str | None) -> tuple[str, Grid, list[str]]:
    """The sheet that was named, or else the one whose header fits best; and the others that were in sight."""
    names = book.sheet_names
    if sheet is not None:
        position = position_of(sheet, names)
        if position is None:
            raise _which_sheet(f"the workbook has no sheet {quoted(sheet)}; its sheets are {listed(names)}", names)
        names = [names[position]]
    best: tuple[str, Grid] | None = None
    best_rank, complete, visible = (False, False, -1, 0), [], []
    for name in names:
        grid = book.grid(name)
        if grid.cells.is_empty():
            continue
        visible += [name] * grid.is_visible
        top = grid.cells.head(limits.MAX_HEADER_ROW).rows()
        fit = max(map(wanted.fit, top))
        rank = (bool(fit) and fit == len(wanted.required), grid.is_visible, fit, grid.cells.height)
        if all(rank):
            complete.append(name)
        if rank > best_rank:
            best, best_rank = (name, grid), rank
    if len(complete) > 1:
        raise _which_sheet(f"the sheets {listed(complete)} all have the columns; choose one", complete)
    if best is None:
        raise Invalid("the workbook is empty" if sheet is None else f"sheet {quoted(sheet)} is empty")
    return *best, [name for name in visible if name != best[0]]


def _which_sheet(message: str, names: list[str]) -> Refusal:
    choices = [Choice(option="sheet", value=name, label=f"Read the sheet {quoted(name)}") for name in names[:100]]
    return refused(remark("sheet", message, *choices), allowed=names)
