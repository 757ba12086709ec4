"""Sources whose columns have types: Parquet files, and polars and pandas frames."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from nswhittle.service.errors import Invalid
from nswhittle.service.files import limits
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.names import VERBATIM_KEY
from nswhittle.service.files.parquet_footer import parquet_size
from nswhittle.service.files.table import ROW, Table, collect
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
        positions = wanted.locate(scan.collect_schema().names(), "the Parquet file")
        scan = scan.select(**{role: pl.nth(position) for role, position in positions.items()})
        batches = _as_text(scan.collect_batches(chunk_size=_BATCH_ROWS))
        return collect(_within(batches, max_bytes), wanted, verbatim=verbatim)
    except (ValueError, OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise Invalid(f"the Parquet file is damaged or cut short ({shown(error)}); save it again") from error


def frame_table(frame: Any, wanted: Wanted) -> Table:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        positions = wanted.locate(frame.columns, "the frame")
        columns = {role: frame.to_series(position) for role, position in positions.items()}
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        positions = wanted.locate([str(name) for name in frame.columns], "the frame")
        columns = {role: _from_pandas(frame.iloc[:, position]) for role, position in positions.items()}
    else:
        raise Invalid(f"a trace comes from a polars or pandas DataFrame, not from a {type(frame).__name__}")
    return collect(_as_text(pl.DataFrame(columns).iter_slices(_BATCH_ROWS)), wanted, verbatim=True)


def _from_pandas(column: Any) -> pl.Series:
    """polars' own conversion needs pyarrow, and fails on a column of mixed types."""
    if type(column.dtype).__module__.startswith("numpy") and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy())
    codes, values = column.factorize()
    texts = [str(int(value) if isinstance(value, float) and value.is_integer() else value) for value in values]
    return pl.Series([None, *texts], dtype=pl.String).gather(codes + 1)


def _as_text(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    row = 1
    for frame in frames:
        yield pl.DataFrame([_text(column) for column in frame]).with_row_index(ROW, row)
        row += frame.height


def _text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Duration):
        raise Invalid(f"the {column.name} column holds {shown(column.dtype)}; it must hold text, numbers or dates")
    if column.dtype.is_float():
        # One missing value turns a pandas column of whole numbers into floats.
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def _within(batches: Iterable[pl.DataFrame], max_bytes: int) -> Iterator[pl.DataFrame]:
    """Parquet stores a repeated text once, so its footer does not count the repeats."""
    size = 0
    for batch in batches:
        size += sum(int(column.str.len_bytes().cast(pl.Int64).sum()) for column in batch.drop(ROW))
        limits.check_size(size, max_bytes, "the unpacked Parquet file")
        yield batch
