"""Taking things back: voiding the latest step, and retiring or erasing an arm."""

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.service.cohorts.arms import position_of, unknown_arm
from nswhittle.service.cohorts.lifecycle import forget_copies
from nswhittle.service.cohorts.loading import load_directory, retried
from nswhittle.service.cohorts.recording import decision_view, step_view
from nswhittle.service.errors import Conflict
from nswhittle.service.schemas.views import VoidedStepView
from nswhittle.service.store.database import now
from nswhittle.service.store.erasure import scrub_history, scrub_voided
from nswhittle.service.store.records import Cohort, Directory, StepRecord
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import changing


@retried
def void_step(stores: Stores, name: str, step: int, key: str | None) -> None:
    """Arms that joined at the step leave with it. The audit keeps the step apart, with its observations."""
    with stores.memory.turn(name):
        cohort = stores.audit.cohort(name)
        stores.audit.decision(cohort, step)
        if step != cohort.step:
            raise Conflict(f"only the latest step can be voided, which is {cohort.step}", field="step")
        directory = load_directory(stores, cohort)
        kept = _voided_view(cohort, directory, stores.audit.latest(cohort), key)
        count = sum(header.position_count for header in stores.audit.headers(cohort, step - 1, step - 1))
        earlier = Directory.of(directory.names[:count], frozenset(arm for arm in directory.retired if arm < count))
        with changing(stores.database, cohort, key) as transaction:
            transaction.void_latest(kept)
            transaction.set_directory(earlier, changed_from=count)
            transaction.note("voided", {"step": step})


@retried
def set_retired(stores: Stores, name: str, arm: str, retired: bool, key: str | None) -> None:
    with stores.memory.turn(name):
        cohort = stores.audit.cohort(name)
        directory = load_directory(stores, cohort)
        position = position_of(cohort, directory, arm)
        if retired != (position in directory.retired):
            changed = Directory(directory.names, directory.positions, directory.retired ^ {position})
            with changing(stores.database, cohort, key) as transaction:
                transaction.set_directory(changed, changed_from=position)
                transaction.note("retired" if retired else "reinstated", {"position": position})
            stores.memory.keep_directory(cohort.uid, changed)


@retried
def erase_arm(stores: Stores, name: str, arm: str, key: str | None) -> None:
    """Remove the arm's name and all that was observed of it. The learner is rebuilt as if it had never been seen."""
    with stores.memory.turn(name):
        cohort = stores.audit.cohort(name)
        directory = load_directory(stores, cohort)
        position = directory.positions.get(arm)
        stores.windows.ping()
        with changing(stores.database, cohort, key) as transaction:
            if not scrub_voided(transaction, arm) and position is None:
                raise unknown_arm(cohort, arm)
            if position is not None:
                names = [None if each == arm else each for each in directory.names]
                transaction.set_directory(Directory.of(names, directory.retired - {position}), changed_from=position)
                scrub_history(transaction, position)
            transaction.note("erased", {})
        forget_copies(stores, cohort)


def _voided_view(cohort: Cohort, directory: Directory, record: StepRecord, key: str | None) -> VoidedStepView:
    present = np.flatnonzero(record.columns["state"] != ABSENT)
    states = cohort.settings.states
    return VoidedStepView(
        posted=step_view(record.header),
        voided_at=now(),
        voided_by=key,
        observations={
            "arm": [*directory.named(present)],
            "state": [states[code] if code >= 0 else None for code in record.columns["state"][present].tolist()],
            **{name: record.columns[name][present].astype(np.bool_).tolist() for name in ("was_activated", "eligible")},
        },
        decision=decision_view(cohort, directory, record.header, record.activations),
    )
