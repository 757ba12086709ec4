import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from tables import history, remarks_on

from nswhittle.service.errors import Invalid
from nswhittle.service.files.table import column_of
from nswhittle.service.schemas.reading import Remembered
from nswhittle.service.traces.calendar import Calendar
from nswhittle.service.traces.doubts import Remarks

TOP = ["step", "arm", "state", "action"]
LONDON, INDIA = ZoneInfo("Europe/London"), ZoneInfo("Asia/Kolkata")


def log(steps, *more):
    return [
        [*TOP, *more[:1]],
        *([step, "a", "up", at % 2, *(each[at] for each in more[1:])] for at, step in enumerate(steps)),
    ]


def calendar(labels, more=0, **reading):
    return Calendar(dict(enumerate(map(str, labels), 1)), len(labels) + more, Remembered(**reading))


def after(start, count, **length):
    return [start + at * timedelta(**length) for at in range(count)]


def jittered(starts, most):
    chance = random.Random(0)
    return [[start + timedelta(chance.randint(*most)) for start in starts] for _ in range(20)]


SERIES = {
    "own weeks": [range(10, 40)],
    "from 0": [range(6)],
    "words": [[f"Week {week}" for week in range(3, 9)]],
    "fiscal years": [[f"FY{year}-{(year + 1) % 100:02}" for year in range(2008, 2014)]],
    "fiscal quarters": [[f"{year}/{year - 1999} Q{quarter}" for year in (2016, 2017) for quarter in (1, 2, 3, 4)]],
    "years as dates": [[date(year, 1, 1) for year in range(2015, 2020)]],
    "sunday weeks": [[f"2024SunW{week}" for week in range(3, 9)]],
    "serials": [range(45663, 45700, 7)],
    "four hours in India": [after(datetime(2025, 3, 3, tzinfo=INDIA), 15, hours=4)],
    "four hours over a change of clocks": [after(datetime(2025, 3, 29, tzinfo=LONDON), 15, hours=4)],
    "midnight over a change of clocks": [after(datetime(2025, 3, 27, tzinfo=LONDON), 8, days=1)],
    "23:00 UTC in spring": [[at.astimezone(LONDON) for at in after(datetime(2025, 3, 27, 23, tzinfo=UTC), 8, days=1)]],
    "23:00 UTC in autumn": [[at.astimezone(LONDON) for at in after(datetime(2025, 10, 22, 23, tzinfo=UTC), 8, days=1)]],
    "any working day": jittered(after(date(2025, 1, 6), 8, weeks=1), (0, 4)),
    "about the 1st": jittered([date(2025, month, 1) for month in range(1, 9)], (-3, 3)),
}


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
@pytest.mark.parametrize("series", SERIES.values(), ids=SERIES)
def test_each_rows_own_cell_names_its_step_again(series, zone, tmp_path):
    rows = [TOP, *([step, arm, "up", at % 2] for arm, steps in enumerate(series) for at, step in enumerate(steps))]
    named = calendar(history(tmp_path, rows, timezone=zone).labels, timezone=zone)
    for steps in series[:3]:
        for number, cell in enumerate(map(str, steps), 1):
            if cell in ("2025-03-27 23:00:00+00:00", "2025-03-28 23:00:00+00:00") and not zone:  # steps of one day
                with pytest.raises(Invalid, match="is in UTC"):
                    named.step(cell)
            else:
                assert named.step(cell) == number


@pytest.mark.parametrize(
    ("labels", "text", "step"),
    [
        (["2025-01-06", "2025-01-13", "2025-01-20"], "2025-01-10", 1),
        (["2025-01-06", "2025-01-13", "2025-01-20"], "26 Jan 2025 23:00", 3),
        (["2025-01-06", "2025-01-13", "2025-01-20"], "10/01/2025", 1),
        (["2025-01-10", "2025-01-17", "2025-01-24"], "2025-W03", 2),
        (["2025-01-06", "2025-01-13", "2025-01-20"], "2", 2),
        (["2025-01-06T09:00:00Z", "2025-01-13T09:00:00Z"], "2025-01-13", 2),
        (["2025-W02", "2025-W04"], "2025-01-19", 1),
        (["2025SunW02", "2025SunW03"], "2025-01-12", 2),
        (["2024-Q4", "2025-Q1"], "2024-12-31", 1),
        (["2023", "2024"], "2023-11-30", 1),
        (["2023", "2024"], "2", 2),
        (["2025-03-02 18:30:00", "2025-03-02 22:30:00"], "2025-03-03T04:00+05:30", 2),
        (["2025-03-03 00:00:00+05:30", "2025-03-03 04:00:00+05:30"], "2025-03-03 05:00", 2),
        (["0 (am)", "0 (pm)", "1 (am)"], "0 (PM)", 2),
    ],
)
def test_date_belongs_to_the_step_that_it_falls_in(labels, text, step):
    assert calendar(labels).step(text) == step


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (["2025-01-06", "2025-01-13"], "2025-01-05"),
        (["2025-01-06", "2025-01-13"], "2025-01-20"),
        (["2025-01-06", "2025-01-13"], "2025-01"),
        (["2025-03-03 00:00:00", "2025-03-03 04:00:00"], "2025-03-03"),
        (range(10, 40), "3"),
        (range(10, 40), "2025-01-06"),
        (range(10, 40), "soon"),
    ],
)
def test_text_that_names_no_one_step_is_refused(labels, text):
    with pytest.raises(Invalid, match=r"^(?!row)[^-]"):
        calendar(labels).step(text)


def test_numbers_are_counted_on():
    assert [calendar([10, 12], more=1).name(step) for step in (2, 3, 4)] == ["12", "14", "16"]
    assert (calendar(["2022/23", "2023/24"]).name(3), calendar(["2025-01-06"]).name(2)) == ("2024/25", "2")


def test_zone_counts_even_where_every_time_is_midnight_in_utc(tmp_path):
    rows = log([f"2025-01-0{day}T00:00:00Z" for day in (6, 7, 8)])
    assert history(tmp_path, rows, timezone="America/New_York").receipt.first_step == "2025-01-05"
    assert (
        history(tmp_path, log(["2025-01-06", "2025-01-07"]), timezone="America/New_York").receipt.first_step
        == "2025-01-06"
    )


def test_extra_visit_does_not_move_the_cut_onto_the_schedule(tmp_path):
    chance = random.Random(1)
    days = [
        [0, chance.randint(120, 230), *(365 * year + chance.randint(-60, 60) for year in (1, 2, 3))] for _ in range(15)
    ]
    rows = [TOP, *([day, arm, "up", at % 2] for arm, visits in enumerate(days) for at, day in enumerate(visits))]
    trace = history(tmp_path, rows, period="365").trace
    assert (trace.step_labels, trace.transition_count) == (["0", "365", "730", "1095"], 45)


def test_fractions_need_a_period_which_may_be_one_too(tmp_path):
    rows = log([0, 0.52, 0.97, 1.4999, 10.0419 - 8])
    assert remarks_on(history, tmp_path, rows)[0].ask.option == "period"
    assert history(tmp_path, rows, period="0.5").trace.steps.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("year", ["2022", "FY2022", "2022/23"])
@pytest.mark.parametrize("months", [[11, 12, 1, 2], ["Nov", "Dec", "Jan", "Feb"]])
def test_fiscal_years_months_follow_the_rows_or_are_asked_about(year, months, tmp_path):
    rows = log(months, "fiscal year", [year] * 4)
    assert history(tmp_path, rows, "year=fiscalyear").labels == ["2022-11", "2022-12", "2023-01", "2023-02"]
    by_number = [rows[0], *rows[3:], *rows[1:3]]
    assert remarks_on(history, tmp_path, by_number, "year=fiscalyear")[0].ask.option == "year_starts"
    assert history(tmp_path, by_number, "year=fiscalyear", year_starts="4").receipt.first_step == "2022-11"


@pytest.mark.parametrize("slots", [[1, 2, 10], ["wake", "lunch", "bed"], ["8:00 am", "12:30", "9 pm"]])
def test_slots_cut_each_day_in_their_order(slots, tmp_path):
    rows = log([day for day in ("2025-01-06", "2025-01-07") for _ in slots], "part", slots * 2)
    rows += [[day, "b", "up", 0, slot] for day, *_, slot in rows[2:]]
    assert remarks_on(history, tmp_path, rows)[0].choices[0].value == "slot=part"
    found = history(tmp_path, [rows[0], *rows[7:], *rows[1:7]], "slot=part")
    assert (found.labels[:3], found.receipt.transitions) == ([f"2025-01-06 ({slot})" for slot in slots], 9)


def test_rows_of_one_day_are_merged_like_those_of_one_period(tmp_path):
    rows = [TOP, [20240105, "a", "low", 0], [20240207, "a", "high", 0], [20240207, "a", "low", 1]]
    trace = history(tmp_path, rows, period="1mo").trace
    assert ([trace.state_names[state] for state in trace.states], trace.actions.tolist()) == (["low", "high"], [0, 1])


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (["2081-02-22", "2081-02-29"], "February has no such day, and only Gregorian dates are read"),
        (["2016-12-30", "2016-13-02"], "no 13th month"),
        (["2567-01-01", "2567-01-08"], "another calendar"),
    ],
)
def test_other_calendars_are_named_as_the_cause(steps, words, tmp_path):
    assert words in remarks_on(history, tmp_path, log(steps))[0].message


@pytest.mark.parametrize(
    ("cells", "first", "last"),
    [
        (["Januar 2024", "Februar 2024", "März 2024"], "2024-01", "2024-03"),
        (["juin 2024", "juil. 2024", "août 2024"], "2024-06", "2024-08"),
        (["27 de enero de 2025", "3 de febrero de 2025"], "2025-01-27", "2025-02-03"),
        (["w/c 13/01/2025", "w/c 20/01/2025"], "2025-01-13", "2025-01-20"),
        (["令和7年1月6日", "令和7年1月13日"], "2025-01-06", "2025-01-13"),
        (["2025-01-06", "45670", "2025-01-20"], "2025-01-06", "2025-01-20"),
        (["2025-03-08 22:00 EST", "2025-03-09 22:00 EDT"], "2025-03-08", "2025-03-09"),
        (["Mo, 13.01.2025", "Mo, 20.01.2025"], "2025-01-13", "2025-01-20"),
        (["01/06/2025 - 01/12/2025", "01/13/2025 - 01/19/2025"], "2025-01-06", "2025-01-13"),
        (["२०२५-०३", "२०२५-०४"], "2025-03", "2025-04"),
        (["set 1", "set 2"], "1", "2"),
    ],
)
def test_steps_in_other_words(cells, first, last, tmp_path):
    receipt = history(tmp_path, log(cells)).receipt
    assert (receipt.first_step, receipt.last_step, receipt.steps) == (first, last, len(cells))


def test_month_of_a_fiscal_year_is_not_taken_for_a_day(tmp_path):
    assert remarks_on(history, tmp_path, log(["Dec 2022/23", "Jan 2022/23"]))[0].code == "not_a_step"


@pytest.mark.parametrize(
    ("header", "cells", "last"),
    [("trimestre", [3, 4], "2024-Q4"), ("period", ["Q3", "Q4"], "2024-Q4"), ("semana", [3, 4], "2024-W04")],
)
def test_number_beside_a_year_counts_what_its_words_say(header, cells, last, tmp_path):
    rows = [[header, *TOP[1:], "year"], *log(cells, "year", [2024, 2024])[1:]]
    assert history(tmp_path, rows, f"step={header} year=year").receipt.last_step == last


def test_terms_follow_one_another_over_new_year(tmp_path):
    rows = [["term", *TOP[1:], "year"], *log([1, 2, 3] * 2, "year", [2023] * 3 + [2024] * 3)[1:]]
    assert history(tmp_path, rows, "step=term year=year").receipt.transitions == 5


@pytest.mark.parametrize(("period", "months"), [("3mo", 3), ("6mo", 6), ("1y", 12), ("2y", 24)])
def test_visits_due_at_the_start_of_a_period_are_not_cut_in_two(period, months, tmp_path):
    due = [date(2015 + month // 12, month % 12 + 1, 1) for month in range(0, 6 * months, months)]
    series = jittered(due, (-20, 20))
    rows = [TOP, *([day, arm, "up", at % 2] for arm, days in enumerate(series) for at, day in enumerate(days))]
    found = history(tmp_path, rows, period=period)
    assert (found.receipt.steps, found.receipt.transitions) == (6, 100)
    assert [calendar(found.labels).step(str(day)) for day in series[0]] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("named", "text", "code", "step"),
    [
        (calendar([f"2025-W{week}" for week in range(10, 40)]), "12", "wrong_step", 12),
        (calendar([f"2025-{month:02}" for month in range(4, 13)]), "month 6", "wrong_step", 6),
        (calendar([f"2025-W{week:02}" for week in range(1, 9)]), "6", None, 6),
        (calendar(["2025-01-06", "2025-01-13"], more=2), "2025-01-24", "undated_step", 3),
        (calendar(["2025-01", "2025-02"], more=2), "2025-04-30", "undated_step", 4),
    ],
)
def test_step_that_can_only_be_guessed_is_a_doubt(named, text, code, step):
    found = named.steps_in(column_of(pl.Series("step", [text]), np.array([2])), remarks := Remarks())
    assert (found.tolist(), [doubt.code for doubt in remarks.doubts]) == ([step], [code] * bool(code))
