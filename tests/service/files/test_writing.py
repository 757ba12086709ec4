import csv
import io
import itertools
import re

import polars as pl
import pytest
from tables import HEADER, ROWS, as_text, rows_of, saved

from nswhittle.service.files.writing import csv_chunks, write_table
from nswhittle.service.traces.reading import read_trace
from nswhittle.service.traces.writing import write_trace

NAMES = sorted(
    {"=1+1", "-5", "-5+1", "007", "7", "NA", "A", "Total", "arm", "e\u0308", "ë", "\ufeffa", "＝1", "a\r\nb", "@x"}  # noqa: RUF001
    | {"".join(letters) for size in (1, 2, 3) for letters in itertools.product("a'=\" ,\n\t\xa0#", repeat=size)}
)
AWKWARD = pl.DataFrame({"step": 1, "arm": NAMES, "state": "=up", "action": 0, "index": -0.5, "=header": "+1"})


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_awkward_names_read_back_exactly(format, tmp_path):
    write_table(AWKWARD.iter_slices(300), tmp_path / "out", format)
    trace = read_trace(tmp_path / "out")
    assert (trace.arm_names, trace.state_names) == (NAMES, ["=up"])
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_no_cell_is_a_formula_and_numbers_stay_numbers():
    frame = AWKWARD.with_columns(pl.col("state").cast(pl.Categorical))
    rows = list(csv.reader(io.StringIO(b"".join(csv_chunks(frame.iter_slices(300))).decode(), newline="")))
    assert len(rows) == len(NAMES) + 1
    assert {cell for row in rows for cell in row if cell[0] in "=+-@ \t\r\n"} == {"-5", "-0.5"}


def test_no_cell_is_a_formula_where_excel_splits_on_semicolons(tmp_path):
    names = sorted(["x;=1+1;", "x;'=1", 'x;"@a', "x; +1", "x\n=1", "x;;-a", ";=1", "a;b"])
    write_table([AWKWARD.head(len(names)).with_columns(arm=pl.Series(names))], tmp_path / "out", "csv")
    cells = re.split("[;\n]", (tmp_path / "out").read_text())
    assert [cell for cell in cells if cell.lstrip(' "').startswith(("=", "+", "-", "@"))] == []
    assert read_trace(tmp_path / "out").arm_names == names


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_failed_write_leaves_the_old_file(format, tmp_path):
    def frames():
        yield AWKWARD
        raise ConnectionError

    target = saved(tmp_path, "old")
    with pytest.raises(ConnectionError):
        write_table(frames(), target, format)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("old", [target])


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_written_trace_keeps_its_gaps_and_unseen_states(name, tmp_path):
    rows = [[*ROWS[0][:2], None, *ROWS[0][3:]], *ROWS[1:8], *ROWS[12:]]
    write_trace(read_trace(saved(tmp_path, as_text([HEADER, *rows]))), tmp_path / name)
    trace = read_trace(tmp_path / name)
    assert (rows_of(trace), len(trace.step_labels), trace.step_count) == (rows, 4, 3)
