"""Taking a step, trying one, and reading one back."""

from copy import deepcopy
from dataclasses import replace

from nswhittle.core.learner import Learner
from nswhittle.service.cohorts.amending.corrections import corrected_actions
from nswhittle.service.cohorts.cautions import step_cautions
from nswhittle.service.cohorts.learners.loading import (
    Loaded,
    load_cohort,
    load_directory,
    load_learner,
    reading,
    retried,
    save_learner,
)
from nswhittle.service.cohorts.learners.rebuilding import stamp_of, with_opt_outs
from nswhittle.service.cohorts.limits import check_windows
from nswhittle.service.cohorts.stepping.forcing import check_forced
from nswhittle.service.cohorts.stepping.preparing import Prepared, prepare
from nswhittle.service.cohorts.stepping.profiles import changed_profiles
from nswhittle.service.cohorts.stepping.recording import decision_view, record_step
from nswhittle.service.cohorts.stepping.reported_actions import with_listed_actions
from nswhittle.service.cohorts.stepping.retries import repeat_step, unexpected
from nswhittle.service.cohorts.stepping.shortfalls import cooling_arms, cut_short, unserved_arms
from nswhittle.service.cohorts.stepping.surprises import reconciled
from nswhittle.service.cohorts.unattended.health import judge_step
from nswhittle.service.cohorts.unattended.keeping import keep_step
from nswhittle.service.runtime import metrics
from nswhittle.service.schemas.observations import DryRunRequest, StepRequest
from nswhittle.service.schemas.views import BudgetGain, DecisionView, DryRunView
from nswhittle.service.store.audit.rows import step_rows
from nswhittle.service.store.audit.transaction import Transaction, changing
from nswhittle.service.store.copies.snapshots import replace_snapshot, snapshot_rows
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import StepRecord, Undo
from nswhittle.service.store.register.details import write_details
from nswhittle.service.store.register.facts import for_learner
from nswhittle.service.store.stores import Stores


@retried
def take_step(stores: Stores, name: str, request: StepRequest, key: str | None) -> tuple[DecisionView, bool]:
    """The decision, and whether it is new rather than the stored answer to a retry."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        directory = load_directory(stores, cohort)
        if request.step not in (None, cohort.step + 1):
            return repeat_step(stores, cohort, directory, request), False
        prepared = prepare(stores, cohort, directory, request)

        learner, stamp, in_redis = load_learner(stores, cohort)
        due = cohort.step and cohort.step % stores.settings.snapshot_interval == 0
        snapshot = snapshot_rows(stamp, learner.dump()) if due else None  # from before the step, so a void keeps it
        record = _decide(stores, prepared, learner, key)
        rows = step_rows(record)

        # The commit point: Redis may lag it, never lead it.
        with changing(stores.database, cohort, key, new_steps=1) as transaction:
            transaction.append(rows)
            _keep_what_it_brings(transaction, directory, prepared)
            keep_step(transaction, record.header, prepared.intake)
            if snapshot:
                replace_snapshot(transaction, snapshot)

        stores.memory.keep_directory(cohort.uid, directory := prepared.incoming.directory)
        stamp = stamp_of(cohort, record.header.step, record.header.revision)
        save_learner(stores, cohort, Loaded(learner, stamp, in_redis))
    metrics.count_step(record.header.summary.activation_count, len(record.header.summary.conflicts))
    return decision_view(cohort, directory, record.header, record.activations), True


@retried
def dry_run(stores: Stores, name: str, request: DryRunRequest) -> DryRunView:
    """What the next step would decide, and what other budgets would gain. It works on a copy, and stores nothing."""
    with reading(stores, name) as (cohort, original):
        if request.step not in (None, cohort.step + 1):
            raise unexpected(cohort, f"step {request.step} cannot be tried")
        prepared = prepare(stores, cohort, load_directory(stores, cohort), request)
        learner = deepcopy(original)
    record, incoming = _decide(stores, prepared, learner, None), prepared.incoming
    batch, rules = prepared.terms.binding(record.batch(), incoming.directory), prepared.cohort.rules()
    gains = learner.budget_gains(batch, rules, request.budgets).tolist() if request.budgets else []
    return DryRunView.model_construct(
        **vars(decision_view(cohort, incoming.directory, record.header, record.activations)),
        gains=[BudgetGain(budget=budget, gain=gain) for budget, gain in zip(request.budgets, gains, strict=True)],
    )


@retried
def stored_decision(stores: Stores, name: str, step: int) -> DecisionView:
    cohort = load_cohort(stores, name)
    return decision_view(cohort, load_directory(stores, cohort), *stores.audit.decision(cohort, step))


def _decide(stores: Stores, prepared: Prepared, learner: Learner, key: str | None) -> StepRecord:
    """Let the learner observe the batch and decide, and give the record of both. Nothing is stored."""
    cohort, incoming, roster = prepared.cohort, prepared.incoming, learner.roster
    profiles = changed_profiles(incoming.batch.profiles, roster, incoming.directory)
    batch = replace(incoming.batch, profiles=for_learner(profiles))
    corrected = corrected_actions(stores, cohort, len(batch.states))
    batch = with_listed_actions(batch, roster, corrected, incoming.directory, cohort.settings)
    batch, mentions = reconciled(batch, roster, corrected, prepared.is_sheet)

    moves = learner.observe(with_opt_outs(batch, roster, prepared.columns.get("opted_out")))
    check_windows(learner, stores.settings)
    check_forced(batch, roster, incoming.directory, cohort.settings)
    is_cooling = cooling_arms(cohort, roster) if prepared.is_sheet else None
    decision = learner.decide(batch, cohort.rules())
    mentions += unserved_arms(cohort.settings, roster, batch.workers, prepared.terms, incoming.directory)
    if is_cooling is not None and any(conflict.rule == "cooldown" for conflict in decision.conflicts):
        mentions += cut_short(is_cooling, decision.activate)

    record = record_step(
        cohort,
        learner,
        batch,
        moves,
        decision,
        key,
        fingerprint=incoming.fingerprint,
        receipt=incoming.receipt,
        label=incoming.label,
        terms=prepared.terms,
    )
    record.columns.update(prepared.columns)
    record.profiles.update(profiles)
    summary = record.header.summary
    summary.namesakes, summary.kept_off, summary.expired = prepared.namesakes, prepared.kept_off, prepared.expired
    summary.has_opt_outs = "opted_out" in prepared.columns
    summary.mentions = [*prepared.mentions, *mentions]
    summary.contradictions = step_cautions(cohort, learner, batch)
    judge_step(stores, cohort, record.header, prepared.intake, incoming.directory)
    return record


def _keep_what_it_brings(transaction: Transaction, before: Directory, prepared: Prepared) -> None:
    """A step's new arms, groups, details, flags and settings, with what a void needs to take them back."""
    cohort, directory, step = prepared.cohort, prepared.incoming.directory, transaction.cohort.step + 1
    transaction.set_directory(directory, directory.first_flagged(before), len(before.label_values))
    transaction.set_groups(cohort.groups)
    if cohort.settings is not transaction.cohort.settings:
        transaction.set_settings(cohort.settings)
    if prepared.details:
        write_details(transaction, prepared.details, step, known=len(before.names))
    transaction.keep_undo(Undo.between((transaction.cohort.settings, cohort.settings), before, directory), step)
