"""CSV, TSV and their kin, a block at a time. Rows are numbered as a spreadsheet would show them."""

import csv
import io
import re
from collections.abc import Iterator
from typing import TextIO

import polars as pl

from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files.faults import MOST_LISTED, BadRow, BadRows
from nswhittle.service.files.headers import ROW, Wanted, lettered_header
from nswhittle.service.files.limits import MAX_HEADER_ROW, MAX_LINE_LENGTH
from nswhittle.service.files.table import Block
from nswhittle.service.quoting import counted, quoted

_SEPARATORS = ",;\t| "
_BLOCK_LENGTH = 2**21
_MOST_HEADER_LINES = 200
_OPEN_QUOTE = re.compile(r"""(^|[,;\t|]) *"(?:[^"]|"")*+\Z""")
# Stands between parsed cells on their way to polars, which builds lists from text far faster than from lists.
_JOINT = "\uffff\0\ufffe"


def next_line(stream: TextIO) -> str:
    line = stream.readline(MAX_LINE_LENGTH + 1)
    if len(line) > MAX_LINE_LENGTH:
        raise TooLarge(
            f"a line is longer than {MAX_LINE_LENGTH:,} characters; a table has one row on each line",
            limit=MAX_LINE_LENGTH,
        )
    return line


def delimited_blocks(stream: TextIO, wanted: Wanted) -> Iterator[Block]:
    separator, cells, row = _skip_to_data(stream, wanted) if wanted.has_header else _without_header(stream)
    header, first_row = wanted.locate(cells, f"row {row}"), row
    needed = max((header.positions[role] for role in header.essential), default=0) + 1

    def cell(position: int) -> pl.Expr:
        return pl.col("cells").list.get(position, null_on_oob=True)

    while block := stream.read(_BLOCK_LENGTH):
        block += next_line(stream)
        if '"' in block or separator == " ":
            records = pl.Series(list(_quoted_records(block, stream, separator, row))).str.split(_JOINT)
        else:
            lines = block.replace("\r\n", "\n").replace("\r", "\n") if "\r" in block else block
            records = pl.Series([lines.removesuffix("\n")]).str.split("\n")[0].str.split(separator)
        batch = pl.DataFrame({"cells": records}).with_row_index(ROW, row + 1)
        is_first, row = row == first_row, row + batch.height
        notes = []
        if (records.list.len() != len(cells)).any():
            if (
                len(cells) > 1
                and (needed > 1 or not header.essential)
                and (start := _footer_start(records)) is not None
            ):
                notes.append(f"the lines from row {batch[ROW][start]} on are a footer, and were left out")
                batch = batch.head(start)
            batch = _without_remarks(batch, len(cells), needed, separator)
        yield Block.of(batch, cell, header, wanted, is_first)._replace(notes=notes)


def _skip_to_data(stream: TextIO, wanted: Wanted) -> tuple[str, list[str], int]:
    """Find the separator, the header and its row, and leave the stream just after it."""
    candidates: list[tuple[str, list[str], int]] = []
    ends = []
    for row in range(1, MAX_HEADER_ROW + 1):
        if not (line := _next_record(stream)):
            break
        for separator in _SEPARATORS:
            cells = _leniently(line, separator)
            if wanted.is_header(cells) and (separator != " " or _is_plain(line, stream, cells)):
                return separator, cells, row
            if separator != " " and any(cells):
                candidates.append((separator, cells, row))
                ends.append(stream.tell())
    if not candidates:
        raise Invalid(f"the file is empty, or has no header in its first {MAX_HEADER_ROW} rows")
    best = wanted.header_among([cells for _, cells, _ in candidates])
    stream.seek(ends[best])
    return candidates[best]


def _is_plain(line: str, stream: TextIO, cells: list[str]) -> bool:
    """Whether spaces separate this line and the next alike, which tells a header from a title in words."""
    start = stream.tell()
    following = next_line(stream)
    stream.seek(start)
    same_width = len(_leniently(following.strip(), " ")) == len(list(filter(None, cells)))
    return same_width and not set(line + following) & set(_SEPARATORS.strip(" "))


def _next_record(stream: TextIO) -> str:
    """A line, with those that follow it if one of its cells holds a line break."""
    record = line = next_line(stream)
    if line.count('"') % 2 and _OPEN_QUOTE.search(line):
        start = stream.tell()
        for _ in range(_MOST_HEADER_LINES):
            record += next_line(stream)
            if len(record) > MAX_LINE_LENGTH:
                break
            if not record.count('"') % 2:
                return record
        stream.seek(start)
    return line


def _without_header(stream: TextIO) -> tuple[str, list[str], int]:
    """As `_skip_to_data`. The separator is the one that cuts the first rows into most cells."""
    start = stream.tell()
    records = [_next_record(stream) for _ in range(MAX_HEADER_ROW)]
    stream.seek(start)
    widths = {each: [len(_leniently(record, each)) for record in records] for each in _SEPARATORS.strip(" ")}
    separator = max(widths, key=lambda each: sum(widths[each]))
    return separator, lettered_header(max(widths[separator])), 0


def _leniently(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _quoted_records(block: str, stream: TextIO, separator: str, row: int) -> Iterator[str]:
    """The records that start in the block. The last may go on into the stream."""
    lines = io.StringIO(block, newline="").readlines()
    count = len(lines)

    def feed() -> Iterator[str]:
        yield from lines[:count]
        while line := next_line(stream):
            lines.append(line)
            yield line

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True)
    while (start := reader.line_num) < count:
        row += 1
        try:
            cells = next(reader)
        except csv.Error as error:
            # Padding after a closing quote is harmless; a quote that stays open would swallow other rows.
            cells = _leniently(lines[start], separator)
            if reader.line_num > start + 1 or lines[start].count('"') % 2 or not cells:
                raise Invalid(
                    f"row {row}: a quote in {quoted(lines[start].strip())} is not closed, or its cell is too long; "
                    'close it, and write a quote inside a cell as ""',
                    row=row,
                ) from error
        yield _JOINT.join(cells)


def _footer_start(records: pl.Series) -> int | None:
    """Reports end in lines that have no separator: a count of rows, or words after a blank line."""
    is_last = (records.list.len() == 1).cum_min(reverse=True)
    lines = records.list.first().str.strip_chars()
    is_start = lines.str.contains(r"^(\(\d+ rows?\b.*\)|EOF)$") | (
        (lines.shift() == "") & lines.str.contains(r"^[^#].* ")
    )
    return next(iter((is_last & is_start).arg_true()), None)


def _without_remarks(batch: pl.DataFrame, width: int, needed: int, separator: str) -> pl.DataFrame:
    """Drop blank lines, rules and comments. Refuse a row whose cells cannot be matched with the header's."""
    cells = pl.col("cells")
    is_remark = (cells.list.len() < needed) & cells.list.join("").str.contains(r"^[\s\x00\x1a]*(#|```|[-+=]{3,}$|$)")
    batch = batch.filter(~is_remark & ~((cells.list.len() == 1) & cells.list.first().str.starts_with("```")))
    has_surplus = cells.list.slice(width).list.join("").str.contains(r"\S")
    misfits, bad = batch.filter((cells.list.len() < needed) | has_surplus), []
    for row, found in misfits.head(MOST_LISTED).iter_rows():
        fix = "fill in the rest or delete the row"
        if len(found) > width:
            fix = f"put quotes around a cell that holds {quoted(separator)}"
        complaint = f"has {counted(len(found), 'cell')}, and the header has {width}; {fix}"
        bad.append(BadRow(row, quoted(separator.join(found)), complaint))
    if bad:
        raise BadRows.alike("cell_count", bad, misfits.height)
    return batch
