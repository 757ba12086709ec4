"""Which steps a report covers. A step belongs to the day on which it starts, so adjoining spans never share one."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import accumulate
from typing import TypeVar

from nswhittle.service.cohorts.phrases import one, several
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.traces.calendar import Calendar, days_meant, start_of

Time = TypeVar("Time", str, float)

_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_OR_MONTH = re.compile(r"(?:1[89]|2[01])\d\d(?:-(?:0[1-9]|1[0-2]))?")


class Spans:
    """`as_named` reads a number as the cohort's files do, where it could also be one of the cohort's own count."""

    def __init__(self, cohort: Cohort, headers: Sequence[StepHeader], as_named: bool) -> None:
        settings = cohort.settings
        self._cohort, self._headers, self._as_named = cohort, headers, as_named
        self._zone = settings.zone()
        labels = {header.step: header.summary.label for header in headers if header.summary.label is not None}
        self._calendar = Calendar(labels, cohort.step, settings.reading)
        self.notes: list[str] = []

    def label(self, step: int) -> str | None:
        return None if (name := self._calendar.name(step)) == str(step) else name

    def between(self, start: str | None, end: str | None) -> range:
        """The steps from `start` to `end`, both included. Raises Invalid."""
        first = self._bound(start.strip(), "from") if start else 1
        last = self._bound(end.strip(), "to") if end else self._cohort.step
        if first > last:
            asked = " ".join(f"{word} {quoted(text)}" for word, text in (("from", start), ("to", end)) if text)
            raise Invalid(f"there is no step {asked}; {self._extent()}", field="from" if start else "to")
        return range(first, last + 1)

    def _bound(self, text: str, field: str) -> int:
        is_own = bool(re.fullmatch(r"[0-9]{1,9}", text)) and 1 <= int(text) <= self._cohort.step
        if is_own and not self._as_named:
            return int(text)
        if not _DAY.match(text) and (named := [each.step for each in self._headers if self._name(each) == text]):
            return named[-1]
        if is_own:
            return int(text)
        if not (readings := _times_in(text, self._cohort.settings.reading.date_order)):
            message = f"{field}: {quoted(text)} is neither a step nor a date such as 2026-03-02; {self._extent()}"
            raise Invalid(message, field=field)
        starts = self._starts(field)
        if len(readings) > 1:  # such as 03/04/2026. It is clear only if just one reading is the day of a step
            fitting = {start.date().isoformat() for start in starts}.intersection(readings)
            if len(fitting) != 1:
                raise Invalid(
                    f"{field}: {quoted(text)} could be {readings[0]} or {readings[1]}; write one", field=field
                )
            readings = [*fitting]
        (wanted,) = readings
        if isinstance(wanted, datetime):
            return _place([start.timestamp() for start in starts], self._zoned(wanted).timestamp(), field)
        return _place([start.date().isoformat()[: len(wanted)] for start in starts], wanted, field)

    def _name(self, header: StepHeader) -> str:
        return header.summary.label or self._calendar.name(header.step)

    def _starts(self, field: str) -> list[datetime]:
        """A step with no date, given or implied, goes by when it was taken. An imported one comes before all dates."""
        labels = self._calendar.dates()
        starts = {step: start_of(label, self._cohort.step) for step, label in labels.items()}
        dated = [starts.get(header.step) for header in self._headers]
        undated = [header for header, start in zip(self._headers, dated, strict=True) if start is None]
        taken = [header for header in undated if header.source != "imported"]
        if len(undated) - len(taken) == len(dated):
            raise Invalid(f"{field}: no step has a date, so give a step; {self._extent()}", field=field)
        words, self.notes = self._cohort.settings.words, []
        if taken:
            self.notes.append(
                f"Where {one(words.step)} has no date, the day on which it was sent is used. That is so for "
                f"{several(words, len(taken), 'step')}; the first is {words.step} {self._name(taken[0])}, sent on "
                f"{taken[0].at.astimezone(self._zone):%Y-%m-%d}."
            )
        if len(taken) < len(undated):
            self.notes.append(f"The history’s {words.steps} have no dates, and count as earlier than any date.")
        earliest = datetime(1000, 1, 1, tzinfo=UTC)
        return [
            self._zoned(start) if start else earliest if each.source == "imported" else each.at.astimezone(self._zone)
            for each, start in zip(self._headers, dated, strict=True)
        ]

    def _zoned(self, moment: datetime) -> datetime:
        return moment if moment.tzinfo else moment.replace(tzinfo=self._zone)

    def _extent(self) -> str:
        first, last = (self._name(header) for header in (self._headers[0], self._headers[-1]))
        own = f"1 to {self._cohort.step}"
        return f"the steps run from {first} to {last}" + f" ({own})" * (own != f"{first} to {last}")


def _place(starts: list[Time], wanted: Time, field: str) -> int:
    """A step that is dated before an earlier one goes with that one."""
    in_order = list(accumulate(starts, max))
    return bisect_left(in_order, wanted) + 1 if field == "from" else bisect_right(in_order, wanted)


def _times_in(text: str, order: str | None) -> list[datetime | str]:
    """The ways to read it: as a moment, or as the ISO text of a whole day, month or year."""
    if _DAY.match(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return [text if _DAY.fullmatch(text) else moment]
    if _YEAR_OR_MONTH.fullmatch(text):
        return [text]
    return [] if text.isdecimal() or ":" in text else [day.isoformat() for day in days_meant(text, order)]
