"""How long a log's period is, and which period each of its times falls in.

Times that lie on an even grid show the period themselves. Otherwise it is the usual time between two rows of one arm.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.schemas.reading import Length
from nswhittle.service.traces.calendar.times import (
    DAY,
    Label,
    Times,
    day_label,
    first_days,
    month_label,
    month_of,
    time_label,
    week_of,
    week_start,
)

_MONTH = 365.25 / 12
ROUND_DAYS = (7, 14, 30, 91, 182, 365)
ROUND_SECONDS = (60, 300, 600, 900, 1800, 3600, 7200, 10_800, 14_400, 21_600, 28_800, 43_200)
_FEWEST_DAYS = 10
_SMALL_HOURS = 3 * 3600
_REGULAR = 0.8  # the share of arms' days that must have all their rounds


class Periods(NamedTuple):
    numbers: Ints  # [time]: consecutive periods have consecutive numbers
    label: Label  # of any period from the first to the last
    length: Length


class Intervals(NamedTuple):
    """Each pair of times at which some arm has one row and then its next, and how many arms do."""

    starts: Ints
    ends: Ints
    counts: Ints

    @classmethod
    def between(cls, times: Ints, codes: Ints, arms: Ints) -> "Intervals":
        """times[code], codes[row], arms[row]"""
        distinct, ranks = np.unique(times, return_inverse=True)
        visits = arms.astype(np.int64) * len(distinct) + ranks[codes]
        visits.sort()
        visitors, visited = np.divmod(visits, len(distinct))
        moved = (visitors[1:] == visitors[:-1]) & (visited[1:] != visited[:-1])
        del visits, visitors
        pairs, counts = np.unique((visited[:-1] * len(distinct) + visited[1:])[moved], return_counts=True)
        return cls(distinct[pairs // len(distinct)], distinct[pairs % len(distinct)], counts)

    def share(self, chosen: Bools) -> float:
        return float(self.counts[chosen].sum() / max(1, self.counts.sum()))

    def usual_length(self, round_lengths: Iterable[int] = ()) -> int:
        """The shortest time that is common between an arm's rows, or 1 if they keep to no schedule."""
        if not len(self.counts):
            return 1
        lengths = self.ends - self.starts
        short = np.quantile(lengths, 0.25, weights=self.counts, method="inverted_cdf")
        near = (lengths >= short / 1.5) & (lengths <= short * 1.5)
        usual = int(np.quantile(lengths[near], 0.5, weights=self.counts[near], method="inverted_cdf"))
        if self.share(lengths == usual) < 0.75:
            usual = next((length for length in round_lengths if abs(usual - length) <= 0.15 * length), usual)
        return usual if self.share(lengths < usual / 2) <= 0.05 else 1

    def kept_by(self, period_of: Callable[[Ints], Ints], length: float) -> tuple[float, float]:
        """The shares of intervals that leave their period, and that cross as many as their length suggests."""
        crossed = period_of(self.ends) - period_of(self.starts)
        return self.share(crossed > 0), self.share(crossed == np.rint((self.ends - self.starts) / length))

    def usual_phase(self, length: int) -> float | None:
        """The time within a period around which rows gather, if they do."""
        times, weights = np.append(self.starts, self.ends), np.tile(self.counts, 2)
        mean = (weights * np.exp(2j * np.pi * (times % length) / length)).sum() / max(1, weights.sum())
        gathers = abs(mean) > max(0.4, 1.5 / np.sqrt(max(1, self.counts.sum())))
        return float(np.angle(mean) / (2 * np.pi) * length) if gathers else None

    def of_whole_periods(self, length: int) -> "Intervals":
        periods = (self.ends - self.starts) / length
        is_whole = (periods > 0.5) & (abs(periods - np.rint(periods)) <= 0.25)
        return Intervals(*(column[is_whole] for column in self))

    def is_once_in(self, period_of: Callable[[Ints], Ints], length: float) -> bool:
        """Whether no arm has two rows in a period, and most have one in the next, about a period later."""
        crossed = period_of(self.ends) - period_of(self.starts)
        is_next = (crossed == 1) & (abs(self.ends - self.starts - length) <= length / 2)
        return bool(crossed.all()) and self.share(is_next) >= 0.5


FindIntervals = Callable[[], Intervals]


def of_numbers(numbers: Ints, intervals: FindIntervals, label: Label) -> Periods:
    spacing, is_even = spacing_of(numbers)
    if is_even or (length := intervals().usual_length()) <= spacing:
        return on_grid(numbers, Length(spacing, ""), label)
    return _on_schedule(numbers, Length(length, ""), intervals(), label)


def of_months(months: Ints, spacing: int | None = None) -> Periods:
    """With a given spacing, quarters and years are the calendar's."""
    if spacing and 12 % spacing == 0 and np.ptp(months % spacing):
        months = months - months % spacing
    length, first = Length(spacing or spacing_of(months)[0], "month"), int(months.min())
    if length.size % 12 == 0 and first % 12 == 0:
        return on_grid(months, length, lambda month: str(month // 12))
    if length.size % 3 == 0 and first % 3 == 0:
        return on_grid(months, length, lambda month: f"{month // 12}-Q{month % 12 // 3 + 1}")
    return on_grid(months, length, month_label)


def of_given_length(times: Ints, length: Length, intervals: FindIntervals, label: Label) -> Periods:
    """Times in the length's unit, but days for months. Where they cluster, each goes to the nearest period."""
    if length.unit == "month":
        return _of_given_months(times, length.size, intervals())
    if not np.ptp(times % length.size):
        return on_grid(times, length, label)
    return _between_cuts(times, length, intervals(), label)


def _of_given_months(days: Ints, size: int, intervals: Intervals) -> Periods:
    """A visit due on the 1st may be a few days early, and one due at New Year a few weeks.

    So the cut may move from the calendar's, until the time around which visits gather is the middle of a period.
    """
    span = size * _MONTH
    origin = int(month_of(days).min()) if 12 % size else 0

    def starts(days: Ints) -> Ints:
        months = month_of(days)
        return np.asarray(months - (months - origin) % size)

    phase = np.exp(2j * np.pi * (days - first_days(starts(days))) / span).mean()
    centring = round(span / 2 - np.angle(phase) % (2 * np.pi) * span / (2 * np.pi)) if abs(phase) > 0.6 else 0
    shift = max((0, centring), key=lambda shift: intervals.kept_by(lambda days: starts(days + shift) // size, span))
    return of_months(starts(days + shift) if shift else month_of(days), size)


def of_timestamps(times: Times, intervals_of: Callable[[Ints], FindIntervals]) -> Periods:
    """The time of day counts only if arms often have several rows a day."""
    days, universal = times.days(), times.universal
    if not np.ptp(universal % DAY) and np.ptp(days - universal // DAY):  # a change of clocks took it past midnight
        days = universal // DAY
    if len(np.unique(days)) < len(np.unique(universal)):
        intervals = intervals_of(universal)()
        if intervals.share(intervals.ends - intervals.starts <= DAY * 0.55) > 0.25:
            spacing, is_even = spacing_of(universal)
            length = intervals.usual_length(ROUND_SECONDS)
            if length <= spacing or (is_even and intervals.share(intervals.ends - intervals.starts == spacing) > 0.05):
                return on_grid(universal, Length(spacing, "second"), times.clock_label())
            return _on_schedule(universal, Length(length, "second"), intervals, times.clock_label())
    return _of_days(days, intervals_of(days))


def _of_days(days: Ints, find_intervals: FindIntervals) -> Periods:
    spacing, is_even = spacing_of(days)
    months = month_of(days)
    if is_monthly(days):
        return of_months(months)
    if not np.ptp(days) or (is_even and spacing > 1):
        return on_grid(days, Length(spacing, "day"), day_label)
    intervals = find_intervals()
    length = intervals.usual_length(ROUND_DAYS)
    if np.diff(np.unique(days)).min() <= 3:
        # Arms that are seen on any day of their week or month have no usual time between rows.
        if any(intervals.is_once_in(partial(week_of, first_day=first_day), 7) for first_day in ("", "sun")):
            length = 7
        elif (
            intervals.is_once_in(month_of, _MONTH)
            and intervals.share(intervals.ends - intervals.starts == length) < 0.8
        ):
            return of_months(months)
    is_four_weekly = length == 28 and intervals.share(intervals.ends - intervals.starts == 28) >= 0.8
    if 28 <= length <= 35 and not is_four_weekly:
        # A reading due on the 1st may be taken a day early, and one due on the 31st a day late.
        shift = max((0, 7, -7, 15), key=lambda shift: intervals.kept_by(lambda days: month_of(days + shift), _MONTH))
        return of_months(month_of(days + shift))
    if length >= 5:
        return _on_schedule(days, Length(length, "day"), intervals, day_label)
    return on_grid(days, Length(spacing, "day"), day_label) if spacing > 1 else _on_working_days(days)


def is_monthly(days: Ints) -> bool:
    """Whether all fall on one day of their months. Monthly on the 30th falls on the 28th in February."""
    day_of_month = days - first_days(month_of(days))
    on_one_day = (month_of(days + 1) != month_of(days)) | (day_of_month == day_of_month.max())
    return bool(np.ptp(days) and on_one_day.all() and np.diff(np.unique(days)).min() >= 28)


def _on_working_days(days: Ints) -> Periods:
    """Days of the week that the log always skips are no gap: a weekend, or any that it skipped in three weeks."""
    weeks, weekdays = np.divmod(days - 1, 7)
    used = np.unique(weekdays)
    if np.ptp(days) < 21:
        used = np.arange(5 if used.max() < 5 else 7)

    def label(number: int) -> str:
        week, position = divmod(number, len(used))
        return day_label(7 * week + int(used[position]) + 1)

    return Periods(weeks * len(used) + np.searchsorted(used, weekdays), label, Length(1, "day"))


def spacing_of(times: Ints) -> tuple[int, bool]:
    """The widest grid that holds every time, and whether any two times are neighbours on it."""
    differences = np.diff(np.unique(times))
    if not len(differences):
        return 1, True
    spacing = int(np.gcd.reduce(differences))
    return spacing, spacing == differences.min()


def on_grid(times: Ints, length: Length, label: Label) -> Periods:
    first, spacing = int(times.min()), length.size
    return Periods((times - first) // spacing, lambda number: label(first + number * spacing), length)


def _on_schedule(times: Ints, period: Length, intervals: Intervals, label: Label) -> Periods:
    """Periods of about this length."""
    (distinct, positions), length = np.unique(times, return_inverse=True), period.size
    if np.diff(distinct).min() > length / 2:
        # Every arm is seen at the same times, so each time is a period, even if the schedule slips.
        numbers = np.append(0, np.cumsum(np.rint(np.diff(distinct) / length).astype(np.int64)))

        def label_after(number: int) -> str:
            before = np.searchsorted(numbers, number, side="right") - 1
            return label(int(distinct[before] + (number - numbers[before]) * length))

        return Periods(numbers[positions], label_after, period)
    return _between_cuts(times, period, intervals, label)


def _between_cuts(times: Ints, period: Length, intervals: Intervals, label: Label) -> Periods:
    """Cut where the fewest intervals are miscounted; of equal cuts, after the longest quiet stretch, or on a Monday.

    Where visits gather around a schedule, the cut lies between its dates, and extra visits have no say in it.
    """
    distinct, length = np.unique(times), period.size
    phases = np.unique((distinct - 1) % length)
    quiet = np.diff(phases, prepend=phases[-1] - length)
    cuts = (phases[np.argsort(-quiet, kind="stable")[:31]] + 1).tolist()
    judges = [intervals]
    if (phase := intervals.usual_phase(length)) is not None:
        shifts = sorted(np.linspace(-0.2, 0.2, 17), key=abs)
        cuts = [int(np.ceil(phase + (0.5 + shift) * length)) for shift in shifts]
        judges.insert(0, intervals.of_whole_periods(length))
    cut = max(cuts, key=lambda cut: [each.kept_by(lambda times: (times - cut) // length, length) for each in judges])
    offsets, counts = np.unique((np.append(distinct, intervals.starts) - cut) % length, return_inverse=True)
    usual = cut + int(offsets[np.bincount(counts, np.append(np.ones(len(distinct)), intervals.counts)).argmax()])
    if period.unit == "tick" and abs((whole := cut + -cut % length) - usual) < length / 5:
        usual = whole
    return Periods((times - cut) // length, lambda number: label(number * length + usual), period)


def of_weeks(times: Times, spacing: int | None = None) -> Periods:
    """A week that the calendar lacks shows that the log counts weeks in its own way."""
    values, first_day = times.values, times.word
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
        return times.label(weeks[min(number, len(weeks) - 1)])

    size = spacing or spacing_of(numbers)[0]
    return on_grid(numbers, Length(size, ""), label)._replace(length=Length(7 * size, "day"))


def of_daily_rounds(clock: Ints, arms: Ints) -> Periods | None:
    """For a fixed number of rows a day at each arm's own hours, such as a prompt each morning and each evening.

    clock[row] and arms[row] -> the period of each row: its day and its place in that day. None if irregular.
    """
    order = np.lexsort((clock, arms))
    arms, (days, seconds) = arms[order], np.divmod(clock[order], DAY)
    starts = np.flatnonzero(np.append(True, (np.diff(arms) != 0) | (np.diff(days) != 0)))
    counts = np.diff(starts, append=len(arms))
    rounds = int(counts.max())
    if rounds < 2 or len(counts) < _FEWEST_DAYS or DAY % rounds or np.mean(counts == rounds) < _REGULAR:
        return None
    if seconds.min() < _SMALL_HOURS:  # such a row may as well be its day's last as its first
        return None
    places, is_whole = np.arange(len(arms)) - np.repeat(starts, counts), np.repeat(counts == rounds, counts)
    usual = np.array([np.median(seconds[is_whole & (places == place)]) for place in range(rounds)])
    # On a day that lacks some rows, each takes the place whose hour is nearest, by its own arm's whole days.
    slots = arms[is_whole].astype(np.int64) * rounds + places[is_whole]
    size = (int(arms.max()) + 1) * rounds
    totals, seen = (np.bincount(slots, weights, size).reshape(-1, rounds) for weights in (seconds[is_whole], None))
    hours = np.where(seen > 0, totals / np.maximum(seen, 1), usual)
    places[~is_whole] = abs(hours[arms[~is_whole]] - seconds[~is_whole, None]).argmin(1)
    numbers = np.empty(len(arms), np.int64)
    numbers[order] = days * rounds + places

    def label(number: int) -> str:
        return time_label(number // rounds * DAY + int(usual[number % rounds]))

    return Periods(numbers, label, Length(DAY // rounds, "second"))
