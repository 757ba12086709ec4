"""What a replay says in words: its conclusion, its checks, a plan for a trial, and what to bear in mind."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nswhittle.core.evidence import trial_length
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.replay.census import FEW_TRANSITIONS, TraceCounts
from nswhittle.core.replay.findings import Verdict
from nswhittle.core.replay.judge import LOGGED, Judgement
from nswhittle.service.quoting import listed, quoted, shown
from nswhittle.service.rendering.text import figure
from nswhittle.service.replays.result import Check, OtherBudget, TrialOption, TrialPlan, between, change, change_range

_VERBS = "resting", "activating"


def conclusion(findings: Judgement, checks: Sequence[Check]) -> str:
    """Of the policies at the log's own spending."""
    outcomes = findings.even.outcomes
    if not any(outcome.activations for outcome in findings.at_budget.outcomes.values()):
        return "Nothing was activated, so there is nothing to compare. Give the policies a budget."
    if failed := [check for check in checks if not check.passed]:
        return f"The log cannot tell the policies apart, because the {failed[0].name} check failed. {failed[0].detail}"
    best, found, base = shown(findings.best), outcomes[findings.best], outcomes[LOGGED].reward
    gain = f"{change(found.gain, base)} (90% interval {change_range(found, base)})"
    if findings.budget_adds:
        gain += ", spending no more than the log did"
    if findings.verdict == "better":
        return f"The policy {best} would probably have earned more than the logged actions: {gain}."
    if findings.verdict == "worse":
        return f"The logged actions probably earned more than every policy tried. The closest is {best}: {gain}."
    reason = ""
    if findings.effect_chance < 0.5:
        reason = " The log shows no clear sign that activating changes the arms' states."
    elif found.gain_interval[0] > 0:
        reason = f" The best of {len(outcomes) - 1} policies could look that good by luck."
    return f"No policy tried is clearly better than the logged actions. The best is {best}: {gain}.{reason}"


def other_budget(findings: Judgement, budget: float | None, logged: float) -> OtherBudget | None:
    if budget is None or findings.budget_adds is None:
        return None
    (gain, interval), base = findings.budget_adds, findings.even.outcomes[LOGGED].reward
    summary = (
        f"Apart from that, a budget of {figure(budget)} a step, where the log spent {figure(logged)} on average, would "
        f"change what {shown(findings.best)} earns by {change(gain, base)} (90% interval {between(interval, base)})."
    )
    return OtherBudget(budget=budget, logged=logged, gain=gain, gain_interval=interval, summary=summary)


def checks(findings: Judgement, census: TraceCounts) -> list[Check]:
    counts = [int(census.transitions[:, 0].sum()), int(census.transitions[:, 1:].sum())]
    placebo, base = findings.placebo, findings.even.outcomes[LOGGED].reward
    covered = f"The log shows {counts[0]:,} transitions after resting and {counts[1]:,} after activating."
    for verb, count in zip(_VERBS, counts, strict=True):
        if count < FEW_TRANSITIONS:
            covered = (
                f"The log shows under {FEW_TRANSITIONS} transitions after {verb}, so what activating changes is a "
                "guess, and so is every gain."
            )
    shuffled = (
        f"With the log's actions shuffled, so that nothing can be gained, {shown(findings.best)} seems to gain "
        f"{change(placebo.gain, base)}. The check allows up to {change(placebo.allowed, base)}."
    )
    foretold = Check(name="forecast", passed=False, detail="The log has too few steps to hold any out of the fit.")
    if forecast := findings.forecast:
        detail = (
            f"On steps that it was not fitted to, the model's error (log-loss) is {forecast.loss:.3f}, against "
            f"{forecast.baseline:.3f} for plain rates by state and action. The check fails if it is clearly higher."
        )
        foretold = Check(
            name="forecast", passed=forecast.passed, detail=detail, value=forecast.loss, reference=forecast.baseline
        )
    enough = min(counts) >= FEW_TRANSITIONS
    return [
        Check(name="coverage", passed=enough, detail=covered, value=min(counts), reference=FEW_TRANSITIONS),
        Check(name="placebo", passed=placebo.passed, detail=shuffled, value=placebo.gain, reference=placebo.allowed),
        foretold,
    ]


def trial_plan(findings: Judgement, expected_gain: float | None, verdict: Verdict) -> TrialPlan | None:
    gain, noise, arms = expected_gain or findings.even.outcomes[findings.best].gain, findings.noise, findings.usual_arms
    nothing_to_find = not expected_gain and verdict != "better" and findings.effect_chance < 0.5
    if gain <= 0 or nothing_to_find or noise is None:
        return None
    options = [
        TrialOption(control_share=share, steps=noise.steps_needed(gain, arms, share)) for share in trial_length.SHARES
    ]
    size = change(gain, findings.even.outcomes[LOGGED].reward)
    subject = f"a gain of {size}" + ("" if expected_gain or verdict == "better" else ", if it is real,")
    if possible := [option for option in options if option.steps]:
        ends = possible[:1] + possible[1:][-1:]
        ways = ", or ".join(
            f"{option.steps:,} steps with a control share of {option.control_share:.0%}" for option in ends
        )
        summary = f"With {arms:,} arms, a trial would probably show {subject} within about {ways}."
    else:
        cause = "The gain is too small to see among so few arms."
        if replace(noise, lasting=0).steps_needed(gain, arms, max(trial_length.SHARES)):
            cause = "A trial compares some arms with others, and these differ too much in ways that last."
        summary = (
            f"With {arms:,} arms, a trial would need over {trial_length.MOST_STEPS:,} steps to show "
            f"{subject.rstrip(',')}. {cause} More arms, or a longer past for each, would shorten a trial."
        )
    if verdict == "better":
        proof = "only such a trial can confirm it" if possible else "no trial of this size can confirm it"
        summary += f" The verdict rests on a model, and {proof}."
    return TrialPlan(gain=gain, arms=arms, options=options, summary=summary)


def notes(trace: Trace, census: TraceCounts, findings: Judgement, thin: Sequence[tuple[str, int]]) -> Iterator[str]:
    yield (
        "These figures are model-based: a log cannot show what other choices would have done, so they come from "
        f"{findings.draws} models that fit it."
    )
    if thin:
        verbs = ["resting", *map(quoted, trace.action_names)] if trace.action_names else _VERBS
        kinds = [
            f"{verb} in {listed(states, 8)}"
            for action, verb in enumerate(verbs)
            if (states := [state for state, taken in thin if taken == action])
        ]
        yield (
            f"Barely covered, with under {FEW_TRANSITIONS} transitions each: {'; '.join(kinds)}. "
            "The model infers these from the other states."
        )
    idle = [name for name, chance in zip(trace.action_names, findings.effect_chances, strict=False) if chance < 0.5]
    if idle and findings.effect_chance >= 0.5:
        yield f"The log shows no clear sign that these actions change the arms' states: {listed(idle)}."
    if findings.wrong_probabilities:
        yield (
            "The probability column does not fit how often arms were activated, so nothing was estimated from it. It "
            "must hold each row's chance of being activated, whichever action was then taken."
        )
    if trace.eligible is not None and (barred := np.count_nonzero(trace.actions[~trace.eligible])):
        yield (
            f"{barred:,} of the log's {census.activation_count:,} activations are of arms marked as not eligible. The "
            "policies may not choose those, which counts against them. Check what the eligible column means."
        )
    if findings.sampled_arms:
        yield (
            f"A random sample of {findings.sampled_arms:,} of the {len(trace.arm_names):,} arms was modelled, with its "
            "share of the budget. Totals are scaled to all arms. Policies that pool arms learn faster from all of them."
        )
    if findings.first_step:
        yield f"Only the steps from {shown(trace.step_labels[findings.first_step])} on were modelled."
    if census.unseen_count:
        yield (
            f"{census.unseen_count:,} of the {len(trace.steps):,} rows have no state; the model fills them in. "
            "The logged reward is the mean of the other rows."
        )
    if skipped := len(trace.step_labels) - census.step_count:
        yield f"{skipped:,} of the {len(trace.step_labels):,} periods have no rows, and count as gaps."
