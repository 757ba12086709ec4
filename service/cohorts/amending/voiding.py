"""Voiding the latest step, with all that it brought."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from nswhittle.core.arrays import ABSENT
from nswhittle.service.cohorts.amending.names_in_use import names_in_use
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.register.entries import drop_details
from nswhittle.service.cohorts.stepping.recording import action_name, decision_view, state_name, step_view
from nswhittle.service.errors import Conflict
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import VoidedStepView
from nswhittle.service.store.audit.transaction import Transaction, changing
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepRecord, Undo
from nswhittle.service.store.register.details import void_details
from nswhittle.service.store.register.facts import Profiles, is_label
from nswhittle.service.store.register.registered import told_before, void_facts
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores


@retried
def void_step(stores: Stores, name: str, step: int, key: str | None) -> None:
    """The arms, facts, settings and corrections that came with the step leave with it. The audit keeps it apart.

    What was said since the step, in the register or the settings, stands.
    """
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        stores.audit.decision(cohort, step)
        if step != cohort.step:
            raise Conflict(f"only the latest step can be voided, which is {cohort.step}", field="step")
        directory, record = load_directory(stores, cohort), next(stores.audit.stored_records(cohort, step))
        earlier, undo = replace(cohort, step=step - 1), stores.audit.undo(cohort)
        with stores.database.read() as connection:
            before, since = (told_before(connection, cohort, each) for each in (step, step + 1))
        count, groups = stores.audit.position_count(cohort, step - 1), cohort.groups
        remaining = _without_newcomers(stores, earlier, _unflagged(directory, undo, since, step), count, before, since)
        if record.header.rules.groups or any(each == "group" or is_label(each) for each in record.profiles):
            groups, remaining = names_in_use(stores, earlier, remaining)
        leaving = set(range(count, len(directory.names))) - set(remaining.positions.values())
        settings = _untaught(cohort.settings, undo, since)
        corrections = sum(len(each.arms) for each in stores.audit.corrections(cohort, step, step)[step].values())
        with changing(stores.database, cohort, key) as transaction:
            transaction.void_latest(_voided_view(cohort, directory, record, key))
            transaction.set_directory(remaining, changed_from=0 if undo.flags or directory.reinstated else count)
            transaction.set_groups(groups)
            void_facts(transaction)
            void_details(transaction, step, leaving)
            _move_control_period(transaction, step)
            if settings is not cohort.settings:
                transaction.set_settings(settings)
                drop_details(transaction, cohort.settings, settings)
            transaction.note("voided", {"step": step} | ({"corrections": corrections} if corrections else {}))


def _unflagged(directory: Directory, undo: Undo, since: Profiles, step: int) -> Directory:
    """With the opt-outs and retirements that held before the step, except those that were given again since."""
    for flag, former in undo.flags.items():
        said = set(since[flag].arms.tolist()) if flag in since else set()
        flips = {arm for arm, value in former.items() if value != (arm in getattr(directory, flag))} - said
        flips = {arm for arm in flips if directory.names[arm] is not None}  # the others are erased or merged
        directory = directory.changed(**{flag: getattr(directory, flag) ^ flips})
    if max(directory.reinstated.values(), default=0) > step:
        return directory.changed(reinstated={arm: min(start, step) for arm, start in directory.reinstated.items()})
    return directory


def _without_newcomers(stores: Stores, earlier: Cohort, directory: Directory, count: int, *told: Profiles) -> Directory:
    """An arm stays that was registered, retired, renamed, merged or corrected: its record would be lost, or mislead."""
    if count == len(directory.names):
        return directory
    spoken_of = {detail.get("position", -1) for detail in stores.audit.arm_events(earlier)} | set(directory.merged)
    spoken_of |= set(directory.merged.values()) | stores.audit.corrected_arms(earlier, count)
    spoken_of.update(*(profile.arms.tolist() for profiles in told for profile in profiles.values()))
    names = directory.names[: max(count, max(spoken_of, default=-1) + 1)]
    names[count:] = [name if position in spoken_of else None for position, name in enumerate(names[count:], count)]
    return directory.with_names(names)


def _untaught(settings: CohortSettings, undo: Undo, since: Profiles) -> CohortSettings:
    """The settings without what the step's sheet added to them, unless something has been built on that since."""
    present = settings.model_dump(mode="json")
    in_use = ("details", "labels") if since else ()
    former = {
        field: before
        for field, (before, after) in undo.settings.items()
        if present.get(field) == after and field not in in_use
    }
    for fields in (former, {field: value for field, value in former.items() if field != "labels"}):
        with suppress(ValidationError):
            document = {field: value for field, value in (present | fields).items() if value is not None}
            return CohortSettings.model_validate(document, strict=False) if fields else settings
    return settings


def _move_control_period(transaction: Transaction, next_step: int) -> None:
    """A control share that was to start or end at the next step still does."""
    cohort, period = transaction.cohort, transaction.cohort.control_period
    if period and max(period.start, period.end or 0) > next_step:
        start, end = min(period.start, next_step), period.end and min(period.end, next_step)
        moved = replace(cohort, control_period=period.model_copy(update={"start": start, "end": end}))
        transaction.amend_settings(moved, first_step=next_step if start == period.start else 1)


def _voided_view(cohort: Cohort, directory: Directory, record: StepRecord, key: str | None) -> VoidedStepView:
    present, columns = np.flatnonzero(record.columns["state"] != ABSENT), record.columns
    observations: dict[str, list[str | bool | None]] = {"arm": [*directory.named(present)]}
    for name in ("state", "previous_state"):
        if name in columns:
            observations[name] = [state_name(cohort, code) for code in columns[name][present].tolist()]
    observations["was_activated"] = [action_name(cohort, code) for code in columns["was_activated"][present].tolist()]
    observations["eligible"] = columns["eligible"][present].tolist()
    return VoidedStepView(
        posted=step_view(record.header),
        voided_at=now(),
        voided_by=key,
        observations=observations,
        decision=decision_view(cohort, directory, record.header, record.activations),
    )
