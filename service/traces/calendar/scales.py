"""Steps' labels laid on the calendar, so that the step of any other time can be found."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.schemas.reading import TICKS
from nswhittle.service.traces.calendar.moments import fiscal_year, moment
from nswhittle.service.traces.calendar.times import DAY, Times, month_of, week_of

Labels = Mapping[int, str]  # of the steps that have one, by step

NO_STEP = -1


class StepScale(NamedTuple):
    """The steps that are labelled in one way: with dates, or with the files' own numbers."""

    steps: Ints
    places: Ints  # in the unit of `form`: seconds in UTC, weeks, months, or the numbers' ticks
    form: Times  # of the labels; its offsets are theirs, and it has none unless the time of day tells steps apart
    spacing: float | None  # between two steps

    @classmethod
    def of(cls, labels: Labels, is_dated: bool) -> "StepScale | None":
        read = ((step, times_of_label(label)) for step, label in sorted(labels.items()))
        found = {step: times for step, times in read if times and times.is_dated == is_dated}
        if not found:
            return None
        # A month that is then continued with a date in each sheet is still counted in months.
        steps, form = (
            np.array(list(found)),
            next((each for each in reversed(found.values()) if each.kind != "day"), None),
        )
        if form is None:
            clock, offsets = np.array(
                [(each.values[0], each.values[0] - each.universal[0]) for each in found.values()]
            ).T
            is_finer = (clock % DAY).any() and len(np.unique(clock // DAY)) < max(2, len(clock))
            form = Times("day", clock, "", offsets if is_finer else None)
            places = form.universal if is_finer else clock - clock % DAY
        else:
            places = np.concatenate([_places(each, form) for each in found.values()])
        spacing = float(np.median((np.diff(places) / np.diff(steps))[-20:])) if len(steps) > 1 else 0
        return cls(
            steps, places, form, spacing if spacing > 0 else None if form.kind == "day" else 1 if is_dated else TICKS
        )

    @property
    def has_clock(self) -> bool:
        return self.form.offsets is not None

    def places_of(self, times: Times, has_zone: bool = False) -> Ints:
        """`has_zone` says that the times were put on the clock of a zone that the reading names."""
        if self.form.offsets is None or times.is_zoned is None:
            return _places(times, self.form)
        if self.form.offsets.any():  # a time that names no zone is on the labels' clock
            order = np.argsort(self.form.values, kind="stable")
            before = order[np.maximum(np.searchsorted(self.form.values[order], times.values, side="right") - 1, 0)]
            return np.where(times.is_zoned, times.universal, times.values - self.form.offsets[before])
        # Labels without a zone are local, but releases before 0.3 wrote them in UTC.
        are_universal = np.isin(times.universal, self.places).all() and not np.isin(times.values, self.places).all()
        return times.values if has_zone and not are_universal else times.universal

    def nearest(self, places: Ints) -> Ints:
        """The step for which a sheet of this time is meant, counting on evenly beyond the labelled ones."""
        order = np.argsort(self.places, kind="stable")
        known, steps = self.places[order], self.steps[order]
        at = np.searchsorted((known[1:] + known[:-1]) / 2, places, side="right")
        distance = (places - known[at]) / (self.spacing or DAY)
        return steps[at] + np.floor(distance if self.form.kind == "month" else distance + 0.5).astype(np.int64)

    def containing(self, places: Ints) -> Ints:
        """A step runs from its label to the next step's; for one period, if that has none. NO_STEP outside them all.

        Steps without a label count too, where they fill the time between two labelled ones at the usual spacing.
        """
        order = np.argsort(self.places, kind="stable")
        known, steps = self.places[order], self.steps[order]
        at = np.searchsorted(known, places, side="right") - 1
        is_followed = np.append(np.diff(steps) == 1, False)
        is_within = is_followed[at] | (places - known[at] < (self.spacing or DAY))
        is_filled = np.append(self._is_filled(known, steps), False)
        between = steps[at] + (places - known[at]) // (self.spacing or DAY)
        between = np.where(is_filled[at], np.minimum(between, np.roll(steps, -1)[at] - 1), NO_STEP).astype(np.int64)
        return np.where(at < 0, NO_STEP, np.where(is_within, steps[at], between))

    def counted_on(self, places: Ints) -> Ints:
        """The step of each place after the last label, if steps went on at the usual spacing; otherwise NO_STEP."""
        later = ((places - self.places[-1]) // (self.spacing or DAY)).astype(np.int64)
        return np.where(later > 0, self.steps[-1] + later, NO_STEP)

    def implied_labels(self) -> dict[int, str]:
        """Where each step without a label starts, of those that `containing` counts."""
        order = np.argsort(self.places, kind="stable")
        known, steps, found = self.places[order], self.steps[order], {}
        label = self.form.clock_label() if self.has_clock else self.form.label
        unit = DAY if self.form.kind == "day" and not self.has_clock else 1
        for at in np.flatnonzero(self._is_filled(known, steps) & (np.diff(steps) > 1)).tolist():
            for step in range(steps[at] + 1, steps[at + 1]):
                place = known[at] + (step - steps[at]) * (self.spacing or DAY)
                found[step] = label(unit * int(np.ceil(place / unit)))
        return found

    def _is_filled(self, known: Ints, steps: Ints) -> Bools:
        return np.asarray(np.rint(np.diff(known) / (self.spacing or DAY)) == np.diff(steps))

    def within(self, times: Times) -> Ints:
        """Of weeks or months that are longer than the labels' unit: the one step that starts in each, or NO_STEP."""
        starts = _places(Times("day", self.form.values), times)
        places, first, counts = np.unique(starts, return_index=True, return_counts=True)
        at = np.searchsorted(places, wanted := _places(times, times)).clip(max=len(places) - 1)
        return np.where((places[at] == wanted) & (counts[at] == 1), self.steps[first[at]], NO_STEP)


def _places(times: Times, form: Times) -> Ints:
    """Times in the unit of these labels. A week counts by its middle day."""
    if not times.is_dated:
        return times.values * (1 if times.kind == "fraction" else TICKS)
    days = times.days() + 3 * (times.kind == "week")
    return week_of(days, form.word) if form.kind == "week" else month_of(days) if form.kind == "month" else days * DAY


def times_of_label(label: str) -> Times | None:
    """None for a label that is only a name, such as that of a day's slot."""
    if re.match(r"\d{4}-\d\d-\d\d[ T]\d", label):
        with suppress(ValueError):
            at = datetime.fromisoformat(label)
            clock = at.toordinal() * DAY + 3600 * at.hour + 60 * at.minute + at.second
            offset = int(ahead.total_seconds()) if (ahead := at.utcoffset()) else 0
            return Times("day", np.array([clock]), "", np.array([offset]), np.array([ahead is not None]))
    if re.fullmatch(r"-?\d{1,9}\.\d+", label):
        return Times("fraction", np.array([round(float(label) * TICKS)]))
    found = None if "(" in label else ("/" in label and fiscal_year(label)) or moment(label, "ymd")
    if found is None or abs(found.value) > 10**12:
        return None
    return Times(found.kind, np.array([found.value * (DAY if found.kind == "day" else 1)]), found.word)


def is_before(label: str, other: str) -> bool:
    """False unless both are dated. By the time of day only where both have one, and by zones only where both do."""
    new, old = times_of_label(label), times_of_label(other)
    if new is None or old is None or not (new.is_dated and old.is_dated):
        return False
    if new.offsets is None or old.offsets is None:
        return bool(new.days()[0] < old.days()[0])
    are_zoned = new.names_a_zone and old.names_a_zone
    return bool(new.universal[0] < old.universal[0] if are_zoned else new.values[0] < old.values[0])


def start_of(label: str, step_count: int) -> datetime | None:
    """When the step with this label starts, in the zone that the label names, if any. None if it has no date."""
    if day := re.match(r"\d{4}-\d\d-\d\d", label):
        for text in (label, day[0]):  # the name of a part of the day may follow
            with suppress(ValueError):
                return datetime.fromisoformat(text)
    if label.isdecimal():  # a yearly history's steps are called by their years
        return datetime(int(label), 1, 1) if max(step_count + 1, 1800) <= int(label) < 2200 else None
    times = times_of_label(label)
    if times is None or not times.is_dated or not 1 <= (ordinal := int(times.days()[0])) <= date.max.toordinal():
        return None
    return datetime.fromordinal(ordinal)
