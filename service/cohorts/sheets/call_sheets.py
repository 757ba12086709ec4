"""The sheets that people work from: a step's list with what is needed to act on it, and a blank sheet for the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from nswhittle.service.cohorts.learners.loading import load_directory, retried
from nswhittle.service.cohorts.stepping import steps
from nswhittle.service.files.headers import ROW
from nswhittle.service.schemas.views import DecisionView
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.sheets import named
from nswhittle.service.traces.step_labels import Labels, next_number


class CallSheet(NamedTuple):
    decision: DecisionView
    table: pl.DataFrame  # step, rank, arm, index, reason and state, then the other columns of the step's sheet


def call_sheet(
    decision: DecisionView, arms: Sequence[str], states: Sequence[str | None], others: pl.DataFrame | None = None
) -> CallSheet:
    """`states` and `others` have a row for each of `arms`."""
    count, row_of = len(decision.activate), {arm: row for row, arm in enumerate(arms)}
    rows = [row_of.get(arm) for arm in decision.activate]
    table = pl.DataFrame(
        [
            pl.Series("step", [decision.step] * count, pl.Int64),
            pl.Series("rank", range(1, count + 1), pl.Int64),
            pl.Series("arm", decision.activate, pl.String),
            pl.Series("index", decision.indices or [None] * count, pl.Float64).fill_nan(None),
            pl.Series("reason", decision.reasons, pl.String),
            pl.Series("state", [None if row is None else states[row] for row in rows], pl.String),
        ]
    )
    for cells in () if others is None else others.drop(ROW):
        name = cells.name
        while name.lower() in table.columns or name in table.columns:
            name += " (sheet)"
        table.insert_column(table.width, cells.gather(pl.Series(rows, dtype=pl.Int64)).alias(name))
    return CallSheet(decision, table)


@retried
def stored_call_sheet(stores: Stores, name: str, step: int) -> CallSheet:
    """Without a sheet's other columns, which are never stored."""
    cohort = stores.audit.cohort(name)
    decision = steps.stored_decision(stores, name, step)
    record = next(stores.audit.stored_records(replace(cohort, step=step), step))
    arms = record.activations.arms
    names = load_directory(stores, cohort).named(arms)
    return call_sheet(decision, names, named(cohort.settings.states, record.columns["state"][arms]))


@retried
def blank_sheet(stores: Stores, name: str) -> pl.DataFrame:
    """A row for each arm that is not retired, with no state, and with `was_activated` as the last list had it."""
    cohort = stores.audit.cohort(name)
    directory, usual = load_directory(stores, cohort), cohort.settings.reading.columns
    arms = directory.active()
    chosen = np.isin(arms, stores.audit.decision(cohort, cohort.step)[1].arms if cohort.step else [])
    columns = {
        "arm": directory.named(arms),
        "state": [None] * len(arms),
        "was_activated": np.where(chosen, "yes", "no").tolist(),
        "eligible": ["yes"] * len(arms),
    }
    headers = [usual.get(role, role) for role in columns]
    headers = headers if len({*headers, "step"}) > len(headers) else list(columns)
    cells = [pl.Series(header, cells, pl.String) for header, cells in zip(headers, columns.values(), strict=True)]
    number = next_number(step_labels(stores, cohort), cohort.step + 1)
    return pl.DataFrame([pl.Series("step", [number] * len(arms), pl.Int64), *cells])


def step_labels(stores: Stores, cohort: Cohort, count: int = 20) -> Labels:
    """What files called the cohort's latest steps. Twenty are enough to show their period."""
    headers = stores.audit.headers(cohort, max(1, cohort.step + 1 - count), cohort.step)
    return {header.step: header.summary.label for header in headers if header.summary.label}
