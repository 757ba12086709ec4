"""Importing a trace as a new cohort's first steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nswhittle.core.batch import Batch, joining_profiles
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.learner import Learner
from nswhittle.core.policy import Ranking
from nswhittle.service.cohorts.limits import check_arm_count, check_windows, with_groups
from nswhittle.service.cohorts.loading import Loaded, retried, save_learner, stamp_of
from nswhittle.service.cohorts.recording import record_step
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.store.records import Cohort, Directory, StepRecord
from nswhittle.service.store.rows import step_rows
from nswhittle.service.store.snapshots import replace_snapshot, snapshot_rows
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import changing


def new_cohort(stores: Stores, name: str) -> Cohort:
    cohort = stores.audit.cohort(name)
    if cohort.step:
        raise Conflict(f"cohort {quoted(name)} is at step {cohort.step}; a trace can only start a new cohort")
    return cohort


@retried
def import_trace(stores: Stores, name: str, trace: Trace, key: str | None) -> None:
    """Each period becomes a step whose decision is the logged action. All are committed together, or none.

    The trace must have been read with the cohort's states and features.
    """
    with stores.memory.turn(name):
        cohort = new_cohort(stores, name)
        check_arm_count(len(trace.arm_names), cohort, stores.settings)
        if len(longest := max([*trace.arm_names, *trace.group_names], key=len)) > MAX_NAME_LENGTH:
            raise Invalid(f"the name {quoted(longest)} is longer than {MAX_NAME_LENGTH} characters")
        groups = with_groups(cohort.groups, list(trace.group_names))
        arms, joined_at = _in_joining_order(trace)
        directory = Directory.of([trace.arm_names[arm] for arm in arms.tolist()], frozenset())
        learner, steps = cohort.settings.learner(), []
        for record in _records(replace(cohort, groups=groups), learner, trace, arms, joined_at, key):
            check_windows(learner, stores.settings)
            steps.append(step_rows(record))
        stamp = stamp_of(cohort, record.header.step, record.header.revision)
        snapshot = snapshot_rows(stamp, learner.dump())
        with changing(stores.database, cohort, key) as transaction:
            for step in steps:
                transaction.append(step)
            transaction.set_directory(directory, changed_from=0)
            transaction.set_groups(groups)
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


def _records(
    cohort: Cohort, learner: Learner, trace: Trace, arms: np.ndarray, joined_at: np.ndarray, key: str | None
) -> Iterator[StepRecord]:
    codes = np.array([*map(cohort.groups.index, trace.group_names), -1], np.int16)  # the last is for no group
    groups = None if trace.groups is None else codes[trace.groups[arms]]
    features = (
        None if trace.features is None or not cohort.settings.features else trace.features[arms].astype(np.float32)
    )
    for period, (states, actions) in enumerate(trace.periods()):
        members = arms[: np.searchsorted(joined_at, period, side="right")]
        profiles = joining_profiles(len(learner.roster), len(members), group=groups, features=features)
        logged = np.flatnonzero(actions[members])
        batch = Batch(states[members], len(logged), profiles=profiles)
        moves = learner.observe(batch)
        if period == len(trace.step_labels) - 1:  # so that the arms can be inspected before the first live step
            decision = learner.decide(replace(batch, budget=cohort.settings.budget))
        else:
            decision = Decision(logged, logged, 0.0, np.full(len(members), np.nan), Ranking(np.empty((0, 0))))
        decision = replace(decision, activate=logged, reasons=np.zeros(len(logged), np.int8))
        yield record_step(cohort, learner, batch, moves, decision, key, source="imported")
