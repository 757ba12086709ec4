import numpy as np
import pytest
from tables import history, remarks_on, sheet

from nswhittle.service.errors import Invalid
from nswhittle.service.files.amounts import amount_in
from nswhittle.service.traces.rewards import parse_actions

ACTIONS = ["call", "Home visit"]
DONE = [0, 1, 2, 0, 2, 0]
TOP = ["step", "arm", "state"]


def log(columns, done=DONE):
    """Two arms over three steps. Each of `columns` has a cell for each action's code, or for each row."""
    cells = [[each[code] for code in done] if len(each) == 3 else each for each in columns.values()]
    return [
        [*TOP, *columns],
        *([row // 2, "ab"[row % 2], "up", *more] for row, more in enumerate(zip(*cells, strict=True))),
    ]


@pytest.mark.parametrize(
    ("columns", "named", "options"),
    [
        ({"action": ["rest", "call", "Home visit"]}, "", {}),
        ({"action": ["None", " CALL", "home_visit"]}, "", {}),
        ({"action": ["", "Call", "HomeVisit"]}, "", {}),
        ({"action": [0, 1, 2]}, "", {"yes": "1=call,2=home visit"}),
        ({"Work": ["routine", "rang", "home  visit"]}, "action=work", {"yes": "rang=call", "no": "routine"}),
        ({"Call": ["no", "yes", "no"], "home_visit": ["no", "no", "yes"]}, "", {}),
        ({"action:call": ["", "x", ""], "action_home_visit": ["", "", "x"]}, "", {}),
        ({"Rang": [1, 2, 1], "Went": [1, 1, 2]}, "action:call=rang action:homevisit=went", {"yes": "2", "no": "1"}),
    ],
)
def test_actions_are_read_however_they_are_written(columns, named, options, tmp_path):
    found = history(tmp_path, log(columns), named, actions=ACTIONS, **options)
    assert (found.trace.actions.tolist(), list(found.trace.action_names)) == (DONE, ACTIONS)
    assert found.receipt.actions == {"call": 1, "Home visit": 2}


def test_history_without_a_cohort_shows_its_own_actions(tmp_path):
    for columns in ({"action": ["", "call", "visit"]}, {"action:call": [0, 1, 0], "action:visit": [0, 0, 1]}):
        trace = history(tmp_path, log(columns), actions=None).trace
        assert (trace.actions.tolist(), trace.action_names) == (DONE, ("call", "visit"))
    assert history(tmp_path, log({"action": [0, 1, 1]}), actions=None).trace.action_names == ()
    [fault] = remarks_on(history, tmp_path, log({"action": ["routine", "call", "visit"]}), actions=None)
    assert "routine" in [choice.value for choice in fault.choices]


@pytest.mark.parametrize(
    ("columns", "code", "rows"),
    [
        ({"action": ["rest", "call", "letter"]}, "not_an_action", [4, 6]),
        ({"action": ["no", "call", "yes"]}, "not_an_action", [4, 6]),
        ({"action": ["rest", "call", ""]}, "unknown_action", [4, 6]),
        ({"action": ["rest", "call + home visit", "call"]}, "two_actions", [3]),
        ({"call": [0, 1, 1], "home visit": [0, 0, 1]}, "two_actions", [4, 6]),
        ({"call": [0, 1, 0], "home visit": [0, 0, 0], "letter": [0, 0, 1]}, "unread_column", [4, 6]),
        ({"call": [0, 1, 0], "action:letter": [0, 0, 1]}, "not_an_action", []),
        ({"action": ["rest", "call", "call"], "cost:letter": [1, 1, 1]}, "not_an_action", []),
        ({"action": ["rest", "call", "call"], "cost:call": [4, "($3)", 4]}, "bad_cost", [3]),
        ({"action": ["rest", "call", "call"], "cost:call": [4, "TBC", 4]}, "bad_cost", [3]),
        ({"action": ["rest", "call", "call"], "cost:call": [4, 4, 4, "", 4, 4]}, "missing_cost", [5]),
        ({"action": ["rest", "call", "call"], "cost:call": [4, "", "", "", "", ""]}, "missing_cost", [3, 5, 7]),
        ({"action": ["rest", "call", "call"], "weight": [1, -1, 1]}, "not_a_number", [3]),
        ({"action": ["rest", "call", "call"], "barred": ["", "letter", ""]}, "not_an_action", [3]),
        (
            {
                "action": ["rest", "call", "call"],
                "probability:call": [0.5, 0.7, 0.5],
                "probability:home visit": [0.4] * 3,
            },
            "not_a_number",
            [3],
        ),
    ],
)
def test_what_is_no_one_action_is_never_read_as_rest(columns, code, rows, tmp_path):
    assert [(each.code, each.rows) for each in remarks_on(history, tmp_path, log(columns), actions=ACTIONS)] == [
        (code, rows)
    ]


@pytest.mark.parametrize("period", [None, "1"])
def test_two_rows_may_not_give_an_arm_two_actions_in_a_step(period, tmp_path):
    rows = [*log({"action": ["rest", "call", "home visit"]}), [0, "b", "up", "home visit"]]
    with pytest.raises(Invalid, match=r'rows 3 and 8: arm "b" at step "0" has action "call" and also "home visit"'):
        history(tmp_path, rows, actions=ACTIONS, period=period)


def test_costs_weights_and_bars_hold_until_given_again(tmp_path):
    columns = {
        "action": ["rest", "call", "home visit"],
        "Call cost": ["$12,500", "1.200,50 €", "", "", "3", ""],
        "weight": ["", 2, "", "", "", 0.5],
        "barred": ["", "", "call; home visit", "", "none", "Call"],
        "probability:call": [0.25, 0.5, 0, 0.25, 0, ""],
        "probability:Home Visit": [0.25, 0.5, 1, "", 1, ""],
    }
    trace = history(tmp_path, log(columns), actions=ACTIONS).trace
    assert trace.costs[:, 1].tolist() == [12500, 1200.5, 12500, 1200.5, 3, 1200.5]
    assert np.isnan(trace.costs[:, 2]).all()
    np.testing.assert_array_equal(trace.weights, [np.nan, 2, np.nan, 2, np.nan, 0.5])
    assert trace.barred.nonzero()[0].tolist() == [2, 2, 5]
    np.testing.assert_array_equal(trace.probabilities[:, 0], [0.5, 0, 0, 0.75, 0, np.nan])


def test_stacked_sheets_give_each_kind_of_action_to_the_step_before(tmp_path):
    rows = log({"was_activated": ["no", "call", "home visit"]}, [0, 0, *DONE[:4]])
    assert history(tmp_path, rows, actions=ACTIONS).trace.actions.tolist() == [*DONE[:4], 0, 0]


def test_sheet_gives_names_and_leaves_a_plain_yes_to_the_list(tmp_path):
    text = "arm,state,was_activated,cost:call,barred,weight\n"
    text += "a,lapsed,CALL,£4,home visit,\nb,lapsed,yes,5,,2\nc,lapsed,no,6,,"
    assert sheet(tmp_path, text, actions=ACTIONS) == {
        "arm": ["a", "b", "c"],
        "state": ["lapsed"] * 3,
        "was_activated": ["call", True, False],
        "costs": {"call": [4, 5, 6]},
        "barred": [["Home visit"], None, None],
        "weight": [None, 2, None],
    }
    assert sheet(tmp_path, "arm,state,weight,cost:call\na,lapsed,70,1") == {"arm": ["a"], "state": ["lapsed"]}
    ticks = "arm,state,call,home visit\na,lapsed,,x\nb,lapsed,,"
    assert sheet(tmp_path, ticks, actions=ACTIONS)["was_activated"] == ["Home visit", False]
    assert remarks_on(sheet, tmp_path, "arm,state,call\na,lapsed,x", actions=ACTIONS)[0].code == "lacking_column"


@pytest.mark.parametrize(
    ("text", "amount"),
    {
        "$12,500": 12_500,
        "12,500": 12_500,
        "US$ 1,234,567.89": 1_234_567.89,
        "1.200,50 €": 1200.5,
        "1.200 €": 1200,
        "1\u202f200,5 kr": 1200.5,
        "CHF 1'200.50": 1200.5,
        "Rs. 1,20,000/-": 120_000,
        "₹500": 500,
        "12,5": 12.5,
        "0,125": 0.125,
        "1.125": 1.125,
        "100,-": 100,
        "£2.5m": 2_500_000,
        "1.1k": 1100,
        "1e3": 1000,
        "$ -": 0,
    }.items(),
)
def test_amount_is_read_as_people_write_it(text, amount):
    assert amount_in(text) == amount


@pytest.mark.parametrize(
    "text", ["-4", "(500)", "$-3", "12.500", "$12.500", "1,2,3", "12 34", "4 hours", "", "nan", "1e999"]
)
def test_amount_that_is_negative_or_unclear_is_refused(text):
    with pytest.raises(ValueError, match="write"):
        amount_in(text)


def test_amount_follows_the_decimal_mark_of_its_column(tmp_path):
    for cells, costs in ((["12.500", "7,25"], [12_500, 7.25]), (["12.500", "7.25"], [12.5, 7.25])):
        rows = [["arm", "state", "cost:call"], *([arm, "lapsed", cell] for arm, cell in zip("ab", cells, strict=True))]
        assert sheet(tmp_path, rows, actions=ACTIONS)["costs"] == {"call": costs}


def test_flag_gives_each_action_its_cost():
    assert parse_actions(["call=4", "home visit = $1,200", "text"]) == {"call": 4, "home visit": 1200, "text": 1}
    for entries in (["call=-1"], ["call=4,visit=9"], ["call=1", "call=2"]):
        with pytest.raises(Invalid, match="action"):
            parse_actions(entries)
