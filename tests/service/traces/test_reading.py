from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from tables import HEADER, ROWS, as_text, rows_of, saved

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.reading import read_trace
from nswhittle.service.traces.sheets import read_sheet

ROOT = Path(__file__).parents[3]
BUSES = ROOT.parent / "shared/data/bus_engines.csv"
TOP = "step,arm,state,action\n"


@pytest.mark.skipif(not BUSES.exists(), reason="the bus log is not here")
def test_bus_log_has_its_published_counts_in_seven_bands_and_in_78():
    named = read_trace(BUSES)
    banded = read_trace(pl.read_csv(BUSES).with_columns(state=pl.col("miles") // 5000))
    for trace in (named, banded):
        counts = len(trace.steps), len(trace.arm_names), trace.step_count, trace.transition_count
        assert (*counts, trace.activation_count) == (15_568, 162, 128, 15_406, 124)
    assert named.state_names == ["0-50k", "50-100k", "100-150k", "150-200k", "200-250k", "250-300k", "300k+"]
    assert banded.state_names == [str(band) for band in range(78)]


def test_given_states_fix_the_order_and_match_exactly_before_loosely(tmp_path):
    path = saved(tmp_path, TOP + "1,a,B,0\n2,a,b,0\n3,a, UP ,0\n4,a,,0\n5,a,NA,0\n6,a,2.0,0\n7,a,null,0")
    trace = read_trace(path, states=["up", "b", "unused", "B", "2", "NA"])
    assert trace.states.tolist() == [3, 1, 0, -1, 5, 4, -1]
    assert trace.transition_count == 3
    with pytest.raises(Invalid, match=r'row 4: state "UP" is not one of the states: b, 2;'):
        read_trace(path, states=["b", "2"])


def test_numeric_states_sort_by_value(tmp_path):
    path = saved(tmp_path, TOP + '1,a,10,0\n2,a,-1,0\n3,a,"2,5",0\n4,a,10.0,0\n')
    assert read_trace(path).state_names == ["-1", "2.5", "10"]


def test_rows_that_differ_for_one_arm_and_step_are_both_named(tmp_path):
    with pytest.raises(Invalid, match=r'rows 2 and 4: arm "a" at step "1" has action "0" and also "yes"'):
        read_trace(saved(tmp_path, TOP + "1,a,up,0\n1,b,up,0\n1,a,UP,yes\n"))


def test_empty_action_beside_written_rests_is_refused(tmp_path):
    with pytest.raises(Invalid, match="row 4: the action cell is empty"):
        read_trace(saved(tmp_path, TOP + "1,a,up,0\n2,a,up,1\n3,a,up,\n"), accept=False)


def test_columns_map_other_headers(tmp_path):
    path = saved(tmp_path, as_text([["Week", "Patient ID", "state", "action", "arm"], *ROWS]))
    assert rows_of(read_trace(path, columns={"step": "week", "arm": "patient_id", "group": "arm"})) == ROWS
    with pytest.raises(Invalid, match='no role "who"'):
        read_trace(path, columns={"who": "arm"})


def test_arm_keeps_its_latest_group_and_features(tmp_path):
    text = "step;arm;state;action;group;age\n2;a;0;0;new;1.030,5\n1;a;0;0;old;29\n3;a;0;0;;\n1;b;0;0;;n/a\n"
    trace = read_trace(saved(tmp_path, text), features=["age"])
    assert (trace.group_names, trace.groups.tolist()) == (["new", "old"], [0, -1])
    np.testing.assert_array_equal(trace.features, [[1030.5], [np.nan]])


def test_pandas_frame_reads_like_the_file():
    frame = pd.DataFrame(ROWS, columns=HEADER).astype({"step": "datetime64[ns]", "action": int, "state": "category"})
    assert rows_of(read_trace(frame)) == rows_of(read_trace(frame.set_index(["step", "arm"]))) == ROWS
    mixed = pd.DataFrame({"step": 1, "arm": [7, "x"], "state": [1, None], "action": [True, False]})
    assert rows_of(read_trace(mixed)) == [["1", "7", "1", "1"], ["1", "x", None, "0"]]


def test_example_week_follows_the_example_log():
    log = read_trace(ROOT / "examples/calls.csv")
    week = read_sheet(ROOT / "examples/this-week.csv", Reading(), states=log.state_names).observations
    assert week["arm"] == log.arm_names
    assert week["was_activated"] == log.actions[log.steps == log.steps[-1]].astype(bool).tolist()
