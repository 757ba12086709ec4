"""Importing a trace as a new cohort's first steps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import ABSENT, UNSEEN, Ints
from nswhittle.core.batch import Batch, Profile, joining_profiles
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.learner import Learner
from nswhittle.core.policy import Ranking
from nswhittle.core.roster import Moves
from nswhittle.service.cohorts.learners.loading import (
    Loaded,
    load_cohort,
    load_directory,
    retried,
    save_learner,
    stamp_of,
)
from nswhittle.service.cohorts.limits import check_arm_count, check_windows, with_groups
from nswhittle.service.cohorts.stepping.recording import record_step
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.store.records import Cohort, Directory
from nswhittle.service.store.rows import step_rows
from nswhittle.service.store.snapshots import is_lasting, replace_snapshot, snapshot_rows
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import changing


def new_cohort(stores: Stores, name: str) -> Cohort:
    cohort = load_cohort(stores, name)
    if cohort.step:
        raise Conflict(f"cohort {quoted(name)} is at step {cohort.step}; a trace can only start a new cohort")
    if load_directory(stores, cohort).names:
        raise Conflict(
            f"cohort {quoted(name)} has arms that were retired or renamed; a trace can only start a new cohort"
        )
    return cohort


@retried
def import_trace(
    stores: Stores,
    name: str,
    trace: Trace,
    key: str | None,
    labels: Sequence[str | None] | None = None,
    remember: Mapping[str, Any] = {},
) -> None:
    """Each period becomes a step whose decision is the logged action. All are committed together, or none.

    The trace must have been read with the cohort's states and features. `remember` are settings to change with it.
    """
    with stores.memory.turn(name):
        cohort, count = new_cohort(stores, name), len(trace.step_labels)
        check_arm_count(len(trace.arm_names), cohort, stores.settings)
        if len(longest := max([*trace.arm_names, *trace.group_names], key=len)) > MAX_NAME_LENGTH:
            raise Invalid(f"the name {quoted(longest)} is longer than {MAX_NAME_LENGTH} characters")
        if period := cohort.control_period:  # the log's actions were neither share's, so the comparison starts after it
            period = period.model_copy(update={"start": count + 1, "end": period.end and count + 1})
            cohort = replace(cohort, control_period=period)
        groups = with_groups(cohort.groups, list(trace.group_names))
        arms, joined_at = _in_joining_order(trace)
        directory = Directory.of([trace.arm_names[arm] for arm in arms.tolist()], frozenset())
        learner, steps, snapshots = cohort.learner(), [], []
        decided = _decided(replace(cohort, groups=groups), learner, trace, arms, joined_at)
        for (batch, moves, decision), label in zip(decided, labels or trace.step_labels, strict=True):
            record = record_step(cohort, learner, batch, moves, decision, key, source="imported", label=label)
            check_windows(learner, stores.settings)
            steps.append(step_rows(record))
            stamp = stamp_of(cohort, record.header.step, record.header.revision)
            if len(steps) == count or is_lasting(len(steps), count, stores.settings.snapshot_interval):
                snapshots.append(snapshot_rows(stamp, learner.dump()))
        with changing(stores.database, cohort, key) as transaction:
            for step in steps:
                transaction.append(step)
            transaction.set_directory(directory, changed_from=0)
            transaction.set_groups(groups)
            transaction.set_control_period(cohort)
            if remember:
                transaction.set_settings(cohort.settings.model_copy(update=remember))
            for snapshot in snapshots:
                replace_snapshot(transaction, snapshot)
            span = {"first": trace.step_labels[0], "last": trace.step_labels[-1]}
            transaction.note("imported", {"steps": len(steps), "arms": len(arms), **span})
        save_learner(stores, cohort, Loaded(learner, stamp, None))


def _in_joining_order(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The trace's arms as they first appear, and the period in which each does."""
    first = np.full(len(trace.arm_names), len(trace.step_labels), trace.steps.dtype)
    np.minimum.at(first, trace.arms, trace.steps)
    arms = np.argsort(first, kind="stable")
    return arms, first[arms]


def _decided(
    cohort: Cohort, learner: Learner, trace: Trace, arms: Ints, joined_at: Ints
) -> Iterator[tuple[Batch, Moves, Decision]]:
    """Each step as the learner observes it. The caller records it before it asks for the next."""
    codes = np.array([*map(cohort.groups.index, trace.group_names), -1], np.int16)  # the last is for no group
    groups = None if trace.groups is None else codes[trace.groups[arms]]
    features = (
        None if trace.features is None or not cohort.settings.features else trace.features[arms].astype(np.float32)
    )
    positions = np.argsort(arms)
    for period, rows in enumerate(trace.rows_by_step()):
        joining = np.arange(len(learner.roster), np.searchsorted(joined_at, period, side="right"), dtype=np.int32)
        count = len(learner.roster) + len(joining)
        spread = partial(_spread, rows=rows, positions=positions[trace.arms[rows]], count=count)
        profiles = joining_profiles(len(learner.roster), count, group=groups, features=features)
        if trace.rewards is not None and len(own := joining[~np.isnan(trace.rewards[arms[joining], 0, 0])]):
            profiles["rewards"] = Profile(own, trace.rewards[arms[own]])
        logged = np.flatnonzero(spread(trace.actions, 0))
        found = None if trace.previous_state is None else spread(trace.previous_state, UNSEEN)
        batch = Batch(
            spread(trace.states, ABSENT),
            len(logged),
            eligible=None if trace.eligible is None else spread(trace.eligible, True),
            profiles=profiles,
            previous_state=found if found is not None and (found >= 0).any() else None,
        )
        moves = learner.observe(batch)
        if period == len(trace.step_labels) - 1:  # so that the arms can be inspected before the first live step
            decision = learner.decide(replace(batch, budget=cohort.settings.budget))
        else:
            decision = Decision(logged, logged, 0.0, np.full(count, np.nan), Ranking(np.empty((0, 0))))
        chances = None if trace.probability is None else spread(trace.probability, 0)
        reasons = np.zeros(len(logged), np.int8)
        yield batch, moves, replace(decision, activate=logged, reasons=reasons, probabilities=chances)


def _spread(column: NDArray[Any], blank: float, *, rows: slice, positions: Ints, count: int) -> NDArray[Any]:
    dense = np.full(count, blank, column.dtype)
    dense[positions] = column[rows]
    return dense
