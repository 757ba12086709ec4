"""Taking things back: voiding the latest step, and erasing an arm."""

from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.service.cohorts.amending.groups import groups_in_use
from nswhittle.service.cohorts.explaining.arms import present_name, unknown_arm
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, relearn, retried
from nswhittle.service.cohorts.lifecycle import empty_log
from nswhittle.service.cohorts.stepping.recording import decision_view, state_name, step_view
from nswhittle.service.errors import Conflict, NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import VoidedStepView
from nswhittle.service.store.database import now
from nswhittle.service.store.erasure import scrub_events, scrub_receipts, scrub_voided
from nswhittle.service.store.records import Cohort, Directory, StepRecord
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import Transaction, beside, changing


@retried
def void_step(stores: Stores, name: str, step: int, key: str | None) -> None:
    """The arms, groups and corrections that came with the step leave with it. The audit keeps the step apart."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        stores.audit.decision(cohort, step)
        if step != cohort.step:
            raise Conflict(f"only the latest step can be voided, which is {cohort.step}", field="step")
        directory, record = load_directory(stores, cohort), next(stores.audit.stored_records(cohort, step))
        earlier = replace(cohort, step=step - 1)
        count = sum(header.position_count for header in stores.audit.headers(cohort, step - 1, step - 1))
        remaining = _without_newcomers(stores, earlier, directory, count)
        groups = groups_in_use(stores, earlier) if "group" in record.profiles or record.header.rules.groups else None
        corrections = sum(len(each.arms) for each in stores.audit.corrections(cohort, step, step)[step].values())
        with changing(stores.database, cohort, key) as transaction:
            transaction.void_latest(_voided_view(cohort, directory, record, key))
            transaction.set_directory(remaining, changed_from=count)
            transaction.set_groups(cohort.groups if groups is None else groups)
            _move_control_period(transaction, step)
            transaction.note("voided", {"step": step} | ({"corrections": corrections} if corrections else {}))


def erase_arm(stores: Stores, name: str, arm: str, key: str | None) -> None:
    """Remove the arm's names and all that was observed of it. The learner is rebuilt as if it had never been seen.

    The names go in one transaction. The steps follow in short ones, which whoever next loads the cohort completes.
    """
    _erase_names(stores, name, arm, key)
    finish_erasure(stores, name)
    relearn(stores, name)


@retried
def _erase_names(stores: Stores, name: str, arm: str, key: str | None) -> None:
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        directory = load_directory(stores, cohort)
        position = directory.positions.get(arm)
        if position is None and (present := present_name(stores, cohort, directory, arm)):
            raise NotFound(f"{unknown_arm(cohort, arm)}; it is a former name of {quoted(present)}, so erase that")
        positions = [] if position is None else directory.with_merged(position)
        groups = groups_in_use(stores, cohort, without=positions)
        freed = set(cohort.groups) - {"", *groups}
        stores.windows.ping()
        with changing(stores.database, cohort, key) as transaction:
            names = {arm, *scrub_events(transaction, positions)}
            if not scrub_voided(transaction, names, freed) and position is None:
                if cohort.erasing is None:
                    raise unknown_arm(cohort, arm)
                return  # a repeat of an erasure that did not get to its end
            if position is not None:
                transaction.set_directory(directory.renamed({position: None}), changed_from=position)
                transaction.end_epoch(1)
            scrub_receipts(transaction, names | freed)
            transaction.set_groups(groups)
            transaction.set_erasing(positions)
            transaction.note("erased", {})


@retried
def finish_erasure(stores: Stores, name: str) -> None:
    """Scrub the steps, and then the copies outside the tables."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        stores.memory.forget(cohort.uid)
        stores.windows.delete(cohort.uid)
        empty_log(stores, "the arm is erased")
        with beside(stores.database, cohort) as transaction:
            transaction.set_erasing(None)


def _without_newcomers(stores: Stores, earlier: Cohort, directory: Directory, count: int) -> Directory:
    """An arm that has been retired, renamed, merged or corrected stays, as its record would be lost or mislead."""
    if count == len(directory.names):
        return directory
    spoken_of = {detail["position"] for detail in stores.audit.arm_events(earlier)} | set(directory.merged)
    spoken_of |= set(directory.merged.values()) | stores.audit.corrected_arms(earlier, count)
    names = directory.names[: max(count, max(spoken_of, default=-1) + 1)]
    names[count:] = [name if position in spoken_of else None for position, name in enumerate(names[count:], count)]
    return Directory.of(names, frozenset(arm for arm in directory.retired if arm < len(names)), directory.merged)


def _move_control_period(transaction: Transaction, next_step: int) -> None:
    """A control share that was to start or end at the next step still does."""
    cohort, period = transaction.cohort, transaction.cohort.control_period
    if period and max(period.start, period.end or 0) > next_step:
        start, end = min(period.start, next_step), period.end and min(period.end, next_step)
        moved = replace(cohort, control_period=period.model_copy(update={"start": start, "end": end}))
        transaction.amend_settings(moved, first_step=next_step if start == period.start else 1)


def _voided_view(cohort: Cohort, directory: Directory, record: StepRecord, key: str | None) -> VoidedStepView:
    present, columns = np.flatnonzero(record.columns["state"] != ABSENT), record.columns
    states = {
        name: [state_name(cohort, code) for code in columns[name][present].tolist()]
        for name in ("state", "previous_state")
        if name in columns
    }
    flags = {name: columns[name][present].astype(np.bool_).tolist() for name in ("was_activated", "eligible")}
    return VoidedStepView(
        posted=step_view(record.header),
        voided_at=now(),
        voided_by=key,
        observations={"arm": [*directory.named(present)], **states, **flags},
        decision=decision_view(cohort, directory, record.header, record.activations),
    )
