"""The size and the marks of an Excel workbook, found by searching its XML, which is quicker than parsing it."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile, ZipInfo

import numpy as np

from nswhittle.service.files import limits
from nswhittle.service.files.grids import (
    UNCOMPUTED,
    Marks,
    check_extent,
    check_text,
    column_number,
    linked_parts,
    part_named,
    with_part,
)
from nswhittle.service.files.number_formats import EASTERN_DATES, PLAIN_DATE, telling_formats

_TAG = rb"<(?:[\w.-]{1,20}:)?"
_FILLED_CELL = re.compile(_TAG + rb"""c\s(?=[^<>]*+(?<!/)>)(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]+)([0-9]+)""")
_UNPLACED_CELL = re.compile(_TAG + rb"c(?=[\s/>])(?![^<>]*?\sr\s*=)")
_ROW = re.compile(_TAG + rb"row(?=[\s/>])")
_ROW_NUMBER = re.compile(_TAG + rb"""row\s(?:[^<>]*?\s)?r\s*=\s*["']([0-9]{1,18})""")
_SHARED_TEXT = re.compile(_TAG + rb"si[\s/>]")
_SHARED_USE = re.compile(rb"""t=["']s["'][^<>]{0,200}>\s*""" + _TAG + rb"v>([0-9]{1,9})")
_CLAIMED_TEXTS = re.compile(rb"""uniqueCount\s*=\s*["']([0-9]{1,20})""")
_HAS_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[\s/>]|t\s*=\s*["']e["']""")
_CELL = re.compile(_TAG + rb"c\s([^<>]*+)(?<!/)>((?:\s*+" + _TAG + rb"[fv]\b[^<>]*+>[^<]*+(?:</[\w.:-]*[fv]>)?){1,2})")
_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{1,3})([0-9]{1,9})""")
_TYPE = re.compile(rb"""\bt\s*=\s*["'](\w+)""")
_VALUE = re.compile(_TAG + rb"v\b[^<>]*>([^<]*)")
_FORMULA = re.compile(_TAG + rb"f\b")
_MERGED = re.compile(_TAG + rb"""mergeCell\s[^<>]*?["']([A-Za-z]{1,3})([0-9]{1,9}):[A-Za-z]{1,3}([0-9]{1,9})""")
_HIDDEN_ROW = re.compile(_TAG + rb"""row\s(?=[^<>]*?\bhidden\s*=\s*["'][1t])[^<>]*""")
_HAS_LONG_NUMBER = re.compile(rb"v>(?:[0-9]{16}|[0-9.]{1,32}[eE]\+)")
_LONG_CELL = re.compile(_TAG + rb"c\s([^<>]*+)>\s*+" + _TAG + rb"v>([0-9]{16,40}|[0-9.]{1,32}[eE]\+[0-9]{2,3})<")
_STYLED_NUMBER = re.compile(
    _TAG + rb"""c(\s(?:[^<>]*?\s)?s=["']([0-9]{1,9})[^<>]*+)>\s*+(?:<[\w.:-]*f\b[^<>]*+>(?:[^<]*+</[\w.:-]*f>)?\s*+)?"""
    + _TAG + rb"v>(-?[0-9]{1,20}(?:\.[0-9]{1,30})?(?:[eE][-+]?[0-9]{1,2})?)<"
)  # fmt: skip
_FORMAT_NUMBER = re.compile(rb"""(numFmtId\s*=\s*["'])([0-9]{1,9})""")


def survey(archive: ZipFile, max_bytes: int) -> dict[str, Marks]:
    """Each sheet's marks. Raises TooLarge."""
    parts, lengths = archive.infolist(), [0]
    for part in parts:
        if part.filename.lower().endswith("sharedstrings.xml"):
            texts = archive.read(part)
            claimed = max(map(int, _CLAIMED_TEXTS.findall(texts)), default=0)
            limits.check_count(claimed, limits.MAX_SHEET_CELLS, "different texts", limits.SAVE_AS_CSV)
            lengths = np.diff([*(text.start() for text in _SHARED_TEXT.finditer(texts)), len(texts)]).tolist() or [0]
    text_lengths, text_size = np.array(lengths), 0
    formats = telling_formats(*_formats(archive))
    sheets = {part.filename.lower(): _Sheet(formats) for part in parts}
    for part in parts:
        extent = _Extent()
        for block in _blocks(archive, part):
            extent.include(block)
            uses = np.array([int(use) for use in _SHARED_USE.findall(block)], np.int64)
            check_text(text_size := text_size + int(text_lengths.take(uses, mode="clip").sum()), max_bytes)
            sheets[part.filename.lower()].include(block)
    workbook = ElementTree.fromstring(part_named(archive, "xl/workbook.xml"))
    # A program that writes formulas and cannot compute them stores 0 for each, and asks Excel to compute on opening.
    asks = any(each.get("fullCalcOnLoad") in ("1", "true") for each in workbook.iterfind("{*}calcPr"))
    are_placeholders = asks and not any(each.has_values for each in sheets.values())
    links, found = linked_parts(archive, "workbook.xml"), {}
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), "")
        if cells := sheets.get(links.get(link, "")):
            for column, rows in cells.zeros.texts.items() if are_placeholders else ():
                cells.marks.texts[column] |= rows
            found[sheet.get("name", "")] = cells.marks
    return found


def with_plain_date_formats(archive: ZipFile) -> bytes | None:
    """A copy, if the workbook uses East Asia's or Thailand's built-in formats, which the parser takes for numbers."""
    unknown = EASTERN_DATES - _formats(archive)[0].keys()

    def plain(found: re.Match[bytes]) -> bytes:
        return b"%s%d" % (found[1], PLAIN_DATE) if int(found[2]) in unknown else found[0]

    return with_part(archive, "xl/styles.xml", _FORMAT_NUMBER.sub(plain, part_named(archive, "xl/styles.xml")))


def _formats(archive: ZipFile) -> tuple[dict[int, str], list[int]]:
    """The formats that the workbook defines, by their numbers; and each style's number."""

    def number(element: ElementTree.Element) -> int:
        return int(text) if (text := element.get("numFmtId", "")[:9]).isdecimal() else 0

    styles = ElementTree.fromstring(part_named(archive, "xl/styles.xml") or "<none/>")
    defined = {number(each): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    return defined, [*map(number, styles.iterfind("{*}cellXfs/{*}xf"))]


class _Sheet:
    """Its marks, and what came of its formulas."""

    def __init__(self, formats: dict[int, str]) -> None:
        self.marks, self.zeros, self.has_values, self.formats = Marks(), Marks(), False, formats

    def include(self, block: bytes) -> None:
        if b"mergeCell" in block:
            for letters, first, last in _MERGED.findall(block):
                self.marks.merged.append((column_number(letters.decode()), int(first) - 1, int(last) - 1))
        if b"hidden" in block:
            rows = (_ROW_NUMBER.match(tag) for tag in _HIDDEN_ROW.findall(block))
            self.marks.hidden += [range(int(row[1]) - 1, int(row[1])) for row in rows if row]
        for attributes, digits in _LONG_CELL.findall(block) if _HAS_LONG_NUMBER.search(block) else ():
            if address := _ADDRESS.search(attributes):
                self.marks.long_number(*_place(address), digits.decode())
        for attributes, style, digits in _STYLED_NUMBER.findall(block) if self.formats else ():
            is_number = int(style) in self.formats and _TYPE.findall(attributes) in ([], [b"n"])
            if is_number and (address := _ADDRESS.search(attributes)):
                self.marks.formatted(*_place(address), float(digits), self.formats[int(style)])
        for attributes, content in _CELL.findall(block) if _HAS_FORMULA_OR_ERROR.search(block) else ():
            kind = found[1] if (found := _TYPE.search(attributes)) else b""
            if (kind == b"e" or _FORMULA.search(content)) and (address := _ADDRESS.search(attributes)):
                column, row = _place(address)
                value = found[1].strip() if (found := _VALUE.search(content)) else None
                if kind == b"e":
                    self.marks.texts[column][row] = (value or b"#VALUE!")[:20].decode(errors="replace")
                elif value is None or (not value and kind != b"str"):
                    self.marks.texts[column][row] = UNCOMPUTED
                elif value == b"0" and kind != b"b":
                    self.zeros.texts[column][row] = UNCOMPUTED
                else:
                    self.has_values = True


def _place(address: re.Match[bytes]) -> tuple[int, int]:
    return column_number(address[1].decode()), int(address[2]) - 1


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
        self.width, self.height = 1, 0
        self.row_count = self.last_row = self.unplaced = self.unplaced_in_row = 0

    def include(self, block: bytes) -> None:
        if cells := _FILLED_CELL.findall(block):
            columns = {letters[:9].decode() for letters in {letters for letters, _ in cells}}
            self.width = max(self.width, *(column_number(letters) + 1 for letters in columns))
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
        check_extent(self.width + self.unplaced, self.height)
