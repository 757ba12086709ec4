"""Importing a trace as a new cohort's first steps."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import NO_LABEL, label_profile
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Ints
from nswhittle.core.batch import Batch, Profile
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
)
from nswhittle.service.cohorts.learners.rebuilding import stamp_of
from nswhittle.service.cohorts.limits import check_arm_count, check_windows, with_groups
from nswhittle.service.cohorts.register.registering import import_entries
from nswhittle.service.cohorts.stepping.recording import record_step
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH
from nswhittle.service.store.audit.rows import step_rows
from nswhittle.service.store.audit.transaction import changing
from nswhittle.service.store.copies.snapshots import is_lasting, replace_snapshot, snapshot_rows
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import USUAL_COST, laid_over
from nswhittle.service.store.stores import Stores


def new_cohort(stores: Stores, name: str) -> Cohort:
    cohort = load_cohort(stores, name)
    if cohort.step:
        raise Conflict(f"cohort {quoted(name)} is at step {cohort.step}; a trace can only start a new cohort")
    if load_directory(stores, cohort).names:
        raise Conflict(f"cohort {quoted(name)} has arms in its register already; a trace can only start a new cohort")
    return cohort


@retried
def import_trace(
    stores: Stores,
    name: str,
    trace: Trace,
    key: str | None,
    labels: Sequence[str | None] | None = None,
    remember: Mapping[str, Any] = {},
    entries: Mapping[str, Any] = {},
) -> None:
    """Each period becomes a step whose decision is the logged action. All are committed together, or none.

    The trace must have been read with the cohort's states, features and actions. `remember` are settings to change
    with it, and `entries` the register's columns.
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
        entries = _by_position(entries, directory)
        directory, standing = _standing(replace(cohort, groups=groups), trace, arms, entries, directory)
        learner, steps, snapshots = cohort.learner(), [], []
        decided = _decided(cohort, learner, trace, arms, joined_at, standing)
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
            everyone = np.arange(len(arms))
            directory = import_entries(transaction, directory, everyone, entries["details"], entries["opted_out"])
            transaction.set_directory(directory, changed_from=0)
            transaction.set_groups(groups)
            transaction.set_control_period(cohort)
            if remember:
                transaction.teach(remember, step=1)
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


def _by_position(entries: Mapping[str, Any], directory: Directory) -> dict[str, Any]:
    """The register's columns in the order of the cohort's arms."""
    row_of = {arm: row for row, arm in enumerate(entries.get("arm", ()))}
    rows = [row_of[arm] for arm in directory.positions] if entries else []
    texts = {
        kind: {name: [column[row] for row in rows] for name, column in entries.get(kind, {}).items()}
        for kind in ("details", "labels")
    }
    return texts | {"opted_out": entries["opted_out"][rows] if "opted_out" in entries else None}


def _standing(
    cohort: Cohort, trace: Trace, arms: Ints, entries: Mapping[str, Any], directory: Directory
) -> tuple[Directory, Arrays]:
    """The profiles that each arm has from its joining, over all positions; and the directory with their labels."""
    standing: Arrays = {}
    if trace.groups is not None:
        codes = np.array([*map(cohort.groups.index, trace.group_names), -1], np.int16)  # the last is for no group
        standing["group"] = codes[trace.groups[arms]]
    if trace.features is not None and cohort.settings.features:
        standing["features"] = trace.features[arms].astype(np.float32)
    if trace.rewards is not None:
        standing["rewards"] = trace.rewards[arms]
    for name, texts in entries["labels"].items():
        directory = directory.with_label_values(filter(None, texts))
        standing[label_profile(name)] = np.array(
            [directory.label_codes.get(text, NO_LABEL) for text in texts], np.int32
        )
    return directory, standing


class _InForce:
    """The trace's costs, weights and barred actions, as profiles of the arms for which they change."""

    def __init__(self, trace: Trace) -> None:
        weights = None if trace.weights is None else np.nan_to_num(trace.weights, nan=1)
        given = {"costs": (trace.costs, np.nan), "weight": (weights, 1), "barred": (trace.barred, False)}
        self.columns = {name: column for name, (column, _) in given.items() if column is not None}
        shape = len(trace.arm_names)
        self.held = {
            name: np.full((shape, *each.shape[1:]), given[name][1], each.dtype) for name, each in self.columns.items()
        }

    def changes(self, rows: slice, positions: Ints) -> dict[str, Profile]:
        profiles = {}
        for name, column in self.columns.items():
            values, held = column[rows], self.held[name][positions]
            differs = (values != held) & ~(np.isnan(values) & np.isnan(held))
            if len(changed := np.flatnonzero(differs.any(1) if differs.ndim > 1 else differs)):
                changed = changed[np.argsort(positions[changed])]
                news = values[changed]
                if name == "costs":
                    news = np.where(np.isnan(news) & ~np.isnan(held[changed]), USUAL_COST, news)
                profiles[name] = Profile(positions[changed].astype(np.int32), news)
                self.held[name][positions] = values
        return profiles


def _as_held(profile: Profile) -> Profile:
    """The learner takes NaN for the usual cost."""
    return Profile(profile.arms, laid_over(profile.values, profile.values))


def _decided(
    cohort: Cohort, learner: Learner, trace: Trace, arms: Ints, joined_at: Ints, standing: Arrays
) -> Iterator[tuple[Batch, Moves, Decision]]:
    """Each step as the learner observes it. The caller records it before it asks for the next."""
    positions, in_force = np.argsort(arms), _InForce(trace)
    for period, rows in enumerate(trace.rows_by_step()):
        joining = np.arange(len(learner.roster), np.searchsorted(joined_at, period, side="right"), dtype=np.int32)
        count, present = len(learner.roster) + len(joining), positions[trace.arms[rows]]
        spread = partial(_spread, rows=rows, positions=present, count=count)
        profiles = in_force.changes(rows, present)
        for name, values in standing.items():
            if len(own := joining[~np.isnan(values[joining, 0, 0])] if name == "rewards" else joining):
                profiles[name] = Profile(own, values[own])
        actions = spread(trace.actions, 0)
        logged = np.flatnonzero(actions)
        found = None if trace.previous_state is None else spread(trace.previous_state, UNSEEN)
        batch = Batch(
            spread(trace.states, ABSENT),
            len(logged),
            eligible=None if trace.eligible is None else spread(trace.eligible, True),
            profiles=profiles,
            previous_state=found if found is not None and (found >= 0).any() else None,
        )
        moves = learner.observe(replace(batch, profiles={name: _as_held(each) for name, each in profiles.items()}))
        if cohort.settings.actions:
            batch = replace(batch, budget=math.fsum(learner.roster.costs[logged, actions[logged]]))
        if period == len(trace.step_labels) - 1:  # so that the arms can be inspected before the first live step
            decision = learner.decide(replace(batch, budget=cohort.settings.budget))
        else:
            decision = Decision(logged, logged, 0.0, np.full(count, np.nan), Ranking(np.empty((0, 0))))
        chances = None if trace.probability is None else spread(trace.probability, 0)
        by_action = None if trace.probabilities is None else spread(trace.probabilities, 0)
        if by_action is not None:
            chances = by_action[:, 1:].sum(1)
        as_logged = replace(decision, activate=logged, actions=actions[logged], reasons=np.zeros(len(logged), np.int8))
        yield (
            batch,
            moves,
            replace(as_logged, spent=batch.budget, probabilities=chances, action_probabilities=by_action),
        )


def _spread(column: NDArray[Any], blank: float, *, rows: slice, positions: Ints, count: int) -> NDArray[Any]:
    dense = np.full((count, *column.shape[1:]), blank, column.dtype)
    dense[positions] = column[rows]
    return dense
