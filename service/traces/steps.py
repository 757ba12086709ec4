"""The step column as periods that count from 0."""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.table import Column, joined
from nswhittle.service.quoting import counted
from nswhittle.service.schemas.reading import Length, Reading
from nswhittle.service.traces import periods, weeks
from nswhittle.service.traces.cells import is_unseen
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.periods import DAY, FindMoves, Moves, Periods
from nswhittle.service.traces.times import Times, check_step_count, times_in
from nswhittle.service.traces.times_of_day import of_daily_rounds

_LONGEST_GAP = 128
_ALL_GAPS = 2000
_FOR_EVER = re.compile(r"\b(9999|2999)[-/.]\d|\d[-/.](9999|2999)\b")  # how databases write a spell that has not ended
_UNITS = {
    "second": [(3600, "hour", "h"), (60, "minute", "min"), (1, "second", "s")],
    "day": [(1, "day", "d")],
    "month": [(12, "year", "y"), (1, "month", "mo")],
}
_ROUND = {"second": periods.ROUND_SECONDS, "day": periods.ROUND_DAYS}

MovesOf = Callable[[Ints], FindMoves]


class Timeline(NamedTuple):
    labels: list[str]  # of every period, those of gaps included, and of the one after the last
    steps: Ints  # [row]
    times: Ints  # [the step column's code]: in the order of time
    length: Length
    needs_zone: bool = False  # the cells have times of day, and no zone was given
    own_labels: list[str | None] | None = None  # in an export: the steps' dates

    @property
    def period(self) -> str:
        """Such as `7 days`."""
        size, unit = self.length
        return next(
            (counted(size // each, name) for each, name, _ in _UNITS.get(unit, ()) if size % each == 0), str(size)
        )

    def flag(self, times: float = 1) -> str:
        """About so many periods, as the setting `period` is written."""
        size, unit = round(self.length.size * times), self.length.unit
        if times != 1:
            near = (each for each in _ROUND.get(unit, ()) if abs(size - each) <= 0.05 * each)
            size = min(near, key=lambda each: abs(size - each), default=size)
        return next((f"{size // each}{mark}" for each, _, mark in _UNITS.get(unit, ()) if size % each == 0), str(size))


def steps_in(column: Column, arms: Ints, reading: Reading, remarks: Remarks) -> Timeline:
    def moves_of(times: Ints) -> FindMoves:
        return cache(lambda: Moves.between(times, column.codes, arms))

    times = on_local_clock(times_in(column, reading.date_order), reading, moves_of, remarks)
    length, name = Length.of(reading.period) if reading.period else None, None
    if times.kind == "number" and (year := weeks.year_length(times.values)):
        times, name = _unwrapped(times, year, column, arms, remarks)
    found = _periods(times, length, moves_of)
    if rounds := _daily_rounds(times, found, length, column, arms, moves_of):
        labels, steps = _numbered(rounds, cuts_gaps=True)
        return Timeline(labels, steps, times.values, rounds.length)
    if name:
        counted_on, rename = found.label, name
        found = found._replace(label=lambda number: rename(int(counted_on(number))))
    if needs_zone := times.has_clock() and not reading.timezone:
        _doubt_midnight(times, found, moves_of, remarks)
    _doubt_far_step(found, column, remarks)
    labels, step_of_code = _numbered(found, cuts_gaps=True)
    return Timeline(labels, step_of_code[column.codes], times.values, found.length, needs_zone)


def spell_steps(start: Column, stop: Column, arms: Ints, reading: Reading, remarks: Remarks) -> tuple[Timeline, Ints]:
    """The spells' starts, and each one's first step after it. A spell without a stop lasts to the end of the log."""
    is_open = np.array([is_unseen(cell) or bool(_FOR_EVER.search(cell)) for cell in stop.cells])[stop.codes]
    both = joined(f"{start.role} or {stop.role}", [start, stop.only(~is_open, stop.rows[~is_open])])
    both_arms = np.append(arms, arms[~is_open])

    def moves_of(times: Ints) -> FindMoves:
        return cache(lambda: Moves.between(times, both.codes, both_arms))

    times = on_local_clock(times_in(both, reading.date_order), reading, moves_of, remarks)
    found = _periods(times, Length.of(reading.period) if reading.period else _grid_of(times), moves_of)
    labels, step_of_code = _numbered(found, cuts_gaps=False)
    starts, stops = np.split(step_of_code[both.codes], [len(arms)])
    ends = np.full(len(arms), max(starts.max() + 1, stops.max(initial=0)))
    ends[~is_open] = stops
    start_times = np.zeros(len(start.cells), np.int64)
    start_times[start.codes] = times.values[both.codes[: len(arms)]]
    return Timeline([*labels, found.label(int(found.numbers.max()) + 2)], starts, start_times, found.length), ends


def exported_steps(column: Column, every_step: Column, dates: Column | None) -> Timeline:
    """A cohort's export numbers its steps one by one, and has a row without an arm for a step that had none."""
    numbers, wanted = (times_in(each, None) for each in (every_step, column))
    if numbers.kind != "number":
        raise every_step.refusal(int(every_step.codes[0]), "is not a number, as an export's steps are")
    first, count = int(numbers.values.min()), int(np.ptp(numbers.values)) + 1
    check_step_count(count)
    own: list[str | None] = [None] * count
    if dates is not None:
        codes, rows = np.unique(every_step.codes, return_index=True)
        for number, cell in zip(numbers.values[codes], dates.tidy().gather(dates.codes[rows]), strict=True):
            own[number - first] = cell or None
    labels = list(filter(None, own)) if all(own) else [str(first + step) for step in range(count)]
    steps = (wanted.values - first).astype(np.int32)[column.codes]
    return Timeline(labels, steps, wanted.values, Length(1, ""), own_labels=own)


def on_local_clock(times: Times, reading: Reading, moves_of: MovesOf | None, remarks: Remarks) -> Times:
    """Times that name no zone are local, unless taking them as UTC makes the arms' visits fall on separate days."""
    is_utc = times.is_zoned is not None and times.is_zoned.any() and times.offsets is not None
    is_local_midnight = is_utc and times.offsets.any() and not times.has_clock()  # type: ignore[union-attr]
    if not reading.timezone or not (times.has_clock() or is_local_midnight):
        return times
    try:
        local = times.in_zone(reading.timezone)
        if is_utc or moves_of is None:
            return local
        shifted = times.in_zone(reading.timezone, naive_is_utc=True)
    except pl.exceptions.PolarsError:
        raise Invalid(f"timezone: {reading.timezone} cannot be used; name a city's, such as Asia/Kolkata") from None
    if _days_kept(shifted.values, moves_of) <= _days_kept(local.values, moves_of) + 0.02:
        return local
    remarks.warnings.append("the times name no zone, and were taken as UTC, because then they fall in regular days")
    return shifted


def _daily_rounds(
    times: Times, found: Periods, length: Length | None, column: Column, arms: Ints, moves_of: MovesOf
) -> Periods | None:
    """Tried where periods by the clock leave arms' rows unlinked or together, and used if it links more of them."""
    if not times.has_clock() or (length and length.unit != "second"):
        return None

    def linked(moves: Moves) -> int:
        return int(moves.counts[moves.ends - moves.starts == 1].sum())

    moves = moves_of(found.numbers)()
    by_clock, are_together = linked(moves), moves.counts.sum() < moves_of(times.values)().counts.sum()
    if by_clock > 0.6 * moves.counts.sum() and not are_together:
        return None
    rounds = of_daily_rounds(times.values[column.codes], arms)
    if rounds is None or length not in (None, rounds.length):
        return None
    return rounds if linked(Moves.between(rounds.numbers, np.arange(len(arms)), arms)) > by_clock else None


def _days_kept(clock: Ints, moves_of: MovesOf, hours: int = 0) -> float:
    """The share of an arm's moves that cross as many midnights as their length suggests."""
    return moves_of(clock)().kept_by(lambda seconds: (seconds + 3600 * hours) // DAY, DAY)[1]


def _doubt_midnight(times: Times, found: Periods, moves_of: MovesOf, remarks: Remarks) -> None:
    """Daily visits on both sides of midnight, with a quiet stretch elsewhere, are on another zone's clock."""
    hours = np.bincount(times.values % DAY // 3600, minlength=24)
    if found.length != (1, "day") or not (hours[:3].any() and hours[-3:].any()):
        return
    if (
        not hours.min()
        and _days_kept(times.values, moves_of, -int(hours.argmin())) > _days_kept(times.values, moves_of) + 0.02
    ):
        message = (
            "the times fall on both sides of midnight, so one day's visits would be split between two steps; "
            "if they are in UTC, give the time zone whose days count, such as Asia/Kolkata"
        )
        remarks.doubt("step", message, timezone="ZONE")


def _doubt_far_step(found: Periods, column: Column, remarks: Remarks) -> None:
    """A gap far longer than all the rest of the log is likely a mistyped year, or numbers that are really dates."""
    used = np.unique(found.numbers)
    gaps = np.diff(used, append=used[-1])
    gap, before = int(gaps.max()), used[gaps.argmax()]
    if gap > max(40, 3 * (int(np.ptp(used)) - gap)) and all(doubt.kind != "step" for doubt in remarks.doubts):
        is_later = (found.numbers > before)[column.codes]
        first = int(is_later.argmax() if is_later.mean() <= 0.5 else is_later.argmin())
        message = f"row {column.rows[first]}: {column.subject(first)} is {gap:,} periods from most other rows"
        remarks.doubt("step", f"{message}; check it, and write dates with their whole year", int(column.rows[first]))


def _unwrapped(
    times: Times, year: int, column: Column, arms: Ints, remarks: Remarks
) -> tuple[Times, Callable[[int], str] | None]:
    """Numbers that start again at New Year, counted on; and how to write such a number as the file does."""
    wraps, first = weeks.first_of_wrapped(times.values, column.codes, arms, year)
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
        remarks.doubt("step", message, column="year=HEADER")
    return times, None


def _grid_of(times: Times) -> Length | None:
    """Spells' ends lie on a grid of periods, however long the spells are. A few may share a wider one by chance."""
    values = times.values
    if times.kind == "day" and not np.ptp(values % DAY):
        if periods.is_monthly(values // DAY):
            return Length(periods.spacing_of(periods.month_of(values // DAY))[0], "month")
        return Length(periods.spacing_of(values // DAY)[0], "day")
    if times.kind == "day":
        spacing = periods.spacing_of(values)[0]
        return Length(spacing, "second") if spacing >= 900 else Length(1, "day")
    return Length(periods.spacing_of(values)[0] if len(set(values)) > 5 else 1, "") if times.kind == "number" else None


def _periods(times: Times, length: Length | None, moves_of: MovesOf) -> Periods:
    values, (size, unit) = times.values, length or (None, "")
    if times.kind == "day":
        assert times.offsets is not None
        if length is None:
            return periods.of_timestamps(values, values - times.offsets, moves_of)
        if unit == "second" and length.size % DAY:
            return periods.of_given_length(values - times.offsets, length, moves_of(values - times.offsets))
        in_days = Length(length.size // DAY, "day") if unit == "second" else Length(length.size, unit or "day")
        return periods.of_given_length(values // DAY, in_days, moves_of(values // DAY))
    if times.kind == "number" and length is None:
        return periods.of_numbers(values, moves_of(values))
    if times.kind == "number" and length is not None:
        is_year = 1900 <= values.min() <= values.max() < 2200 or times.word == "year"
        own = {"week": (7, "day"), "month": (1, "month"), "day": (1, "day")}.get(
            times.word, (12, "month") if is_year else None
        )
        if not unit or (own and own[1] == unit and length.size % own[0] == 0):
            in_numbers = Length(length.size // own[0] if unit and own else length.size, "")
            return periods.of_given_length(values, in_numbers, moves_of(values))
        if unit != "second" and not own and np.ptp(values) > 53:  # days since a study began
            days = Length(length.size * (30 if unit == "month" else 1), "")
            return periods.of_given_length(values, days, moves_of(values))
        raise Invalid(
            "period: the steps are plain numbers, so give the period as a number in their unit", field="period"
        )
    if times.kind == "week" and (not unit or (unit == "day" and size and size % 7 == 0)):
        return weeks.of_weeks(values, times.word, size // 7 if size and (unit or size % 7 == 0) else size)
    if times.kind == "month" and unit in ("", "month"):
        return periods.of_months(values, size)
    if times.kind == "month without a year" and unit in ("", "month"):
        return periods.on_grid(values, Length(size or 1, "month"), periods.month_name)
    whole = "weeks, such as 2w" if times.kind == "week" else "months, such as 3mo"
    raise Invalid(f"period: these steps need a period in whole {whole}", field="period")


def _numbered(found: Periods, *, cuts_gaps: bool) -> tuple[list[str], Ints]:
    """Count periods from 0. A long gap is cut short, so that it costs nothing here or in a replay."""
    used, position_of_code = np.unique(found.numbers, return_inverse=True)
    gaps = np.append(np.diff(used) - 1, 0)
    check_step_count(len(used) if cuts_gaps else len(used) + int(gaps.sum()))
    allowance, longest = max(_ALL_GAPS, len(used)), _LONGEST_GAP if cuts_gaps else int(gaps.max())
    while cuts_gaps and np.minimum(gaps, longest).sum() > allowance:
        longest //= 2
    lengths = np.minimum(gaps, longest) + 1
    runs = zip(used.tolist(), lengths.tolist(), strict=True)
    labels = [found.label(start + offset) for start, length in runs for offset in range(length)]
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    return [*labels, found.label(int(used[-1]) + 1)], starts[position_of_code]
