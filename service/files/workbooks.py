"""Excel workbooks. The parser holds a whole sheet as a full grid, so the grid is measured before it is built."""

import re
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZipFile, ZipInfo

import fastexcel
import numpy as np
import polars as pl

from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.names import option, position_of
from nswhittle.service.files.table import ROW
from nswhittle.service.quoting import listed, quoted, shown

_TAG = rb"<(?:[\w.-]{1,20}:)?"
_FILLED_CELL = re.compile(_TAG + rb"""c\s(?=[^<>]*+(?<!/)>)(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]+)([0-9]+)""")
_UNPLACED_CELL = re.compile(_TAG + rb"c(?=[\s/>])(?![^<>]*?\sr\s*=)")
_ROW = re.compile(_TAG + rb"row(?=[\s/>])")
_ROW_NUMBER = re.compile(_TAG + rb"""row\s(?:[^<>]*?\s)?r\s*=\s*["']([0-9]{1,18})""")
_SHARED_TEXT = re.compile(_TAG + rb"si[\s/>]")
_SHARED_USE = re.compile(rb"""t=["']s["'][^<>]{0,200}>\s*""" + _TAG + rb"v>([0-9]{1,9})")
_CLAIMED_TEXTS = re.compile(rb"""uniqueCount\s*=\s*["']([0-9]{1,20})""")


def workbook_batches(path: Path, wanted: Wanted, sheet: str | None, max_bytes: int) -> Iterator[pl.DataFrame]:
    with ZipFile(path) as archive:
        _check_workbook(archive, max_bytes)
    try:
        name, grid = _choose_sheet(fastexcel.read_excel(path.read_bytes()), wanted, sheet)
    except fastexcel.FastExcelError as error:
        raise Invalid(f"the workbook is damaged ({shown(error)}); save it again") from error
    top = grid.head(limits.MAX_HEADER_ROW).rows()
    header = wanted.header_among(top)
    positions = wanted.locate(top[header], f"sheet {quoted(name)}, row {header + 1}")
    table = grid.select(**{role: pl.nth(position) for role, position in positions.items()}).with_row_index(ROW, 1)
    yield table.slice(header + 1).filter(~wanted.is_header_again(top[header], positions))


def _choose_sheet(book: fastexcel.ExcelReader, wanted: Wanted, sheet: str | None) -> tuple[str, pl.DataFrame]:
    """The sheet that was named, or else the one whose header fits best."""
    names = book.sheet_names
    if sheet is not None:
        position = position_of(sheet, names)
        if position is None:
            raise Invalid(f"the workbook has no sheet {quoted(sheet)}; its sheets are {listed(names)}")
        names = [names[position]]
    best: tuple[str, pl.DataFrame] | None = None
    best_rank, complete = (False, False, -1), []
    for name in names:
        loaded = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if not loaded.width or not loaded.height:
            continue
        grid = loaded.to_polars()
        fit = max(map(wanted.fit, grid.head(limits.MAX_HEADER_ROW).rows()))
        rank = (fit == len(wanted.required), loaded.visible == "visible", fit)
        if all(rank):
            complete.append(name)
        if rank > best_rank:
            best, best_rank = (name, grid), rank
    if len(complete) > 1:
        raise Invalid(f"the sheets {listed(complete)} all have the columns; choose one with {option('sheet', 'NAME')}")
    if best is None:
        raise Invalid("the workbook is empty" if sheet is None else f"sheet {quoted(sheet)} is empty")
    return best


def _check_workbook(archive: ZipFile, max_bytes: int) -> None:
    parts = archive.infolist()
    limit, fix = min(max_bytes, limits.MAX_WORKBOOK_BYTES), "save the sheet as CSV"
    limits.check_size(sum(part.file_size for part in parts), limit, "the unpacked workbook", fix)
    lengths = [0]
    for part in parts:
        if part.filename.lower().endswith("sharedstrings.xml"):
            texts = archive.read(part)
            claimed = max(map(int, _CLAIMED_TEXTS.findall(texts)), default=0)
            limits.check_count(claimed, limits.MAX_SHEET_CELLS, "different texts", fix)
            lengths = np.diff([*(text.start() for text in _SHARED_TEXT.finditer(texts)), len(texts)]).tolist() or [0]
    text_lengths, text_size = np.array(lengths), 0
    for part in parts:
        extent = _Extent()
        for block in _blocks(archive, part):
            extent.include(block)
            # The parser copies a shared text into every cell that uses it.
            uses = np.array([int(use) for use in _SHARED_USE.findall(block)], np.int64)
            text_size += int(text_lengths.take(uses, mode="clip").sum())
            limits.check_size(text_size, max_bytes, "the text in the workbook's cells", fix)


def _blocks(archive: ZipFile, part: ZipInfo) -> Iterator[bytes]:
    """The part's bytes, cut only before an opening tag that is not a cell's value."""
    with archive.open(part) as stream:
        rest = b""
        while block := stream.read(2**22):
            block = rest + block
            cut = max(block.rfind(b"<c "), block.rfind(b"<row"))
            cut = cut if cut > 0 else max(0, block.rfind(b"<"))
            rest = block[cut:]
            yield block[:cut]
        yield rest


class _Extent:
    """An upper bound on the rectangle from A1 to a sheet's furthest filled cell."""

    def __init__(self) -> None:
        self.letters, self.width, self.height = "A", 1, 0
        self.row_count = self.last_row = self.unplaced = self.unplaced_in_row = 0

    def include(self, block: bytes) -> None:
        if cells := _FILLED_CELL.findall(block):
            columns = {letters[:9].decode().upper() for letters in {letters for letters, _ in cells}}
            self.letters = max(columns | {self.letters}, key=lambda letters: (len(letters), letters))
            self.width = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(self.letters)))
            self.height = max(self.height, *(int(row.lstrip(b"0")[:18] or 0) for row in {row for _, row in cells}))
        rows = _ROW.split(block)
        self.row_count += len(rows) - 1
        self.last_row = max([self.last_row, *map(int, _ROW_NUMBER.findall(block))])
        if _UNPLACED_CELL.search(block):
            # A cell without an address follows the one before it.
            for position, row in enumerate(rows):
                self.unplaced_in_row = len(_UNPLACED_CELL.findall(row)) + (0 if position else self.unplaced_in_row)
                self.unplaced = max(self.unplaced, self.unplaced_in_row)
        if self.unplaced:
            self.height = max(self.height, self.last_row, self.row_count)
        if (self.width + self.unplaced) * self.height > limits.MAX_SHEET_CELLS:
            column = f"{self.width + self.unplaced:,}" if self.unplaced else self.letters
            raise TooLarge(
                f"a sheet reaches column {column} and row {self.height}, which spans more than "
                f"{limits.MAX_SHEET_CELLS:,} cells; clear stray cells far from the table, or save the sheet as CSV",
                limit=limits.MAX_SHEET_CELLS,
            )
