"""The outlook that the command and the API both run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.outlook import scenarios
from nswhittle.core.outlook.effort import MOST_ARMS, MOST_HISTORY, spread_sample
from nswhittle.core.outlook.fans import Fan
from nswhittle.core.outlook.foresee import foresee
from nswhittle.core.outlook.grounds import TooLittleHistory
from nswhittle.core.outlook.hindcast import Hindcast
from nswhittle.core.outlook.programme import Programme
from nswhittle.core.outlook.target import Target
from nswhittle.core.policy import PolicyMaker
from nswhittle.service.cohorts.learners.loading import load_directory, reading, retried
from nswhittle.service.cohorts.register.looking_up import present_facts
from nswhittle.service.errors import Invalid
from nswhittle.service.jobs.histories import TraceOptions, check_programme, cohort_subject, read_subject
from nswhittle.service.outlooks.commentary import Commentary, left_out, limits_of
from nswhittle.service.outlooks.request import OutlookRequest
from nswhittle.service.outlooks.result import Figures, OutlookResult, Scenario, SelfCheck, Series, StateCheck
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.store.stores import Stores

Progress = Callable[[float], None]

_RECENT_STEPS = 8  # a trace's usual budget is what it spent over these, on average


def trace_outlook(
    source: Path | Trace | Any,
    options: TraceOptions,
    request: OutlookRequest,
    policy: tuple[str, PolicyMaker],
    progress: Progress = lambda fraction: None,
) -> OutlookResult:
    """The trace's last actions stand for the latest list. `policy` comes with its name."""
    subject = read_subject(source, options)
    usual = float(subject.spending[-_RECENT_STEPS:].mean())
    usual = float(f"{usual:.3g}") if subject.problem.actions else round(usual)
    check_programme(subject, [policy[1]])
    programme = Programme(subject.trace, subject.problem, policy[1], subject.rules)
    result = _outlook(programme, request, usual, policy[0], Words(), progress)
    warnings = [*subject.receipt.warnings, *filter(None, [subject.note]), *result.warnings]
    return result.model_copy(update={"warnings": warnings})


def cohort_outlook(stores: Stores, name: str, request: OutlookRequest, progress: Progress) -> OutlookResult:
    programme, cohort = _programme(stores, name, request.seed), stores.audit.cohort(name)
    settings = cohort.settings
    result = _outlook(programme, request, settings.budget, settings.policy.kind, settings.words, progress)
    warnings = [*result.warnings, *filter(None, [left_out(cohort.arm_count - result.arm_count, settings.words)])]
    return result.model_copy(update={"cohort": name, "warnings": warnings})


@retried
def _programme(stores: Stores, name: str, seed: int | None) -> Programme:
    """The cohort's latest steps, for a sample of its arms if they are many."""
    with reading(stores, name) as (cohort, learner):
        settings, directory, roster = cohort.settings, load_directory(stores, cohort), learner.roster
        first_step, states = max(cohort.step - MOST_HISTORY + 1, 1), np.full(len(directory.names), ABSENT)
        active = np.intersect1d(directory.active(), np.arange(len(roster)))
        states[active] = roster.states[active]
        recent = np.flatnonzero((roster.states != ABSENT) | (roster.seen_at >= first_step))
        facts = present_facts(stores, cohort, directory, roster)
    options = TraceOptions(**TraceOptions.of(settings), seed=settings.seed if seed is None else seed)
    sample = None
    if len(recent) > MOST_ARMS:
        sample = recent[spread_sample(states[recent], MOST_ARMS, np.random.default_rng(options.seed % 2**64))]
    subject, positions = cohort_subject(stores, cohort, directory, options, facts, first_step, sample)
    if ((weights := facts["weight"][positions]) != 1).any():
        subject = replace(subject, trace=replace(subject.trace, weights=weights[subject.trace.arms]))
    standing = {"barred": facts["barred"][positions], "opted_out": np.isin(positions, list(directory.opted_out))}
    if settings.actions:
        standing["costs"] = facts["costs"][positions]
    return Programme(
        subject.trace,
        replace(settings.problem(), seed=subject.problem.seed),
        settings.policy.made(),
        subject.rules,
        cohort.control_period.made().from_step(first_step) if cohort.control_period else None,
        subject.workers,
        standing,
        states[positions] == ABSENT,
        None if sample is None else int(np.count_nonzero(states != ABSENT)),
    )


def _outlook(
    programme: Programme, request: OutlookRequest, usual: float, policy: str, words: Words, progress: Progress
) -> OutlookResult:
    trace, problem = programme.trace, programme.problem
    states, actions, labels = list(trace.state_names), [action.name for action in problem.actions], trace.step_labels
    asked, goal = request.checked(states, bool(actions), usual), request.target
    budgets = [tuple(budget) if isinstance(budget, list) else (budget,) * request.steps for budget in asked]
    baseline = asked.index(usual) if usual in asked else 0
    target = Target(states.index(goal.state), goal.count, goal.at_most is not None) if goal else None
    try:
        found = foresee(programme, budgets, baseline=baseline, target=target, progress=progress)
    except TooLittleHistory as error:
        raise Invalid(str(error)) from error
    focus = target.state if target else int(problem.rewards.sum(1).argmax())
    commentary = Commentary(found, states, actions, focus, words, [*limits_of(programme, words)])

    def view(scenario: scenarios.Scenario, budget: float | list[float]) -> Scenario:
        return Scenario(
            **_prospect(scenario.own, states, actions),
            budget=budget,
            summary=commentary.summary(scenario, found.scenarios[baseline]),
            difference=Figures(reward=_series(scenario.more_reward), states=_by_name(scenario.more_states, states)),
            worst_first=_prospect(scenario.worst_first, states, actions),
        )

    needed = found.needed and view(found.needed, found.needed.budgets[0])
    return OutlookResult(
        cohort=None,
        scenarios=[*map(view, found.scenarios, asked)],
        baseline=baseline,
        target=goal,
        budget_needed=found.needed and found.needed.budgets[0],
        needed=needed,
        target_summary=goal and commentary.target_summary(goal),
        warnings=[*commentary.warnings()],
        assumptions=[*commentary.assumptions(policy)],
        check=found.hindcast and _check(found.hindcast, states, labels, commentary),
        steps=request.steps,
        latest_step=labels[trace.steps[-1]],
        today=dict(zip(states, found.today.round(4).tolist(), strict=True)),
        focus=states[commentary.focus],
        arm_count=found.arm_count,
        sampled_arms=found.sampled_arms,
        policy=policy,
        words=words,
        draws=found.draws,
        seed=problem.seed,
    )


def _prospect(found: scenarios.Prospect, states: Sequence[str], actions: Sequence[str]) -> dict[str, Any]:
    return {
        "reward": _series(found.reward),
        "states": _by_name(found.states, states),
        "spent": _series(found.spent),
        "spending": _by_name(found.spending, actions or ["activate"], 1),
        "action_counts": _by_name(found.action_counts, actions, 1),
        "chance_of_target": found.chance,
    }


def _check(check: Hindcast, states: Sequence[str], labels: Sequence[str], commentary: Commentary) -> SelfCheck:
    rows = zip(states, check.actual.tolist(), *(part.round(4).tolist() for part in check.foretold), strict=True)
    return SelfCheck(
        first_step=labels[check.start],
        last_step=labels[check.end],
        states={
            name: StateCheck(actual=actual, mean=mean, low=low, high=high) for name, actual, mean, low, high in rows
        },
        error=check.error(check.foretold.mean),
        no_change_error=check.error(check.unchanged),
        passed=check.passed,
        summary=commentary.check_summary(check, labels),
    )


def _series(fan: Fan) -> Series:
    return Series(**{name: [float(f"{each:.12g}") for each in part] for name, part in fan._asdict().items()})


def _by_name(fan: Fan, names: Sequence[str], first: int = 0) -> dict[str, Series]:
    return {name: _series(Fan(*(part[:, place] for part in fan))) for place, name in enumerate(names, first)}
