import random
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from nswhittle.service.errors import Invalid
from nswhittle.service.traces.reading import read_trace


def read(steps, arms="a", **options):
    frame = pl.DataFrame({"step": [str(step) for step in steps]})
    return read_trace(
        frame.with_columns(arm=pl.Series(list(arms)) if arms != "a" else pl.lit("a"), state=0, action=0), **options
    )


def days(*offsets):
    return "|".join(str(date(2024, 1, 1) + timedelta(offset)) for offset in offsets)  # 2024 began on a Monday


@pytest.mark.parametrize(
    ("steps", "periods", "last_gap"),
    [
        ("8|9|10|12", [0, 1, 2, 4], "11"),
        ("-1|0|2.0", [0, 1, 3], "1"),
        ("10|20|30|50", [0, 1, 2, 4], "40"),
        ("2019|2020|2022", [0, 1, 3], "2021"),
        ("Week 9|week 10|Week 12", [0, 1, 3], "11"),
        ("202311|202312|202401|202403", [0, 1, 2, 4], "2024-02"),
        ("202352|202401|202403", [0, 1, 3], "2024-W02"),
        ("20234|20241|20243", [0, 1, 3], "2024-Q2"),
        ("20240130|20240131|20240201|20240203", [0, 1, 2, 4], "2024-02-02"),
        ("2023-12|2024-01|2024-03", [0, 1, 3], "2024-02"),
        ("12/2023|1/2024|3/2024", [0, 1, 3], "2024-02"),
        ("Dec-23|Jan-24|March 2024", [0, 1, 3], "2024-02"),
        ("Feb|March|may", [0, 1, 3], "April"),
        ("2020-W52|2020-W53|2021-W01|2021W03", [0, 1, 2, 4], "2021-W02"),
        ("2023-Q4|Q1 2024|2024Q3", [0, 1, 3], "2024-Q2"),
        ("2024-01-01|2024-02-01|2024-03-01|2024-05-01", [0, 1, 2, 4], "2024-04"),
        ("2024-01-31|2024-02-29|2024-03-31|2024-05-31", [0, 1, 2, 4], "2024-04"),
        ("2023-01-30|2023-02-28|2023-03-30|2023-05-30", [0, 1, 2, 4], "2023-04"),
        ("2024-01-01|2024-02-05|2024-03-04|2024-05-06", [0, 1, 2, 4], "2024-04"),
        ("2024-04-01|2024-05-01|2024-05-31|2024-07-01|2024-09-02", [0, 1, 2, 3, 5], "2024-08"),
        ("2021-01-01|2022-01-01|2024-01-01", [0, 1, 3], "2023"),
        (days(0, 7, 21), [0, 1, 3], "2024-01-15"),
        (days(0, 28, 56, 112), [0, 1, 2, 4], "2024-03-25"),
        (days(0, 7, 15, 21, 25, 35, 49), [0, 1, 2, 3, 4, 5, 7], "2024-02-12"),
        (days(0, 1, 2, 4, 5), [0, 1, 2, 4, 5], "2024-01-04"),
        (days(2, 3, 4, 7, 8, 10), [0, 1, 2, 3, 4, 6], "2024-01-10"),
        (days(0, 3, 7, 10, 14, 17, 24), [0, 1, 2, 3, 4, 5, 7], "2024-01-22"),
        ("2024-01-01 09:12|2024-01-02 4:30 PM|2024-01-04T08:00:01", [0, 1, 3], "2024-01-03"),
        ("2024-01-01 11:00 PM|2024-01-02 12:00 AM|2024-01-02 02:00", [0, 1, 3], "2024-01-02 01:00:00"),
        (
            "2024-03-31T01:00+01:00|2024-03-31T03:00+02:00|2024-03-31T05:00+02:00",
            [0, 1, 3],
            "2024-03-31 04:00:00+02:00",
        ),
        ("202401012300|202401020000|202401020200", [0, 1, 3], "2024-01-02 01:00:00"),
        ("1704067200|1704153600|1704326400", [0, 1, 3], "2024-01-03"),
    ],
)
def test_missing_period_is_a_gap_and_no_transition(steps, periods, last_gap):
    trace = read(reversed(steps.split("|")))
    assert trace.steps.tolist() == periods
    assert trace.step_labels[max(set(range(periods[-1])) - set(periods))] == last_gap
    assert (trace.step_count, trace.transition_count) == (len(periods), len(periods) - 2)


@pytest.mark.parametrize(
    "time_of",
    [
        lambda step, chance: date(2024, 1, 1) + timedelta(7 * step + chance.randrange(5)),
        lambda step, chance: date(2024, 1, 1) + timedelta(7 * step + chance.randrange(7)),
        lambda step, chance: datetime(2024, 1, 1, 8) + timedelta(7 * step, chance.randrange(30_000)),
        lambda step, chance: date(2023 + step // 12, step % 12 + 1, chance.randint(1, 28)),
        lambda step, chance: datetime(2024, 1, 1) + timedelta(hours=step, seconds=chance.randint(-200, 200)),
    ],
    ids=["any working day", "any day of the week", "any time of day", "any day of the month", "about hourly"],
)
def test_arms_seen_at_different_times_share_a_period(time_of):
    chance = random.Random(0)
    slots = [(step, f"{arm:02}") for step in range(20) if step != 5 for arm in range(30)]
    trace = read([time_of(step, chance) for step, _ in slots], [arm for _, arm in slots])
    assert trace.steps.tolist() == [step for step, _ in slots]


def test_daily_log_of_arms_that_are_seldom_seen_stays_daily():
    chance = random.Random(0)
    slots = [(day, f"{arm:03}") for day in range(120) for arm in range(200) if chance.random() < 0.05]
    trace = read([days(day) for day, _ in slots], [arm for _, arm in slots])
    assert trace.steps.tolist() == [day for day, _ in slots]


def test_huge_gap_is_cut_short_and_stays_a_gap():
    trace = read([1, 2, 10**17, 10**17 + 1])
    assert len(trace.step_labels) < 200
    assert (trace.transition_count, trace.step_labels[-1]) == (2, str(10**17 + 1))
    many = read([step * 10**6 + offset for step in range(3000) for offset in (0, 1)])
    assert len(many.step_labels) <= 12_000
    assert many.transition_count == 3000


def test_day_or_month_first_is_never_guessed():
    steps = ["01/01/2024", "01/02/2024", "01/03/2024"]
    with pytest.raises(Invalid, match=r'row 2: step "01/02/2024" could be 2024-02-01 or 2024-01-02.*--date-order'):
        read(steps)
    assert read(steps, date_order="dmy").step_labels == ["2024-01", "2024-02", "2024-03"]
    assert read(steps, date_order="mdy").step_labels == ["2024-01-01", "2024-01-02", "2024-01-03"]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("1|2|2.5", 'row 3: step "2.5" is not a step'),
        ("1||3", "row 2: the step cell is empty"),
        ("2024-02-28|2024-02-30", "row 2"),
        ("13/01/2024|01/14/2024", "row 2.*day, month, year"),
        ("24/01/05|24/01/12|24/01/19", "could be"),
        ("1|2024-01-01", "row 2.*same kind"),
        ("Nov|Dec|Jan", "no year"),
        ("Jul|Aug|Sep|Oct|Nov|Dec|Jan|Feb|Mar|Apr|May|Jun", "no year"),
    ],
)
def test_unclear_step_is_refused(steps, message):
    with pytest.raises(Invalid, match=message):
        read(steps.split("|"))
