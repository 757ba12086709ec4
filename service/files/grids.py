"""What the kinds of workbook share: a sheet as a grid of text, its error cells, and its limit."""

import posixpath
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

import polars as pl

from nswhittle.service.errors import TooLarge
from nswhittle.service.files import limits

UNCOMPUTED = "#FORMULA!"  # stands for a formula whose value was never stored
BINARY_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


class Errors(defaultdict[int, dict[int, str]]):
    """[column][row], both from 0"""

    def __init__(self) -> None:
        super().__init__(dict)


class Grid(NamedTuple):
    cells: pl.DataFrame  # from the sheet's first row
    first_column: int
    is_visible: bool
    errors: Errors

    def with_errors(self, read: Collection[int]) -> pl.DataFrame:
        """A row with nothing else in the columns that are `read` stays blank: its formulas were only filled down."""
        if not self.errors:
            return self.cells
        columns = self.cells.get_columns()
        is_filled = self.cells.select(
            pl.any_horizontal(pl.nth(*read or range(len(columns))).fill_null("") != "")
        ).to_series()
        for column, texts in self.errors.items():
            rows = sorted(row for row in texts if 0 <= row < self.cells.height and is_filled[row])
            if rows and 0 <= (position := column - self.first_column) < len(columns):
                columns[position] = columns[position].clone().scatter(rows, [texts[row] for row in rows])
        return pl.DataFrame(columns)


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


def linked_parts(archive: ZipFile, workbook: str) -> dict[str, str]:
    """The name of the part behind each of an Excel workbook's links, in lower case."""
    links = ElementTree.fromstring(part_named(archive, f"xl/_rels/{workbook}.rels"))
    targets = {link.get("Id", ""): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {link: posixpath.normpath(target).lstrip("/").lower() for link, target in targets.items()}
