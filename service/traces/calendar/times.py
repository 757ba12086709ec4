"""Days, weeks, months and zones as numbers, and the labels that steps get from them."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.schemas.reading import TICKS

DAY = 86_400
UNIX_EPOCH = date(1970, 1, 1).toordinal()
FISCAL_YEAR, QUARTER = "{year}/{next:02}", "Q{quarter}"  # words that are the pattern of their numbers' labels

Kind = Literal["number", "fraction", "day", "week", "month", "month without a year"]
Label = Callable[[int], str]

_WEEKDAYS = ("", "tue", "wed", "thu", "fri", "sat", "sun")
_FIRST_DAY, _LAST_DAY = 2, date.max.toordinal() - 2


class Times(NamedTuple):
    """What a step column says. Each array has a value for each different cell."""

    kind: Kind
    values: Ints  # the number; its ticks; seconds on the clock; 54 × year + week; or months since the year 0
    word: str = ""  # before a number, as in "round 3"; or the first day of a week that is not Monday, as in "sun"
    offsets: Ints | None = None  # of days: the seconds by which the clock is ahead of UTC
    is_zoned: Bools | None = None  # of days: whether the cell names its zone

    @property
    def is_dated(self) -> bool:
        return self.kind in ("day", "week", "month")

    @property
    def universal(self) -> Ints:
        return self.values if self.offsets is None else self.values - self.offsets

    @property
    def names_a_zone(self) -> bool:
        return self.is_zoned is not None and bool(self.is_zoned.any())

    def has_clock(self) -> bool:
        """Whether any cell has a time of day. Midnight in every cell is how programs write dates."""
        return self.kind == "day" and bool((self.values % DAY).any())

    def in_zone(self, zone: str | None, *, naive_is_utc: bool = False) -> "Times":
        """With the clock of this zone. A time that names no zone is on that clock already, unless it is in UTC."""
        if zone is None or self.is_zoned is None or not (naive_is_utc or self.names_a_zone):
            return self
        offsets = np.where(self.is_zoned | naive_is_utc, _offsets(self.universal, ZoneInfo(zone)), 0)
        return self._replace(values=self.universal + offsets, offsets=offsets)

    def days(self) -> Ints:
        """Of dated times: the day, or the first day of the week or month."""
        if self.kind == "week":
            return np.array([week_start(value // 54, value % 54, self.word) for value in self.values.tolist()])
        return self.values // DAY if self.kind == "day" else first_days(self.values)

    def label(self, value: int) -> str:
        """Of a value in these times' unit. A day's has no time."""
        if self.kind == "number":
            year, quarter = divmod(value, 4 if QUARTER in self.word else 1)
            return (
                self.word.format(year=year, next=(year + 1) % 100, quarter=quarter + 1)
                if "{" in self.word
                else str(value)
            )
        if self.kind == "fraction":
            return f"{value / TICKS:.15g}"
        if self.kind == "week":
            return f"{value // 54}{self.word.title() or '-'}W{value % 54:02}"
        if self.kind == "day":
            return day_label(value // DAY)
        return month_label(value) if self.kind == "month" else month_name(value)

    def clock_label(self) -> Label:
        """For instants in UTC: the time on these times' own clock, and how far ahead that is."""
        if self.offsets is None or not self.offsets.any():
            return time_label
        order = np.argsort(self.universal)
        instants, offsets = self.universal[order], self.offsets[order]

        def label(instant: int) -> str:
            offset = int(offsets[max(0, int(np.searchsorted(instants, instant, side="right")) - 1)])
            hours, minutes = divmod(abs(offset) // 60, 60)
            return f"{time_label(instant + offset)}{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"

        return label


def _offsets(instants: Ints, zone: ZoneInfo) -> Ints:
    """There may be millions of instants, but only those of the days when clocks change need a look each."""

    @cache
    def at(seconds: int) -> int:
        day = datetime.fromordinal(min(max(seconds // DAY, _FIRST_DAY), _LAST_DAY)).replace(tzinfo=UTC)
        return int(
            ((day + timedelta(seconds=seconds % DAY)).astimezone(zone).utcoffset() or timedelta()).total_seconds()
        )

    days, day_of = np.unique(instants // DAY, return_inverse=True)
    starts, ends = (np.array([at(day * DAY) for day in each.tolist()])[day_of] for each in (days, days + 1))
    starts[starts != ends] = [at(seconds) for seconds in instants[starts != ends].tolist()]
    return starts


def week_start(year: int, week: int, first_day: str = "") -> int:
    """Its first day's ordinal. Week 1 holds the 4th of January, whichever day weeks start on."""
    fourth = date(year, 1, 4)
    return fourth.toordinal() - (fourth.weekday() - _WEEKDAYS.index(first_day)) % 7 + 7 * (week - 1)


def week_of(days: Ints, first_day: str = "") -> Ints:
    """A number that rises by one with each week."""
    return (days - 1 - _WEEKDAYS.index(first_day)) // 7


def month_of(days: Ints) -> Ints:
    return (days - UNIX_EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


def first_days(months: Ints) -> Ints:
    return (months - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + UNIX_EPOCH


def day_label(day: int) -> str:
    return date.fromordinal(min(max(day, 1), date.max.toordinal())).isoformat()


def time_label(seconds: int) -> str:
    return f"{day_label(seconds // DAY)} {(datetime.min + timedelta(seconds=seconds % DAY)).time()}"


def month_label(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


def month_name(month: int) -> str:
    return date(2000, (month - 1) % 12 + 1, 1).strftime("%B")
