"""Judge the logged actions and some policies on a trace: fit, draw, run again, check, and sum up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import Bools, Ints
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.evidence.one_step import Estimate, OneStep, fits_the_actions
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.evidence.trial_length import Noise
from nswhittle.core.learner import Learner
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem, Scale
from nswhittle.core.replay import checks
from nswhittle.core.replay.effort import FEWEST_DRAWS, Effort
from nswhittle.core.replay.findings import (
    LEVEL,
    Outcome,
    Sample,
    Variation,
    Verdict,
    curve_steps,
    gains,
    outcome,
    variation,
    verdict,
)
from nswhittle.core.replay.history import History
from nswhittle.core.replay.logged import lists
from nswhittle.core.replay.posterior import fit
from nswhittle.core.replay.rerun import Programme, luck_variance, rerun

LOGGED = "logged"
_LUCK_DRAWS = 3
_SWEEPS_PER_DRAW = 70


class NotReplayable(ValueError):
    """The trace or the request is at fault, as against a policy that raised."""


@dataclass(frozen=True, eq=False)
class Findings:
    """In the user's units. Steps are the trace's own. Totals are for all arms, over the steps from `first_step` on."""

    outcomes: dict[str, Outcome]  # the log's first
    best: str
    verdict: Verdict  # if the checks pass
    effect_chance: float  # that activating does anything at all
    placebo: checks.Placebo
    forecast: checks.Forecast | None
    average_effect: Estimate | None  # of one activation over one step, from the logged probabilities
    wrong_probabilities: bool  # they are at odds with the log's actions, and were not used
    noise: Noise | None  # of an arm's reward, for planning a trial
    usual_arms: int  # present at one step, in the later half of the rows
    variation: Variation
    curve_steps: list[int]
    first_step: int
    sampled_arms: int | None  # None if all were modelled
    draws: int


def judge(
    trace: Trace,
    problem: Problem,
    policies: Mapping[str, PolicyMaker],
    *,
    budget: int | None = None,
    rules: Rules = NO_RULES,
    control: Control | None = None,
    draws: int | None = None,
    effort: Effort | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Findings:
    """With no `budget`, each step's is what the log spent. `progress` gets the fraction done, and may raise to stop."""
    _check(trace, policies)
    effort, meter = effort or Effort.for_trace(trace), _Meter(progress)
    trace, problem, scale = _between_0_and_1(trace, problem)
    history, first_step, sample = _sampled(trace, effort, problem)
    budgets = history.actions.sum(1) if budget is None else _share_of(budget, len(history.seen), sample)
    programme = Programme(problem, history, budgets, _scaled(rules, budgets, sample), control)

    most_draws = draws or effort.draws
    sweeps = max(min(effort.sweeps, _SWEEPS_PER_DRAW * most_draws), 3 * most_draws)
    posterior = fit(
        history, sweeps, max(most_draws, effort.draws), problem.random(0, "hindsight"), meter.ticker(0.15, sweeps)
    )
    chance = posterior.effect_chance
    # Where activating probably does nothing, more draws would change neither the verdict nor the means.
    models = posterior.spread(FEWEST_DRAWS if draws is None and chance < 0.5 else most_draws)
    stepped = meter.ticker(0.75, (len(models) + 1) * len(budgets))
    scores = [
        rerun(programme.for_draw(draw), model, list(policies.values()), effort.regret_steps, stepped)
        for draw, model in enumerate([*models, posterior.without_effect])
    ]
    runs = dict(zip([LOGGED, *policies], zip(*scores, strict=True), strict=True))
    gained = {name: gains(run, runs[LOGGED], chance, sample) for name, run in runs.items()}
    best, standing = verdict({name: gained[name] for name in policies})

    seen = np.where(history.seen >= 0, history.earned(history.seen, history.actions), np.nan)
    lucks = [luck_variance(programme.for_draw(draw), model) for draw, model in enumerate(models[:_LUCK_DRAWS])]
    one_step, wrong_probabilities = _one_step(history)
    stepped = meter.ticker(0.8, len(policies) * len(budgets))
    outcomes = {}
    for name, run in runs.items():
        found = outcome(run, runs[LOGGED], gained[name], float(np.nanmean(seen)), float(np.mean(lucks)), sample)
        if name == LOGGED:
            found = replace(found, agreement=1.0 if history.actions.any() else None)
        else:
            chosen = lists(history, Learner(problem, policies[name], control), budgets, programme.rules, stepped)
            found = _with_lists(found, chosen, history, one_step)
        outcomes[name] = found.in_units(scale)

    short = max(sweeps // 4, 6)
    forecast = checks.forecast(history, short, problem.random(0, "held out"), meter.ticker(0.86, short))
    tick = meter.ticker(1.0, short + checks.PLACEBO_DRAWS * len(budgets))
    placebo = checks.placebo(programme, policies[best], gained[best].mean, short, tick)

    modelled_arms = history.present.sum() / history.present.any(1).sum()
    boundaries = first_step + np.flatnonzero(np.diff(models[0].epochs)) + 1
    drift = variation(np.array([model.variation() for model in models]), boundaries, modelled_arms, sample)
    effect = one_step.average_effect(LEVEL) if one_step else None
    progress(1.0)
    return Findings(
        outcomes,
        best,
        standing,
        chance,
        checks.Placebo(placebo.gain * scale.span, placebo.allowed * scale.span),
        forecast,
        effect.times(scale.span) if effect else None,
        wrong_probabilities,
        Noise.of(seen * scale.span),
        int(np.median(np.bincount(trace.steps)[trace.steps[len(trace.steps) // 2 :]])),
        drift,
        (first_step + curve_steps(len(budgets))).tolist(),
        first_step,
        len(sample.rows) if sample.scale > 1 else None,
        len(models),
    )


def _one_step(history: History) -> tuple[OneStep | None, bool]:
    """And whether the log's probabilities are at odds with its actions."""
    if (probability := history.probability) is None:
        return None, False
    if not fits_the_actions(probability, history.actions, history.eligible):
        return None, True
    return OneStep.of(history.seen, history.actions, history.eligible, probability, history.arm_rewards), False


def _with_lists(found: Outcome, chosen: Bools, history: History, one_step: OneStep | None) -> Outcome:
    """With what follows from a policy's lists on the real log."""
    if history.actions.any():
        found = replace(found, agreement=float(chosen[history.actions == 1].mean()))
    if one_step:
        gain, interval = one_step.gain(chosen, LEVEL) or (None, None)
        found = replace(
            found, one_step_gain=gain, one_step_interval=interval, one_step_coverage=one_step.coverage(chosen)
        )
    return found


def _between_0_and_1(trace: Trace, problem: Problem) -> tuple[Trace, Problem, Scale]:
    own = [] if trace.rewards is None else [trace.rewards[~np.isnan(trace.rewards)]]
    scale = Scale.covering(problem.rewards, *own)
    trace = trace if trace.rewards is None else replace(trace, rewards=scale.scaled(trace.rewards))
    return trace, replace(problem, rewards=scale.scaled(problem.rewards)), scale


class _Meter:
    def __init__(self, progress: Callable[[float], None]) -> None:
        self.progress, self.done = progress, 0.0

    def ticker(self, until: float, ticks: int) -> Callable[[], None]:
        """It moves from here to `until` in this many calls."""
        share = (until - self.done) / ticks

        def tick() -> None:
            self.done = min(self.done + share, until)
            self.progress(self.done)

        return tick


def _check(trace: Trace, policies: Mapping[str, PolicyMaker]) -> None:
    if not policies or LOGGED in policies:
        raise NotReplayable(f'a replay needs at least one policy, and none of them may be named "{LOGGED}"')
    if not trace.transition_count:
        raise NotReplayable(
            "no arm's state is known at two steps in a row, so the trace shows no transition to learn from; "
            "it needs a row with a state for each arm at each step"
        )


def _sampled(trace: Trace, effort: Effort, problem: Problem) -> tuple[History, int, Sample]:
    """The latest steps of a random sample of the arms, and the step at which they begin."""
    first_row = np.searchsorted(trace.steps, max(int(trace.steps[-1]) + 1 - effort.steps, 0))
    arms = np.flatnonzero(np.bincount(trace.arms[first_row:]))
    if len(arms) > effort.arms:
        arms = np.sort(problem.random(0, "sample").choice(arms, effort.arms, replace=False))
        first_row += np.isin(trace.arms[first_row:], arms).argmax()
    first_step = int(trace.steps[first_row])
    history = History.of(trace, problem.rewards, arms, first_step)
    if not history.complete.any():
        raise NotReplayable("the trace's transitions are so few that the part of it which can be modelled has none")
    cohort_rows = int(np.count_nonzero(trace.steps >= first_step))
    return history, first_step, Sample(history.present.sum(0), cohort_rows, int(history.scored.sum()))


def _share_of(budget: int, step_count: int, sample: Sample) -> Ints:
    """The sample's share of the budget at each step, with fractions carried forward."""
    return np.diff((np.arange(step_count + 1) * budget / sample.scale).round()).astype(np.int64)


def _scaled(rules: Rules, budgets: Ints, sample: Sample) -> Rules:
    floors = {group: int(floor / sample.scale) for group, floor in rules.floors.items()}
    caps = {group: int(np.ceil(cap / sample.scale)) for group, cap in rules.caps.items()}
    return replace(rules, floors=floors, caps=caps, usual_budget=round(budgets.mean()))
