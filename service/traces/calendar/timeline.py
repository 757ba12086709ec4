"""The step column as periods that count from 0."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.table import Column, joined
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.reading import TICKS, Length, Reading
from nswhittle.service.schemas.remarks import Ask, Choice
from nswhittle.service.traces.calendar import periods
from nswhittle.service.traces.calendar.cells import are_serials, check_step_count, times_in
from nswhittle.service.traces.calendar.parts import slots_in, unwrapped
from nswhittle.service.traces.calendar.periods import FindIntervals, Intervals, Periods
from nswhittle.service.traces.calendar.scales import StepScale
from nswhittle.service.traces.calendar.times import DAY, Label, Times, day_label, month_name, month_of
from nswhittle.service.traces.cells.plain import as_left_out, is_unseen
from nswhittle.service.traces.doubts import Remarks

_LIKELY_DAYS = range(date(1700, 1, 1).toordinal(), date(2065, 1, 1).toordinal())
_LONGEST_GAP = 128
_ALL_GAPS = 2000
_FOR_EVER = re.compile(r"\b(9999|2999)[-/.]\d|\d[-/.](9999|2999)\b")  # how databases write a spell that has not ended
_UNITS = {
    "second": [(3600, "hour", "h"), (60, "minute", "min"), (1, "second", "s")],
    "day": [(1, "day", "d")],
    "month": [(12, "year", "y"), (1, "month", "mo")],
}
_ROUND = {"second": periods.ROUND_SECONDS, "day": periods.ROUND_DAYS}

IntervalsOf = Callable[[Ints], FindIntervals]


class Timeline(NamedTuple):
    labels: list[str]  # of every period, those of gaps included, and of the one after the last
    steps: Ints  # [row]
    times: Ints  # [the step column's code]: in the order of time
    length: Length
    needs_zone: bool = False  # the cells have times of day, and no zone was given
    own_labels: Callable[[], Sequence[str | None]] | None = None  # that a cohort keeps, where they are not `labels`
    slots: int = 1  # steps in each period of the step column

    @property
    def period(self) -> str:
        """Such as `7 days`."""
        size, unit = self.length
        whole = (counted(size // each, name) for each, name, _ in _UNITS.get(unit, ()) if size % each == 0)
        return f"1/{self.slots} of " * (self.slots > 1) + next(whole, _plain(self.length))

    def as_period(self, times: float = 1) -> Choice:
        """About so many periods, as the setting."""
        size, unit = round(self.length.size * times), self.length.unit
        if times != 1:
            near = (each for each in _ROUND.get(unit, ()) if abs(size - each) <= 0.05 * each)
            size = min(near, key=lambda each: abs(size - each), default=size)
        whole = (f"{size // each}{mark}" for each, _, mark in _UNITS.get(unit, ()) if size % each == 0)
        label = f"Make each step {self._replace(length=Length(size, unit), slots=1).period} long"
        return Choice(option="period", value=next(whole, _plain(Length(size, unit))), label=label)


def _plain(length: Length) -> str:
    return f"{length.size / TICKS:.15g}" if length.unit == "tick" else str(length.size)


def steps_in(column: Column, arms: Ints, reading: Reading, remarks: Remarks, *, has_slots: bool = False) -> Timeline:
    intervals_of = _intervals_of(column, arms)
    times, label = unwrapped(_times(column, reading, intervals_of, remarks), column, arms, remarks)
    if has_slots and times.kind == "day":  # the slot gives the part of the day, and not the clock
        times = Times("day", times.days() * DAY)
    length = Length.of(reading.period) if reading.period else None
    found = _periods(times, length, label, intervals_of)
    if rounds := _daily_rounds(times, found, length, column, arms, intervals_of):
        labels, steps = _numbered(rounds, cuts_gaps=True)
        return Timeline(labels, steps, times.values, rounds.length)
    if needs_zone := times.has_clock() and not reading.timezone:
        _doubt_midnight(times, found, intervals_of, remarks)
    _doubt_far_step(found, column, remarks)
    labels, steps = _numbered(found, cuts_gaps=True)
    own_labels = partial(_labels_by_first_rows, labels, times, steps) if times.kind == "day" else None
    return Timeline(labels, steps[column.codes], times.universal, found.length, needs_zone, own_labels)


def with_slots(timeline: Timeline, slot: Column, arms: Ints, remarks: Remarks) -> Timeline:
    """Each period cut into the slots that the column names."""
    names, places = slots_in(slot, timeline.steps, arms, remarks)
    check_step_count((len(timeline.labels) - 1) * len(names))
    steps = (timeline.steps * len(names) + places).astype(np.int32)
    labels = [f"{label} ({name})" for label in timeline.labels for name in names][steps.min() : steps.max() + 2]
    return timeline._replace(labels=labels, steps=steps - steps.min(), own_labels=None, slots=len(names))


def spell_steps(start: Column, stop: Column, arms: Ints, reading: Reading, remarks: Remarks) -> tuple[Timeline, Ints]:
    """The spells' starts, and each one's first step after it. A spell without a stop lasts to the end of the log."""
    is_open = np.array([is_unseen(cell) or bool(_FOR_EVER.search(cell)) for cell in stop.cells])[stop.codes]
    both = joined(f"{start.role} or {stop.role}", [start, stop.where(~is_open)])
    intervals_of = _intervals_of(both, np.append(arms, arms[~is_open]))
    times = _times(both, reading, intervals_of, remarks)
    found = _periods(times, Length.of(reading.period) if reading.period else _grid_of(times), times.label, intervals_of)
    labels, step_of_code = _numbered(found, cuts_gaps=False)
    starts, stops = np.split(step_of_code[both.codes], [len(arms)])
    ends = np.full(len(arms), max(starts.max() + 1, stops.max(initial=0)))
    ends[~is_open] = stops
    start_times = np.zeros(len(start.cells), np.int64)
    start_times[start.codes] = times.values[both.codes[: len(arms)]]
    return Timeline([*labels, found.label(int(found.numbers.max()) + 2)], starts, start_times, found.length), ends


def exported_steps(column: Column, every_step: Column, dates: Column | None) -> Timeline:
    """A cohort's export numbers its steps one by one, and has a row without an arm for a step that had none."""
    numbers, wanted = (times_in(each, None, takes_serials=False) for each in (every_step, column))
    if numbers.kind != "number":
        raise every_step.refusal("not_a_step", int(every_step.codes[0]), "is not a number, as an export's steps are")
    first, count = int(numbers.values.min()), int(np.ptp(numbers.values)) + 1
    check_step_count(count)
    own: list[str | None] = [None] * count
    if dates is not None:
        codes, rows = np.unique(every_step.codes, return_index=True)
        for number, cell in zip(numbers.values[codes], dates.tidy().gather(dates.codes[rows]), strict=True):
            own[number - first] = cell or None
    labels = list(filter(None, own)) if all(own) else [str(first + step) for step in range(count)]
    steps = (wanted.values - first).astype(np.int32)[column.codes]
    return Timeline(labels, steps, wanted.values, Length(1, ""), own_labels=lambda: own)


def _intervals_of(column: Column, arms: Ints) -> IntervalsOf:
    return lambda times: cache(lambda: Intervals.between(times, column.codes, arms))


def _times(column: Column, reading: Reading, intervals_of: IntervalsOf, remarks: Remarks) -> Times:
    """Times that name no zone are local, unless taking them as UTC makes the arms' visits fall on separate days."""
    times = times_in(column, reading.date_order, takes_fractions=bool(reading.period))
    if are_serials(column):
        example = f"{quoted(column.cells[0])} is {times.label(int(times.values[0]))}"
        remarks.warnings.append(f"the steps were read as a spreadsheet's numbers for dates, so {example}")
    if times.kind == "day" and not any(int(day) in _LIKELY_DAYS for day in (times.days().min(), times.days().max())):
        complaint = "seems to be of another calendar, whose months have other lengths; write Gregorian dates"
        remarks.doubt_cells("other_calendar", column, column.every, complaint)
    if times.names_a_zone or not reading.timezone or not times.has_clock():
        return times.in_zone(reading.timezone)
    shifted = times.in_zone(reading.timezone, naive_is_utc=True)
    if _days_kept(shifted.values, intervals_of) <= _days_kept(times.values, intervals_of) + 0.02:
        return times
    remarks.warnings.append("the times name no zone, and were taken as UTC, because then they fall in regular days")
    return shifted


def _labels_by_first_rows(labels: list[str], times: Times, steps: Ints) -> list[str]:
    """A date belongs to the step that it falls in, so no row may be earlier than its step's label. steps[code]"""

    def holds_every_row(labels: list[str]) -> bool:
        scale = StepScale.of(dict(enumerate(labels)), is_dated=True)
        return scale is not None and bool((scale.containing(scale.places_of(times)) == steps).all())

    are_years = labels[0].isdecimal() and (month_of(times.days()) // 12 == np.array(labels, np.int64)[steps]).all()
    if not are_years and not holds_every_row(labels):
        by_time = np.argsort(times.universal, kind="stable")
        used, firsts = np.unique(steps[by_time], return_index=True)
        length = np.ptp(times.universal[by_time[firsts]]) / max(1, int(np.ptp(used)))
        for values, label in ((times.values, times.label), (times.universal, times.clock_label())):
            starts = values[by_time[firsts]]
            every = np.interp(range(len(labels)), [*used, used[-1] + 1], [*starts, starts[-1] + length])
            if holds_every_row(labels := [label(round(start)) for start in every.tolist()]):
                break
    return labels


def _daily_rounds(
    times: Times, found: Periods, length: Length | None, column: Column, arms: Ints, intervals_of: IntervalsOf
) -> Periods | None:
    """Tried where periods by the clock leave arms' rows unlinked or together, and used if it links more of them."""
    if not times.has_clock() or (length and length.unit != "second"):
        return None

    def linked(intervals: Intervals) -> int:
        return int(intervals.counts[intervals.ends - intervals.starts == 1].sum())

    intervals = intervals_of(found.numbers)()
    by_clock, are_together = linked(intervals), intervals.counts.sum() < intervals_of(times.values)().counts.sum()
    if by_clock > 0.6 * intervals.counts.sum() and not are_together:
        return None
    rounds = periods.of_daily_rounds(times.values[column.codes], arms)
    if rounds is None or length not in (None, rounds.length):
        return None
    return rounds if linked(Intervals.between(rounds.numbers, np.arange(len(arms)), arms)) > by_clock else None


def _days_kept(clock: Ints, intervals_of: IntervalsOf, hours: int = 0) -> float:
    """The share of an arm's intervals that cross as many midnights as their length suggests."""
    return intervals_of(clock)().kept_by(lambda seconds: (seconds + 3600 * hours) // DAY, DAY)[1]


def _doubt_midnight(times: Times, found: Periods, intervals_of: IntervalsOf, remarks: Remarks) -> None:
    """Daily visits on both sides of midnight, with a quiet stretch elsewhere, are on another zone's clock."""
    hours = np.bincount(times.values % DAY // 3600, minlength=24)
    if found.length != (1, "day") or not np.ptp(times.universal % DAY) or not (hours[:3].any() and hours[-3:].any()):
        return
    if (
        not hours.min()
        and _days_kept(times.values, intervals_of, -int(hours.argmin())) > _days_kept(times.values, intervals_of) + 0.02
    ):
        message = (
            "the times fall on both sides of midnight, so one day's visits would be split between two steps; "
            "if they are in UTC, give the time zone whose days count, such as Asia/Kolkata"
        )
        remarks.doubt("time_zone", message, Ask(option="timezone"))


def _doubt_far_step(found: Periods, column: Column, remarks: Remarks) -> None:
    """A gap far longer than all the rest of the log is likely a mistyped year, or numbers that are really dates."""
    used = np.unique(found.numbers)
    gaps = np.diff(used, append=used[-1])
    gap, before = int(gaps.max()), used[gaps.argmax()]
    if gap > max(40, 3 * (int(np.ptp(used)) - gap)) and not remarks.has("step"):
        is_later = (found.numbers > before)[column.codes]
        far = np.unique(column.codes[is_later == (is_later.mean() <= 0.5)])
        complaint = f"is {gap:,} periods from most other rows; check it, and write dates with their whole year"
        remarks.doubt_cells("far_step", column, far, complaint, *as_left_out(column, far))


def _grid_of(times: Times) -> Length | None:
    """Spells' ends lie on a grid of periods, however long the spells are. A few may share a wider one by chance."""
    values = times.values
    if times.kind == "day" and not np.ptp(values % DAY):
        if periods.is_monthly(values // DAY):
            return Length(periods.spacing_of(month_of(values // DAY))[0], "month")
        return Length(periods.spacing_of(values // DAY)[0], "day")
    if times.kind == "day":
        spacing = periods.spacing_of(values)[0]
        return Length(spacing, "second") if spacing >= 900 else Length(1, "day")
    return Length(periods.spacing_of(values)[0] if len(set(values)) > 5 else 1, "") if times.kind == "number" else None


def _periods(times: Times, length: Length | None, label: Label, intervals_of: IntervalsOf) -> Periods:
    """`label` writes one of the times' values."""
    values, (size, unit) = times.values, length or (None, "")
    if size and (times.kind, unit) in (("fraction", ""), ("fraction", "tick"), ("number", "tick")):
        ticks, in_ticks = (
            values * (1 if times.kind == "fraction" else TICKS),
            Length(size * (1 if unit else TICKS), "tick"),
        )
        return periods.of_given_length(ticks, in_ticks, intervals_of(ticks), times._replace(kind="fraction").label)
    if unit == "tick":
        raise Invalid("period: these steps need a whole number, or such as 12h, 2w or 1mo", field="period")
    if times.kind == "day":
        if size is None:
            return periods.of_timestamps(times, intervals_of)
        if unit == "second" and size % DAY:
            return periods.of_given_length(
                times.universal, Length(size, unit), intervals_of(times.universal), times.clock_label()
            )
        in_days = Length(size // DAY, "day") if unit == "second" else Length(size, unit or "day")
        return periods.of_given_length(times.days(), in_days, intervals_of(times.days()), day_label)
    if times.kind == "number" and size is None:
        return periods.of_numbers(values, intervals_of(values), label)
    if times.kind == "number" and size is not None and (in_numbers := _in_own_unit(times, size, unit)):
        return periods.of_given_length(values, Length(in_numbers, ""), intervals_of(values), label)
    if times.kind in ("number", "fraction"):
        raise Invalid(
            "period: the steps are plain numbers, so give the period as a number in their unit", field="period"
        )
    if times.kind == "week" and (not unit or (unit == "day" and size and size % 7 == 0)):
        return periods.of_weeks(times, size // 7 if size and (unit or size % 7 == 0) else size)
    if times.kind == "month" and unit in ("", "month"):
        return periods.of_months(values, size)
    if times.kind == "month without a year" and unit in ("", "month"):
        return periods.on_grid(values, Length(size or 1, "month"), month_name)
    whole = "weeks, such as 2w" if times.kind == "week" else "months, such as 3mo"
    raise Invalid(f"period: these steps need a period in whole {whole}", field="period")


def _in_own_unit(times: Times, size: int, unit: str) -> int | None:
    """A length such as 2w, for numbers that say what they count."""
    is_year = 1900 <= times.values.min() <= times.values.max() < 2200 or times.word == "year"
    own = {"week": (7, "day"), "month": (1, "month"), "day": (1, "day")}.get(
        times.word, (12, "month") if is_year else None
    )
    if not unit or (own and own[1] == unit and size % own[0] == 0):
        return size // own[0] if unit and own else size
    are_days = unit != "second" and not own and np.ptp(times.values) > 53  # since a study began
    return size * (30 if unit == "month" else 1) if are_days else None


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
