"""Doing a cohort's long work before a request needs it: after an upgrade, or after a worker died in it."""

from collections.abc import Callable
from contextlib import suppress

from nswhittle.service.cohorts.amending.taking_back import finish_erasure
from nswhittle.service.cohorts.background import stopping
from nswhittle.service.cohorts.learners.loading import load_cohort, retried
from nswhittle.service.cohorts.learners.long_rebuilds import SharedRebuild, progress_of
from nswhittle.service.cohorts.learners.rebuilding import Rebuild, restore_snapshot
from nswhittle.service.errors import NotFound, Unavailable
from nswhittle.service.store.audit.transaction import beside
from nswhittle.service.store.copies.rebuilds import NOBODY, Progress, unfinished
from nswhittle.service.store.copies.snapshots import damaged_snapshots, drop_snapshots
from nswhittle.service.store.stores import Stores

_POLL_SECONDS = 1


@retried
def upgrade_cohort(stores: Stores, name: str, watch: Callable[[Progress], None] | None = None) -> int:
    """Leave a whole snapshot that this release can start from, and say how many steps that took. It needs only SQL."""
    while not stopping(stores).is_set():
        cohort = load_cohort(stores, name)
        if (progress := progress_of(stores, cohort)) and progress.owner != NOBODY:
            if watch:
                watch(progress)
            stopping(stores).wait(_POLL_SECONDS)
            continue
        if damaged := damaged_snapshots(stores.database, cohort):
            with beside(stores.database, cohort) as transaction:
                drop_snapshots(transaction, damaged)
        restore_snapshot(stores, cohort, learner := cohort.learner())
        behind, shared = cohort.step - learner.roster.step, SharedRebuild(stores, Rebuild(stores, cohort, learner))
        if behind <= stores.settings.snapshot_interval and not progress:
            return 0
        if shared.report() and shared.run(watch):
            return behind
    return 0


def resume_long_work(stores: Stores) -> None:
    for name in unfinished(stores.database):
        with suppress(NotFound, Unavailable):
            upgrade_cohort(stores, name)
            if stores.audit.cohort(name).erasing is not None:
                finish_erasure(stores, name)
