"""JSON Lines, or one JSON array of objects. Numbers keep their digits as written."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

import polars as pl

from nswhittle.service.errors import Invalid
from nswhittle.service.files import limits
from nswhittle.service.files.decoding import HOW_TO_DECODE
from nswhittle.service.files.delimited import next_line
from nswhittle.service.files.headers import ROW, SAMPLE_ROWS, Wanted
from nswhittle.service.files.table import Block
from nswhittle.service.quoting import quoted

_BATCH_ROWS = 20_000
_MOST_OTHER_KEYS = 1000
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def json_blocks(stream: TextIO, wanted: Wanted, *, is_array: bool) -> Iterator[Block]:
    records = _items(stream) if is_array else _lines(stream)
    columns: dict[str, list[str | None]] = {}
    is_first = True
    while batch := list(itertools.islice(records, _BATCH_ROWS)):
        columns = {role: [None] * len(batch) for role in columns}
        layouts: dict[tuple[str, ...], dict[str, int]] = {}
        for position, (row, record) in enumerate(batch):
            if not isinstance(record, dict):
                raise Invalid(f"row {row}: {quoted(record)} is not an object with a key for each column", row=row)
            keys = tuple(record)
            if keys not in layouts:
                layouts[keys] = wanted.positions(keys, f"row {row}")
                columns |= {role: [None] * len(batch) for role in layouts[keys] if role not in columns}
            for role, key in layouts[keys].items():
                value = record[keys[key]]
                is_plain = value is None or (type(value) is str and value.isascii())
                columns[role][position] = value if is_plain else _text(value, role, row)
        spellings = {role: keys[key] for keys, layout in layouts.items() for role, key in layout.items()}
        unused = (key for keys, layout in layouts.items() for at, key in enumerate(keys) if at not in layout.values())
        other_keys = list(dict.fromkeys(unused))[:_MOST_OTHER_KEYS]
        if is_first:
            wanted.locate([*dict.fromkeys(spellings.values()), *other_keys], f"row {batch[0][0]}")
        rows = pl.Series(ROW, [row for row, _ in batch])
        others = None
        if is_first or wanted.keeps_others:
            some = [record for _, record in (batch if wanted.keeps_others else batch[:SAMPLE_ROWS])]
            texts = {_any_text(key) or "": [_any_text(record.get(key)) for record in some] for key in other_keys}
            others = pl.DataFrame(
                {**texts, ROW: rows.head(len(some))}, dict.fromkeys(texts, pl.String) | {ROW: pl.Int64}
            )
        cells = pl.DataFrame([rows, *(pl.Series(role, cells, pl.String) for role, cells in columns.items())])
        yield Block({role: _any_text(key) or "" for role, key in spellings.items()}, cells, others)
        is_first = False


def _any_text(value: object) -> str | None:
    """For a key that has no role, and so can be no cause for a refusal."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return str(value).lower() if isinstance(value, bool) else None


def _text(value: object, role: str, row: int) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.encode(errors="ignore").decode() == value:
        return value
    raise Invalid(f"row {row}: {role} {quoted(value)} is not text, a number, true or false", row=row)


def _lines(stream: TextIO) -> Iterator[tuple[int, Any]]:
    for row in itertools.count(1):
        line = next_line(stream)
        if not line:
            return
        line = line.strip().lstrip("\ufeff").removesuffix(",")
        if line and not line.startswith(("//", "#", "```")):
            try:
                yield row, _DECODER.decode(line)
            except (ValueError, RecursionError) as error:
                fix = HOW_TO_DECODE if "\ufffd" in line else "put one object on each line"
                raise Invalid(f"row {row}: {quoted(line)} is not JSON; {fix}", row=row) from error
        elif row > limits.MAX_ROWS:
            limits.check_rows(row)


def _items(stream: TextIO) -> Iterator[tuple[int, Any]]:
    text = stream.read(limits.MAX_JSON_ARRAY_BYTES + 1)
    limits.check_size(len(text), limits.MAX_JSON_ARRAY_BYTES, "the JSON array", "save it as JSON Lines")
    try:
        return enumerate(_DECODER.decode(re.sub(r"(?m)^[ \t]*(//|#|```).*", "", text)), 1)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"the file is not valid JSON: {error}") from error
