"""The audit as tables: the whole history as a trace, or one decision as a list."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
import polars as pl

from nswhittle.core.arrays import ABSENT, Arrays, Ints
from nswhittle.core.decision import Reason
from nswhittle.core.evidence.control_share import control_arms
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.cohorts.loading import load_directory, retried
from nswhittle.service.cohorts.recording import reason_name
from nswhittle.service.schemas.views import DecisionView
from nswhittle.service.store.records import NOT_CHOSEN, Cohort, Directory, StepRecord
from nswhittle.service.store.stores import Stores


@retried
def audit_frames(stores: Stores, name: str) -> Iterator[pl.DataFrame]:
    """A frame for each step. `action` is what really happened, as the next step reported; `decided` what was chosen."""
    cohort = stores.audit.cohort(name)
    return _frames(cohort, load_directory(stores, cohort), stores.audit.records(cohort))


def decision_frame(decision: DecisionView) -> pl.DataFrame:
    count = len(decision.activate)
    indices = decision.indices or np.full(count, np.nan)
    columns = [[decision.step] * count, range(1, count + 1), decision.activate, np.asarray(indices)]
    schema = {"step": pl.Int64, "rank": pl.Int64, "arm": pl.String, "index": pl.Float64, "reason": pl.String}
    return pl.DataFrame(dict(zip(schema, [*columns, decision.reasons], strict=True)), schema, nan_to_null=True)


def _frames(cohort: Cohort, directory: Directory, records: Iterator[StepRecord]) -> Iterator[pl.DataFrame]:
    settings, count = cohort.settings, len(directory.names)
    if not cohort.step:
        yield pl.DataFrame(schema={"step": pl.Int32, "arm": pl.String, "state": pl.String, "action": pl.Int8})
    names = pl.Series(directory.names, dtype=pl.String)
    in_control = control_arms(settings.problem(), settings.control.share if settings.control else 0, count)
    profiles: Arrays = {
        "group": np.full(count, NO_GROUP, np.int16),
        "features": np.full((count, len(settings.features)), np.nan, np.float32),
    }
    for record, following in pairwise(chain(records, [None])):
        assert record is not None
        for name in profiles.keys() & record.profiles.keys():
            profiles[name][record.profiles[name].arms] = record.profiles[name].values
        arms = np.flatnonzero(record.columns["state"] != ABSENT)
        column = {name: values[arms] for name, values in record.columns.items()}
        decided = (column["reason"] != NOT_CHOSEN).astype(np.int8)
        table = {
            "step": np.full(len(arms), record.header.step, np.int32),
            "arm": names.gather(arms),
            "state": _decoded(column["state"], list(settings.states)),
            "action": following.columns["was_activated"][arms] if following else decided,
            "decided": decided,
            "reason": _decoded(column["reason"], [reason_name(reason, record.header) for reason in Reason]),
            "index": column["index"],
            "probability": column.get("probability", np.full(len(arms), np.nan)).astype(np.float64),
            "eligible": column["eligible"].astype(np.int8),
            "group": _decoded(profiles["group"][arms], list(cohort.groups)),
            "control": in_control[arms].astype(np.int8),
        }
        for place, feature in enumerate(settings.features):
            table[f"feature:{feature}" if feature in table else feature] = profiles["features"][arms, place]
        yield pl.DataFrame(table, nan_to_null=True)


def _decoded(codes: Ints, names: list[str | None]) -> pl.Series:
    """A negative code is an empty cell."""
    return pl.Series([None, *names], dtype=pl.String).gather(codes.astype(np.int32).clip(-1) + 1)
