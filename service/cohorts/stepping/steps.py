"""Taking a step, trying one, and reading one back."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.learner import Learner
from nswhittle.service.cohorts.amending.corrections import corrected_actions
from nswhittle.service.cohorts.learners.loading import (
    Loaded,
    load_cohort,
    load_directory,
    load_learner,
    reading,
    retried,
    save_learner,
    stamp_of,
)
from nswhittle.service.cohorts.limits import check_windows
from nswhittle.service.cohorts.stepping.batches import Incoming, encode
from nswhittle.service.cohorts.stepping.profiles import changed_profiles
from nswhittle.service.cohorts.stepping.recording import decision_view, record_step
from nswhittle.service.cohorts.stepping.surprises import Namesakes, contradictions, find_namesakes
from nswhittle.service.errors import Conflict
from nswhittle.service.runtime import metrics
from nswhittle.service.schemas.observations import DryRunRequest, StepRequest
from nswhittle.service.schemas.views import BudgetGain, DecisionView, DryRunView
from nswhittle.service.store.records import Cohort, Directory, StepRecord
from nswhittle.service.store.rows import step_rows
from nswhittle.service.store.snapshots import replace_snapshot, snapshot_rows
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import changing


@retried
def take_step(stores: Stores, name: str, request: StepRequest, key: str | None) -> tuple[DecisionView, bool]:
    """The decision, and whether it is new rather than the stored answer to a retry."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        directory = load_directory(stores, cohort)
        if request.step not in (None, cohort.step + 1):
            return _repeat(stores, cohort, directory, request), False
        incoming = encode(request, cohort, directory, stores.settings)
        namesakes = find_namesakes(stores, cohort, request, directory, incoming.directory)

        learner, stamp, in_redis = load_learner(stores, cohort)
        due = cohort.step and cohort.step % stores.settings.snapshot_interval == 0
        snapshot = snapshot_rows(stamp, learner.dump()) if due else None  # from before the step, so a void keeps it
        record = _decide(stores, cohort, learner, incoming, namesakes, key)
        rows = step_rows(record)

        with changing(stores.database, cohort, key) as transaction:  # the commit point: Redis may lag it, never lead
            transaction.append(rows)
            transaction.set_directory(incoming.directory, changed_from=len(directory.names))
            transaction.set_groups(incoming.groups)
            if incoming.remember:
                transaction.set_settings(cohort.settings.model_copy(update=incoming.remember))
            if snapshot:
                replace_snapshot(transaction, snapshot)

        stores.memory.keep_directory(cohort.uid, incoming.directory)
        stamp = stamp_of(cohort, record.header.step, record.header.revision)
        save_learner(stores, cohort, Loaded(learner, stamp, in_redis))
    metrics.count_step(record.header.summary.activation_count, len(record.header.summary.conflicts))
    return decision_view(cohort, incoming.directory, record.header, record.activations), True


@retried
def dry_run(stores: Stores, name: str, request: DryRunRequest) -> DryRunView:
    """What the next step would decide, and what other budgets would gain. It works on a copy, and stores nothing."""
    with reading(stores, name) as (cohort, original):
        directory = load_directory(stores, cohort)
        incoming = encode(request, cohort, directory, stores.settings)
        if request.step not in (None, cohort.step + 1):
            raise _unexpected(cohort, f"step {request.step} cannot be tried")
        namesakes = find_namesakes(stores, cohort, request, directory, incoming.directory)
        learner = deepcopy(original)
    record = _decide(stores, cohort, learner, incoming, namesakes, None)
    rules = replace(cohort, groups=incoming.groups).rules()
    gains = learner.budget_gains(record.batch(), rules, request.budgets).tolist() if request.budgets else []
    return DryRunView.model_construct(
        **vars(decision_view(cohort, incoming.directory, record.header, record.activations)),
        gains=[BudgetGain(budget=budget, gain=gain) for budget, gain in zip(request.budgets, gains, strict=True)],
    )


@retried
def stored_decision(stores: Stores, name: str, step: int) -> DecisionView:
    cohort = load_cohort(stores, name)
    return decision_view(cohort, load_directory(stores, cohort), *stores.audit.decision(cohort, step))


def _decide(
    stores: Stores, cohort: Cohort, learner: Learner, incoming: Incoming, namesakes: Namesakes, key: str | None
) -> StepRecord:
    cohort, batch = replace(cohort, groups=incoming.groups), _as_audited(incoming, learner)
    corrected = corrected_actions(stores, cohort, len(batch.states))
    contradicted = contradictions(batch, learner.roster, corrected)
    if corrected is not None:
        said = corrected if batch.was_activated is None else batch.was_activated
        batch = replace(batch, was_activated=np.where(said == AS_DECIDED, corrected, said))
    moves = learner.observe(batch)
    check_windows(learner, stores.settings)
    decision = learner.decide(batch, cohort.rules())
    record = record_step(
        cohort, learner, batch, moves, decision, key, incoming.fingerprint, "live", incoming.receipt, incoming.label
    )
    record.header.summary.namesakes, record.header.summary.contradictions = namesakes, contradicted
    return record


def _as_audited(incoming: Incoming, learner: Learner) -> Batch:
    """The batch with retired arms absent, and without the profiles that change nothing."""
    batch, directory = incoming.batch, incoming.directory
    batch.states[list(directory.retired)] = ABSENT
    if batch.previous_state is not None:
        batch.previous_state[list(directory.retired)] = UNSEEN
    return replace(batch, profiles=changed_profiles(batch.profiles, learner.roster, directory))


def _repeat(stores: Stores, cohort: Cohort, directory: Directory, request: StepRequest) -> DecisionView:
    """The request is read with the states and features that the cohort had at that step."""
    if not 1 <= (step := request.step or 0) <= cohort.step:
        raise _unexpected(cohort, f"step {step} is out of order")
    header, activations = stores.audit.decision(cohort, step)
    then = replace(cohort, settings=stores.audit.as_known(cohort, header).settings)
    if header.fingerprint != encode(request, then, directory, stores.settings).fingerprint:
        raise _unexpected(cohort, f"step {step} was already taken with another batch")
    return decision_view(cohort, directory, header, activations)


def _unexpected(cohort: Cohort, cause: str) -> Conflict:
    return Conflict(f"{cause}; the step expected is {cohort.step + 1}", field="step", expected_step=cohort.step + 1)
