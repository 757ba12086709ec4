"""Tables as CSV, Parquet or an Excel workbook."""

import io
import itertools
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import polars as pl
import xlsxwriter

from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files.names import VERBATIM_KEY, escaped, unescaped
from nswhittle.service.quoting import quoted

Format = Literal["csv", "parquet"]

_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14
_NO_ROWS = pl.DataFrame(schema={"step": pl.Int64, "arm": pl.String, "state": pl.String, "action": pl.Int8})


def csv_chunks(frames: Iterable[pl.DataFrame]) -> Iterator[bytes]:
    """UTF-8 CSV with one header, in which no cell is a spreadsheet formula."""
    for position, frame in enumerate(_alike(frames)):
        safe = frame.select(
            escaped(pl.nth(column).cast(pl.String)).alias(str(column))
            if dtype in (pl.String, pl.Categorical, pl.Enum)
            else pl.nth(column).alias(str(column))
            for column, dtype in enumerate(frame.dtypes)
        )
        safe.columns = pl.DataFrame({"name": frame.columns}).select(escaped(pl.first())).to_series().to_list()
        yield safe.write_csv(include_header=position == 0).encode()


def workbook_bytes(frame: pl.DataFrame, title: str) -> bytes:
    """One sheet. Text is stored as text, so ids keep their zeros and nothing is a formula."""
    if frame.height >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
        raise TooLarge(f"a workbook holds {_SHEET_ROWS - 1:,} rows and {_SHEET_COLUMNS:,} columns at most; ask for CSV")
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True, "nan_inf_to_errors": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # so that the same table gives the same bytes
        sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
        text = book.add_format({"num_format": "@"})
        for position, column in enumerate(frame):
            is_text = not column.dtype.is_numeric()
            cells = _as_read_back(column.cast(pl.String)) if is_text else column
            longest = max(map(len, [column.name, *cells.head(1000).drop_nulls().cast(pl.String)]))
            sheet.set_column(position, position, min(max(longest + 2, 10), 40), text if is_text else None)
            sheet.write_string(0, position, _as_read_back(pl.Series([column.name]))[0], bold)
            for row, cell in enumerate(cells, 1):
                if cell not in (None, ""):
                    (sheet.write_string if is_text else sheet.write_number)(row, position, cell)
        sheet.freeze_panes(1, 0)
    return content.getvalue()


def write_table(frames: Iterable[pl.DataFrame], target: Path, format: Format) -> None:
    """Write frames that share their columns. The target appears whole, or stays as it was."""
    if format not in ("csv", "parquet"):
        raise Invalid(f"cannot write the format {quoted(format)}; choose csv or parquet")
    if target.exists() and not target.is_file():
        raise Invalid(f"cannot write {target}: it is a folder or a device; name a file")
    try:
        folder = TemporaryDirectory(dir=target.resolve().parent, prefix=".nswhittle-")
    except OSError as error:
        raise Invalid(f"cannot write {target}: {error.strerror}") from error
    with folder:
        draft = Path(folder.name, "draft")
        if format == "csv":
            with draft.open("wb") as stream:
                stream.writelines(csv_chunks(frames))
        else:
            _write_parquet(frames, draft)
        draft.replace(target.resolve())


def format_of(target: Path) -> Format:
    suffix = target.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise Invalid(f"cannot tell what to write to {target}; end its name with .csv or .parquet")
    return "csv" if suffix == ".csv" else "parquet"


def _as_read_back(texts: pl.Series) -> pl.Series:
    """A workbook's text is never a formula, so only what a reader would tidy is escaped."""
    return texts.zip_with(unescaped(texts) == texts, texts.to_frame().select(escaped(pl.first())).to_series())


def _alike(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """At least one frame, and each with the columns of the first."""
    remaining = iter(frames)
    first = next(remaining, _NO_ROWS)
    for frame in itertools.chain([first], remaining):
        if frame.columns != first.columns:
            raise ValueError(f"a frame has the columns {frame.columns}; the first had {first.columns}")
        yield frame


def _write_parquet(frames: Iterable[pl.DataFrame], draft: Path) -> None:
    # polars cannot append to a Parquet file, so the frames wait on disk beside it.
    parts = []
    for position, frame in enumerate(_alike(frames)):
        parts.append(draft.with_name(str(position)))
        frame.write_parquet(parts[-1], compression="lz4", statistics=False)
    scans = [pl.scan_parquet(part, glob=False) for part in parts]
    pl.concat(scans, how="vertical_relaxed").sink_parquet(draft, metadata={VERBATIM_KEY: "1"})
