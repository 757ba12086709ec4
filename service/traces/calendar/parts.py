"""Steps that one column does not wholly give: weeks or months without their year, and days with several slots."""

import re
from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.service.files.names import as_shown, folded, number_in
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.remarks import Ask, Choice
from nswhittle.service.traces.calendar.moments import MONTHS, fiscal_year
from nswhittle.service.traces.calendar.times import Label, Times, month_name
from nswhittle.service.traces.doubts import Remarks

_SAMPLED_ARMS = 200
_MOST_SLOTS = 1440
_FISCAL = re.compile(
    r"fisc|financ|(?<![a-z])[sf]y|school|academ|budget|crop|water|season|年度|geschäft|wirtschaft|e[xj]ercic|boek"
)
_WEEKS = re.compile(r"week|wk|woche|\b[ck]?w(?![a-z])|seman|semaine|settiman|週|周|주")
_MONTHS = re.compile(r"\bm|month|monat|月|월")
_QUARTERS = re.compile(r"\bq|trimest|kwart|四半期|季度|분기")
_PARTS_OF_A_DAY = "early morning|morning|am|breakfast|noon|midday|lunch|afternoon|pm|dinner|evening|night|bedtime"


def with_years(step: Column, year: Column, arms: Ints, year_starts: int | None, remarks: Remarks) -> Column:
    """Week, month or quarter numbers joined with the column of their years, which may be fiscal ones."""
    texts = step.tidy()
    named = pl.Series([MONTHS.get(folded(text).rstrip(".")) for text in texts], dtype=pl.Int64)
    numbers = texts.str.extract(r"^\D*([0-9]{1,2})(?:\.0)?$").cast(pl.Int64).fill_null(named).fill_null(-1).to_numpy()
    words = folded(f"{step.header} {texts[0] if named[0] is None else ''}")  # as in "week", or in "Q1"
    is_quarterly = _QUARTERS.search(words) and numbers.max() <= 4
    is_weekly = not is_quarterly and (_WEEKS.search(words) or numbers.max() > 12)
    mark = "-Q" if is_quarterly else "-W" if is_weekly else "-"
    years = np.array([_year_in(text) for text in year.tidy()])
    if len(unread := np.flatnonzero(years < 0)):
        raise year.refusal("not_a_step", unread, "is not a year; write such as 2024 or 2024/25")
    is_unnamed = mark == "-" and named[0] is None and not _MONTHS.search(words) and year_starts is None
    if is_unnamed and np.ptp(years) and numbers.min() == 1 and numbers.max() in (2, 3, 4, 6):
        numbers, year_starts = (numbers - 1) * 12 // numbers.max() + 1, 1  # such as terms, which fill their years
    if year_starts is None and numbers.min() >= 0:
        year_starts = _first_of_year(years[year.codes], numbers[step.codes], arms)
        is_fiscal = _FISCAL.search(folded(year.header)) or not year.tidy().str.contains(r"^\d{4}(\.0)?$").all()
        if year_starts is None and is_fiscal and not is_quarterly:
            _doubt_fiscal_years(year, bool(is_weekly), remarks)
        elif year_starts not in (None, 1):
            first = month_name(year_starts) if mark == "-" else year_starts
            remarks.warnings.append(
                f"by the order of the rows, each year starts with {first} of the year that it names"
            )
    pairs, codes = np.unique(year.codes.astype(np.int64) * len(texts) + step.codes, return_inverse=True)
    cells = [
        f"{years[at] + (0 < numbers[part] < (year_starts or 1))}{mark}{numbers[part]}"
        if numbers[part] >= 0
        else f"{years[at]} {texts[part]}"
        for at, part in (divmod(pair, len(texts)) for pair in pairs.tolist())
    ]
    return replace(step, cells=pl.Series(cells), codes=codes, verbatim=True)


def _year_in(text: str) -> int:
    if both := fiscal_year(text):
        return both.value
    found = re.fullmatch(r"\D{0,12}([0-9]{4}|[0-9]{2})(\.0|\D{0,3})", text)
    return -1 if not found else int(found[1]) + 2000 * (len(found[1]) == 2)


def _first_of_year(years: Ints, numbers: Ints, arms: Ints) -> int | None:
    """The number with which years start, if the rows run forwards or backwards in time only when they do so."""
    earlier, later = _neighbours(arms)
    fitting = []
    for first in np.unique(numbers).tolist():
        times = 100 * (years + (numbers < first)) + numbers
        changes = times[later] - times[earlier]
        if (changes >= 0).all() or (changes <= 0).all():
            fitting.append(first)
    # Rows in the order of their numbers may only have been sorted.
    return max(fitting) if fitting and numbers.min() not in fitting else None


def _doubt_fiscal_years(year: Column, is_weekly: bool, remarks: Remarks) -> None:
    message = (
        f"the column {quoted(year.header)} seems to hold fiscal years, and would be read as years that start in "
        "January; say when they start"
    )
    months = (4, 7, 10, 9, 1) * (not is_weekly)
    choices = [Choice(option="year_starts", value=str(at), label=f"They start in {month_name(at)}") for at in months]
    remarks.doubt("new_year", message, *choices, Ask(option="year_starts"), column=year.header)


def unwrapped(times: Times, column: Column, arms: Ints, remarks: Remarks) -> tuple[Times, Label]:
    """Numbers that start again at New Year, counted on; and how to write such a number as the file does."""
    if times.kind != "number" or not (year := _year_length(times.values)):
        return times, times.label
    wraps, first = _first_of_wrapped(times.values, column.codes, arms, year)
    highest = int(times.values.min() > 0) + year - 1
    if first is not None:
        remarks.warnings.append(f"the steps were read as running over a New Year, starting from {first}")
        values = np.where(times.values < first, times.values + year, times.values)
        return times._replace(values=values), lambda number: str(number - year * (number > highest))
    if wraps:
        message = (
            "the steps seem to start again at New Year, so January would come before December; "
            "write them with their year, as in 2024-W52, or name a column that holds the year"
        )
        remarks.doubt("new_year", message, Ask(option="column", role="year"), column=column.header)
    return times, times.label


def _year_length(numbers: Ints) -> int | None:
    """How many a year has, if these could be its weeks, months or days on both sides of a New Year."""
    lowest, highest = int(numbers.min()), int(numbers.max())
    if lowest in (0, 1, 2, 3) and 50 <= highest <= 53:
        return max(highest, 52) + (lowest == 0)
    if lowest == 1 and highest == 12:
        return 12
    return max(highest, 365) if 1 <= lowest <= 7 and 359 <= highest <= 366 else None


def _first_of_wrapped(numbers: Ints, codes: Ints, arms: Ints, year: int) -> tuple[bool, int | None]:
    """Whether the numbers seem to start again at New Year, and the first one if the rows' order shows it."""
    before, after = (numbers[codes[rows]] for rows in _neighbours(arms))
    before, after = before[before != after], after[before != after]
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


def slots_in(slot: Column, steps: Ints, arms: Ints, remarks: Remarks) -> tuple[list[str], Ints]:
    """The parts of a day in their order, and each row's place among them."""
    texts = as_shown(slot.tidy()).to_list()
    if "" in texts:
        raise slot.refusal("empty_cell", texts.index(""), "is empty; say which part of the day it is")
    if len(texts) > _MOST_SLOTS:
        raise slot.refusal(
            "not_a_step", slot.every, f"is one of over {_MOST_SLOTS:,}; name a column with the few parts of a day"
        )
    spellings = {_slot_key(text): text for text in reversed(texts)}
    keys = sorted(spellings, key=lambda key: (isinstance(key, str), key))
    places = np.array([keys.index(_slot_key(text)) for text in texts])[slot.codes]
    order: Sequence[int] = range(len(keys))
    if isinstance(keys[-1], str):
        order = _order_of_words([str(key) for key in keys], places, steps, arms, slot.header, remarks)
    return [spellings[keys[place]] for place in order], np.argsort(order)[places]


def _slot_key(text: str) -> str | float:
    """A number or a time of day by its value."""
    if clock := re.fullmatch(r"(\d\d?)(?::(\d\d))?(?::\d\d)? ?(?:([ap])\.?m\.?)?", folded(text)):
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "p") if clock[3] else int(clock[1])
        return hour + int(clock[2] or 0) / 60
    return number if (number := number_in(text)) is not None else folded(text)


def _order_of_words(
    words: list[str], places: Ints, steps: Ints, arms: Ints, header: str, remarks: Remarks
) -> list[int]:
    """As in the rows. Where those are shuffled, or sorted by their text, well-known words tell the order."""
    earlier, later = _neighbours(arms)
    is_same_day = (steps[earlier] == steps[later]) & (places[earlier] != places[later])
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(dict.fromkeys(places.tolist()), ()))
    for before, after in np.unique([places[earlier][is_same_day], places[later][is_same_day]], axis=1).T.tolist():
        sorter.add(after, before)
    try:
        order = list(sorter.static_order())
    except CycleError:
        order = []
    known = _PARTS_OF_A_DAY.split("|")
    if order == sorted(order) and set(words) <= set(known):
        return sorted(range(len(words)), key=lambda place: known.index(words[place]))
    if not order:
        message = f"the rows show no one order of the slots, so it would be {listed(words)}; sort the rows by time"
        remarks.doubt("slot_order", message, column=header)
    return order or list(range(len(words)))


def _neighbours(arms: Ints) -> tuple[Ints, Ints]:
    """For a sample of the arms, each row and the arm's next one in the file."""
    rows = np.flatnonzero(arms % (int(arms.max()) // _SAMPLED_ARMS + 1) == 0)
    rows = rows[np.argsort(arms[rows], kind="stable")]
    is_same = arms[rows[1:]] == arms[rows[:-1]]
    return rows[:-1][is_same], rows[1:][is_same]
