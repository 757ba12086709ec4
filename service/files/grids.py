"""What the kinds of workbook share: a sheet as a grid of text, its marks, and its limit."""

import io
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.errors import TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.number_formats import as_formatted

UNCOMPUTED = "#FORMULA!"  # stands for a formula whose value was never stored
LONG_NUMBER = re.compile(r"[1-9][0-9]{15,39}|[1-9](\.[0-9]{1,30})?[eE]\+0?(1[6-9]|[23][0-9])")
BINARY_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


@dataclass
class Marks:
    """What the parser of a sheet's cells leaves out or garbles. Rows and columns count from 0."""

    texts: defaultdict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))  # [column][row]
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # a cell's column, first row and last row
    hidden: list[range] = field(default_factory=list)  # rows
    shown: defaultdict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))  # such as £5 for 5

    def formatted(self, column: int, row: int, number: float, code: str | None) -> None:
        if code and (text := as_formatted(number, code)):
            self.shown[column][row] = text

    def long_number(self, column: int, row: int, digits: str) -> None:
        """The parser would write a number past 15 digits with other ones."""
        if LONG_NUMBER.fullmatch(digits):
            self.texts[column][row] = digits


class Grid(NamedTuple):
    cells: pl.DataFrame  # from the sheet's first row
    first_column: int
    is_visible: bool
    marks: Marks

    def with_texts(self, read: Collection[int]) -> pl.DataFrame:
        """With error cells and long numbers.

        A row with nothing else in the columns that are `read` stays blank: its formulas were only filled down.
        """
        if not self.marks.texts:
            return self.cells
        places = {at - self.first_column: texts for at, texts in self.marks.texts.items()}
        columns = self.cells.get_columns()
        for position, texts in places.items():  # some parsers give an error's text, and some nothing
            rows = sorted(row for row, text in texts.items() if 0 <= row < self.cells.height and not text[0].isdigit())
            if 0 <= position < len(columns):
                columns[position] = columns[position].clone().scatter(rows, None)
        is_filled = _is_filled(pl.DataFrame(columns), read)
        for position, texts in places.items():
            rows = sorted(row for row in texts if 0 <= row < self.cells.height and is_filled[row])
            if rows and 0 <= position < len(columns):
                columns[position] = columns[position].scatter(rows, [texts[row] for row in rows])
        return pl.DataFrame(columns)

    def as_shown(self, cells: pl.DataFrame) -> pl.DataFrame:
        """These cells, with their numbers' currency signs, percent signs and leading zeros."""
        columns = cells.get_columns()
        for at, texts in self.marks.shown.items():
            rows, position = sorted(row for row in texts if 0 <= row < cells.height), at - self.first_column
            if rows and 0 <= position < len(columns):
                columns[position] = columns[position].clone().scatter(rows, [texts[row] for row in rows])
        return pl.DataFrame(columns)

    def unmerged(self, cells: pl.DataFrame) -> pl.DataFrame:
        """These cells, with a merged one repeated in each row that it spans, unless that row is blank."""
        height, columns = cells.height, cells.get_columns()
        spans = [(at - self.first_column, first, min(last + 1, height)) for at, first, last in self.marks.merged]
        spans = [(at, first, end) for at, first, end in spans if 0 <= at < len(columns) and first + 1 < end]
        if not spans:
            return cells
        check_extent(1, sum(end - first for _, first, end in spans))
        own, is_filled = np.arange(height), _is_filled(cells)
        sources: defaultdict[int, Ints] = defaultdict(own.copy)
        for position, first, end in spans:
            sources[position][first:end] = first
        for position, source in sources.items():
            columns[position] = columns[position].gather(np.where(is_filled, source, own))
        return pl.DataFrame(columns)

    def hidden_rows(self) -> list[int]:
        """As a spreadsheet numbers them."""
        return [row + 1 for rows in self.marks.hidden for row in range(rows.start, min(rows.stop, self.cells.height))]


def _is_filled(cells: pl.DataFrame, positions: Collection[int] = ()) -> Bools:
    """[row]: whether any of these columns has something; by default, any at all."""
    texts = pl.nth(*positions or range(cells.width)).fill_null("")
    return cells.select(pl.any_horizontal(texts != "")).to_series().to_numpy()


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1


def check_extent(width: int, height: int) -> None:
    if width * height > limits.MAX_SHEET_CELLS:
        raise TooLarge(
            f"a sheet reaches column {column_letters(min(width, 10**12) - 1)} and row {height}, which spans more than "
            f"{limits.MAX_SHEET_CELLS:,} cells; clear stray cells far from the table, or {limits.SAVE_AS_CSV}",
            limit=limits.MAX_SHEET_CELLS,
        )


def check_text(size: int, max_bytes: int) -> None:
    """The parser copies a shared or repeated text into every cell that uses it."""
    limits.check_size(size, max_bytes, "the text in the workbook's cells", limits.SAVE_AS_CSV)


def part_named(archive: ZipFile, name: str) -> bytes:
    return next((archive.read(part) for part in archive.infolist() if part.filename.lower() == name), b"")


def with_part(archive: ZipFile, name: str, part: bytes) -> bytes | None:
    """A copy of the archive with this part, if that changes it."""
    if part == part_named(archive, name):
        return None
    with ZipFile(content := io.BytesIO(), "w") as copy:
        for each in dict.fromkeys(archive.namelist()):
            copy.writestr(each, part if each.lower() == name else archive.read(each))
    return content.getvalue()


def linked_parts(archive: ZipFile, workbook: str) -> dict[str, str]:
    """The name of the part behind each of an Excel workbook's links, in lower case."""
    links = ElementTree.fromstring(part_named(archive, f"xl/_rels/{workbook}.rels"))
    targets = {link.get("Id", ""): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {link: posixpath.normpath(target).lstrip("/").lower() for link, target in targets.items()}
