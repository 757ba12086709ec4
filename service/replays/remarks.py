"""What a replay says in words: the conclusion, and what to bear in mind."""

from collections.abc import Iterator, Mapping, Sequence

from nswhittle.core.evidence.trace import Trace
from nswhittle.core.replay.census import Census
from nswhittle.core.replay.findings import Outcome
from nswhittle.core.replay.judge import LOGGED, Findings
from nswhittle.service.quoting import listed, shown
from nswhittle.service.replays.result import FEW_TRANSITIONS, change, change_range

_VERBS = "resting", "activating"


def conclusion(outcomes: Mapping[str, Outcome], census: Census) -> str:
    if not any(outcome.activations for outcome in outcomes.values()):
        return "Nothing was activated, so there is nothing to compare. Give the policies a budget with --budget."
    for verb, count in reversed([*zip(_VERBS, census.transitions.sum(0), strict=True)]):
        if count < FEW_TRANSITIONS:
            return (
                f"The log cannot tell the policies apart: it shows under {FEW_TRANSITIONS} transitions after {verb}, "
                "so what activating changes is a guess, and so is every gain."
            )
    policies, base = {name: found for name, found in outcomes.items() if name != LOGGED}, outcomes[LOGGED].reward
    better = [name for name, found in policies.items() if found.gain_interval[0] > 0]
    best = max(better or policies, key=lambda name: policies[name].gain)
    gain = f"{change(policies[best].gain, base)} (90% interval {change_range(policies[best], base)})"
    if better:
        return f"The policy {shown(best)} would probably have earned more than the logged actions: {gain}."
    if all(found.gain_interval[1] < 0 for found in policies.values()):
        return f"The logged actions probably earned more than every policy tried. The closest is {shown(best)}: {gain}."
    return f"No policy tried is clearly better than the logged actions. The best is {shown(best)}: {gain}."


def notes(trace: Trace, census: Census, findings: Findings, thin: Sequence[tuple[str, int]]) -> Iterator[str]:
    yield (
        "These figures are model-based: a log cannot show what other choices would have done, so they come from "
        f"{findings.draws} models that fit it."
    )
    if thin:
        kinds = [
            f"{verb} in {listed(states, 8)}"
            for action, verb in enumerate(_VERBS)
            if (states := [state for state, taken in thin if taken == action])
        ]
        yield (
            f"Barely covered, with under {FEW_TRANSITIONS} transitions each: {'; '.join(kinds)}. "
            "The model infers these from the other states."
        )
    if findings.sampled_arms:
        yield (
            f"A random sample of {findings.sampled_arms:,} of the {len(trace.arm_names):,} arms was modelled, with its "
            "share of the budget. Totals are scaled to all arms. Policies that pool arms learn faster from all of them."
        )
    if findings.first_step:
        yield f"Only the steps from {shown(trace.step_labels[findings.first_step])} on were modelled."
    if census.unseen_count:
        yield f"{census.unseen_count:,} of the {len(trace.steps):,} rows have no state; the model fills them in."
    if skipped := len(trace.step_labels) - census.step_count:
        yield f"{skipped:,} of the {len(trace.step_labels):,} periods have no rows, and count as gaps."
