"""Judge the logged actions and some policies on a trace: fit, draw, run again, check, and sum up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.actions import Worker
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import Ints
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.evidence.one_step import Measurement, OneStep, fits_the_actions
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.evidence.trial_length import Noise
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem, Scale
from nswhittle.core.replay import checks
from nswhittle.core.replay.effort import FEWEST_DRAWS, ReplayEffort
from nswhittle.core.replay.findings import (
    LEVEL,
    Outcome,
    Sample,
    Spending,
    Variation,
    Verdict,
    curve_steps,
    gains,
    outcome,
    spending,
    variation,
    verdict,
)
from nswhittle.core.replay.history import History
from nswhittle.core.replay.meter import Meter
from nswhittle.core.replay.model import DrawnModel
from nswhittle.core.replay.posterior import Posterior, fit
from nswhittle.core.replay.rerun import Conditions, lists, luck_variance, rerun
from nswhittle.core.replay.sampling import SampleShare, with_weights

LOGGED = "logged"
_LUCK_DRAWS = 3
_SWEEPS_PER_DRAW = 70


class NotReplayable(ValueError):
    """The trace or the request is at fault, as against a policy that raised."""


@dataclass(frozen=True, eq=False)
class BudgetOutcomes:
    """The log and the policies under one budget, by name and with the log first."""

    outcomes: dict[str, Outcome]
    spending: dict[str, Spending]


@dataclass(frozen=True, eq=False)
class Judgement:
    """All that a replay finds, in the user's units.

    Steps are the trace's own. Totals are for all arms, over the steps from `first_step` on.
    """

    even: BudgetOutcomes  # the policies may spend what the log spent at each step. The verdict is of this one
    at_budget: BudgetOutcomes  # they may spend the budget that was given. It is `even` itself if that is no different
    best: str
    verdict: Verdict  # if the checks pass
    budget_adds: Measurement | None  # to the best policy's reward per arm and step, beyond the log's spending
    effect_chance: float  # that any action does anything at all
    effect_chances: list[float]  # for each action
    placebo: checks.PlaceboCheck
    forecast: checks.ForecastCheck | None
    average_effects: list[Measurement | None]  # of each action over one step, from the logged probabilities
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
    budget: float | None = None,
    rules: Rules = NO_RULES,
    control: Control | None = None,
    workers: Sequence[Worker] = (),
    draws: int | None = None,
    effort: ReplayEffort | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Judgement:
    """A `budget` is tried beside what the log spent. `progress` gets the fraction done, and may raise to stop."""
    _check(trace, policies)
    effort, meter = effort or ReplayEffort.for_trace(trace), Meter(progress)
    trace, problem, scale = _between_0_and_1(with_weights(trace, problem), problem)
    history, first_step, sample = _sampled(trace, effort, problem)
    tried = _at_each_budget(Conditions(problem, history, history.spending, rules, control, workers), budget, sample)

    most_draws = draws or effort.draws
    sweeps = max(min(effort.sweeps, _SWEEPS_PER_DRAW * most_draws), 3 * most_draws)
    posterior = fit(
        history, sweeps, max(most_draws, effort.draws), problem.random(0, "hindsight"), meter.ticker(0.15, sweeps)
    )
    # Where activating probably does nothing, more draws would change neither the verdict nor the means.
    models = posterior.spread(FEWEST_DRAWS if draws is None and posterior.effect_chance < 0.5 else most_draws)
    one_step, wrong_probabilities = _one_step(history)
    stepped = meter.ticker(0.8, len(tried) * (len(models) + 1 + len(policies)) * len(history.seen))
    runs = [_Runs(each, policies, posterior, models, sample, effort.regret_steps, stepped) for each in tried]
    by_budget = [each.outcomes(one_step, scale) for each in runs]
    best, standing = verdict({name: runs[0].gains[name] for name in policies})
    added = gains(runs[-1].scores[best], runs[0].scores[best], posterior.effect_chance, sample)

    short = max(sweeps // 4, 6)
    forecast = checks.forecast(history, short, problem.random(0, "held out"), meter.ticker(0.86, short))
    tick = meter.ticker(1.0, short + checks.PLACEBO_DRAWS * len(history.seen))
    placebo = checks.placebo(tried[0], policies[best], runs[0].gains[best].mean, short, tick)

    modelled_arms = history.present.sum() / history.present.any(1).sum()
    boundaries = first_step + np.flatnonzero(np.diff(models[0].epochs)) + 1
    effects = [one_step.average_effect(LEVEL, code) if one_step else None for code in range(1, problem.action_count)]
    progress(1.0)
    return Judgement(
        even=by_budget[0],
        at_budget=by_budget[-1],
        best=best,
        verdict=standing,
        budget_adds=Measurement(added.mean, added.interval()).times(scale.span) if len(runs) > 1 else None,
        effect_chance=posterior.effect_chance,
        effect_chances=posterior.effect_chances.tolist(),
        placebo=checks.PlaceboCheck(placebo.gain * scale.span, placebo.allowed * scale.span),
        forecast=forecast,
        average_effects=[effect and effect.times(scale.span) for effect in effects],
        wrong_probabilities=wrong_probabilities,
        noise=Noise.of(history.seen_rewards * scale.span),
        usual_arms=int(np.median(np.bincount(trace.steps)[trace.steps[len(trace.steps) // 2 :]])),
        variation=variation(np.array([model.variation() for model in models]), boundaries, modelled_arms, sample),
        curve_steps=(first_step + curve_steps(len(history.seen))).tolist(),
        first_step=first_step,
        sampled_arms=len(sample.rows) if sample.scale > 1 else None,
        draws=len(models),
    )


class _Runs:
    """The log and the policies, run in each model, and last in one where no action has effect."""

    def __init__(
        self,
        conditions: Conditions,
        policies: Mapping[str, PolicyMaker],
        posterior: Posterior,
        models: list[DrawnModel],
        sample: Sample,
        regret_steps: int,
        stepped: Callable[[], None],
    ) -> None:
        self.conditions, self.sample, self.chance = conditions, sample, posterior.effect_chance
        by_draw = [
            rerun(conditions.for_draw(draw), model, list(policies.values()), regret_steps, stepped)
            for draw, model in enumerate([*models, posterior.without_effect])
        ]
        self.scores = dict(zip([LOGGED, *policies], zip(*by_draw, strict=True), strict=True))
        self.gains = {name: gains(run, self.scores[LOGGED], self.chance, sample) for name, run in self.scores.items()}
        self.lucks = [
            luck_variance(conditions.for_draw(draw), model) for draw, model in enumerate(models[:_LUCK_DRAWS])
        ]
        self.lists = {name: lists(conditions, policy, stepped) for name, policy in policies.items()}

    def outcomes(self, one_step: OneStep | None, scale: Scale) -> BudgetOutcomes:
        history, outcomes = self.conditions.history, {}
        seen_reward, luck = float(np.nanmean(history.seen_rewards)), float(np.mean(self.lucks))
        for name, run in self.scores.items():
            found = outcome(run, self.scores[LOGGED], self.gains[name], seen_reward, luck, self.sample)
            if name == LOGGED:
                found = replace(found, agreement=1.0 if history.actions.any() else None)
            else:
                found = _with_lists(found, self.lists[name], history, one_step)
            outcomes[name] = found.in_units(scale)
        names = [action.name for action in history.menu]
        return BudgetOutcomes(
            outcomes, {name: spending(run, names, self.chance, self.sample) for name, run in self.scores.items()}
        )


def _at_each_budget(whole: Conditions, budget: float | None, sample: Sample) -> list[Conditions]:
    """The conditions for the sample: at the log's spending, and then at the budget if that differs."""
    share, problem, tried = SampleShare(sample.scale), whole.problem, [whole.budgets]
    if budget is not None:
        given = share.budgets(np.full(len(whole.budgets), budget), problem)
        if not np.array_equal(given, whole.budgets):
            tried.append(given)
    part = replace(whole, problem=share.problem(problem), workers=share.workers(whole.workers))
    return [replace(part, budgets=budgets, rules=share.rules(whole.rules, budgets, problem)) for budgets in tried]


def _one_step(history: History) -> tuple[OneStep | None, bool]:
    """The one-step estimates, and whether the log's probabilities are at odds with its actions."""
    if (chances := history.chances) is None:
        return None, False
    if not fits_the_actions(chances, history.actions, history.eligible):
        return None, True
    return OneStep.of(history.seen, history.actions, history.eligible, chances, history.arm_rewards), False


def _with_lists(found: Outcome, chosen: Ints, history: History, one_step: OneStep | None) -> Outcome:
    """Add the agreement and the one-step gain of the actions chosen[step, arm] by a policy fed the real log."""
    if history.actions.any():
        found = replace(found, agreement=float((chosen == history.actions)[history.actions > 0].mean()))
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


def _check(trace: Trace, policies: Mapping[str, PolicyMaker]) -> None:
    if not policies or LOGGED in policies:
        raise NotReplayable(f'a replay needs at least one policy, and none of them may be named "{LOGGED}"')
    if not trace.transition_count:
        raise NotReplayable(
            "no arm's state is known at two steps in a row, so the trace shows no transition to learn from; "
            "it needs a row with a state for each arm at each step"
        )


def _sampled(trace: Trace, effort: ReplayEffort, problem: Problem) -> tuple[History, int, Sample]:
    """The latest steps of a random sample of the arms, and the step at which they begin."""
    first_row = np.searchsorted(trace.steps, max(int(trace.steps[-1]) + 1 - effort.steps, 0))
    arms = np.flatnonzero(np.bincount(trace.arms[first_row:]))
    if len(arms) > effort.arms:
        arms = np.sort(problem.random(0, "sample").choice(arms, effort.arms, replace=False))
        first_row += np.isin(trace.arms[first_row:], arms).argmax()
    first_step = int(trace.steps[first_row])
    history = History.of(trace, problem, arms, first_step)
    if not history.complete.any():
        raise NotReplayable("the trace's transitions are so few that the part of it which can be modelled has none")
    cohort_rows = int(np.count_nonzero(trace.steps >= first_step))
    return history, first_step, Sample(history.present.sum(0), cohort_rows, int(history.scored.sum()))
