import pytest
from tables import STATES, as_text, as_workbook, saved

from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.sheets import read_sheet


def read_observations(path, columns={}, **cohort):  # noqa: B006
    return read_sheet(path, Reading(columns=columns), **cohort).observations


WEEK = [
    ["This week"],
    ["Patient", "State", "Was Activated", "eligible", "group", "Age", "note"],
    ["z9", " Lapsed", "yes", "", "north", 41.5, "moved"],
    [],
    ["007", "", "", False, "", "", ""],
    ["Total", "", 1, "", "", "", ""],
]


@pytest.mark.parametrize("content", [as_text(WEEK), as_workbook({"Week": WEEK})], ids=["csv", "excel"])
def test_spreadsheet_becomes_the_columns_of_a_step(content, tmp_path):
    assert read_observations(saved(tmp_path, content), states=STATES, features=["age"], columns={"arm": "patient"}) == {
        "arm": ["z9", "007"],
        "state": ["lapsed", None],
        "was_activated": [True, False],
        "eligible": [True, False],
        "group": ["north", None],
        "features": {"age": [41.5, None]},
    }


def test_absent_columns_are_left_out(tmp_path):
    path = saved(tmp_path, "arm,state\na,lapsed\n")
    assert read_observations(path, states=STATES, features=["age"]) == {"arm": ["a"], "state": ["lapsed"]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,lapsed\nb,lapsed\n\n a,engaged", 'rows 2 and 5: arm "a" is listed twice'),
        ("a,lapsed\nb,Lapsd", 'row 3: state "Lapsd" is not one of the states: engaged, lapsed'),
        (",lapsed", "row 2: the arm cell is empty"),
        ("a,lapsed\nPrinted on Monday", "row 3.*1 cell"),
        ('a,lapsed,"1,234"', "row 2.*decimal comma or a thousands comma"),
        ("a,lapsed,inf", "row 2.*not a finite number"),
        ("a,\x1b[31m", r'state "\\x1b\[31m"'),
    ],
)
def test_mistake_is_reported_by_row(rows, message, tmp_path):
    with pytest.raises(Invalid, match=message):
        read_observations(saved(tmp_path, "arm,state,age\n" + rows), states=STATES, features=["age"])
