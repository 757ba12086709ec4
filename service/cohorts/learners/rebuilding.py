"""Teaching a learner the steps that the audit holds, from the latest snapshot that still counts."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from nswhittle.core.arrays import ABSENT, Bools, Floats
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.evidence.control_share import Trial
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.roster import Roster
from nswhittle.service.cohorts.learners.pace import Pace, work_of
from nswhittle.service.errors import Raced, Unavailable
from nswhittle.service.runtime import metrics
from nswhittle.service.store.audit.transaction import beside
from nswhittle.service.store.copies.pages import Stamp
from nswhittle.service.store.copies.snapshots import (
    is_lasting,
    load_snapshot,
    replace_snapshot,
    snapshot_rows,
    snapshot_steps,
)
from nswhittle.service.store.records import Cohort, StepHeader, StepRecord
from nswhittle.service.store.stores import Stores

STATE_FORMAT = 1  # raise it when the roster's arrays change; a policy's own are covered by its version

_CHECKPOINT_SECONDS = 5
_WORK_PER_CHECKPOINT = 10  # so that checkpoints take at most about a tenth of the time

log = logging.getLogger(__name__)


def stamp_of(cohort: Cohort, step: int, revision: str) -> Stamp:
    layout = f"{STATE_FORMAT}:{cohort.settings.policy_version().partition('+')[0]}"
    if control := cohort.control_period:
        layout += f"+{control.policy.kind}/{POLICIES[control.policy.kind].version}+trial/{Trial.version}"
    return Stamp(step, revision, cohort.epoch, layout)


def is_ancestor(stores: Stores, cohort: Cohort, stamp: Stamp) -> bool:
    """Whether this code made the state, from steps that SQL still holds."""
    if stamp.layout != stamp_of(cohort, 0, "").layout or stamp.revision != stores.audit.revision(cohort, stamp.step):
        return False
    if stamp.step > cohort.step:
        raise Raced(cohort.name)
    return True


def under_settings(learner: Learner, cohort: Cohort) -> Learner:
    """The learner with the cohort's present costs, caps and offers. Nothing that it learned depends on them."""
    settings = cohort.settings
    if learner.problem.actions == (settings.problem().actions if settings.actions else ()):
        return learner
    (changed := cohort.learner()).restore(learner.dump())
    return changed


def restore_snapshot(stores: Stores, cohort: Cohort, learner: Learner) -> None:
    """Give the learner the latest snapshot that is whole and still counts, if there is one."""
    for step in snapshot_steps(stores.database, cohort):
        if (snapshot := load_snapshot(stores.database, cohort, step)) is None:
            log.warning("cohort %s: its snapshot of step %d is damaged or gone, and is passed over", cohort.uid, step)
        elif is_ancestor(stores, cohort, snapshot[0].stamp):
            stores.audit.require(cohort)
            return learner.restore(snapshot[1])
    return None


class Rebuild:
    """Relives the steps that a learner lacks. It leaves the snapshots that they would have left, and checkpoints."""

    def __init__(self, stores: Stores, cohort: Cohort, learner: Learner) -> None:
        self._stores, self.cohort, self.learner = stores, cohort, learner
        self._records = stores.audit.records(cohort, learner.roster.step + 1)
        self._unkept: StepHeader | None = None  # the last step relived, if no snapshot holds it
        self._pace, self._first = Pace(), learner.roster.step + 1
        self._checkpoint_at = time.monotonic() + _CHECKPOINT_SECONDS

    @property
    def seconds_left(self) -> float:
        """0 until enough steps have been timed."""
        return self._pace.seconds_left(self._work, self.learner.roster.step) if self._pace else 0.0

    @cached_property
    def _work(self) -> Floats:
        return work_of(self._stores.audit.position_counts(self.cohort), self.cohort.settings.policy.kind == "adaptive")

    def advance(self) -> bool:
        """Relive one step. False if none was left."""
        started = time.monotonic()
        if (record := next(self._records, None)) is None:
            return False
        if record.header.step == self._first:
            log.info(
                "rebuilding cohort %s from step %d to %d", self.cohort.uid, self.learner.roster.step, self.cohort.step
            )
        relive(self.learner, record)
        self._pace.add(time.monotonic() - started)
        self._unkept = record.header
        metrics.rebuilt_steps.inc()
        lasting = is_lasting(record.header.step, self.cohort.step, self._stores.settings.snapshot_interval)
        if lasting or time.monotonic() > self._checkpoint_at:
            with suppress(Unavailable):  # it only saves time
                self.keep_snapshot()
        return True

    def keep_snapshot(self) -> None:
        if header := self._unkept:
            started = time.monotonic()
            snapshot = snapshot_rows(stamp_of(self.cohort, header.step, header.revision), self.learner.dump())
            with beside(self._stores.database, self.cohort) as transaction:
                replace_snapshot(transaction, snapshot)
            pause = max(_CHECKPOINT_SECONDS, _WORK_PER_CHECKPOINT * (time.monotonic() - started))
            self._unkept, self._checkpoint_at = None, time.monotonic() + pause


def relive(learner: Learner, record: StepRecord) -> None:
    """Take the decision from the audit, never by deciding again, so that a rebuild survives a change of policy."""
    observe_stored(learner, record)
    record_stored(learner, record)


def observe_stored(learner: Learner, record: StepRecord) -> None:
    roster, batch = learner.roster, record.batch()
    if "features" in batch.profiles:  # after a merge, one arm's features must not blank the other's
        arms, values = batch.profiles["features"]
        values, known = values.copy(), arms < len(roster)
        values[known] = np.where(np.isnan(values[known]), roster.features[arms[known]], values[known])
        batch = replace(batch, profiles=batch.profiles | {"features": Profile(arms, values)})
    learner.observe(with_opt_outs(batch, roster, record.columns.get("opted_out")))
    # A correction may reach an arm before it joined. The arms at the positions in between still join when they did.
    early = slice(record.header.position_count, None)
    roster.joined_at[early] += (roster.states[early] == ABSENT) & (roster.joined_at[early] == roster.step)


def with_opt_outs(batch: Batch, roster: Roster, opted_out: Bools | None) -> Batch:
    """A step's column says who had opted out at it. The core takes that as a profile, which is not stored."""
    if opted_out is None and "opted_out" not in roster.arrays:
        return batch
    count = len(batch.states)
    profile = Profile(np.arange(count), np.zeros(count, np.bool_) if opted_out is None else opted_out)
    return replace(batch, profiles=batch.profiles | {"opted_out": profile})


def record_stored(learner: Learner, record: StepRecord) -> None:
    """Tell the learner the step's stored decision, whose price is in the units of the rewards of its time."""
    header = record.header
    price = header.price * (learner.roster.scale.span / header.summary.reward_span)
    learner.record(record.activations.arms, price, record.activations.actions)
