"""The audit as a table: the whole history as a trace."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

import numpy as np
import polars as pl

from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Arrays, Bools
from nswhittle.core.decision import Reason
from nswhittle.core.evidence.control_share import control_arms
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.stepping.recording import reason_name
from nswhittle.service.store.records import NOT_CHOSEN, Cohort, Directory, StepHeader, actions_of
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.writing import decoded, reward_header


@retried
def audit_frames(stores: Stores, name: str) -> Iterator[pl.DataFrame]:
    """A frame for each step, with the corrected facts. `action` is what really happened; `decided` what was chosen."""
    cohort = load_cohort(stores, name)
    return _frames(stores, cohort, load_directory(stores, cohort))


def _frames(stores: Stores, cohort: Cohort, directory: Directory) -> Iterator[pl.DataFrame]:
    settings, count = cohort.settings, len(directory.names)
    names, states = pl.Series(directory.names, dtype=pl.String), settings.states
    summaries = [header.summary for header in stores.audit.headers(cohort, 1, cohort.step)]
    has_dates, has_found = any(each.date for each in summaries), any(each.has_previous_states for each in summaries)
    profiles: Arrays = {
        "group": np.full(count, NO_GROUP, np.int16),
        "features": np.full((count, len(settings.features)), np.nan, np.float32),
    }
    if any("rewards" in given and len(given["rewards"].arms) for given in stores.audit.profiles(cohort)):
        profiles["rewards"] = np.full((count, len(states), ACTION_COUNT), np.nan)
    in_control = _control_shares(stores, cohort, count)
    for record, following in pairwise(chain(stores.audit.records(cohort), [None])):
        assert record is not None
        header, arms = record.header, np.flatnonzero(record.columns["state"] != ABSENT)
        for name in profiles.keys() & record.profiles.keys():
            changed, values = record.profiles[name]
            profiles[name][changed] = np.where(np.isnan(values), profiles[name][changed], values)
        column = {name: values[arms] for name, values in record.columns.items()}
        table = {
            "step": np.full(len(arms), header.step, np.int32),
            "arm": names.gather(arms),
            "state": decoded(column["state"], states),
            "action": actions_of(record.columns, following.columns if following else None)[arms],
            "decided": (column["reason"] != NOT_CHOSEN).astype(np.int8),
            "reason": decoded(column["reason"], [reason_name(reason, header) for reason in Reason]),
            "index": column["index"],
            "probability": column.get("probability", np.full(len(arms), np.nan)).astype(np.float64),
            "eligible": column["eligible"].astype(np.int8),
            "group": decoded(profiles["group"][arms], list(cohort.groups)),
            "control": in_control(header)[arms].astype(np.int8),
        }
        extras: dict[str, Any] = {}
        if has_dates:
            extras["date"] = pl.repeat(header.summary.date, len(arms), dtype=pl.String, eager=True)
        if has_found:
            extras["previous_state"] = decoded(column.get("previous_state", np.full(len(arms), UNSEEN)), states)
        if "rewards" in profiles:
            for state, action in np.ndindex(len(states), ACTION_COUNT):
                extras[reward_header(states[state], action)] = profiles["rewards"][arms, state, action]
        for place, feature in enumerate(settings.features):
            taken = feature in table or feature in extras
            table[f"feature:{feature}" if taken else feature] = profiles["features"][arms, place]
        frame = pl.DataFrame(table | extras, nan_to_null=True)
        yield frame if len(arms) else _empty_step(frame, header)


def _empty_step(frame: pl.DataFrame, header: StepHeader) -> pl.DataFrame:
    """One row with no arm, so that the step is still there when the export is read back."""
    known = {"step": header.step, "date": header.summary.date if frame.schema.get("date") == pl.String else None}
    return pl.DataFrame([{name: known.get(name) for name in frame.columns}], frame.schema)


def _control_shares(stores: Stores, cohort: Cohort, count: int) -> Callable[[StepHeader], Bools]:
    """Who was in the control share at a step. A cohort may have had several, one after another."""
    problem, periods = cohort.settings.problem(), {cohort.amendments: cohort.control_period}
    drawn = lru_cache(maxsize=1)(lambda share, start: control_arms(problem, share, count, start))

    def at(header: StepHeader) -> Bools:
        if header.amendments not in periods:
            periods[header.amendments] = cohort.control_period and stores.audit.as_known(cohort, header).control_period
        period = periods[header.amendments]
        runs = period is not None and period.made().runs_at(header.step)
        return drawn(period.share, period.start) if period and runs else np.zeros(count, np.bool_)

    return at
