"""A cohort's steps under the names that its files give them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.errors import Invalid, Refusal
from nswhittle.service.files.names import folded
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import TICKS, Remembered
from nswhittle.service.schemas.remarks import Ask
from nswhittle.service.traces.calendar.cells import times_in
from nswhittle.service.traces.calendar.scales import NO_STEP, Labels, StepScale
from nswhittle.service.traces.calendar.times import DAY, Times, month_of
from nswhittle.service.traces.cells.plain import is_unseen
from nswhittle.service.traces.doubts import Remarks

_FURTHEST_ZONES = -12, 14  # hours ahead of UTC


@dataclass(frozen=True)
class Calendar:
    labels: Labels
    last_step: int
    reading: Remembered  # for its zone and its order of dates

    def name(self, step: int) -> str:
        """Its label. Numbers are counted on from the last one; otherwise a step without one has the cohort's number."""
        if step in self.labels:
            return self.labels[step]
        scale = self._numbered
        before = int(self._labelled[self._labelled < step].max(initial=0))
        if scale is None or not len(at := np.flatnonzero(scale.steps == before)) or scale.form.kind.startswith("month"):
            return str(step)
        ticks = scale.places[at[0]] + (scale.spacing or TICKS) * (step - before)
        return scale.form.label(round(ticks if scale.form.kind == "fraction" else ticks / TICKS))

    def step(self, text: str) -> int:
        """The step that this names, or that this date falls in. Raises Invalid."""
        remarks, is_counted = Remarks(), text.strip().isdecimal() and self._numbered is None and bool(self._dated)
        try:
            step = int(self.steps_in(_one_cell(text), remarks, is_counted=is_counted)[0])
        except Invalid as refusal:
            raise _about_a_field(refusal) from None
        if remarks.doubts:
            raise Invalid(remarks.doubts[0].message.removeprefix("row 1: "), field="step")
        return step

    def dates(self) -> dict[int, str]:
        """The labels, and those implied for undated steps that lie between two dated ones at the usual spacing."""
        return (self._dated.implied_labels() if self._dated else {}) | dict(self.labels)

    def steps_in(self, column: Column, remarks: Remarks, *, is_counted: bool = False) -> Ints:
        """[row]. Raises Invalid. If `is_counted`, numbers are the cohort's own, whatever its files call the steps."""
        steps = np.array([self._by_name.get(folded(cell), NO_STEP) for cell in column.tidy()])
        names = column.tidy().to_list()
        if is_counted or (steps == NO_STEP).any():
            times = self._times(column, self.last_step)
            if times.is_dated:
                return self._dated_steps(column, times, remarks)[column.codes]
            names = [times.label(value) for value in times.values.tolist()]
            steps = np.array([self._by_name.get(folded(name), NO_STEP) for name in names])
            is_own = times.kind == "number" and 1 <= times.values.min() <= times.values.max() <= self.last_step
            if is_own and (is_counted or (steps == NO_STEP).any()):
                if not is_counted and (self._has_other_numbers or self._may_be_of_the_year(times.values)):
                    complaint = (
                        f"is not among the steps, {self._extent}, so all steps would be read as the cohort's own "
                        "count from 1; write them as your files do"
                    )
                    remarks.doubt_cells("wrong_step", column, np.flatnonzero(steps == NO_STEP), complaint)
                return times.values[column.codes]
        if len(unknown := np.flatnonzero(steps == NO_STEP)):
            raise column.refusal("not_a_step", unknown, f"is not one of the steps taken; they run from {self._extent}")
        other = next((at for at, name in enumerate(names) if name.isdecimal() and int(name) != steps[at]), None)
        if other is not None and self._has_other_numbers:
            remarks.warnings.append(
                f"steps were read as your files call them, the latest if two share a name: {names[other]} is the "
                f"cohort's step {steps[other]}"
            )
        return steps[column.codes]

    def label_of_sheet(self, column: Column, remarks: Remarks) -> str | None:
        """What a sheet calls the next step. Rows that seem to belong to another step are doubted."""
        is_filled = ~np.array([is_unseen(cell) for cell in column.cells])[column.codes]
        if not is_filled.any():
            return None
        column, step = column.where(is_filled), self.last_step + 1
        try:
            times = self._times(column, step)
        except Refusal as refusal:
            remarks.warnings.append(f"the step column was not checked: {_about_a_field(refusal)}")
            return None
        counts, scale = np.bincount(column.codes), self._dated if times.is_dated else self._numbered
        is_stray = self._stray_dates(times, counts) if times.is_dated else self._stray_numbers(times)
        if is_stray.any():
            after = (
                f"would be stored as the step after {quoted(self.name(step - 1))}" if step > 1 else "would be step 1"
            )
            advice = "a sheet is one step, so send reports of earlier steps as corrections"
            if is_stray.all():
                advice = "if this is that step's sheet, mend or clear its step column. Earlier steps take corrections"
            remarks.doubt_cells("wrong_step", column, np.flatnonzero(is_stray), f"{after}; {advice}")
        usual = int(np.argmax(counts if is_stray.all() else np.where(is_stray, 0, counts)))
        if times.is_dated and scale and scale.spacing:
            weekend = 2 if scale.form.kind == "day" and scale.spacing == DAY else 0
            if scale.nearest(self._places(scale, times))[usual] > step + weekend:
                remarks.warnings.append(
                    "the sheet comes more than one period after the last step, and counts as the next"
                )
        has_clock = times.kind == "day" and scale and scale.has_clock
        label = times.clock_label()(int(times.universal[usual])) if has_clock else times.label(int(times.values[usual]))
        return None if label == self.name(step) == str(step) or label == self.name(step - 1) else label

    @cached_property
    def _dated(self) -> StepScale | None:
        return StepScale.of(self.labels, is_dated=True)

    @cached_property
    def _numbered(self) -> StepScale | None:
        return StepScale.of(self.labels, is_dated=False)

    @cached_property
    def _labelled(self) -> Ints:
        return np.fromiter(self.labels, np.int64, len(self.labels))

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {folded(self.name(step)): step for step in range(1, self.last_step + 1)}

    @property
    def _has_other_numbers(self) -> bool:
        """Whether some number names one step in the files, and another in the cohort's own count."""
        numbers = ((int(name), step) for name, step in self._by_name.items() if name.isdecimal())
        return any(number != step and 1 <= number <= self.last_step for number, step in numbers)

    def _may_be_of_the_year(self, numbers: Ints) -> bool:
        """Whether one of these is the number of another step's week or month, as 12 is of 2025-W12."""
        parts = ((re.fullmatch(r"\d{4}(?:-|\D*W)(\d\d)", label), step) for step, label in self.labels.items())
        of_the_year = {step: int(part[1]) for part, step in parts if part}
        return any(of_the_year.get(number) != number for number in {*numbers.tolist()} & {*of_the_year.values()})

    @property
    def _extent(self) -> str:
        return f"{self.name(1)} to {self.name(self.last_step)}"

    def _places(self, scale: StepScale, times: Times) -> Ints:
        return scale.places_of(times, has_zone=self.reading.timezone is not None)

    def _times(self, column: Column, step: int) -> Times:
        """A date such as 03/04/2025 is read in the one way, if there is one, that makes it this step's or the last."""

        def read(order: str | None) -> Times:
            has_fractions = self._numbered is not None and self._numbered.form.kind == "fraction"
            return times_in(column, order, takes_fractions=has_fractions).in_zone(self.reading.timezone)

        try:
            return read(self.reading.date_order)
        except Refusal as refusal:
            if (scale := self._dated) and isinstance(orders := refusal.facts.get("allowed"), list):
                readings = [(times, self._places(scale, times)) for times in map(read, orders)]
                if step > self.last_step:
                    fitting = [times for times, at in readings if np.isin(scale.nearest(at), (step - 1, step)).all()]
                else:
                    fitting = [times for times, at in readings if (scale.containing(at) != NO_STEP).all()]
                if len(fitting) == 1:
                    return fitting[0]
            raise

    def _falling_in(self, times: Times) -> Ints:
        if scale := self._dated:
            if scale.form.kind == "day" and times.kind != "day":
                return scale.within(times)
            return scale.containing(self._places(scale, times))
        years = (month_of(times.days()) // 12).tolist()  # a yearly history's steps are called by their years
        return np.array([self._by_name.get(str(year), NO_STEP) if year > self.last_step else NO_STEP for year in years])

    def _dated_steps(self, column: Column, times: Times, remarks: Remarks) -> Ints:
        steps, scale = self._falling_in(times), self._dated
        if scale and scale.spacing:  # sheets without dates may have skipped a period, so counting on is only a guess
            guessed = scale.counted_on(self._places(scale, times))
            if len(late := np.flatnonzero((steps == NO_STEP) & (guessed != NO_STEP) & (guessed <= self.last_step))):
                steps[late], first = guessed[late], guessed[column.codes[column.first(late)]]
                complaint = (
                    f"is after the last step with a date, {self.name(int(scale.steps[-1]))}. It is in step {first} if "
                    "no period was skipped since; to be sure, write the step's number"
                )
                remarks.doubt_cells("undated_step", column, late, complaint)
        if len(outside := np.flatnonzero(steps == NO_STEP)):
            cause = "does not fall in one of the steps" if scale else "is a date, and no step has one"
            undated = ". One that has no date goes by its number" * (bool(scale) and len(self.labels) < self.last_step)
            raise column.refusal("not_a_step", outside, f"{cause}; they run from {self._extent}{undated}")
        is_finer = scale and (scale.has_clock or (scale.form.kind, times.kind) == ("week", "month"))
        if is_finer and len(vague := column.cells.str.contains(r":|\d{9}|^\d{5}\.").not_().arg_true().to_numpy()):
            complaint = f"holds several steps; write it like {quoted(self.name(int(steps[vague[0]])))}"
            raise column.refusal("not_a_step", vague, complaint)
        if not (self.reading.timezone or (scale and scale.has_clock)):
            self._doubt_utc(column, times, steps, remarks)
        return steps

    def _doubt_utc(self, column: Column, times: Times, steps: Ints, remarks: Remarks) -> None:
        """Steps are labelled with local dates and no zone, so a time in UTC may belong to the day before or after."""
        if times.is_zoned is None or not times.has_clock():
            return
        is_unsure = np.zeros(len(steps), np.bool_)
        for hours in _FURTHEST_ZONES:
            is_unsure |= self._falling_in(times._replace(values=times.values + 3600 * hours)) != steps
        if len(unsure := np.flatnonzero(is_unsure & times.is_zoned & (times.values == times.universal))):
            complaint = "is in UTC, and in some zones falls in another step; write the local date, or give the zone"
            remarks.doubt_cells("time_zone", column, unsure, complaint, Ask(option="timezone"))

    def _stray_numbers(self, times: Times) -> Bools:
        step, scale = self.last_step + 1, self._numbered
        if scale is None:
            return np.asarray(times.values != step)
        places, last = scale.places_of(times), scale.places[-1]
        follows = np.rint((places - last) / (scale.spacing or TICKS)) == step - scale.steps[-1]
        wraps = (places == TICKS) & (last / TICKS in (12, 52, 53))
        # The cohort's own number will do, unless the files have used it for an earlier step.
        is_own = (places == step * TICKS) & (step * TICKS not in scale.places)
        return np.asarray(~(follows | wraps | is_own))

    def _stray_dates(self, times: Times, counts: Ints) -> Bools:
        step, scale = self.last_step + 1, self._dated
        usual = int(np.quantile(times.values, 0.5, weights=counts, method="inverted_cdf"))
        if scale:
            # A sheet may hold all the days since the last one, so a row is late only if most are, or it predates that.
            places = self._places(scale, times)
            is_stray = places <= scale.places[-1]
            if scale.spacing:
                steps = scale.nearest(places)
                of_most = steps[times.values == usual][0]
                is_stray |= (np.maximum(steps, of_most) < step) | (steps > max(step, of_most) + 1)
            return np.asarray(is_stray)
        if times.kind != "day":
            return np.asarray(times.values != usual)
        is_one_day = counts[times.days() == usual // DAY].sum() >= counts.sum() / 2
        return np.asarray(abs(times.values - usual) >= (7 if is_one_day else 31) * DAY)


def _one_cell(text: str) -> Column:
    return Column("step", pl.Series([text[:200]]), np.zeros(1, np.int32), np.ones(1, np.int32), False)


def _about_a_field(refusal: Refusal) -> Invalid:
    """Without a row's number, or a flag."""
    faults = refusal.facts.get("faults")
    message = faults[0]["message"] if isinstance(faults, list) else str(refusal)
    return Invalid(message.removeprefix("row 1: "), field="step")
