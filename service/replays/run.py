"""The replay that the command, the API and the library all run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.evidence.trace import Trace
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.labels import Policies, labelled
from nswhittle.core.policies.paper import Paper
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.replay.census import TraceCounts
from nswhittle.core.replay.judge import Judgement, NotReplayable, judge
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, reading, retried
from nswhittle.service.cohorts.register.looking_up import present_facts
from nswhittle.service.errors import Invalid
from nswhittle.service.jobs.histories import Subject, check_programme, cohort_subject, read_subject
from nswhittle.service.replays import remarks
from nswhittle.service.replays.options import DEFAULT_POLICIES, ReplayOptions, budget_apart
from nswhittle.service.replays.result import ActionFindings, Coverage, ReplayResult
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.store.stores import Stores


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
    chosen = _labelled(options.policies if policies is None else policies)
    subject = read_subject(source, options)
    return _result(subject, options, _judged(subject, options, chosen, options.budget, progress), options.budget)


def replay_cohort(stores: Stores, name: str, options: ReplayOptions, progress: Callable[[float], None]) -> ReplayResult:
    """Unless the options give a budget, the cohort's own is tried beside what its history spent."""
    (subject, own), budget = _history(stores, name, options), options.budget
    if budget is None:
        budget = budget_apart(own, subject.spending.mean())
        options = options.model_copy(update={"budget": own}) if (subject.spending == own).all() else options
    findings = _judged(subject, options, _labelled(options.policies), budget, progress)
    return _result(subject, options, findings, budget, name)


@retried
def _history(stores: Stores, name: str, options: ReplayOptions) -> tuple[Subject, float]:
    """And the cohort's budget. Only its labels need the learner, and with it Redis."""
    cohort, facts = load_cohort(stores, name), {}
    directory = load_directory(stores, cohort)
    if cohort.settings.labels:
        with reading(stores, name) as (cohort, learner):
            facts = present_facts(stores, cohort, directory := load_directory(stores, cohort), learner.roster)
    return cohort_subject(stores, cohort, directory, options, facts)[0], cohort.settings.budget


def _labelled(policies: Policies) -> dict[str, str | PolicyMaker]:
    try:
        return dict(labelled(policies, POLICIES))
    except ValueError as error:
        raise Invalid(f"policies: {error}") from error


def _judged(
    subject: Subject,
    options: ReplayOptions,
    chosen: dict[str, str | PolicyMaker],
    budget: float | None,
    progress: Callable[[float], None],
) -> Judgement:
    trace, problem = subject.trace, subject.problem
    if problem.action_count > 2 and tuple(chosen.values()) == DEFAULT_POLICIES:
        chosen = {name: name for name in DEFAULT_POLICIES if POLICIES[name].several_actions}
    makers = POLICIES | {"paper": partial(Paper, horizon=len(trace.step_labels))}
    policies = {label: makers[policy] if isinstance(policy, str) else policy for label, policy in chosen.items()}
    control = options.control.made() if options.control else None
    most = subject.spending.max() if budget is None else budget
    check_programme(subject, [*policies.values(), *([control.policy] if control else [])], most)
    try:
        return judge(
            trace,
            problem,
            policies,
            budget=budget,
            rules=subject.rules,
            control=control,
            workers=subject.workers,
            draws=options.draws,
            progress=progress,
        )
    except NotReplayable as error:
        raise Invalid(str(error)) from error


def _result(
    subject: Subject, options: ReplayOptions, findings: Judgement, tried: float | None, cohort: str | None = None
) -> ReplayResult:
    trace, problem = subject.trace, subject.problem
    census, names = TraceCounts.of(trace), trace.state_names
    best_first = np.argsort(-problem.rewards.sum(1), kind="stable")
    counts = {names[state]: census.transitions[state].tolist() for state in best_first}
    thin = [(names[state], action) for state, action in census.thin(problem, best_first)]
    checks = remarks.checks(findings, census)
    verdict = findings.verdict if all(check.passed for check in checks) else "unclear"
    shown = findings.even if options.budget is None else findings.at_budget
    effects = dict(zip(trace.action_names, findings.average_effects, strict=False))
    effect, effect_interval = (problem.action_count == 2 and findings.average_effects[0]) or (None, None)
    return ReplayResult(
        cohort=cohort,
        name=options.name,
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
        average_effects={name: found and found.value for name, found in effects.items()},
        average_effect_intervals={name: found and found.interval for name, found in effects.items()},
        trial_plan=remarks.trial_plan(findings, options.expected_gain, verdict),
        receipt=subject.receipt,
        notes=[*remarks.notes(trace, census, findings, thin), *filter(None, [subject.note])],
        policies=shown.outcomes,
        at_logged_spending={} if shown is findings.even else findings.even.outcomes,
        other_budget=remarks.other_budget(findings, tried, float(subject.spending.mean())),
        spending=shown.spending if problem.actions else {},
        actions={
            action.name: ActionFindings(cost=action.cost, count=int(count), effect_chance=chance)
            for action, count, chance in zip(
                problem.actions, census.action_counts[1:], findings.effect_chances, strict=False
            )
        },
        variation=findings.variation,
        coverage=[
            Coverage(state=name, rested=rested, activated=sum(each), actions=dict(zip(effects, each, strict=False)))
            for name, (rested, *each) in counts.items()
        ],
        barely_covered=thin,
        curve_steps=findings.curve_steps,
        step_labels={step: trace.step_labels[step] for step in (*findings.curve_steps, *findings.variation.steps)},
        rewards={names[state]: tuple(problem.rewards[state, :2].tolist()) for state in best_first},
        discount=options.discount,
        budget=options.budget,
        rules=options.rules,
        control=options.control,
        seed=options.seed,
        draws=findings.draws,
        sampled_arms=findings.sampled_arms,
    )
