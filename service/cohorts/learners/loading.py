"""Getting a cohort, its names and its learner: from this worker's memory, from Redis, or by a rebuild from SQL."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.core.learner import Learner
from nswhittle.service.cohorts.learners.long_rebuilds import rebuild_or_hand_over
from nswhittle.service.cohorts.learners.rebuilding import is_ancestor, stamp_of, under_settings
from nswhittle.service.errors import Raced, Refusal, Unavailable
from nswhittle.service.store.audit.erasure import scrub_step
from nswhittle.service.store.audit.transaction import beside
from nswhittle.service.store.copies.pages import Manifest, Stamp
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_ATTEMPTS = 8
_LARGE_BYTES = 16 << 20  # the answer does not wait for Redis to take a larger learner
_MANY_RETIRED, _RETIRED_PER_ACTIVE = 1000, 2
_SCRUB_SECONDS = 0.05  # for one transaction, since on SQLite other cohorts' steps wait for it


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


def load_cohort(stores: Stores, name: str) -> Cohort:
    """Whoever finds an erasure under way, or cut short, finishes it before reading any step."""
    while (cohort := stores.audit.cohort(name)).erasing:
        with suppress(Raced):
            _scrub_steps(stores, cohort, cohort.erasing)
    return cohort


def load_directory(stores: Stores, cohort: Cohort) -> Directory:
    directory = stores.memory.directory(cohort.uid)
    if directory is None or directory.revision != cohort.directory_revision:
        directory = stores.audit.directory(cohort)
        stores.memory.keep_directory(cohort.uid, directory)
    return directory


def load_learner(stores: Stores, cohort: Cohort) -> Loaded:
    """The learner as it stood after the cohort's last step. Call it during the cohort's turn."""
    stamp, kept = stamp_of(cohort, cohort.step, cohort.last_revision), stores.memory.take_learner(cohort.uid)
    in_redis = stores.windows.manifest(cohort.uid)
    if kept and kept[0] == stamp:
        return Loaded(under_settings(kept[1], cohort), stamp, in_redis)

    def counts(copy: Stamp) -> bool:
        return copy.epoch == cohort.epoch and is_ancestor(stores, cohort, copy)

    elsewhere = in_redis.stamp.step if in_redis else cohort.step - stores.settings.snapshot_interval
    if kept and kept[0].step >= elsewhere and counts(kept[0]):
        learner = under_settings(kept[1], cohort)
    else:
        del kept  # a stale million arms should not stay in memory beside the fresh ones
        learner = cohort.learner()
        if in_redis and counts(in_redis.stamp):  # asked first, so that a state that is out of date is not fetched
            in_redis, arrays = stores.windows.load(cohort.uid) or (None, {})
            if in_redis and counts(in_redis.stamp):
                learner.restore(arrays)
    rebuild_or_hand_over(stores, cohort, learner)
    return Loaded(learner, stamp, in_redis)


def save_learner(stores: Stores, cohort: Cohort, loaded: Loaded) -> None:
    """Only after SQL holds the step. A failure here loses nothing, so it does not fail the request."""
    arrays = loaded.learner.dump()
    size = sum(each.nbytes for each in arrays.values())
    stores.memory.keep_learner(cohort.uid, loaded.stamp, loaded.learner, size)

    def save() -> None:
        with suppress(Unavailable):
            stores.windows.save(cohort.uid, loaded.stamp, arrays, loaded.in_redis)

    if _is_mostly_retired(cohort, loaded.learner):
        if loaded.in_redis:
            with suppress(Unavailable):
                stores.windows.delete(cohort.uid)
    elif loaded.stamp.step and (loaded.in_redis is None or loaded.in_redis.stamp != loaded.stamp):
        if size > _LARGE_BYTES:
            stores.memory.save_meanwhile(cohort.uid, save)
        else:
            save()


def _is_mostly_retired(cohort: Cohort, learner: Learner) -> bool:
    """Redis would then hold, and be sent at each step, little but the retired. The snapshots in SQL serve instead."""
    if len(learner.roster) - cohort.arm_count < _MANY_RETIRED:
        return False
    active = max(cohort.arm_count, int(np.count_nonzero(learner.roster.states != ABSENT)))  # some may just have joined
    return len(learner.roster) - active >= max(_MANY_RETIRED, _RETIRED_PER_ACTIVE * active)


@contextmanager
def reading(stores: Stores, name: str) -> Iterator[tuple[Cohort, Learner]]:
    """The cohort and its learner, which the block must not change."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        loaded = load_learner(stores, cohort)
        try:
            yield cohort, loaded.learner
        finally:
            save_learner(stores, cohort, loaded)


def relearn(stores: Stores, name: str) -> None:
    """After a change to the past is committed, rebuild now, so that the next step need not. It may fail unharmed."""
    with suppress(Refusal), reading(stores, name):
        pass


def _scrub_steps(stores: Stores, cohort: Cohort, positions: list[int]) -> None:
    step = 0
    while True:
        with beside(stores.database, cohort) as transaction:
            until = time.monotonic() + _SCRUB_SECONDS
            while step < cohort.step:
                scrub_step(transaction, step := step + 1, positions)
                if time.monotonic() > until:
                    break
            if step == cohort.step:
                transaction.set_erasing([])
                transaction.end_epoch(1)
                return
        if stores.database.is_sqlite:  # its writers in other processes poll for their turn
            time.sleep(_SCRUB_SECONDS)
