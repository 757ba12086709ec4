"""The replay that the command, the API and the library all run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.labels import Policies, labelled
from nswhittle.core.policies.paper import Paper
from nswhittle.core.problem import Problem
from nswhittle.core.replay.census import FEW_TRANSITIONS, Census
from nswhittle.core.replay.judge import Findings, NotReplayable, judge
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.errors import Invalid
from nswhittle.service.replays import remarks
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.result import Coverage, ReplayResult
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces.reading import read_history, receipt_of
from nswhittle.service.traces.rewards import rewards_for


def replay(
    source: Path | str | Trace | Any,
    options: ReplayOptions | None = None,
    *,
    policies: Policies | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
    **settings: Any,
) -> ReplayResult:
    """Judge the logged actions and some policies on a trace: a file, a data frame or a `Trace`.

    `settings` are the fields of `ReplayOptions`. `policies` may hold subclasses of `Policy` as well as names, and a
    mapping gives them labels. `progress` is called often with the fraction done, and may raise to stop the replay.
    Bad input raises a `Refusal`.
    """
    options = validate(ReplayOptions, dict(options or {}) | settings)
    try:
        chosen = labelled(options.policies if policies is None else policies, POLICIES)
    except ValueError as error:
        raise Invalid(f"policies: {error}") from error
    trace, receipt = _read(source, options)
    rewards, default_note = rewards_for(trace.state_names, options.rewards)
    feature_count = 0 if trace.features is None else trace.features.shape[1]
    problem = Problem(rewards, options.discount, options.seed % 2**64, feature_count)
    makers = POLICIES | {"paper": partial(Paper, horizon=len(trace.step_labels))}
    try:
        findings = judge(
            trace,
            problem,
            {label: makers[policy] if isinstance(policy, str) else policy for label, policy in chosen.items()},
            budget=options.budget,
            rules=_rules(trace, options),
            control=options.control.made() if options.control else None,
            draws=options.draws,
            progress=progress,
        )
    except NotReplayable as error:
        raise Invalid(str(error)) from error
    return _result(trace, receipt, problem, options, findings, default_note)


def _read(source: Path | str | Trace | Any, options: ReplayOptions) -> tuple[Trace, Receipt]:
    if isinstance(source, Trace):
        return source, receipt_of(source)
    states = list(options.rewards) if options.rewards else None
    file_or_frame = Path(source) if isinstance(source, str) else source
    history = read_history(file_or_frame, options, states=states, features=options.features)
    return history.trace, history.receipt


def _rules(trace: Trace, options: ReplayOptions) -> Rules:
    """Checked as the service checks them, against the first step's arms and the largest budget."""
    try:
        if not (rules := options.rules.coded(trace.group_names, states=trace.state_names)):
            return NO_RULES
        arms = trace.arms[trace.steps == trace.steps[0]]
        spent = int(np.bincount(trace.steps, trace.actions).max())
        groups = np.full(len(arms), NO_GROUP) if trace.groups is None else trace.groups[arms]
        check_feasible(rules, spent if options.budget is None else options.budget, groups, trace.group_names)
    except ValueError as error:
        raise Invalid(str(error)) from error
    return rules


def _result(
    trace: Trace,
    receipt: Receipt,
    problem: Problem,
    options: ReplayOptions,
    findings: Findings,
    default_note: str | None,
) -> ReplayResult:
    census, names = Census.of(trace), trace.state_names
    best_first = np.argsort(-problem.rewards.sum(1), kind="stable")
    counts = {names[state]: census.transitions[state].tolist() for state in best_first}
    thin = [(name, action) for name, pair in counts.items() for action in (0, 1) if pair[action] < FEW_TRANSITIONS]
    checks = remarks.checks(findings, census)
    verdict = findings.verdict if all(check.passed for check in checks) else "unclear"
    effect, effect_interval = findings.average_effect or (None, None)
    return ReplayResult(
        arm_count=len(trace.arm_names),
        step_count=census.step_count,
        transition_count=int(census.transitions.sum()),
        activation_count=census.activation_count,
        row_count=len(trace.steps),
        first_step=trace.step_labels[0],
        last_step=trace.step_labels[-1],
        verdict=verdict,
        best_policy=findings.best,
        conclusion=remarks.conclusion(findings, checks),
        checks=checks,
        effect_chance=findings.effect_chance,
        average_effect=effect,
        average_effect_interval=effect_interval,
        trial_plan=remarks.trial_plan(findings, options.expected_gain, verdict),
        receipt=receipt,
        notes=[*remarks.notes(trace, census, findings, thin), *filter(None, [default_note])],
        policies=findings.outcomes,
        variation=findings.variation,
        coverage=[Coverage(state=name, rested=pair[0], activated=pair[1]) for name, pair in counts.items()],
        barely_covered=thin,
        curve_steps=findings.curve_steps,
        step_labels={step: trace.step_labels[step] for step in (*findings.curve_steps, *findings.variation.steps)},
        rewards={names[state]: tuple(problem.rewards[state].tolist()) for state in best_first},
        discount=options.discount,
        budget=options.budget,
        rules=options.rules,
        control=options.control,
        seed=options.seed,
        draws=findings.draws,
        sampled_arms=findings.sampled_arms,
    )
