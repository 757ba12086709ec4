"""Where a stored step differs from what it should be. Each function gives the first difference in words, or None."""

import math

import numpy as np

from nswhittle.core.allocation.allowances import Limits
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.allocation.top_k import without_noise
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Decision, Reason
from nswhittle.core.learner import Learner
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.store.columns import NOT_CHOSEN, decided_actions, gains_of, probabilities_of
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import StepRecord

# Of an arm's range of rewards, plus the value itself. Processors and libraries differ in the last bit of `exp` and
# `log`, and a fitted model carries that into an index's fourth decimal.
ROUNDING = 2e-3
_EXACT = 1e-9


def within_record(stored: StepRecord) -> str | None:
    """Where the step's list and its columns disagree."""
    chosen, columns = stored.activations, stored.columns
    agree = (
        np.count_nonzero(columns["reason"] != NOT_CHOSEN) == len(set(chosen.arms.tolist())) == len(chosen.arms)
        and np.array_equal(columns["reason"][chosen.arms], chosen.reasons)
        and np.array_equal(columns["index"][chosen.arms], chosen.indices)
        and np.array_equal(decided_actions(columns)[chosen.arms], chosen.codes)
    )
    return None if agree else "its list does not have the reasons, indices or actions that it holds for those arms"


def in_values(stored: StepRecord, decision: Decision, learner: Learner, directory: Directory) -> str | None:
    """Where the stored indices or gains differ from the recomputed ones by more than rounding."""
    roster, gains = learner.roster, gains_of(stored.columns, learner.problem.action_count)
    ranges = np.ptp(roster.given_rewards, (1, 2))
    least_costs = np.where(roster.costs > 0, roster.costs, np.inf).min(1) if learner.problem.action_count > 2 else 1
    compared = [("index", stored.columns["index"], decision.current, ranges / least_costs)]
    if gains is not None and decision.gains is not None:
        compared += [("gain", gains[:, code], decision.gains[:, code], ranges) for code in range(1, gains.shape[1])]
    for noun, was, now, scale in compared:
        if len(wrong := np.flatnonzero(~np.isclose(was, now, ROUNDING, ROUNDING * scale, equal_nan=True))):
            arm = wrong[0]
            return f"arm {quoted(directory.name_at(arm))} has {noun} {was[arm]}; recomputed, it has {now[arm]}"
    return None


def is_exact(stored: StepRecord, decision: Decision) -> bool:
    """Whether the indices and gains are the same to the last bit."""
    pairs = [(stored.columns["index"], decision.current)]
    if decision.gains is not None and (gains := gains_of(stored.columns, decision.gains.shape[1])) is not None:
        pairs.append((gains[:, 1:], decision.gains[:, 1:]))
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def from_stored_values(
    stored: StepRecord, decision: Decision, learner: Learner, batch: Batch, rules: Rules
) -> Decision:
    """The decision that the stored indices and gains give, which may order near ties otherwise than recomputed ones."""
    roster, span = learner.roster, learner.roster.scale.span
    current, gains = without_noise(stored.columns["index"] / span, roster), None
    if (
        decision.ranking.gains is not None
        and (kept := gains_of(stored.columns, learner.problem.action_count)) is not None
    ):
        gains = without_noise(kept / span, roster)
    choice = learner.chooser(batch, rules, current, gains).choose(current)
    price = choice.price * span if decision.ranking.price is None else decision.price
    return Decision(
        *(choice.activate, choice.reasons, price, current * span, decision.ranking),
        actions=choice.actions,
        spent=choice.spent,
        workers=choice.workers,
        action_probabilities=choice.probabilities,
    )


def in_list(
    stored: StepRecord, decision: Decision, learner: Learner, directory: Directory, rounded: bool
) -> str | None:
    """Where the stored list, its price or its other columns differ from the recomputed ones."""
    chosen, header = stored.activations, stored.header
    if not np.array_equal(chosen.arms, decision.activate):
        was, now = (listed(directory.named(each)) or "no arm" for each in (chosen.arms, decision.activate))
        return f"it activates {was}; recomputed, it activates {now}"
    tolerance = ROUNDING if rounded and decision.ranking.price is not None else _EXACT
    if not math.isclose(
        header.price, decision.price, rel_tol=tolerance, abs_tol=tolerance * header.summary.reward_span
    ):
        return f"its price is {header.price}; recomputed, it is {decision.price}"
    chances, recomputed = probabilities_of(stored.columns, learner.problem.action_count), _chances(decision)
    parts = {
        "reasons": (chosen.reasons, decision.reasons),
        "actions": (chosen.codes, decision.actions),
        "workers": (chosen.workers, decision.workers),
        "costs": (chosen.costs, learner.roster.costs[chosen.arms, decision.actions] if header.terms.actions else None),
        "total costs": (header.summary.spent, decision.spent if header.terms.actions else None),
        "probabilities": (None if chances is None else chances[:, 1:], recomputed),
    }
    return next((f"its {name} are not the recomputed ones" for name, pair in parts.items() if not _same(*pair)), None)


def against_rules(stored: StepRecord, learner: Learner, batch: Batch, rules: Rules, directory: Directory) -> str | None:
    """Where a list that cannot be recomputed breaks its rules. Ties and draws may have fallen in any way."""
    limits, chosen, header = Limits(learner.roster, batch, rules), stored.activations, stored.header
    if len(barred := chosen.arms[~(limits.eligible[chosen.arms] & limits.offers[chosen.arms, chosen.codes])]):
        return f"it activates {quoted(directory.name_at(barred[0]))}, which could not be chosen"
    if (spent := math.fsum(learner.roster.costs[chosen.arms, chosen.codes])) > header.budget * (1 + _EXACT):
        return f"it spends {spent:g} of a budget of {header.budget}"
    reported = {conflict.rule for conflict in header.summary.conflicts}
    for conflict in limits.conflicts(decided_actions(stored.columns)):
        if conflict.rule not in reported:
            return f"it breaks the rule {conflict.rule}, and does not say so"
    if (np.diff(chosen.indices) > 0).any():
        return "its list is not in the order of its indices"
    if limits.counts_only_groups and (passed := _passed_over(stored, limits, learner)) is not None:
        index = stored.columns["index"][passed]
        return f"it passes over arm {quoted(directory.name_at(passed))}, whose index is {index}"
    return None


def _passed_over(stored: StepRecord, limits: Limits, learner: Learner) -> int | None:
    """An arm that the list should have reached before one that it chose by index, or before it ended."""
    index, reasons, budget = stored.columns["index"], stored.columns["reason"], int(stored.header.budget)
    waiting = limits.allowed & (reasons == NOT_CHOSEN) & ~learner.in_control
    by_index, is_free = reasons == Reason.INDEX, limits.groups == 0
    may_jump = limits.forced.any() or limits.rules.longest_wait  # such an arm may take the cap from a better one
    for group, cap in enumerate(limits.caps):
        rivals = limits.groups == group
        chosen = by_index & rivals if group else by_index
        places = (budget if may_jump else min(budget, cap)) - np.count_nonzero(chosen)
        ahead: Ints = np.flatnonzero(waiting & rivals & (index > index[chosen].min(initial=np.inf)))
        if len(ahead) > max(places - (0 if group else np.count_nonzero(reasons == Reason.CONTROL)), 0):
            return int(ahead[np.argmax(index[ahead])])
    if len(stored.activations.arms) < budget and not (learner.running_trial or limits.rules.exploration_share):
        return next(iter(np.flatnonzero(waiting & is_free & (index >= 0)).tolist()), None)
    return None


def _chances(decision: Decision) -> Floats | None:
    if decision.action_probabilities is not None:
        return decision.action_probabilities[:, 1:]
    return None if decision.probabilities is None else decision.probabilities[:, None]


def _same(was: Floats | Ints | float | None, now: Floats | Ints | float | None) -> bool:
    if was is None or now is None:
        return was is now
    return np.shape(was) == np.shape(now) and np.allclose(was, now, _EXACT, _EXACT)
