"""Sources whose columns have types: Parquet files, and polars and pandas frames."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from nswhittle.service.errors import Invalid
from nswhittle.service.files import limits
from nswhittle.service.files.headers import ROW, SAMPLE_ROWS, Header, Wanted
from nswhittle.service.files.names import VERBATIM_KEY
from nswhittle.service.files.parquet_footer import parquet_size
from nswhittle.service.files.table import Block, Table, collect
from nswhittle.service.quoting import shown

_BATCH_ROWS = 200_000


def parquet_table(path: Path, wanted: Wanted, max_bytes: int) -> Table:
    try:
        row_count, unpacked = parquet_size(path)
        limits.check_rows(row_count)
        limits.check_size(unpacked, max_bytes, "the unpacked Parquet file")
        with path.open("rb") as stream:
            verbatim = VERBATIM_KEY in pl.read_parquet_metadata(stream)
        scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        header = wanted.locate(scan.collect_schema().names(), "the Parquet file")
        others = scan.select(pl.nth(position).alias(name) for name, position in header.others().items())
        others = others if wanted.keeps_others else others.head(SAMPLE_ROWS)
        columns = [pl.nth(position).alias(role) for role, position in header.positions.items()] or [pl.first()]
        blocks = _blocks(header, scan.select(columns).collect_batches(chunk_size=_BATCH_ROWS), others.collect())
        return collect(_within(blocks, max_bytes), wanted, verbatim=verbatim)
    except (ValueError, OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise Invalid(f"the Parquet file is damaged or cut short ({shown(error)}); save it again") from error


def frame_table(frame: Any, wanted: Wanted) -> Table:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        header, sample = wanted.locate(frame.columns, "the frame"), frame.head(SAMPLE_ROWS)
        columns = {role: frame.to_series(position) for role, position in header.positions.items()}
        others = {name: sample.to_series(position) for name, position in header.others().items()}
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        header = wanted.locate([str(name) for name in frame.columns], "the frame")
        columns = {role: _from_pandas(frame.iloc[:, position]) for role, position in header.positions.items()}
        others = {
            name: pl.Series([str(cell) for cell in frame.iloc[:SAMPLE_ROWS, position]], dtype=pl.String)
            for name, position in header.others().items()
        }
    else:
        raise Invalid(f"a trace comes from a polars or pandas DataFrame, not from a {type(frame).__name__}")
    blocks = _blocks(header, pl.DataFrame(columns).iter_slices(_BATCH_ROWS), pl.DataFrame(others))
    return collect(blocks, wanted, verbatim=True)


def _from_pandas(column: Any) -> pl.Series:
    """polars' own conversion needs pyarrow, and fails on a column of mixed types."""
    if type(column.dtype).__module__.startswith("numpy") and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy())
    codes, values = column.factorize()
    texts = [str(int(value) if isinstance(value, float) and value.is_integer() else value) for value in values]
    return pl.Series([None, *texts], dtype=pl.String).gather(codes + 1)


def _blocks(header: Header, frames: Iterable[pl.DataFrame], others: pl.DataFrame) -> Iterator[Block]:
    texts = [_text(column) if _is_plain(column) else pl.Series(column.name, [None] * len(column)) for column in others]
    row = 1
    for frame in frames:
        cells = pl.DataFrame([_text(column) for column in frame]).with_row_index(ROW, row)
        rest = pl.DataFrame(texts).cast(pl.String).with_row_index(ROW, 1) if row == 1 else None
        yield Block(header.names(), cells.select(ROW, *header.positions), rest)
        row += frame.height


def _is_plain(column: pl.Series) -> bool:
    return not column.dtype.is_nested() and column.dtype not in (pl.Object, pl.Duration, pl.Binary)


def _text(column: pl.Series) -> pl.Series:
    if not _is_plain(column) and column.dtype != pl.Binary:
        raise Invalid(f"the {column.name} column holds {shown(column.dtype)}; it must hold text, numbers or dates")
    if column.dtype.is_float():
        # One missing value turns a pandas column of whole numbers into floats.
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def _within(blocks: Iterable[Block], max_bytes: int) -> Iterator[Block]:
    """Parquet stores a repeated text once, so its footer does not count the repeats."""
    size = 0
    for block in blocks:
        size += sum(int(column.str.len_bytes().cast(pl.Int64).sum()) for column in block.cells.drop(ROW))
        limits.check_size(size, max_bytes, "the unpacked Parquet file")
        yield block
