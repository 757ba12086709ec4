"""Workbooks of Excel 97 to 2003. The format itself allows no sheet past the limit on cells."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
import xlrd

from nswhittle.service.errors import Invalid, Refusal
from nswhittle.service.files import limits
from nswhittle.service.files.grids import BINARY_ERRORS, Grid, Marks, check_text
from nswhittle.service.files.number_formats import telling_formats
from nswhittle.service.quoting import shown


def opened(path: Path, max_bytes: int) -> tuple[list[str], Callable[[str], Grid]]:
    """The sheets' names, and a way to load one."""
    limits.check_size(path.stat().st_size, limits.MAX_WORKBOOK_BYTES, "the workbook", limits.SAVE_AS_CSV)
    with _parsing():
        content = path.read_bytes()
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, formatting_info=True)
        defined = {number: each.format_str or "" for number, each in book.format_map.items()}
        formats = telling_formats(defined, (style.format_key for style in book.xf_list))

    def grid(name: str) -> Grid:
        with _parsing():
            sheet, columns, marks, size = book.sheet_by_name(name), [], Marks(), 0
            marks.merged = [(column, first, end - 1) for first, end, column, _ in sheet.merged_cells]
            marks.hidden = [range(row, row + 1) for row, format_ in sheet.rowinfo_map.items() if format_.hidden]
            for column in range(sheet.ncols):
                cells = list(zip(sheet.col_types(column), sheet.col_values(column), strict=True))
                for row, (kind, value) in enumerate(cells):
                    if kind == xlrd.XL_CELL_ERROR:
                        marks.texts[column][row] = BINARY_ERRORS.get(value, "#VALUE!")
                    elif formats and kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                        marks.formatted(column, row, value, formats.get(sheet.cell_xf_index(row, column)))
                texts = [_text(kind, value, book.datemode) for kind, value in cells]
                check_text(size := size + sum(map(len, filter(None, texts))), max_bytes)
                columns.append(pl.Series(str(column), texts, pl.String))
            book.unload_sheet(name)
        return Grid(pl.DataFrame(columns), 0, not sheet.visibility, marks)

    return book.sheet_names(), grid


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except Refusal:
        raise
    except Exception as error:  # the parser has no one kind of error for a damaged file
        raise Invalid(
            f"the file is not an Excel (.xls) workbook, or is damaged or protected by a password ({shown(error)}); "
            "save it as .xlsx or CSV, without a password"
        ) from error


def _text(kind: int, value: Any, date_mode: int) -> str | None:
    if kind == xlrd.XL_CELL_DATE and 0 < value < 2_900_000:
        return str(xlrd.xldate_as_datetime(value, date_mode))
    if kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return repr(value).removesuffix(".0") if float(value).is_integer() else f"{value:.15g}"
    if kind == xlrd.XL_CELL_BOOLEAN:
        return "true" if value else "false"
    return value if kind == xlrd.XL_CELL_TEXT else None
