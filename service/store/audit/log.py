"""Reading the audit. Writing it is in `transaction`."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple, cast

import numpy as np
import sqlalchemy as sa

from nswhittle.core.arrays import Arrays
from nswhittle.service.errors import NotFound, Raced
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import Agreement, EventView, VoidedStepView
from nswhittle.service.store.audit import rows
from nswhittle.service.store.audit.amendments import Amendments, Corrections, Merge
from nswhittle.service.store.columns import COLUMNS, blank_column, widened
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.packing import ARMS_PER_CHUNK, decompress, unpack
from nswhittle.service.store.records import Activations, Cohort, StepHeader, StepRecord, Undo
from nswhittle.service.store.register.facts import Profiles
from nswhittle.service.store.sql.database import Database, in_utc
from nswhittle.service.store.tables import (
    amendments,
    cohorts,
    corrections,
    directory_chunks,
    events,
    label_chunks,
    registered_facts,
    step_chunks,
    steps,
    voided_steps,
)

_ARM_STEPS_PER_READ = 500_000
_PROFILES_PER_READ = 16
_ARM_EVENTS = ("retired", "reinstated", "opted_out", "opted_in", "renamed", "merged")
_HEADER = [column for column in steps.c if column.name not in ("activations", "profiles", "undo")]
# Every step runs this one, and building a query takes longer than running it.
_LAST_STEP = sa.and_(steps.c.cohort_id == cohorts.c.id, steps.c.step == cohorts.c.step)
_REGISTERED = sa.exists().where(
    registered_facts.c.cohort_id == cohorts.c.id, registered_facts.c.step == cohorts.c.step + 1
)
_CORRECTED = sa.exists().where(corrections.c.cohort_id == cohorts.c.id, corrections.c.step == cohorts.c.step)
_COHORTS = sa.select(
    cohorts,
    sa.func.coalesce(steps.c.revision, "").label("last_revision"),
    _REGISTERED.label("has_registered"),
    _CORRECTED.label("is_last_corrected"),
).outerjoin(steps, _LAST_STEP)
_COHORT = _COHORTS.where(cohorts.c.name == sa.bindparam("name"))


class MadeCorrections(NamedTuple):
    step: int
    at: datetime
    key: str | None
    corrections: Corrections


class AuditLog:
    """Reads take no locks. One that spans queries raises Raced if history was rewritten in between."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def cohort(self, name: str) -> Cohort:
        if not (found := self._all(_COHORT, name=name)):
            raise NotFound(f"there is no cohort {quoted(name)}")
        return rows.cohort_from(found[0])

    def cohorts(
        self, only: Collection[str] | None, offset: int = 0, limit: int | None = None
    ) -> tuple[list[Cohort], int]:
        """A page in the order of their names, and the total."""
        query = _COHORTS if only is None else _COHORTS.where(cohorts.c.name.in_(only))
        found, total = self._page(query.order_by(cohorts.c.name), offset, limit)
        return [rows.cohort_from(row) for row in found], total

    def directory(self, cohort: Cohort) -> Directory:
        queries = (
            sa.select(table.c.data).where(table.c.cohort_id == cohort.id).order_by(table.c.chunk)
            for table in (directory_chunks, label_chunks)
        )
        names, labels = ([row["data"] for row in self._all(query)] for query in queries)
        self.require(cohort, cohorts.c.directory_revision == cohort.directory_revision)
        return rows.directory_from(names, labels, cohort.directory_revision)

    def position_count(self, cohort: Cohort, step: int) -> int:
        """How many arms had joined by this step."""
        found = self._all(sa.select(steps.c.position_count).where(*_steps(cohort, step, step)))
        return found[0]["position_count"] if found else 0

    def position_counts(self, cohort: Cohort) -> list[int]:
        """The same for every step."""
        query = sa.select(steps.c.position_count).where(*_steps(cohort, 1, cohort.step)).order_by(steps.c.step)
        found = self._all(query)
        self.require(cohort)
        return [row["position_count"] for row in found]

    def labels(self, cohort: Cohort, first: int = 1) -> dict[int, str]:
        """What files called the steps, or their dates."""
        found = self._all(sa.select(steps.c.step, steps.c.summary).where(*_steps(cohort, first, cohort.step)))
        labels = {row["step"]: json.loads(row["summary"]).get("label") for row in found}
        return {step: labels[step] for step in sorted(labels) if labels[step] is not None}

    def undo(self, cohort: Cohort) -> Undo:
        """Of the latest step."""
        found = self._all(sa.select(steps.c.undo).where(*_steps(cohort, cohort.step, cohort.step)))
        return Undo.model_validate_json(decompress(found[0]["undo"])) if found and found[0]["undo"] else Undo()

    def revision(self, cohort: Cohort, step: int) -> str | None:
        found = self._all(sa.select(steps.c.revision).where(*_steps(cohort, step, step)))
        return found[0]["revision"] if found else None

    def headers(self, cohort: Cohort, first: int, last: int, stride: int = 1) -> list[StepHeader]:
        """With a stride, evenly spaced steps that end with the last."""
        query = sa.select(*_HEADER).where(*_steps(cohort, first, last)).order_by(steps.c.step)
        if stride > 1:
            query = query.where(steps.c.step.in_(range(last, first - 1, -stride)))
        headers = [rows.header_from(row) for row in self._all(query)]
        for counts in (header.summary.state_counts for header in headers):
            counts += [0] * (len(cohort.settings.states) - len(counts))  # the states added since
        return headers

    def decision(self, cohort: Cohort, step: int) -> tuple[StepHeader, Activations]:
        if not 1 <= step <= cohort.step:
            raise NotFound(f"cohort {quoted(cohort.name)} has no step {step}; its last is {cohort.step}")
        found = self._all(sa.select(*_HEADER, steps.c.activations).where(*_steps(cohort, step, step)))
        self.require(cohort)
        return rows.header_from(found[0]), rows.activations_from(found[0])

    def stored_records(self, cohort: Cohort, first: int = 1) -> Iterator[StepRecord]:
        """Whole steps as they were first said, from `first` to the cohort's last."""
        for records in self._runs(cohort, first):
            yield from records

    def records(self, cohort: Cohort, first: int = 1) -> Iterator[StepRecord]:
        """The same, with all that the cohort has been told since, and to fit its present settings."""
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

    def merges(self, cohort: Cohort) -> dict[int, Merge]:
        """By the number of their amendment, in order."""
        query = sa.select(amendments).where(_amendments(cohort, 0), amendments.c.kind == "merge")
        found = self._all(query.order_by(amendments.c.number))
        return {row["number"]: Merge(**json.loads(row["detail"])) for row in found}

    def corrections(self, cohort: Cohort, first: int, last: int) -> dict[int, dict[int, Corrections]]:
        """By step, and by the number of their amendment."""
        found: dict[int, dict[int, Corrections]] = defaultdict(dict)
        for row in self._all(sa.select(corrections).where(*_corrections(cohort, first, last))):
            found[row["step"]][row["number"]] = rows.corrections_from(row)
        return found

    def correction_page(self, cohort: Cohort, offset: int, limit: int) -> tuple[list[MadeCorrections], int]:
        """`offset`, `limit` and the total count single arms' corrections."""
        made = corrections.c.number, corrections.c.step
        query = sa.select(*made, corrections.c.arm_count, amendments.c.at, amendments.c.key).join(
            amendments, sa.and_(amendments.c.cohort_id == cohort.id, amendments.c.number == corrections.c.number)
        )
        found, total = [], 0
        for row in self._all(query.where(*_corrections(cohort, 1, cohort.step)).order_by(*made)):
            wanted = np.arange(max(offset - total, 0), min(offset + limit - total, row["arm_count"]))
            total += row["arm_count"]
            if len(wanted):
                where = *_corrections(cohort, row["step"], row["step"]), corrections.c.number == row["number"]
                stored = self._all(sa.select(corrections.c.data).where(*where))
                self.require(cohort)
                some = rows.corrections_from(stored[0]).of(wanted)
                found.append(MadeCorrections(row["step"], in_utc(row["at"]), row["key"], some))
        return found, total

    def corrected_arms(self, cohort: Cohort, least: int) -> set[int]:
        """The positions, from `least` up, that corrections name. The highest of each counts even once it is erased."""
        query = sa.select(corrections).where(*_corrections(cohort, 1, cohort.step), corrections.c.width > least)
        named = ([row["width"] - 1, *rows.corrections_from(row).arms.tolist()] for row in self._all(query))
        return {arm for arms in named for arm in arms if arm >= least}

    def first_step_with(self, cohort: Cohort, position: int) -> int:
        """The first step that reaches the position, by itself or by a correction; the next step if none does."""
        queries = (
            sa.select(sa.func.min(table.c.step).label("step")).where(table.c.cohort_id == cohort.id, width > position)
            for table, width in ((steps, steps.c.position_count), (corrections, corrections.c.width))
        )
        return min(self._all(query)[0]["step"] or cohort.step + 1 for query in queries)

    def as_known(self, cohort: Cohort, header: StepHeader) -> Cohort:
        """The cohort as it stood just before this step was taken."""
        then = replace(cohort, step=header.step - 1, amendments=header.amendments)
        later = _amendments(cohort, header.amendments), amendments.c.kind == "settings"
        found = self._all(sa.select(amendments.c.detail).where(*later).order_by(amendments.c.number).limit(1))
        return replace(then, **rows.settings_from(json.loads(found[0]["detail"]))) if found else then

    def first_amended_step(self, cohort: Cohort, after: int) -> int | None:
        """The earliest step on which the cohort's amendments after this number bear."""
        first = sa.func.min(amendments.c.first_step).label("step")
        return cast(int | None, self._all(sa.select(first).where(_amendments(cohort, after)))[0]["step"])

    def profiles(self, cohort: Cohort) -> Iterator[Profiles]:
        """Those of every step that has any, as stored."""
        return (profiles for _, profiles in self._profiles(cohort))

    def registered(self, cohort: Cohort) -> Iterator[Profiles]:
        """All that the register was told between steps, as stored."""
        query = sa.select(registered_facts.c.data).where(registered_facts.c.cohort_id == cohort.id)
        return (rows.unpack_profiles(row["data"]) for row in self._all(query))

    def ruled_groups(self, cohort: Cohort) -> set[str]:
        """The groups that steps' rules named."""
        ruled = self._all(sa.select(steps.c.rules).where(*_steps(cohort, 1, cohort.step)).distinct())
        return {name for row in ruled for name in json.loads(row["rules"]).get("groups", ())}

    def arm_events(self, cohort: Cohort) -> list[dict[str, Any]]:
        """The details of the events that concern one arm, each with its `position`."""
        return self.event_details(cohort, _ARM_EVENTS)

    def former_names(self, cohort: Cohort) -> dict[str, int]:
        """Each name that was given up, with the position of the arm that last had it."""
        details = self.event_details(cohort, ["renamed", "merged"])
        return {detail["from"]: detail["position"] for detail in details if detail["from"] is not None}

    def renamings_since(self, cohort: Cohort, header: StepHeader) -> list[dict[str, Any]]:
        """The details of the renamings and merges since this step was taken, latest first."""
        made = events.c.kind.in_(["renamed", "merged"]), events.c.step >= header.step, events.c.at >= header.at
        query = sa.select(events.c.kind, events.c.detail).where(events.c.cohort_id == cohort.id, *made)
        found = self._all(query.order_by(events.c.id.desc()))
        return [json.loads(row["detail"]) | {"kind": row["kind"]} for row in found]

    def event_details(self, cohort: Cohort, kinds: Sequence[str]) -> list[dict[str, Any]]:
        query = sa.select(events.c.detail).where(events.c.cohort_id == cohort.id, events.c.kind.in_(kinds))
        return [json.loads(row["detail"]) for row in self._all(query.order_by(events.c.id))]

    def agreement(self, cohort: Cohort, first: int) -> Agreement:
        """Of the service's own decisions from step `first`. Each step's row reports on the decision before it."""
        sums = [sa.func.coalesce(sa.func.sum(steps.c[name]), 0).label(name) for name in Agreement.model_fields]
        imported = sa.select(sa.func.count().label("count")).where(*_steps(cohort, 1, cohort.step))
        first = max(first, 1 + self._all(imported.where(steps.c.source == "imported"))[0]["count"])
        return Agreement(**self._all(sa.select(*sums).where(*_steps(cohort, first + 1, cohort.step)))[0])

    def events(self, cohort: Cohort, offset: int, limit: int | None) -> tuple[list[EventView], int]:
        query = sa.select(events).where(events.c.cohort_id == cohort.id).order_by(events.c.id)
        found, total = self._page(query, offset, limit)
        parsed = [dict(row) | {"at": in_utc(row["at"]), "detail": json.loads(row["detail"])} for row in found]
        return [EventView(**row) for row in parsed], total

    def voided(self, cohort: Cohort, step: int | None = None) -> list[VoidedStepView]:
        query = sa.select(voided_steps).where(voided_steps.c.cohort_id == cohort.id).order_by(voided_steps.c.id)
        found = self._all(query if step is None else query.where(voided_steps.c.step == step))
        views = [VoidedStepView.model_validate_json(decompress(row["data"])) for row in found]
        for view in views:
            view.decision.cohort = cohort.name  # it may have been restored under another
        return views

    def _runs(self, cohort: Cohort, first: int) -> Iterator[list[StepRecord]]:
        """Steps, a few at a time. A damaged one raises only once those before it have been given."""
        while first <= cohort.step:
            last = min(first + 255, cohort.step)
            last = min(last, first + _ARM_STEPS_PER_READ // (1 + self.position_count(cohort, last)))
            found = self._all(sa.select(steps).where(*_steps(cohort, first, last)).order_by(steps.c.step))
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
        having = sa.select(steps.c.step).where(*_steps(cohort, 1, cohort.step), steps.c.profiles.is_not(None))
        numbers = [row["step"] for row in self._all(having.order_by(steps.c.step))]
        for start in range(0, len(numbers), _PROFILES_PER_READ):
            some = steps.c.step.in_(numbers[start : start + _PROFILES_PER_READ])
            for row in self._all(having.add_columns(steps.c.profiles).where(some).order_by(steps.c.step)):
                yield row["step"], rows.unpack_profiles(row["profiles"])

    def _amendments(self, cohort: Cohort, first: int, last: int) -> Amendments:
        if not cohort.amendments:
            return Amendments(cohort.settings, {}, {}, {})
        merges, made = self.merges(cohort), self.corrections(cohort, first - 1, last)
        query = sa.select(corrections.c.step, sa.func.max(corrections.c.width).label("width"))
        widths = self._all(query.where(*_corrections(cohort, 1, last)).group_by(corrections.c.step))
        self.require(cohort)
        return Amendments(cohort.settings, merges, made, {row["step"]: row["width"] for row in widths})

    def _chunks(self, cohort: Cohort, first: int, last: int, *where: sa.ColumnElement[bool]) -> dict[int, list[bytes]]:
        query = sa.select(step_chunks).where(
            step_chunks.c.cohort_id == cohort.id, step_chunks.c.step.between(first, last), *where
        )
        chunks = defaultdict(list)
        for row in self._all(query.order_by(step_chunks.c.step, step_chunks.c.chunk)):
            chunks[row["step"]].append(row["data"])
        return chunks

    def require(self, cohort: Cohort, *where: sa.ColumnElement[bool]) -> None:
        """Raise Raced if history has been rewritten since the cohort was read."""
        if not self._all(
            sa.select(cohorts.c.id).where(cohorts.c.id == cohort.id, cohorts.c.epoch == cohort.epoch, *where)
        ):
            raise Raced(cohort.name)

    def _page(self, query: sa.Select[Any], offset: int, limit: int | None) -> tuple[list[sa.RowMapping], int]:
        counted = self._all(sa.select(sa.func.count().label("total")).select_from(query.order_by(None).subquery()))
        return self._all(query.offset(offset).limit(limit)), counted[0]["total"]

    def _all(self, query: sa.Executable, **parameters: object) -> list[sa.RowMapping]:
        with self._database.read() as connection:
            return list(connection.execute(query, parameters).mappings())


def _steps(cohort: Cohort, first: int, last: int) -> list[sa.ColumnElement[bool]]:
    return [steps.c.cohort_id == cohort.id, steps.c.step.between(first, last)]


def _corrections(cohort: Cohort, first: int, last: int) -> list[sa.ColumnElement[bool]]:
    table = corrections.c
    return [table.cohort_id == cohort.id, table.step.between(first, last), table.number <= cohort.amendments]


def _amendments(cohort: Cohort, after: int) -> sa.ColumnElement[bool]:
    return sa.and_(amendments.c.cohort_id == cohort.id, amendments.c.number.between(after + 1, cohort.amendments))
