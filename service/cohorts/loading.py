"""Getting a cohort's learner and names: from this worker's memory, from Redis, or by a rebuild from SQL."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

from nswhittle.core.learner import Learner
from nswhittle.service.errors import Raced, Unavailable
from nswhittle.service.runtime import metrics
from nswhittle.service.store.pages import Manifest, Stamp
from nswhittle.service.store.records import Cohort, Directory, StepRecord
from nswhittle.service.store.snapshots import load_snapshot
from nswhittle.service.store.stores import Stores

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

STATE_FORMAT = 1  # raise it when the roster's arrays change; a policy's own are covered by its version
_ATTEMPTS = 8

log = logging.getLogger(__name__)


class Loaded(NamedTuple):
    learner: Learner
    stamp: Stamp
    in_redis: Manifest | None  # the pages that Redis is believed to hold


def retried(use_case: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Start again when another writer got there first."""

    @wraps(use_case)
    def attempt(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        for _ in range(_ATTEMPTS - 1):
            with suppress(Raced):
                return use_case(*args, **kwargs)
        return use_case(*args, **kwargs)

    return attempt


def load_directory(stores: Stores, cohort: Cohort) -> Directory:
    directory = stores.memory.directory(cohort.uid)
    if directory is None or directory.revision != cohort.directory_revision:
        directory = stores.audit.directory(cohort)
        stores.memory.keep_directory(cohort.uid, directory)
    return directory


def load_learner(stores: Stores, cohort: Cohort) -> Loaded:
    """The learner as it stood after the cohort's last step. Call it during the cohort's turn."""
    stamp = stamp_of(cohort, cohort.step, stores.audit.revision(cohort, cohort.step) or "")
    if (kept := stores.memory.take_learner(cohort.uid)) and kept[0] == stamp:
        return Loaded(kept[1], stamp, stores.windows.manifest(cohort.uid))
    del kept  # a stale million arms should not stay in memory beside the fresh ones
    learner = cohort.settings.learner()
    stored = stores.windows.load(cohort.uid)
    if stored and stored[0].stamp.epoch == cohort.epoch and _is_ancestor(stores, cohort, stored[0].stamp):
        learner.restore(stored[1])
    elif (snapshot := load_snapshot(stores.database, cohort)) and _is_ancestor(stores, cohort, snapshot[0].stamp):
        learner.restore(snapshot[1])
    if learner.roster.step < cohort.step:
        log.info("rebuilding cohort %s from step %d to %d", cohort.uid, learner.roster.step, cohort.step)
        metrics.rebuilt_steps.inc(cohort.step - learner.roster.step)
    for record in stores.audit.records(cohort, learner.roster.step + 1):
        relive(learner, record)
    return Loaded(learner, stamp, stored[0] if stored else None)


def save_learner(stores: Stores, cohort: Cohort, loaded: Loaded) -> None:
    """Only after SQL holds the step. A failure here loses nothing, so it does not fail the request."""
    stores.memory.keep_learner(cohort.uid, loaded.stamp, loaded.learner)
    if loaded.stamp.step and (loaded.in_redis is None or loaded.in_redis.stamp != loaded.stamp):
        with suppress(Unavailable):
            stores.windows.save(cohort.uid, loaded.stamp, loaded.learner.dump(), loaded.in_redis)


@contextmanager
def reading(stores: Stores, name: str) -> Iterator[tuple[Cohort, Learner]]:
    """The cohort and its learner, which the block must not change."""
    with stores.memory.turn(name):
        cohort = stores.audit.cohort(name)
        loaded = load_learner(stores, cohort)
        try:
            yield cohort, loaded.learner
        finally:
            save_learner(stores, cohort, loaded)


def relive(learner: Learner, record: StepRecord) -> None:
    """Take the decision from the audit, never by deciding again, so that a rebuild survives a change of policy."""
    learner.observe(record.batch())
    learner.record(record.activations.arms, record.header.price)


def stamp_of(cohort: Cohort, step: int, revision: str) -> Stamp:
    return Stamp(step, revision, cohort.epoch, f"{STATE_FORMAT}:{cohort.settings.policy_version()}")


def _is_ancestor(stores: Stores, cohort: Cohort, stamp: Stamp) -> bool:
    """Whether this code made the state, from steps that SQL still holds."""
    if stamp.layout != stamp_of(cohort, 0, "").layout or stamp.revision != stores.audit.revision(cohort, stamp.step):
        return False
    if stamp.step > cohort.step:
        raise Raced(cohort.name)
    return True
