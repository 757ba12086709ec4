"""A step's list as the sheet that people work from: whom to reach, with what, and how to find them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.sheets.kept_texts import kept_texts
from nswhittle.service.cohorts.stepping.recording import decision_view
from nswhittle.service.errors import NotFound
from nswhittle.service.files.headers import ROW
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.views import DecisionView
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.cells.plain import named

Cells = Mapping[str, Sequence[str | None]]  # by header, with a cell for each arm on the list


@dataclass(frozen=True)
class CallSheet:
    """The table has step, rank, arm, index, reason and state; then action, cost, worker and note, where the step has
    them; then the cohort's details and labels; then the other columns of the step's sheet."""

    decision: DecisionView
    table: pl.DataFrame
    choices: Mapping[str, Sequence[str]]  # the step's actions and workers, under the names of their columns
    details: Sequence[str] = ()  # headers
    others: Sequence[str] = ()
    observations: Mapping[str, Any] = field(default_factory=dict)  # as read, if the step's sheet is at hand

    def only(self, **wanted: str | None) -> "CallSheet":
        """The rows of one `action`, or one `worker`."""
        table = self.table
        for column, name in wanted.items():
            if name is None:
                continue
            if name not in (known := self.choices[column]):
                raise NotFound(f"this list has no {column} {quoted(name)}; it has {listed(known) or 'none'}")
            table = table.filter(pl.col(column) == name)
        return replace(self, table=table)

    def has(self, column: str) -> bool:
        """Whether the table has this column of its own, and not one so named by the user."""
        return column in self.table.columns and column not in (*self.details, *self.others)

    def with_others(self, cells: Cells) -> "CallSheet":
        table, headers = self._widened(cells)
        return replace(self, table=table, others=headers)

    def with_details(self, cells: Cells) -> "CallSheet":
        table, headers = self._widened(cells)
        return replace(self, table=table, details=headers)

    def _widened(self, cells: Cells) -> tuple[pl.DataFrame, list[str]]:
        """No one is to reach an arm that has a note, so its cells stay empty."""
        table = self.table
        skipped = table["note"].is_not_null().arg_true().to_list() if self.has("note") else []
        for header, column in cells.items():
            while header.lower() in table.columns or header in table.columns:
                header += " (sheet)"
            table = table.hstack([pl.Series(header, column, pl.String).scatter(skipped, None)])
        return table, table.columns[self.table.width :]


@retried
def sheet_of_step(
    stores: Stores, name: str, decision: DecisionView, observations: Mapping[str, Any], others: pl.DataFrame
) -> CallSheet:
    """For a step just taken or tried. `others` has a row for each observation, whose details outrank those kept."""
    cohort = stores.audit.cohort(name)
    row_of = {arm: row for row, arm in enumerate(observations["arm"])}
    rows = [row_of.get(arm) for arm in decision.activate]

    def picked(column: Sequence[Any]) -> list[Any]:
        return [None if row is None else column[row] for row in rows]

    details = _details(stores, cohort, load_directory(stores, cohort), decision.activate)
    for detail, column in (observations.get("details", {}) | observations.get("labels", {})).items():
        kept = details.get(detail, [None] * len(rows))
        details[detail] = [old if new is None else new or None for old, new in zip(kept, picked(column), strict=True)]
    sheet = _bare(cohort, decision, picked(observations["state"]), list(cohort.settings.workers))
    read = decision.receipt.columns if decision.receipt else {}
    unkept = others.drop(ROW, *(read[detail] for detail in details if detail in read), strict=False)
    passed = {cells.name: cells.gather(pl.Series(rows, dtype=pl.Int64)).to_list() for cells in unkept}
    return replace(sheet.with_details(details).with_others(passed), observations=observations)


@retried
def stored_call_sheet(stores: Stores, name: str, step: int) -> CallSheet:
    """With the details as they are now. On the latest list, a note marks whoever has left since."""
    cohort = load_cohort(stores, name)
    directory = load_directory(stores, cohort)
    decision = decision_view(cohort, directory, *stores.audit.decision(cohort, step))
    record = next(stores.audit.records(replace(cohort, step=step), step))
    arms = np.array([directory.positions[arm] for arm in decision.activate], np.int64)
    states = named(cohort.settings.states, record.columns["state"][arms])
    sheet = _bare(cohort, decision, states, list(record.header.terms.workers))
    notes = [_note(directory, arm) for arm in arms.tolist()]
    if step == cohort.step and record.header.source != "imported" and any(notes):
        sheet = replace(sheet, table=sheet.table.with_columns(note=pl.Series(notes, dtype=pl.String)))
    return sheet.with_details(_details(stores, cohort, directory, decision.activate))


def _bare(cohort: Cohort, decision: DecisionView, states: Sequence[str | None], workers: list[str]) -> CallSheet:
    count = len(decision.activate)
    columns: dict[str, tuple[Sequence[object] | None, type[pl.DataType]]] = {
        "step": ([decision.step] * count, pl.Int64),
        "rank": (range(1, count + 1), pl.Int64),
        "arm": (decision.activate, pl.String),
        "index": (decision.indices or [math.nan] * count, pl.Float64),
        "reason": (decision.reasons, pl.String),
        "state": (states, pl.String),
        "action": (decision.actions, pl.String),
        "cost": (decision.costs, pl.Float64),
        "worker": (decision.workers, pl.String),
    }
    table = pl.DataFrame([pl.Series(name, *column) for name, column in columns.items() if column[0] is not None])
    choices = {
        "action": [] if decision.actions is None else list(cohort.settings.actions),
        "worker": [] if decision.workers is None else list(dict.fromkeys([*workers, *filter(None, decision.workers)])),
    }
    return CallSheet(decision, table.fill_nan(None), choices)


def _details(stores: Stores, cohort: Cohort, directory: Directory, arms: Sequence[str]) -> dict[str, list[str | None]]:
    """A newcomer to a step that is only tried has none yet."""
    if not (cohort.settings.details or cohort.settings.labels):
        return {}
    known = [arm for arm in arms if arm in directory.positions]
    found = kept_texts(stores, cohort, directory, np.array([directory.positions[arm] for arm in known], np.int64))
    by_arm = {detail: dict(zip(known, column, strict=True)) for detail, column in found.items()}
    return {detail: [column.get(arm) for arm in arms] for detail, column in by_arm.items()}


def _note(directory: Directory, arm: int) -> str | None:
    return "Opted out: skip" if arm in directory.opted_out else "Retired: skip" if arm in directory.retired else None
