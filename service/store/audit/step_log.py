"""Reading a cohort's steps, as they were first said or with the amendments laid over them."""

import json
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa

from nswhittle.core.arrays import Arrays
from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import Agreement
from nswhittle.service.store.audit import rows
from nswhittle.service.store.audit.amendment_log import AmendmentLog
from nswhittle.service.store.audit.amendments import Amendments
from nswhittle.service.store.columns import COLUMNS, blank_column, widened
from nswhittle.service.store.packing import ARMS_PER_CHUNK, decompress, unpack
from nswhittle.service.store.records import Activations, Cohort, StepHeader, StepRecord, Undo
from nswhittle.service.store.register.facts import Profiles
from nswhittle.service.store.tables import (
    step_chunks,
    steps,
)

_ARM_STEPS_PER_READ = 500_000
_PROFILES_PER_READ = 16
_HEADER = [column for column in steps.c if column.name not in ("activations", "profiles", "undo")]


class StepLog(AmendmentLog):
    def position_count(self, cohort: Cohort, step: int) -> int:
        """How many arms had joined by this step."""
        found = self._all(sa.select(steps.c.position_count).where(*steps_between(cohort, step, step)))
        return found[0]["position_count"] if found else 0

    def position_counts(self, cohort: Cohort) -> list[int]:
        """`position_count` for every step."""
        query = sa.select(steps.c.position_count).where(*steps_between(cohort, 1, cohort.step)).order_by(steps.c.step)
        found = self._all(query)
        self.require(cohort)
        return [row["position_count"] for row in found]

    def labels(self, cohort: Cohort, first: int = 1) -> dict[int, str]:
        """What files called the steps, or their dates."""
        found = self._all(sa.select(steps.c.step, steps.c.summary).where(*steps_between(cohort, first, cohort.step)))
        labels = {row["step"]: json.loads(row["summary"]).get("label") for row in found}
        return {step: labels[step] for step in sorted(labels) if labels[step] is not None}

    def undo(self, cohort: Cohort) -> Undo:
        """What the latest step changed outside its own record."""
        found = self._all(sa.select(steps.c.undo).where(*steps_between(cohort, cohort.step, cohort.step)))
        return Undo.model_validate_json(decompress(found[0]["undo"])) if found and found[0]["undo"] else Undo()

    def revision(self, cohort: Cohort, step: int) -> str | None:
        found = self._all(sa.select(steps.c.revision).where(*steps_between(cohort, step, step)))
        return found[0]["revision"] if found else None

    def headers(self, cohort: Cohort, first: int, last: int, stride: int = 1) -> list[StepHeader]:
        """The headers of these steps. With a stride, of evenly spaced steps that end with the last."""
        query = sa.select(*_HEADER).where(*steps_between(cohort, first, last)).order_by(steps.c.step)
        if stride > 1:
            query = query.where(steps.c.step.in_(range(last, first - 1, -stride)))
        headers = [rows.header_from(row) for row in self._all(query)]
        for counts in (header.summary.state_counts for header in headers):
            counts += [0] * (len(cohort.settings.states) - len(counts))  # the states added since
        return headers

    def decision(self, cohort: Cohort, step: int) -> tuple[StepHeader, Activations]:
        if not 1 <= step <= cohort.step:
            raise NotFound(f"cohort {quoted(cohort.name)} has no step {step}; its last is {cohort.step}")
        found = self._all(sa.select(*_HEADER, steps.c.activations).where(*steps_between(cohort, step, step)))
        self.require(cohort)
        return rows.header_from(found[0]), rows.activations_from(found[0])

    def stored_records(self, cohort: Cohort, first: int = 1) -> Iterator[StepRecord]:
        """Whole steps as they were first said, from `first` to the cohort's last."""
        for records in self._runs(cohort, first):
            yield from records

    def records(self, cohort: Cohort, first: int = 1) -> Iterator[StepRecord]:
        """`stored_records` with all the amendments since, and widened to fit the present settings."""
        for records in self._runs(cohort, first):
            if not cohort.amendments:
                yield from records
            elif records:
                made = self._amendments(cohort, records[0].header.step, records[-1].header.step)
                yield from map(made.record, records)

    def latest(self, cohort: Cohort) -> StepRecord:
        return next(self.records(cohort, cohort.step))

    def arm_columns(self, cohort: Cohort, positions: list[int], first: int) -> dict[int, Arrays]:
        """By step, the columns of `records` for one arm, reading only its chunks. Give it with those merged into it."""
        positions = sorted(positions)
        places = [divmod(position, ARMS_PER_CHUNK) for position in positions]
        headers = self.headers(cohort, first, cohort.step)
        chunks = {
            chunk: self._chunks(cohort, first, cohort.step, step_chunks.c.chunk == chunk)
            for chunk in {chunk for chunk, _ in places}
        }
        made, found = self._amendments(cohort, first, cohort.step).among(np.array(positions)), {}
        for header in headers:
            columns = {name: blank_column(name, len(positions)) for name in COLUMNS}
            for arm, (chunk, place) in enumerate(places):
                for data in chunks[chunk][header.step]:
                    for name, values in widened(unpack(data), place + 1).items():
                        columns.setdefault(name, blank_column(name, len(positions)))[arm] = values[place]
            found[header.step] = made.columns(columns, header.step, header.amendments)
        return found

    def amended_profiles(self, cohort: Cohort) -> Iterator[tuple[StepHeader, Profiles]]:
        """Each step, with the profiles that `records` would give."""
        made, stored = Amendments(cohort.settings, self.merges(cohort), {}, {}), self._profiles(cohort)
        step, profiles = 0, Profiles()
        for header in self.headers(cohort, 1, cohort.step):
            if step < header.step:
                step, profiles = next(stored, (cohort.step + 1, {}))
            yield header, made.profiles(profiles if step == header.step else {}, header.step, header.amendments)

    def profiles(self, cohort: Cohort) -> Iterator[Profiles]:
        """The lasting facts that each step changed, as stored."""
        return (profiles for _, profiles in self._profiles(cohort))

    def ruled_groups(self, cohort: Cohort) -> set[str]:
        """The groups that steps' rules named."""
        ruled = self._all(sa.select(steps.c.rules).where(*steps_between(cohort, 1, cohort.step)).distinct())
        return {name for row in ruled for name in json.loads(row["rules"]).get("groups", ())}

    def agreement(self, cohort: Cohort, first: int) -> Agreement:
        """Of the service's own decisions from step `first`. Each step's row reports on the decision before it."""
        sums = [sa.func.coalesce(sa.func.sum(steps.c[name]), 0).label(name) for name in Agreement.model_fields]
        imported = sa.select(sa.func.count().label("count")).where(*steps_between(cohort, 1, cohort.step))
        first = max(first, 1 + self._all(imported.where(steps.c.source == "imported"))[0]["count"])
        return Agreement(**self._all(sa.select(*sums).where(*steps_between(cohort, first + 1, cohort.step)))[0])

    def _runs(self, cohort: Cohort, first: int) -> Iterator[list[StepRecord]]:
        """Steps, a few at a time. A damaged one raises only once those before it have been given."""
        while first <= cohort.step:
            last = min(first + 255, cohort.step)
            last = min(last, first + _ARM_STEPS_PER_READ // (1 + self.position_count(cohort, last)))
            found = self._all(sa.select(steps).where(*steps_between(cohort, first, last)).order_by(steps.c.step))
            chunks, records = self._chunks(cohort, first, last), []
            self.require(cohort)
            try:
                for row in found:
                    records.append(rows.record_from(row, chunks[row["step"]]))
            except Exception:
                yield records
                raise
            yield records
            first = last + 1

    def _profiles(self, cohort: Cohort) -> Iterator[tuple[int, Profiles]]:
        having = sa.select(steps.c.step).where(*steps_between(cohort, 1, cohort.step), steps.c.profiles.is_not(None))
        numbers = [row["step"] for row in self._all(having.order_by(steps.c.step))]
        for start in range(0, len(numbers), _PROFILES_PER_READ):
            some = steps.c.step.in_(numbers[start : start + _PROFILES_PER_READ])
            for row in self._all(having.add_columns(steps.c.profiles).where(some).order_by(steps.c.step)):
                yield row["step"], rows.unpack_profiles(row["profiles"])

    def _chunks(self, cohort: Cohort, first: int, last: int, *where: sa.ColumnElement[bool]) -> dict[int, list[bytes]]:
        query = sa.select(step_chunks).where(
            step_chunks.c.cohort_id == cohort.id, step_chunks.c.step.between(first, last), *where
        )
        chunks = defaultdict(list)
        for row in self._all(query.order_by(step_chunks.c.step, step_chunks.c.chunk)):
            chunks[row["step"]].append(row["data"])
        return chunks


def steps_between(cohort: Cohort, first: int, last: int) -> list[sa.ColumnElement[bool]]:
    return [steps.c.cohort_id == cohort.id, steps.c.step.between(first, last)]
