"""From what a learner saw and decided to the audit's record of it, and from that record to the answer."""

import math
from typing import Any

import numpy as np

from nswhittle.core.actions import NO_WORKER, REST
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.decision import Decision, Reason
from nswhittle.core.evidence.vitals import counts_of
from nswhittle.core.learner import Learner
from nswhittle.core.roster import Moves
from nswhittle.service.cohorts.stepping.mentions import MOST_NAMED
from nswhittle.service.cohorts.stepping.receipts import shown_receipt, with_activations
from nswhittle.service.cohorts.stepping.step_warnings import decision_warnings
from nswhittle.service.schemas.health import StepHealth
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.schemas.views import Agreement, DecisionView, RuleConflict, Source, StepView
from nswhittle.service.store.columns import NOT_CHOSEN
from nswhittle.service.store.directory import Directory, new_revision
from nswhittle.service.store.records import Activations, Cohort, KeptSummary, StepHeader, StepRecord, Terms
from nswhittle.service.store.sql.database import now

_REASONS = {int(reason): reason.name.lower() for reason in Reason}


def record_step(
    cohort: Cohort,
    learner: Learner,
    batch: Batch,
    moves: Moves,
    decision: Decision,
    key: str | None,
    fingerprint: str = "",
    source: Source = "live",
    receipt: KeptReceipt | None = None,
    label: str | None = None,
    terms: Terms | None = None,
) -> StepRecord:
    """Tell the learner the decision, and return the step as the audit will hold it."""
    agreement = _agreement(batch, moves, learner.roster.chosen_actions)
    health = StepHealth(counts=counts_of(batch, moves, learner.roster.chosen))
    learner.record(decision.activate, decision.price, decision.actions)
    activations, summary = _activations(learner, decision), _summary(learner, decision, cohort)
    if source == "imported" and activations.costs is not None:
        summary.spent = math.fsum(activations.costs)
    summary.receipt, summary.label, summary.health = receipt and with_activations(receipt, batch, moves), label, health
    summary.has_previous_states, summary.amendments = batch.previous_state is not None, cohort.amendments
    header = StepHeader(
        step=learner.roster.step,
        revision=new_revision(),
        fingerprint=fingerprint,
        at=now(),
        key=key,
        source=source,
        policy_version=cohort.settings.policy_version(),
        position_count=len(batch.states),
        budget=batch.budget,
        usual_budget=cohort.settings.budget,
        price=decision.price + 0.0,  # never -0.0, whose sign SQLite would drop
        rules=cohort.settings.rules,
        summary=summary,
        agreement=agreement,
        terms=Terms.model_construct(actions=cohort.settings.actions) if terms is None else terms,
    )
    return StepRecord(
        header, activations, _columns(batch, moves, decision, bool(cohort.settings.actions)), {**batch.profiles}
    )


def decision_view(cohort: Cohort, directory: Directory, header: StepHeader, activations: Activations) -> DecisionView:
    summary = header.summary
    receipt = summary.receipt and shown_receipt(summary.receipt, directory)
    if directory.merged:
        for gone in [arm for arm in activations.arms.tolist() if arm in directory.merged]:
            activations = activations.merging(gone, directory.merged[gone])
    reasons = dict.fromkeys(_REASONS, "logged") if header.source == "imported" else _REASONS
    return DecisionView.model_construct(
        cohort=cohort.name,
        step=header.step,
        date=summary.date,
        activate=directory.named(activations.arms),
        indices=[] if header.source == "imported" else activations.indices.tolist(),
        price=header.price,
        reasons=list(map(reasons.__getitem__, activations.reasons.tolist())),
        budget=header.budget,
        policy_version=header.policy_version,
        conflicts=summary.conflicts,
        saturated=summary.saturated,
        non_indexable=summary.non_indexable,
        warnings=[*(receipt.warnings if receipt else ()), *decision_warnings(summary, directory)],
        receipt=receipt,
        **_actions_and_workers(cohort, header, activations),
    )


def step_view(header: StepHeader) -> StepView:
    return StepView(**vars(header), **vars(header.summary), date=header.summary.date)


def reason_name(reason: int, header: StepHeader) -> str | None:
    return None if reason == NOT_CHOSEN else "logged" if header.source == "imported" else _REASONS[reason]


def state_name(cohort: Cohort, code: int) -> str | None:
    return cohort.settings.states[code] if code >= 0 else None


def action_name(cohort: Cohort, code: int) -> str | bool:
    """A cohort without `actions` says only whether an arm was activated."""
    return cohort.settings.action_names[code] if cohort.settings.actions else code != REST


def _actions_and_workers(cohort: Cohort, header: StepHeader, activations: Activations) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if cohort.settings.actions:
        fields["actions"] = list(map(cohort.settings.action_names.__getitem__, activations.codes.tolist()))
    if activations.costs is not None:
        fields |= {"costs": activations.costs.tolist(), "spent": header.summary.spent}
        fields["caps"] = header.terms.caps_in_force()
    if activations.workers is not None:
        names = list(header.terms.workers)
        fields["workers"] = [None if place == NO_WORKER else names[place] for place in activations.workers.tolist()]
    return fields


def _activations(learner: Learner, decision: Decision) -> Activations:
    arms, has_actions = decision.activate.astype(np.int32), bool(learner.problem.actions)
    return Activations(
        arms,
        decision.indices,
        decision.reasons.astype(np.int8),
        decision.actions.astype(np.int8) if has_actions else None,
        learner.roster.costs[arms, decision.actions] if has_actions else None,
        None if decision.workers is None else decision.workers.astype(np.int16),
    )


def _columns(batch: Batch, moves: Moves, decision: Decision, has_actions: bool) -> Arrays:
    reasons = np.full(len(batch.states), NOT_CHOSEN, np.int8)
    reasons[decision.activate] = decision.reasons
    columns = {
        "state": batch.states.astype(np.int8),
        "previous_state": None if batch.previous_state is None else batch.previous_state.astype(np.int8),
        "was_activated": moves.action,
        "eligible": np.ones(len(reasons), np.bool_) if batch.eligible is None else batch.eligible,
        "forced": batch.forced,
        "forced_action": batch.forced_actions,
        "reason": reasons,
        "index": decision.current,
        "probability": decision.probabilities,
    }
    if has_actions:
        columns["decided"] = decided = np.zeros(len(reasons), np.int8)
        decided[decision.activate] = decision.actions
    for name, table in (("gain", decision.gains), ("probability", decision.action_probabilities)):
        if table is not None:
            columns |= {f"{name}:{code}": table[:, code].astype(np.float64) for code in range(1, table.shape[1])}
    return {name: values for name, values in columns.items() if values is not None}


def _agreement(batch: Batch, moves: Moves, listed_for: Ints) -> Agreement:
    """An arm agrees only if it got the very action that it was listed for."""
    if batch.was_activated is None:
        return Agreement()
    reported = (batch.was_activated != AS_DECIDED) & (moves.before != ABSENT)
    chosen, activated = (listed_for != REST) & reported, (moves.action != REST) & reported
    counts = (int(np.count_nonzero(arms)) for arms in (chosen, activated, chosen & (moves.action == listed_for)))
    return Agreement(**dict(zip(Agreement.model_fields, counts, strict=True)))


def _summary(learner: Learner, decision: Decision, cohort: Cohort) -> KeptSummary:
    roster, actions = learner.roster, cohort.settings.action_names
    seen, present = np.flatnonzero(roster.states >= 0), roster.states != ABSENT
    earned = roster.given_rewards[seen, roster.states[seen], roster.chosen_actions[seen]]
    drift = learner.policy.drift(roster)
    summary = KeptSummary(
        state_counts=np.bincount(roster.states[seen], minlength=roster.problem.state_count).tolist(),
        unseen_count=int(np.count_nonzero(roster.states == UNSEEN)),
        activation_count=len(decision.activate),
        mean_reward=float(earned.mean()) if len(seen) else None,
        effective_window=float(drift.windows[present].mean()) if drift and present.any() else None,
        changed_at=(drift.cohort_changed_at or None) if drift else None,
        saturated=decision.ranking.saturated,
        non_indexable=decision.ranking.non_indexable,
        silent=decision.ranking.silent,
        reward_span=roster.scale.span,
        notes_given=True,
        conflicts=[
            RuleConflict(
                rule=each.rule,
                count=each.count,
                group=None if each.group is None else cohort.groups[each.group],
                action=None if each.action is None else actions[each.action],
            )
            for each in decision.conflicts
        ],
    )
    if (silent := decision.ranking.silent_arms) is not None:
        summary.silent_arms = silent[:MOST_NAMED].tolist()
    if cohort.settings.actions:
        counts = np.bincount(decision.actions, minlength=len(actions)).tolist()
        summary.spent, summary.action_counts = decision.spent, dict(zip(actions[1:], counts[1:], strict=True))
    return summary
