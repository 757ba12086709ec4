"""The size and the marks of a binary Excel workbook. Its parts are records, each with a type and a length."""

import struct
from collections.abc import Iterator
from typing import TypeVar
from zipfile import ZipFile

from nswhittle.service.files.grids import (
    BINARY_ERRORS,
    Marks,
    check_extent,
    check_text,
    linked_parts,
    part_named,
    with_part,
)
from nswhittle.service.files.number_formats import EASTERN_DATES, PLAIN_DATE, telling_formats

Bytes = TypeVar("Bytes", bytes, memoryview)

_ROW, _REAL, _SHARED_USE, _SHARED_TEXT, _DIMENSIONS, _SHEET, _MERGED = 0, 5, 7, 19, 148, 156, 176
_SHORT_REAL, _COMPUTED_REAL, _FORMAT, _STYLE, _CELL_STYLES = 2, 9, 44, 47, 617
_IS_HIDDEN = 1 << 28  # among a row's height and flags
_FILLED_CELLS, _ERROR_CELLS = range(2, 12), (3, 11)


def survey(archive: ZipFile, max_bytes: int) -> dict[str, Marks]:
    """Each sheet's marks. Raises TooLarge."""
    shared = [len(body) for kind, body in _records(part_named(archive, "xl/sharedstrings.bin")) if kind == _SHARED_TEXT]
    formats = telling_formats(*_formats(archive))
    parts, found, text_size = linked_parts(archive, "workbook.bin"), {}, 0
    for kind, entry in _records(part_named(archive, "xl/workbook.bin")):
        if kind != _SHEET:
            continue
        link, end = _text(entry, 8)
        marks = found[_text(entry, end)[0]] = Marks()
        row = width = height = 0
        for kind, body in _records(part_named(archive, parts.get(link, ""))):
            if kind == _ROW:
                row = _number(body, 0)
                marks.hidden += [range(row, row + 1)] * bool(_number(body, 8) & _IS_HIDDEN)
            elif kind == _MERGED:
                marks.merged.append((_number(body, 8), _number(body, 0), _number(body, 4)))
            elif kind == _DIMENSIONS:  # the parser reserves room by it
                check_extent(min(_number(body, 12), 10) + 1, _number(body, 4) + 1)
            elif kind in _FILLED_CELLS:
                column = _number(body, 0)
                width, height = max(width, column + 1), max(height, row + 1)
                if kind in _ERROR_CELLS:
                    marks.texts[column][row] = BINARY_ERRORS.get(_number(body[:9], 8), "#VALUE!")
                elif (value := _value(kind, body)) is not None:
                    marks.long_number(column, row, repr(value))
                    marks.formatted(column, row, value, formats.get(_number(body[:7], 4)))
                elif kind == _SHARED_USE and (text := _number(body, 8)) < len(shared):
                    text_size += shared[text] // 2
        check_extent(width, height)
        check_text(text_size, max_bytes)
    return found


def with_plain_date_formats(archive: ZipFile) -> bytes | None:
    """A copy, if the workbook uses East Asia's or Thailand's built-in formats, which the parser takes for numbers."""
    unknown, styles = EASTERN_DATES - _formats(archive)[0].keys(), bytearray(part_named(archive, "xl/styles.bin"))
    for kind, body in _records(memoryview(styles)):
        if kind == _STYLE and len(body) >= 4 and _number(body[:4], 2) in unknown:
            body[2:4] = PLAIN_DATE.to_bytes(2, "little")
    return with_part(archive, "xl/styles.bin", bytes(styles))


def _formats(archive: ZipFile) -> tuple[dict[int, str], list[int]]:
    """The formats that the workbook defines, by their numbers; and each style's number."""
    defined, styles = {}, list[int]()
    for kind, body in _records(part_named(archive, "xl/styles.bin")):
        if kind == _FORMAT:
            defined[_number(body[:2], 0)] = _text(body, 2)[0]
        elif kind == _CELL_STYLES:  # those before it are named styles, which cells do not refer to
            styles = []
        elif kind == _STYLE:
            styles.append(_number(body[:4], 2))
    return defined, styles


def _value(kind: int, cell: bytes) -> float | None:
    """A short number's two lowest bits say whether it is in hundredths, and whether it is whole."""
    if kind in (_REAL, _COMPUTED_REAL) and len(cell) >= 16:
        return float(struct.unpack_from("<d", cell, 8)[0])
    if kind != _SHORT_REAL or len(cell) < 12:
        return None
    [bits] = struct.unpack_from("<i", cell, 8)
    number = bits >> 2 if bits & 2 else struct.unpack("<d", struct.pack("<4xi", bits & ~3))[0]
    return float(number / 100 if bits & 1 else number)


def _records(part: Bytes) -> Iterator[tuple[int, Bytes]]:
    position = 0
    while position < len(part):
        kind, position = _short_number(part, position, 2)
        length, position = _short_number(part, position, 4)
        yield kind, part[position : (position := position + length)]


def _short_number(part: bytes | memoryview, position: int, most_bytes: int) -> tuple[int, int]:
    """Seven bits to a byte, the eighth saying that more follow."""
    number = place = 0
    for place, byte in enumerate(part[position : position + most_bytes]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            break
    return number, position + place + 1


def _number(body: bytes | memoryview, position: int) -> int:
    return int.from_bytes(body[position : position + 4], "little")


def _text(body: bytes, position: int) -> tuple[str, int]:
    end = position + 4 + 2 * _number(body, position)
    return body[position + 4 : end].decode("utf-16-le", "replace"), end
