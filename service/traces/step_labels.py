"""A step column in a sheet or a file of corrections, held against what the cohort's steps were called."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.errors import Refusal
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces import periods, weeks
from nswhittle.service.traces.cells import is_unseen
from nswhittle.service.traces.dates import moment
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.periods import DAY
from nswhittle.service.traces.steps import on_local_clock
from nswhittle.service.traces.times import Times, times_in

Labels = Mapping[int, str]  # of the cohort's steps that have one, by step

_WAY_ON = "a sheet is one step, so send reports of earlier steps as corrections"


class _Past(NamedTuple):
    """The cohort's steps that are labelled in one way: with dates, or with the files' own numbers."""

    steps: Ints
    places: Ints  # in the kind's unit: seconds, or else weeks, months or the numbers themselves
    kind: str
    spacing: float | None  # between two steps

    @classmethod
    def of(cls, labels: Labels, is_dated: bool) -> "_Past | None":
        found = {step: times for step, label in sorted(labels.items()) if (times := _label_times(label))}
        found = {step: times for step, times in found.items() if _is_dated(times) == is_dated}
        if not found:
            return None
        # A month that is then continued with a date in each sheet is still counted in months.
        kind = next((times.kind for times in found.values() if times.kind != "day"), "day")
        steps = np.array(list(found))
        places = np.concatenate([_places(times, kind) for times in found.values()])
        spacing = float(np.median((np.diff(places) / np.diff(steps))[-20:])) if len(steps) > 1 else 0
        return cls(steps, places, kind, spacing if spacing > 0 else None if kind == "day" else 1)

    @property
    def has_clock(self) -> bool:
        return self.kind == "day" and bool((self.places % DAY).any())

    def places_of(self, times: Times) -> Ints:
        """Where steps are whole days, the time of day plays no part."""
        places = _places(times, self.kind)
        return places - places % DAY if self.kind == "day" and not self.has_clock else places

    def steps_at(self, times: Times) -> Ints:
        """The nearest step to each time, counting on evenly beyond the labelled ones."""
        places, order = self.places_of(times), np.argsort(self.places, kind="stable")
        known, steps = self.places[order], self.steps[order]
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, places, side="right")
        distance = (places - known[nearest]) / (self.spacing or DAY)
        return steps[nearest] + np.floor(distance if self.kind == "month" else distance + 0.5).astype(np.int64)


def label_of_sheet(column: Column, reading: Reading, step: int, labels: Labels, remarks: Remarks) -> str | None:
    """What the sheet calls this step. Rows that seem to belong to another step are doubted."""
    is_filled = ~np.array([is_unseen(cell) for cell in column.cells])[column.codes]
    if not is_filled.any():
        return None
    column = column.only(is_filled, column.rows[is_filled])
    try:
        times = _times_near(column, reading, step, labels, remarks)
    except Refusal as refusal:
        remarks.warnings.append(f"the step column was not checked: {str(refusal).splitlines()[0]}")
        return None
    counts, past = np.bincount(column.codes), _Past.of(labels, _is_dated(times))
    is_stray = _stray_dates(times, counts, past, step) if _is_dated(times) else _stray_numbers(times, past, step)
    if is_stray.any():
        rows = column.having(np.flatnonzero(is_stray))
        row, after = int(column.rows[rows[0]]), f", after {quoted(labels[step - 1])}" if step - 1 in labels else ""
        others = f" ({counted(len(rows), 'row')} like it)" * (len(rows) > 1)
        message = f"row {row}: {column.subject(int(rows[0]))}{others} would be stored as step {step}{after}; {_WAY_ON}"
        remarks.doubt("step", message, row)
    usual = int(np.argmax(np.where(is_stray, 0, counts) if not is_stray.all() else counts))
    weekend = 2 if past and past.kind == "day" and past.spacing == DAY else 0
    if past and past.spacing and _is_dated(times) and past.steps_at(times)[usual] > step + weekend:
        remarks.warnings.append("the sheet comes more than one period after the last step, and counts as the next")
    if times.kind == "number" and times.values[usual] == step and (not past or next_number(labels, step) != step):
        return None
    return _label(times, usual, has_clock=bool(past and past.has_clock))


def next_number(labels: Labels, step: int) -> int:
    """The number that this step has in the cohort's files."""
    past = _Past.of(labels, is_dated=False)
    return step if past is None else round(past.places[-1] + (past.spacing or 1) * (step - past.steps[-1]))


def steps_named(column: Column, reading: Reading, last_step: int, labels: Labels, remarks: Remarks) -> Ints:
    """[row]: the cohort's step, given as its number or its date."""
    times = _times_near(column, reading, last_step, labels, remarks)
    past = _Past.of(labels, _is_dated(times))
    if not _is_dated(times):
        steps = times.values
        if past and (past.places != past.steps).any():
            remarks.warnings.append(
                f"the steps were read as the cohort's own, which count from 1; its step {past.steps[-1]} was called "
                f"{past.places[-1]} in the file that it came from"
            )
    elif past is None:
        raise column.refusal(np.arange(len(column.cells)), "is a date, and no step has one; write the step's number")
    else:
        steps = past.steps_at(times)
        if len(undated := np.flatnonzero(~np.isin(steps, past.steps))):
            raise column.refusal(undated, "is not the date of a step; write the step's number")
    if len(outside := np.flatnonzero((steps < 1) | (steps > last_step))):
        raise column.refusal(outside, f"is not one of the steps taken; they run from 1 to {last_step}")
    return steps[column.codes]


def _times_near(column: Column, reading: Reading, step: int, labels: Labels, remarks: Remarks) -> Times:
    """A date such as 03/04/2025 is read in the one way, if there is one, that makes it this step's."""
    try:
        return on_local_clock(times_in(column, reading.date_order), reading, None, remarks)
    except Refusal as refusal:
        orders, past = refusal.facts.get("allowed"), _Past.of(labels, True)
        if past and isinstance(orders, list):
            readings = [on_local_clock(times_in(column, order), reading, None, remarks) for order in orders]
            fitting = [times for times in readings if np.isin(past.steps_at(times), (step - 1, step)).all()]
            if len(fitting) == 1:
                return fitting[0]
        raise


def _stray_numbers(times: Times, past: _Past | None, step: int) -> Bools:
    if past is None:
        return np.asarray(times.values != step)
    since, last = step - past.steps[-1], past.places[-1]
    follows = np.rint((times.values - last) / (past.spacing or 1)) == since
    wraps = (times.values == 1) & (last in (12, 52, 53))
    # The cohort's own number will do, unless the files have used it for an earlier step.
    is_own = (times.values == step) & (step not in past.places)
    return np.asarray(~(follows | wraps | is_own))


def _stray_dates(times: Times, counts: Ints, past: _Past | None, step: int) -> Bools:
    places = _places(times, times.kind)
    usual = int(np.quantile(places, 0.5, weights=counts, method="inverted_cdf"))
    if past:
        # A sheet may hold all the days since the last one, so a row is late only if most are, or it predates that one.
        is_stray = past.places_of(times) <= past.places[-1]
        if past.spacing:
            steps = past.steps_at(times)
            of_most = steps[places == usual][0]
            is_stray |= (np.maximum(steps, of_most) < step) | (steps > max(step, of_most) + 1)
        return np.asarray(is_stray)
    if times.kind != "day":
        return np.asarray(places != usual)
    is_one_day = counts[places // DAY == usual // DAY].sum() >= counts.sum() / 2
    return np.asarray(abs(places - usual) >= (7 if is_one_day else 31) * DAY)


def _is_dated(times: Times) -> bool:
    return times.kind in ("day", "week", "month")


def _places(times: Times, kind: str) -> Ints:
    """Dated times in the unit of this kind."""
    if not _is_dated(times) or times.kind == kind != "week":
        return times.values
    if times.kind == "week":
        days = np.array([weeks.week_start(value // 54, value % 54, times.word) + 3 for value in times.values.tolist()])
    else:
        days = times.values // DAY if times.kind == "day" else periods.first_days(times.values)
    return np.asarray({"day": days * DAY, "week": (days - 1) // 7, "month": periods.month_of(days)}[kind])


def _label_times(label: str) -> Times | None:
    day, _, clock = label.partition(" ")
    if (found := moment(day, "ymd")) is None:
        return None
    seconds = sum(int(part) * 60**place for place, part in enumerate(reversed(clock.split(":"))) if part.isdigit())
    return Times(
        found.kind, np.array([found.value * DAY + seconds if found.kind == "day" else found.value]), found.word
    )


def _label(times: Times, code: int, has_clock: bool) -> str:
    value = int(times.values[code])
    if times.kind == "day":
        return periods.time_label(value) if has_clock else periods.day_label(value // DAY)
    if times.kind == "week":
        return weeks.week_label(value, times.word)
    if times.kind == "month":
        return f"{value // 12}-{value % 12 + 1:02}"
    return str(value) if times.kind == "number" else periods.month_name(value)
