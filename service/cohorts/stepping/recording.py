"""From what a learner saw and decided to the audit's record of it, and from that record to the answer."""

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Bools
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.decision import Decision, Reason
from nswhittle.core.learner import Learner
from nswhittle.core.roster import Moves
from nswhittle.service.cohorts.stepping.receipts import shown_receipt, with_activations
from nswhittle.service.cohorts.stepping.surprises import about_namesakes
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.schemas.views import Agreement, DecisionView, RuleConflict, Source, StepSummary, StepView
from nswhittle.service.store.database import now
from nswhittle.service.store.records import (
    NOT_CHOSEN,
    Activations,
    Cohort,
    Directory,
    KeptSummary,
    StepHeader,
    StepRecord,
    new_revision,
)

_REASONS = {int(reason): reason.name.lower() for reason in Reason}
_SATURATED = 0.25  # the share of rows from which the ranking says little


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
) -> StepRecord:
    """Tell the learner the decision, and return the step as the audit will hold it."""
    agreement = _agreement(batch, moves, learner.roster.chosen)
    learner.record(decision.activate, decision.price)
    summary = _summary(learner, decision, cohort.groups)
    summary.receipt, summary.label = receipt and with_activations(receipt, batch, moves), label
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
    )
    activations = Activations(decision.activate.astype(np.int32), decision.indices, decision.reasons.astype(np.int8))
    return StepRecord(header, activations, _columns(batch, moves, decision), batch.profiles)


def decision_view(cohort: Cohort, directory: Directory, header: StepHeader, activations: Activations) -> DecisionView:
    summary = header.summary
    receipt = summary.receipt and shown_receipt(summary.receipt, directory)
    surprises = [*about_namesakes(summary.namesakes, directory), *summary.contradictions]
    return DecisionView.model_construct(
        cohort=cohort.name,
        step=header.step,
        date=summary.date,
        activate=directory.named(activations.arms),
        indices=[] if header.source == "imported" else activations.indices.tolist(),
        price=header.price,
        reasons=[reason_name(reason, header) or "" for reason in activations.reasons.tolist()],
        budget=header.budget,
        policy_version=header.policy_version,
        conflicts=summary.conflicts,
        saturated=summary.saturated,
        non_indexable=summary.non_indexable,
        warnings=[*(receipt.warnings if receipt else ()), *surprises, *warnings_of(summary)],
        receipt=receipt,
    )


def step_view(header: StepHeader) -> StepView:
    return StepView(**vars(header), **vars(header.summary), date=header.summary.date)


def reason_name(reason: int, header: StepHeader) -> str | None:
    return None if reason == NOT_CHOSEN else "logged" if header.source == "imported" else _REASONS[reason]


def state_name(cohort: Cohort, code: int) -> str | None:
    return cohort.settings.states[code] if code >= 0 else None


def warnings_of(summary: StepSummary) -> list[str]:
    warnings = [
        f"the rule {conflict.rule} gave way by {conflict.count}"
        + (f" in group {conflict.group}" if conflict.group else "")
        for conflict in summary.conflicts
    ]
    if summary.saturated >= _SATURATED:
        warnings.append(
            f"{summary.saturated:.0%} of the confidence sets are saturated: they allow any transition, so indices "
            "tie and the choice is close to random. The adaptive policy needs far less data"
        )
    if summary.silent == 1:
        warnings.append("1 arm has reported nothing after its latest activations, and is tried less often")
    elif summary.silent:
        warnings.append(
            f"{summary.silent:,} arms have reported nothing after their latest activations, and are tried less often"
        )
    return warnings


def _columns(batch: Batch, moves: Moves, decision: Decision) -> Arrays:
    reasons = np.full(len(batch.states), NOT_CHOSEN, np.int8)
    reasons[decision.activate] = decision.reasons
    columns = {
        "state": batch.states.astype(np.int8),
        "previous_state": None if batch.previous_state is None else batch.previous_state.astype(np.int8),
        "was_activated": moves.action,
        "eligible": np.ones(len(reasons), np.bool_) if batch.eligible is None else batch.eligible,
        "forced": batch.forced,
        "reason": reasons,
        "index": decision.current,
        "probability": decision.probabilities,
    }
    return {name: values for name, values in columns.items() if values is not None}


def _agreement(batch: Batch, moves: Moves, chosen: Bools) -> Agreement:
    if batch.was_activated is None:
        return Agreement()
    reported = (batch.was_activated != AS_DECIDED) & (moves.before != ABSENT)
    chosen, activated = chosen & reported, (moves.action == 1) & reported
    counts = (int(np.count_nonzero(arms)) for arms in (chosen, activated, chosen & activated))
    return Agreement(**dict(zip(Agreement.model_fields, counts, strict=True)))


def _summary(learner: Learner, decision: Decision, groups: tuple[str, ...]) -> KeptSummary:
    roster = learner.roster
    seen, present = np.flatnonzero(roster.states >= 0), roster.states != ABSENT
    earned = roster.given_rewards[seen, roster.states[seen], roster.chosen[seen].astype(np.int8)]
    drift = learner.policy.drift(roster)
    return KeptSummary(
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
        conflicts=[
            RuleConflict(rule=each.rule, count=each.count, group=None if each.group is None else groups[each.group])
            for each in decision.conflicts
        ],
    )
