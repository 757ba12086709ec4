"""The size and the marks of a binary Excel workbook. Its parts are records, each with a type and a length."""

import struct
from collections.abc import Iterator
from zipfile import ZipFile

from nswhittle.service.files.grids import (
    BINARY_ERRORS,
    Marks,
    check_extent,
    check_text,
    linked_parts,
    part_named,
)

_ROW, _REAL, _SHARED_USE, _SHARED_TEXT, _DIMENSIONS, _SHEET, _MERGED = 0, 5, 7, 19, 148, 156, 176
_IS_HIDDEN = 1 << 28  # among a row's height and flags
_FILLED_CELLS, _ERROR_CELLS = range(2, 12), (3, 11)


def survey(archive: ZipFile, max_bytes: int) -> dict[str, Marks]:
    """Each sheet's marks. Raises TooLarge."""
    shared = [len(body) for kind, body in _records(part_named(archive, "xl/sharedstrings.bin")) if kind == _SHARED_TEXT]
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
                elif kind == _REAL and len(body) >= 16:
                    marks.long_number(column, row, repr(struct.unpack_from("<d", body, 8)[0]))
                elif kind == _SHARED_USE and (text := _number(body, 8)) < len(shared):
                    text_size += shared[text] // 2
        check_extent(width, height)
        check_text(text_size, max_bytes)
    return found


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(part):
        kind, position = _short_number(part, position, 2)
        length, position = _short_number(part, position, 4)
        yield kind, part[position : (position := position + length)]


def _short_number(part: bytes, position: int, most_bytes: int) -> tuple[int, int]:
    """Seven bits to a byte, the eighth saying that more follow."""
    number = place = 0
    for place, byte in enumerate(part[position : position + most_bytes]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            break
    return number, position + place + 1


def _number(body: bytes, position: int) -> int:
    return int.from_bytes(body[position : position + 4], "little")


def _text(body: bytes, position: int) -> tuple[str, int]:
    end = position + 4 + 2 * _number(body, position)
    return body[position + 4 : end].decode("utf-16-le", "replace"), end
