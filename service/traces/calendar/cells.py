"""From the cells of a step column to times. All its cells are read in one way."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from nswhittle.service.files import limits
from nswhittle.service.files.table import Column
from nswhittle.service.schemas.reading import TICKS
from nswhittle.service.schemas.remarks import Ask, Choice
from nswhittle.service.traces.calendar.moments import (
    BASELINE,
    DATE_ORDERS,
    Moment,
    compact_moments,
    fiscal_year,
    impossible_date,
    moment,
)
from nswhittle.service.traces.calendar.times import DAY, UNIX_EPOCH, Times, day_label
from nswhittle.service.traces.cells.plain import as_above, as_left_out

_TIMESTAMP = (
    r"(?i)^(?<date>.+?)(?:T|,?\s+(?:at\s+)?)(?<hour>[01]?[0-9]|2[0-4]):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9])(?:[.,][0-9]+)?)?\s*(?:(?<half>[ap])\.?m\.?)?"
    r"\s*(?<utc>Z|UTC|GMT)?(?:(?<sign>[+-])(?<zone_hour>[01]?[0-9]):?(?<zone_minute>[0-9]{2})?)?"
    r"(?-i:\s*[A-Z]{2,4}T)?$"  # a short name such as IST may be of several zones, so its time counts as local
)
_COMPACT_TIMESTAMP = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?(Z?)$"
_RESPELLINGS = {  # as SAS, Oracle and Db2, JavaScript, and OData write times
    r"^(\d\d[A-Za-z]{3}\d{2,4}):": "${1} ",
    r"[- ](\d\d)\.(\d\d)\.(\d\d)\.\d{3,}": " ${1}:${2}:${3}",
    r"(GMT[+-]\d{4}) \(.*\)$": "${1}",
    r"^/Date\((\d+)\)/$": "${1}",
}
_FORMS = "write a whole number, a date (2024-01-31), a week (2024-W05), a month (2024-01) or a quarter (2024-Q1)"
_SERIALS = (29_221, 54_789)  # the numbers that spreadsheets keep for 1980 and 2050
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_ORDERS = {"dmy": "The day comes first", "mdy": "The month comes first", "ymd": "The year comes first"}


def times_in(
    column: Column, date_order: str | None, *, takes_fractions: bool = False, takes_serials: bool = True
) -> Times:
    """Raises Invalid. Numbers with fractions are times only where a period says how long a step is."""
    if (numbers := _plain_numbers(column)) is not None:
        if takes_serials and are_serials(column):
            seconds = np.rint(numbers * DAY).astype(np.int64) + _SERIAL_ZERO * DAY
            return Times("day", seconds, "", np.zeros_like(seconds), np.zeros(len(seconds), np.bool_))
        if takes_fractions and (numbers % 1).any() and abs(numbers).max() < 10**9:
            return Times("fraction", np.rint(numbers * TICKS).astype(np.int64))
    parts = _split_timestamps(column.tidy())
    texts = parts["date"].unique().sort()
    if unit := _epoch_unit(texts):
        seconds = parts["date"].cast(pl.Int64).to_numpy() // unit + UNIX_EPOCH * DAY
        return Times("day", seconds, "", np.zeros_like(seconds), np.ones(len(seconds), np.bool_))
    check_step_count(len(texts))
    text_of_code = (parts["date"].rank("dense") - 1).to_numpy()
    by_text = replace(column, cells=texts, codes=text_of_code[column.codes])
    moments = _moments(by_text, date_order)
    values = np.array([each.value for each in moments], np.int64)[text_of_code]
    kind, _, word = moments[0]
    if kind == "month without a year":
        _check_within_one_year(by_text, moments)
    if kind != "day":
        return Times(kind, values, word)
    return Times(kind, values * DAY + parts["time"].to_numpy(), "", parts["zone"].to_numpy(), parts["zoned"].to_numpy())


def are_serials(column: Column) -> bool:
    """Whether these are a spreadsheet's dates that lost their format."""
    numbers = _plain_numbers(column)
    return numbers is not None and _SERIALS[0] <= numbers.min() <= numbers.max() < _SERIALS[1]


def evident_order(column: Column) -> str | None:
    """dmy or mdy, if a date such as 25/03/2024 shows which."""
    parts = column.cells.str.extract_groups(r"^\s*([0-9]{1,2})[-/. ]+([0-9]{1,2})[-/. ]+[0-9]{4}\b").struct.unnest()
    orders = [order for order, part in zip(DATE_ORDERS, parts, strict=False) if (part.cast(pl.Int64) > 12).any()]
    return orders[0] if len(orders) == 1 else None


def _plain_numbers(column: Column) -> np.ndarray | None:
    """None unless all cells are numbers, and not all of them months such as 2024.01 or 01.2024."""
    if not column.cells.head(1).str.contains(r"^\s*-?[0-9]*[.,]?[0-9]+\s*$").any():
        return None
    cells = column.tidy()
    numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    are_months = cells.str.contains(r"^((19|20)\d\d\.(0[1-9]|1[0-2])|(0[1-9]|1[0-2])\.(19|20)\d\d)$").all()
    return numbers if np.isfinite(numbers).all() and not are_months else None


def check_step_count(count: int) -> None:
    limits.check_count(count, limits.MAX_STEPS, "different steps", "use longer periods, or split it by time")


def _split_timestamps(cells: pl.Series) -> pl.DataFrame:
    """date (text), time and zone (seconds). There may be millions of times, but only thousands of dates."""
    for pattern, plain in _RESPELLINGS.items():
        if cells.head(1).str.contains(pattern).any():
            cells = cells.str.replace(pattern, plain)
    spread = cells.str.replace(_COMPACT_TIMESTAMP, "${1}-${2}-${3} ${4}:${5}:${6}").str.replace(r"(:\d\d):$", "${1}")
    cells = spread if cells.str.contains(_COMPACT_TIMESTAMP).all() else cells

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "p"))
    sign = pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    return pl.concat(
        some.str.extract_groups(_TIMESTAMP)
        .struct.unnest()
        .select(
            date=pl.coalesce("date", some),
            time=3600 * hour + 60 * number("minute") + number("second"),
            zone=sign * (3600 * number("zone_hour") + 60 * number("zone_minute")),
            zoned=pl.col("utc").is_not_null() | pl.col("sign").is_not_null(),
        )
        for some in (cells.slice(start, 200_000) for start in range(0, len(cells), 200_000))
    )


def _epoch_unit(texts: pl.Series) -> int:
    """The ticks in a second if these are Unix times from 2001 to 2033 that span a minute or more, otherwise 0."""
    for zeros in (0, 3, 6, 9):
        if texts.str.contains(f"^1[0-9]{{{9 + zeros}}}$").all() and int(texts[-1]) - int(texts[0]) >= 60 * 10**zeros:
            return int(10**zeros)
    return 0


def _moments(column: Column, date_order: str | None) -> list[Moment]:
    texts = _with_weeks_marked(column.cells).to_list()
    if "" in texts:
        empty = texts.index("")
        raise column.refusal(
            "empty_cell", empty, f"is empty; {_FORMS}", *as_above(column, empty), *as_left_out(column, empty)
        )
    years = list(filter(None, map(fiscal_year, column.cells)))
    if len(years) == len(texts) and (len(texts) > 1 or "/" in texts[0] or not moment(texts[0], "ymd")):
        return years
    depends_on_order = column.cells.str.contains(r"^(\D*\d{1,2}\D+\d{1,2}\D+\d{2,4}\D*){1,2}$").any()
    orders = [date_order] if date_order else DATE_ORDERS if depends_on_order else DATE_ORDERS[:1]
    readings = {order: [moment(text, order) for text in texts] for order in orders}
    complete = {order: list(filter(None, found)) for order, found in readings.items() if all(found)}
    if not complete:
        order = min(readings, key=lambda order: readings[order].count(None))
        unread = [code for code, found in enumerate(readings[order]) if found is None]
        parts = ", ".join({"d": "day", "m": "month", "y": "year"}[part] for part in order)
        in_order = f" when dates are read as {parts}" if depends_on_order else ""
        if cause := impossible_date(texts[column.codes[column.first(unread)]], order):
            complaint = f"is not a date{in_order}; {cause}, and only Gregorian dates are read"
            raise column.refusal("not_a_step", unread, complaint)
        if _plain_numbers(column) is not None:
            complaint = "is not a step; write whole numbers, or give the length of a step in this column's unit"
            raise column.refusal("not_a_step", unread, complaint, Ask(option="period"))
        raise column.refusal("not_a_step", unread, f"is not a step{in_order}; {_FORMS}")
    moments = _only_reading(column, complete)
    counted = [each for each in moments if each.word != BASELINE]
    if counted and len(counted) < len(moments) and counted[0].kind == "number":  # a study's first visit
        before = min(each.value for each in counted) - 1
        is_time = counted[0].word in ("day", "week", "month", "year")
        first = Moment("number", min(0, before) if is_time else before, counted[0].word)
        moments = [first if each.word == BASELINE else each for each in moments]
    if any(each.kind == "day" for each in moments):  # a few of a column's dates may have lost their format
        moments = [Moment("day", each.value + _SERIAL_ZERO) if _is_serial(each) else each for each in moments]
    _check_one_kind(column, moments)
    if moments[0].kind == "number" and not moments[0].word:
        return compact_moments([each.value for each in moments]) or moments
    return moments


def _is_serial(found: Moment) -> bool:
    return (found.kind, found.word) == ("number", "") and _SERIALS[0] <= found.value < _SERIALS[1]


def _with_weeks_marked(cells: pl.Series) -> pl.Series:
    """2024-50 and 50/2024 are weeks, if several such cells can be no months."""
    parts = cells.str.extract_groups(r"^(?:\d{4}[-/ ]([0-9]{1,2})|([0-9]{1,2})[-/ ]\d{4})$").struct.unnest()
    numbers = parts.select(pl.coalesce(pl.all()).cast(pl.Int64)).to_series()
    return cells + " w" if not numbers.has_nulls() and (numbers > 12).sum() > 1 else cells


def _only_reading(column: Column, readings: dict[str, list[Moment]]) -> list[Moment]:
    def span(order: str) -> int:
        return int(np.ptp([each.value for each in readings[order]]))

    spans = [span(order) for order in readings if order != "ymd"]
    # Most dates such as 13/01/24 could also start with their year, but would then lie scattered over decades.
    orders = [order for order in readings if order != "ymd" or not spans or span(order) < min(spans)]
    first = readings[orders[0]]
    for other in orders[1:]:
        if differing := [code for code, each in enumerate(readings[other]) if each != first[code]]:
            code = int(column.codes[column.first(differing)])
            either, alternative = (day_label(readings[order][code].value) for order in (orders[0], other))
            choices = [
                Choice(option="date_order", value=order, label=f"{_ORDERS[order]}: {_in_words(readings[order][code])}")
                for order in (orders[0], other)
            ]
            complaint = f"could be {either} or {alternative}; say in which order dates are written"
            raise column.refusal("date_order", code, complaint, *choices, allowed=[orders[0], other])
    return first


def _in_words(day: Moment) -> str:
    return f"{date.fromordinal(day.value):%d %B %Y}".lstrip("0")


def _check_one_kind(column: Column, moments: Sequence[Moment]) -> None:
    first = moments[column.codes[0]]
    if others := [code for code, each in enumerate(moments) if (each.kind, each.word) != (first.kind, first.word)]:
        complaint = f"is not of the same kind as {column.cell(0)} in row {column.rows[0]}; write all steps alike"
        raise column.refusal("not_a_step", others, complaint)


def _check_within_one_year(column: Column, moments: Sequence[Moment]) -> None:
    """Refuse month names that look as if they ran over a New Year."""
    in_file_order = sorted(range(len(moments)), key=column.first)
    months = list(dict.fromkeys(moments[code].value for code in in_file_order))
    runs_over = months[0] != 1 and bool((np.diff(months) % 12 == 1).all())
    if {1, 12} <= set(months) and (len(months) < 12 or runs_over):
        complaint = "has no year, so the order of the months is not clear; add the years, or name their column"
        raise column.refusal("not_a_step", in_file_order[0], complaint, Ask(option="column", role="year"))
