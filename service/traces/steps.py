"""The step column as periods that count from 0."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files import limits
from nswhittle.service.files.names import option
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import quoted
from nswhittle.service.traces import periods
from nswhittle.service.traces.dates import DATE_ORDERS, Moment, compact_moments, moment
from nswhittle.service.traces.periods import DAY, UNIX_EPOCH, FindMoves, Moves, Periods

_LONGEST_GAP = 128
_ALL_GAPS = 2000
_TIMESTAMP = (
    r"(?i)^(?<date>.+?)(?:T|,?\s+(?:at\s+)?)(?<hour>[01]?[0-9]|2[0-3]):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9])(?:[.,][0-9]+)?)?\s*(?:(?<half>[ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?<sign>[+-])(?<zone_hour>[0-9]{2}):?(?<zone_minute>[0-9]{2})?)?$"
)
_COMPACT_TIMESTAMP = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?(Z?)$"
_FORMS = "write a whole number, a date (2024-01-31), a week (2024-W05), a month (2024-01) or a quarter (2024-Q1)"


def check_date_order(date_order: str | None) -> None:
    if date_order is not None and date_order not in DATE_ORDERS:
        raise Invalid(f"the date order {quoted(date_order)} is not one of {', '.join(DATE_ORDERS)}")


def steps_in(column: Column, arms: Ints, date_order: str | None) -> tuple[list[str], Ints]:
    """A label for every period, those of gaps included, and each row's period."""
    parts = _split_timestamps(column.tidy())
    texts = parts["date"].unique().sort()

    def moves_of(times: Ints) -> FindMoves:
        return cache(lambda: Moves.between(times, column.codes, arms))

    if unit := _epoch_unit(texts):
        seconds = parts["date"].cast(pl.Int64).to_numpy() // unit + UNIX_EPOCH * DAY
        return _numbered(periods.of_timestamps(seconds, seconds, moves_of), column)
    _check_step_count(len(texts))
    text_of_code = (parts["date"].rank("dense") - 1).to_numpy()
    by_text = Column(column.role, texts, text_of_code[column.codes], column.rows, column.verbatim)
    moments = _moments(by_text, date_order)
    times = np.array([each.value for each in moments], np.int64)[text_of_code]
    match moments[0].kind:
        case "day":
            local = times * DAY + parts["time"].to_numpy()
            found = periods.of_timestamps(local, local - parts["zone"].to_numpy(), moves_of)
        case "week":
            found = periods.of_weeks(times)
        case "month":
            found = periods.of_months(times)
        case "number":
            found = periods.of_numbers(times, moves_of(times))
        case "month without a year":
            _check_within_one_year(by_text, moments)
            found = Periods(times, periods.month_name)
    return _numbered(found, column)


def _check_step_count(count: int) -> None:
    limits.check_count(count, limits.MAX_STEPS, "different steps", "use longer periods, or split it by time")


def _split_timestamps(cells: pl.Series) -> pl.DataFrame:
    """date (text), time and zone (seconds). There may be millions of times, but only thousands of dates."""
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
    texts = column.cells.to_list()
    if "" in texts:
        raise column.refusal(texts.index(""), f"is empty; {_FORMS}")
    depends_on_order = column.cells.str.contains(r"^\D*\d{1,2}\D+\d{1,2}\D+\d{2,4}\D*$").any()
    orders = [date_order] if date_order else DATE_ORDERS if depends_on_order else DATE_ORDERS[:1]
    readings = {order: [moment(text, order) for text in texts] for order in orders}
    complete = {order: list(filter(None, found)) for order, found in readings.items() if all(found)}
    if not complete:
        order = min(readings, key=lambda order: readings[order].count(None))
        unread = [code for code, found in enumerate(readings[order]) if found is None]
        in_order = f" when dates are read as {order}" if depends_on_order else ""
        raise column.refusal(unread, f"is not a step{in_order}; {_FORMS}")
    moments = _only_reading(column, complete)
    _check_one_kind(column, moments)
    if moments[0].kind == "number" and not moments[0].word:
        return compact_moments([each.value for each in moments]) or moments
    return moments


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
            either, alternative = (periods.day_label(readings[order][code].value) for order in (orders[0], other))
            raise column.refusal(
                code,
                f"could be {either} or {alternative}; for the first, give {option('date_order', orders[0])}, "
                f"and for the second, {other}",
            )
    return first


def _check_one_kind(column: Column, moments: Sequence[Moment]) -> None:
    first = moments[column.codes[0]]
    if others := [code for code, each in enumerate(moments) if (each.kind, each.word) != (first.kind, first.word)]:
        raise column.refusal(
            others, f"is not of the same kind as {column.cell(0)} in row {column.rows[0]}; write all steps alike"
        )


def _check_within_one_year(column: Column, moments: Sequence[Moment]) -> None:
    """Refuse month names that look as if they ran over a New Year."""
    in_file_order = sorted(range(len(moments)), key=column.first)
    months = list(dict.fromkeys(moments[code].value for code in in_file_order))
    runs_over = months[0] != 1 and bool((np.diff(months) % 12 == 1).all())
    if {1, 12} <= set(months) and (len(months) < 12 or runs_over):
        raise column.refusal(in_file_order[0], "has no year, so the order of the months is not clear; add the years")


def _numbered(found: Periods, column: Column) -> tuple[list[str], Ints]:
    """Count periods from 0. A long gap is cut short, so that it costs nothing here or in a replay."""
    used, position_of_code = np.unique(found.numbers, return_inverse=True)
    _check_step_count(len(used))
    gaps = np.append(np.diff(used) - 1, 0)
    allowance, longest = max(_ALL_GAPS, len(used)), _LONGEST_GAP
    while np.minimum(gaps, longest).sum() > allowance:
        longest //= 2
    lengths = np.minimum(gaps, longest) + 1
    runs = zip(used.tolist(), lengths.tolist(), strict=True)
    labels = [found.label(start + offset) for start, length in runs for offset in range(length)]
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    return labels, starts[position_of_code][column.codes]
