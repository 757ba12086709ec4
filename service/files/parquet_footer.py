"""How large a Parquet file says it is when unpacked, which polars does not tell.

The footer is a struct in Thrift's compact protocol. Its fields are known by the numbers in parquet.thrift.
"""

import io
from pathlib import Path
from typing import Any

_MAX_FOOTER_BYTES = 2**24
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_ROW_GROUPS, _COLUMNS, _ROW_COUNT, _COLUMN_METADATA, _UNPACKED_SIZE = 4, 1, 3, 3, 6


def parquet_size(path: Path) -> tuple[int, int]:
    """The rows and the unpacked bytes. Raises ValueError if the footer cannot be read."""
    with path.open("rb") as stream:
        stream.seek(-8, io.SEEK_END)
        length = int.from_bytes(stream.read(4), "little")
        if stream.read() != b"PAR1" or length > _MAX_FOOTER_BYTES:
            raise ValueError("its footer is missing")
        stream.seek(-8 - length, io.SEEK_END)
        footer = io.BytesIO(stream.read(length))
    try:
        groups = _struct(footer)[_ROW_GROUPS]
        sizes = (column[_COLUMN_METADATA][_UNPACKED_SIZE] for group in groups for column in group[_COLUMNS])
        return sum(abs(group[_ROW_COUNT]) for group in groups), sum(map(abs, sizes))
    except (LookupError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError("its footer cannot be read") from error


def _struct(stream: io.BytesIO) -> dict[int, Any]:
    fields, number = {}, 0
    while head := stream.read(1)[0]:
        step, kind = divmod(head, 16)
        number = number + step if step else _value(stream, _I16)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(stream, kind)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind in (_I16, _I32, _I64):
        zigzag = _varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (_DOUBLE, _BINARY):
        length = 8 if kind == _DOUBLE else _varint(stream)
        if len(content := stream.read(length)) < length:
            raise IndexError(length)
        return content
    if kind in (_LIST, _SET):
        length, item = divmod(stream.read(1)[0], 16)
        return [_value(stream, item) for _ in range(_varint(stream) if length == 15 else length)]
    if kind == _STRUCT:
        return _struct(stream)
    raise LookupError(kind)


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise OverflowError(value)
