"""Week numbers: their years have 52 or 53, and a log without the years runs from 52 back to 1."""

from datetime import date

import numpy as np

from nswhittle.core.arrays import Ints
from nswhittle.service.schemas.reading import Length
from nswhittle.service.traces.periods import Periods, on_grid, spacing_of

_WEEKDAYS = ("", "tue", "wed", "thu", "fri", "sat", "sun")
_SAMPLED_ARMS = 200


def week_start(year: int, week: int, first_day: str = "") -> int:
    """Its first day's ordinal. Week 1 holds the 4th of January, whichever day weeks start on."""
    fourth = date(year, 1, 4)
    return fourth.toordinal() - (fourth.weekday() - _WEEKDAYS.index(first_day)) % 7 + 7 * (week - 1)


def week_label(value: int, first_day: str) -> str:
    return f"{value // 54}{first_day.title() or '-'}W{value % 54:02}"


def of_weeks(values: Ints, first_day: str, spacing: int | None = None) -> Periods:
    """values are 54 × year + week. A week that the calendar lacks shows that the log counts weeks in its own way."""
    seen, years = set(values.tolist()), range(int(values.min()) // 54, int(values.max()) // 54 + 2)
    lengths = {
        year: (week_start(min(year + 1, 9999), 1, first_day) - week_start(year, 1, first_day)) // 7 for year in years
    }
    is_own = any(54 * year in seen or (54 * year + 53 in seen and lengths[year] == 52) for year in years)
    weeks: list[int] = []
    for year in years:
        last = lengths[year] if not is_own else 52 + (54 * year + 53 in seen)
        # Excel calls the days around New Year both week 53 and week 1, so a weekly log has only one of the two.
        is_skipped = is_own and 54 * year - 1 in seen and 54 * year + 1 not in seen
        weeks += range(54 * year + (0 if 54 * year in seen else 1 + is_skipped), 54 * year + last + 1)
    numbers = np.searchsorted(weeks, values)

    def label(number: int) -> str:
        return week_label(weeks[min(number, len(weeks) - 1)], first_day)

    size = spacing or spacing_of(numbers)[0]
    return on_grid(numbers, Length(size, ""), label)._replace(length=Length(7 * size, "day"))


def year_length(numbers: Ints) -> int | None:
    """How many a year has, if these could be its weeks, months or days on both sides of a New Year."""
    lowest, highest = int(numbers.min()), int(numbers.max())
    if lowest in (0, 1, 2, 3) and 50 <= highest <= 53:
        return max(highest, 52) + (lowest == 0)
    if lowest == 1 and highest == 12:
        return 12
    return max(highest, 365) if 1 <= lowest <= 7 and 359 <= highest <= 366 else None


def first_of_wrapped(numbers: Ints, codes: Ints, arms: Ints, year: int) -> tuple[bool, int | None]:
    """Whether the numbers seem to start again at New Year, and the first one if the rows' order shows it."""
    rows = np.flatnonzero(arms % (int(arms.max()) // _SAMPLED_ARMS + 1) == 0)
    rows = rows[np.argsort(arms[rows], kind="stable")]
    before, after = numbers[codes[rows[:-1]]], numbers[codes[rows[1:]]]
    moved = (arms[rows[1:]] == arms[rows[:-1]]) & (before != after)
    before, after = before[moved], after[moved]
    distinct = np.unique(numbers)
    gaps = np.diff(distinct)
    is_wrap = (after < before) & ((after - before) % year <= year / 3)
    if is_wrap.any() and (is_wrap | (after > before)).all() and is_wrap.mean() <= 0.5:
        starts = [number for number in distinct[1:] if not (~is_wrap & (before < number) & (number <= after)).any()]
        starts = [number for number in starts if (before[is_wrap] >= number).all() and (after[is_wrap] < number).all()]
        return True, max(starts, key=lambda number: gaps[np.searchsorted(distinct, number) - 1], default=None)
    hole = int(gaps.argmax())
    has_hole = gaps[hole] >= max(year / 4, 4 * np.median(gaps)) and np.median(gaps) <= max(1, year / 26)
    return bool(has_hole and hole < len(gaps) - 1), None
