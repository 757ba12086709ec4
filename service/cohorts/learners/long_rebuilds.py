"""A rebuild that would outlast a request goes on in a thread, while that cohort alone answers 503.

It reports its progress in SQL, where other workers see it and wait, and it leaves snapshots as it goes. If its worker
dies, the next one to start or to be asked goes on from the latest of them.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress

from nswhittle.core.learner import Learner
from nswhittle.service.cohorts.background import in_background, stopping
from nswhittle.service.cohorts.learners.rebuilding import Rebuild, restore_snapshot
from nswhittle.service.errors import Raced, Unavailable
from nswhittle.service.quoting import quoted
from nswhittle.service.store.copies.rebuilds import NOBODY, Progress, let_go, read_progress, report_progress
from nswhittle.service.store.copies.snapshots import RECENT_STEPS
from nswhittle.service.store.directory import new_revision
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores

_REPORT_SECONDS = 1

log = logging.getLogger(__name__)


def progress_of(stores: Stores, cohort: Cohort) -> Progress | None:
    return read_progress(stores.database, cohort, stores.settings.job_silence_seconds)


def rebuild_or_hand_over(stores: Stores, cohort: Cohort, learner: Learner) -> None:
    """Bring the learner to the cohort's last step, or raise Unavailable with the time that this will take."""
    if learner.roster.step == cohort.step:
        return
    if (earlier := progress_of(stores, cohort)) and earlier.owner != NOBODY:
        raise _under_way(cohort, earlier)
    if not learner.roster.step:
        restore_snapshot(stores, cohort, learner)
    rebuild = Rebuild(stores, cohort, learner)
    is_routine = cohort.step - learner.roster.step <= RECENT_STEPS + 2 * stores.settings.snapshot_interval
    while rebuild.advance():
        if not is_routine and rebuild.seconds_left > stores.settings.rebuild_patience_seconds:
            shared = SharedRebuild(stores, rebuild)
            if shared.report():
                log.info("cohort %s: its rebuild goes on in the background", cohort.uid)
                in_background(stores, shared.run)
            raise _under_way(cohort, shared.progress)
    if earlier:
        with suppress(Unavailable):
            let_go(stores.database, cohort, NOBODY, done=True)


class SharedRebuild:
    """A rebuild whose progress is in SQL, where other workers see it."""

    def __init__(self, stores: Stores, rebuild: Rebuild) -> None:
        self._stores, self._rebuild, self._owner = stores, rebuild, new_revision()

    @property
    def progress(self) -> Progress:
        return Progress(self._owner, self._rebuild.learner.roster.step, self._rebuild.seconds_left)

    def report(self) -> bool:
        """Take or keep the rebuild, and store its progress. False if another worker has taken it."""
        stores = self._stores
        return report_progress(
            stores.database, self._rebuild.cohort, self.progress, stores.settings.job_silence_seconds
        )

    def run(self, watch: Callable[[Progress], None] | None = None) -> bool:
        """Whether it got to the end. If the cohort's past changes meanwhile, it goes back as far as it must."""
        stores, done = self._stores, False
        try:
            while True:
                with suppress(Raced):
                    return (done := self._to_the_end(watch))
                if (cohort := stores.audit.cohort(self._rebuild.cohort.name)).erasing:
                    return False
                self._rebuild = Rebuild(stores, cohort, cohort.learner())
                with suppress(Raced):
                    restore_snapshot(stores, cohort, self._rebuild.learner)
        finally:
            let_go(stores.database, self._rebuild.cohort, self._owner, done)

    def _to_the_end(self, watch: Callable[[Progress], None] | None) -> bool:
        reported_at = time.monotonic()
        while self._rebuild.advance():
            if stopping(self._stores).is_set():
                self._rebuild.keep_snapshot()
                return False
            if time.monotonic() - reported_at > _REPORT_SECONDS:
                if not self.report():
                    return False
                if watch:
                    watch(self.progress)
                reported_at = time.monotonic()
        self._rebuild.keep_snapshot()
        return True


def _under_way(cohort: Cohort, progress: Progress) -> Unavailable:
    seconds = max(math.ceil(progress.seconds_left), 1)
    return Unavailable(
        f"cohort {quoted(cohort.name)} is learning its history again, and is at step {progress.step:,} of "
        f"{cohort.step:,}; try again in about {seconds:,} s",
        retry_after=seconds,
    )
