"""Files that are easily misread. Each is read rightly, or stopped with a choice that makes it so."""

import io
from datetime import date, time

import pytest
import xlsxwriter
from tables import as_text, as_workbook, edited, history, remarks_on, saved, sheet

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.preview import preview
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.review import reviewed
from nswhittle.service.traces.sheets import read_sheet

TOP = ["step", "arm", "state", "action"]
STATES = ["lapsed", "engaged"]


def log(steps, arms="abc", action=lambda row: row % 2):
    slots = [(step, arm) for arm in arms for step in steps]
    return [TOP, *([step, arm, STATES[row % 3 % 2], action(row)] for row, (step, arm) in enumerate(slots))]


def settled(folder, content, read=read_history, columns="", **options):
    """The codes of the remarks met, and the result, when each is answered with its first choice."""
    path, codes = saved(folder, as_text(content) if isinstance(content, list) else content), []
    reading = Reading.from_text(columns.split(), **options)
    while (review := reviewed(lambda how: read(path, how), reading)).remarks and len(codes) < 5:
        [first, *_] = review.remarks
        assert "--" not in first.message + first.choices[0].label
        codes.append(first.code)
        reading = reading.answered(first.choices[0].option, first.choices[0].value)
    return codes, review.result


def as_sheet(path, reading):
    found = read_sheet(path, reading, states=STATES)
    found.remarks.settle(reading.accept)
    return found.observations


def test_like_errors_are_one_remark_with_a_count_and_a_choice(tmp_path):
    rows = [[*row[:2], "DNA" if at % 2 else row[2], row[3]] for at, row in enumerate(log(range(20)))]
    [fault] = remarks_on(history, tmp_path, rows, states=STATES)
    assert (fault.code, fault.column, fault.cells, fault.count, fault.rows[:2]) == (
        "not_a_state",
        "state",
        ["DNA"],
        30,
        [2, 4],
    )
    assert (fault.is_doubt, fault.choices[0].option, fault.choices[0].value) == (False, "missing", "DNA")


def test_review_shows_the_result_beside_its_doubts_and_goes_on_once_all_are_overruled(tmp_path):
    path = saved(tmp_path, "arm,state,dnc,Eligable\na,lapsed,x,no\n")
    review = reviewed(lambda how: as_sheet(path, how), Reading())
    keys = [doubt.key for doubt in review.remarks]
    assert (len(keys), review.result["arm"], review.reading.accept) == (2, ["a"], False)
    assert not reviewed(lambda how: as_sheet(path, how), Reading(), keys[:1]).reading.accept
    assert reviewed(lambda how: as_sheet(path, how), Reading(), keys).reading.accept


@pytest.mark.parametrize(
    ("header", "cells", "columns"),
    [
        ("do_not_call", ["true", "false"], "eligible=do_not_call"),
        ("Do Not Contact", ["Y", ""], ""),
        ("DNC", ["x", ""], ""),
        ("dnc", ["2025-01-02", ""], "eligible=dnc"),
        ("Opt-out date", ["03/04/2025", ""], ""),
        ("unsubscribed_at", ["2025-03-04 10:00:00", "NULL"], ""),
        ("Withdrawn", ["12 Mar 2024", ""], ""),
    ],
)
def test_opt_outs_are_doubted_until_named_and_then_obeyed(header, cells, columns, tmp_path):
    rows = [["arm", "state", header], ["a", "lapsed", cells[0]], ["b", "lapsed", cells[1]]]
    codes, found = settled(tmp_path, rows, as_sheet, columns)
    assert (codes, [bool(flag) for flag in found["opted_out"]]) == (["negative_column"], [True, False])
    assert "eligible" not in found


def test_header_that_says_the_opposite_of_its_role_is_doubted(tmp_path):
    for role, header in (("opted_out", "consent"), ("eligible", "unavailable"), ("was_activated", "not_called")):
        [doubt] = remarks_on(sheet, tmp_path, f"arm,state,{header}\na,lapsed,yes\nb,lapsed,no", f"{role}={header}")
        assert doubt.code == "negative_column"
    assert sheet(tmp_path, "arm,state,do not call\na,lapsed,no\n") == {"arm": ["a"], "state": ["lapsed"]}


def test_column_left_unread_plays_no_role_and_raises_no_doubt(tmp_path):
    text = "arm,state,Weight,Eligable\na,lapsed,70,no\n"
    assert sheet(tmp_path, text, actions=["call"], unread=["weight", "eligable"]) == {"arm": ["a"], "state": ["lapsed"]}
    assert sheet(tmp_path, text, "eligible=eligable", unread=["eligable"])["eligible"] == [False]


def workbook(change):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        page = book.add_worksheet()
        for row, cells in enumerate([["arm", "state", "group"], *([arm, "lapsed"] for arm in "abcd")]):
            page.write_row(row, 0, cells)
        change(page, book.add_format)
    return content.getvalue()


def test_merged_cell_holds_for_each_row_that_it_spans(tmp_path):
    def merge(page, _):
        page.merge_range("C2:C3", "north")
        page.merge_range("C5:C9", "south")

    assert sheet(tmp_path, workbook(merge))["group"] == ["north", "north", None, "south"]


def test_hidden_rows_are_counted_and_may_be_left_out(tmp_path):
    content = workbook(lambda page, _: [page.set_row(row, options={"hidden": True}) for row in (1, 3, 50)])
    [doubt] = remarks_on(sheet, tmp_path, content)
    assert (doubt.code, doubt.count, doubt.rows) == ("hidden_rows", 2, [2, 4])
    assert settled(tmp_path, content, as_sheet)[1]["arm"] == ["b", "d"]
    assert sheet(tmp_path, content, hidden_rows="read")["arm"] == list("abcd")


def test_workbooks_times_eastern_dates_and_long_numbers_keep_what_they_show(tmp_path):
    def fill(page, style):
        page.write_row("D1", ["at", "born"])
        page.write_datetime("D2", time(9, 30), style({"num_format": "hh:mm"}))
        page.write_datetime("E2", date(2025, 1, 6), style({"num_format": 31}))
        page.write_number("A2", 7)

    content = edited(workbook(fill), lambda part: part.replace(b'"A2"><v>7<', b'"A2"><v>12345678901234567891<'))
    found = read_sheet(saved(tmp_path, content), Reading(), states=STATES)
    assert found.observations["arm"][0] == "12345678901234567891"
    assert found.others.select("at", "born").row(0) == ("09:30", "2025-01-06")
    rounded = as_workbook({"Log": log(range(3), [1.2345678901234567e19, "b"])})
    assert "rounded" in remarks_on(history, tmp_path, rounded)[0].message


def test_only_the_rows_asked_for_are_read(tmp_path):
    text = (
        "arm,state,ReviewState,site\na,junk,rejected,1\nb,lapsed,approved,1\nc,lapsed,Approved,2\nd,lapsed,edited,1\n"
    )
    assert sheet(tmp_path, text, where=["reviewstate=approved", "reviewstate=edited", "site=1"])["arm"] == ["b", "d"]
    codes, found = settled(tmp_path, text.replace("junk", "lapsed"), as_sheet)
    assert (codes, found["arm"]) == (["rejected_rows"], ["b", "c"])
    for where, message in (("site=3", "no row has"), ("ward=1", "no column")):
        with pytest.raises(Invalid, match=message):
            sheet(tmp_path, text, where=[where])


@pytest.mark.parametrize("units", [",,(USD)", ",,kg/m2", "id,text,dollars", "#id,#status,#value+usd", "[-],[-],[$]"])
def test_row_of_units_is_left_out_and_money_is_a_number(units, tmp_path):
    text = f'arm,state,spend\n{units}\np1,lapsed,$66.5\np2,lapsed,"$1,200"\n'
    assert sheet(tmp_path, text, features=["spend"])["features"] == {"spend": [66.5, 1200]}


@pytest.mark.parametrize("first", ["ann,Lapsd,3", "ann,Lapsd,", "id,lapsed,", ",lapsed,old", "ann,,old"])
def test_first_row_with_a_slip_is_not_taken_for_units(first, tmp_path):
    text = f"arm,state,age\n{first}\np1,engaged,1\np2,engaged,2\n"
    if first == "id,lapsed,":
        assert sheet(tmp_path, text, features=["age"])["arm"] == ["id", "p1", "p2"]
    else:
        assert remarks_on(sheet, tmp_path, text, features=["age"])[0].rows == [2]


def test_own_codes_for_yes_and_no_reach_eligible_and_never_make_all_rows_alike(tmp_path):
    rows = [
        [*row, "eligible" if not at else 1 + (at > 3)]
        for at, row in enumerate(log(range(4), action=lambda row: 1 + row % 3 // 2))
    ]
    codes, found = settled(tmp_path, rows, yes="2")
    assert (codes, found.receipt.activations, found.trace.eligible.sum()) == (["one_answer"], 4, 9)
    assert sheet(tmp_path, "arm,state,eligible\na,lapsed,1\nb,lapsed,0", yes="2", no="1")["eligible"] == [True, False]


def test_log_of_only_the_chosen_arms_is_stopped(tmp_path):
    for rows in ([row[:3] for row in log(range(5))], log(range(5), action=lambda _: 1)):
        assert "rows for resting arms are needed" in remarks_on(history, tmp_path, rows)[0].message


def test_next_state_adds_each_arms_last_transition_and_must_agree_with_the_next_row(tmp_path):
    rows = [[*TOP, "next_state"], [1, "a", "up", 1, "down"], [2, "a", "down", 0, "gone"], [1, "b", "up", 0, "up"]]
    found = history(tmp_path, rows)
    assert (found.receipt.transitions, found.trace.state_names) == (3, ["down", "gone", "up"])
    [doubt] = remarks_on(history, tmp_path, [*rows, [2, "b", "down", 0, ""]])
    assert (doubt.code, doubt.rows) == ("next_state", [4])


@pytest.mark.parametrize("header", ["outcome", "steps after", "post_score"])
def test_unread_outcome_beside_the_state_is_doubted(header, tmp_path):
    rows = [[*TOP, header], *([step, "a", 0, step % 2, 600 * (step % 2)] for step in range(6))]
    codes, found = settled(tmp_path, rows, bands="still=0,active=250")
    assert (codes, found.trace.states.tolist()) == (["outcome_column"], [-1, 0, 1, 0, 1, 0, 1])


def test_event_is_read_at_the_end_of_its_spell(tmp_path):
    text = "arm,start,stop,action,event\na,0,3,1,1\na,3,5,0,0\nb,0,4,0,1\n"
    codes, found = settled(tmp_path, text, columns="step=start state=event")
    assert (codes, found.trace.steps[found.trace.states == 1].tolist()) == (["outcome_column"], [3, 4])


@pytest.mark.parametrize(
    ("cells", "known", "eligible"),
    [
        ("yes,yes,", "ab", [True, True, None]),
        ("yes,,", "a", [True, None, None]),
        ("yes,yes,", "abc", [True, True, None]),
        ("yes,,", "abc", [True, False, False]),
        ("x,x,", "ab", [True, True, False]),
    ],
)
def test_blank_bars_an_arm_only_in_a_column_of_ticks(cells, known, eligible, tmp_path):
    rows = [
        ["arm", "state", "eligible"],
        *([arm, "lapsed", cell] for arm, cell in zip("abc", cells.split(","), strict=True)),
    ]
    assert sheet(tmp_path, rows, known=known)["eligible"] == eligible


def test_newcomers_blank_is_no_activation_and_a_sheet_needs_some_state(tmp_path):
    assert sheet(tmp_path, "arm,state,was_activated\na,lapsed,no\nb,lapsed,", known="a")["was_activated"] == [
        False,
        None,
    ]
    assert remarks_on(sheet, tmp_path, "arm,state\na,\nb,?")[0].code == "no_states"


@pytest.mark.parametrize("write", [as_text, lambda rows: as_workbook({"Log": rows})], ids=["csv", "excel"])
def test_preview_sees_through_a_broken_header_a_repeat_of_it_and_a_word_among_scores(write, tmp_path):
    top = ["Patient", "Week", "Pain\n(0 to 100)", "Called", "PatientID"]
    rows = [[f"Ann {'ABCD'[row % 4]}", row // 4, f"{row * 2}%", row % 2, f"P{row % 4}"] for row in range(40)]
    rows[5][2], rows[9][2] = "DNA", "850%"
    path = saved(tmp_path, write([top, *rows[:20], top, *rows[20:]]))
    seen = preview(path, Reading())
    pain = seen.columns[2]
    assert (seen.rows, pain.header, pain.kind, pain.odd, pain.missing) == (
        40,
        "Pain (0 to 100)",
        "numbers",
        ["DNA"],
        ["850"],
    )
    assert seen.guess.columns == {"arm": "PatientID", "step": "Week", "action": "Called", "state": pain.header}
    codes, found = settled(
        tmp_path,
        path.read_bytes(),
        lambda path, how: read_history(path, seen.guess.model_copy(update={"missing": how.missing})),
    )
    assert (codes, found.receipt.rows) == (["not_a_state", "far_number"], 40)


@pytest.mark.parametrize("write", [as_text, lambda rows: as_workbook({"Log": rows})], ids=["csv", "excel"])
def test_file_without_a_header_keeps_its_first_row(write, tmp_path):
    path = saved(tmp_path, write([[STATES[row % 2], f"p{row}"] for row in range(5)]))
    guess = preview(path, Reading(), kind="sheet", states=STATES).guess
    assert as_sheet(path, guess)["arm"] == ["p0", "p1", "p2", "p3", "p4"]


def test_preview_finds_a_historys_actions(tmp_path):
    named = log(range(4), action=lambda row: ["none", "Patch", "patch ", "rebuild", "Patch"][row % 5])
    ticked = [[*TOP[:3], "called", "visited", "smoker"], *([*row[:3], row[3], 0, 1] for row in log(range(4))[1:])]
    for rows, actions in ((named, ["Patch", "rebuild"]), (ticked, ["called", "visited"]), (log(range(4)), [])):
        assert preview(saved(tmp_path, as_text(rows)), Reading()).actions == actions
