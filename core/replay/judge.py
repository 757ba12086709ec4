"""Judge the logged actions and some policies on a trace: fit, draw, run again, and sum up."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, Ints
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.learner import Learner
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.replay.effort import Effort
from nswhittle.core.replay.findings import Outcome, Sample, Variation, curve_steps, outcome, variation
from nswhittle.core.replay.hindsight import Hindsight, Model
from nswhittle.core.replay.history import History
from nswhittle.core.replay.logged import agreement
from nswhittle.core.replay.rerun import Programme, luck_variance, rerun, worst_to_best

LOGGED = "logged"
_FITTING_SHARE = 0.2  # of the progress
_LUCK_DRAWS = 3


class NotReplayable(ValueError):
    """The trace or the request is at fault, as against a policy that raised."""


@dataclass(frozen=True, eq=False)
class Findings:
    """Steps are the trace's own. Totals are for all arms, over the steps from `first_step` on."""

    outcomes: dict[str, Outcome]  # the log's first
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
    effort = effort or Effort.for_shape(
        len(trace.arm_names), len(trace.step_labels), problem.state_count, len(trace.steps)
    )
    effort = replace(effort, draws=draws or effort.draws)
    history, first_step, sample = _sampled(trace, effort, problem)
    budgets = history.actions.sum(1) if budget is None else _share_of(budget, len(history.seen), sample)
    programme = Programme(problem, history, budgets, _scaled(rules, budgets, sample), control)
    meter = _Meter(progress)
    stepped = meter.ticker((1 - _FITTING_SHARE) / (effort.draws + 1) / len(budgets))

    scores, variations, lucks = [], [], []
    for draw, model in enumerate(_models(history, problem, effort, meter)):
        seeded = replace(programme, problem=replace(problem, seed=int(problem.random(draw, "draw").integers(2**31))))
        scores.append(rerun(seeded, model, list(policies.values()), effort.regret_steps, stepped))
        variations.append(model.variation()[1:])
        if draw < _LUCK_DRAWS:
            lucks.append(luck_variance(seeded, model))

    stepped = meter.ticker((1 - _FITTING_SHARE) / (effort.draws + 1) / len(budgets) / len(policies))
    agreements = {LOGGED: 1.0 if history.actions.any() else None}
    for name, policy in policies.items():
        agreements[name] = agreement(history, Learner(problem, policy, control), budgets, programme.rules, stepped)
    runs = list(zip(*scores, strict=True))
    outcomes = {
        name: outcome(run, runs[0], agreed, float(np.mean(lucks)), sample)
        for (name, agreed), run in zip(agreements.items(), runs, strict=True)
    }
    usual_arms = history.present.sum() / history.present.any(1).sum()
    drift = variation(np.array(variations), first_step + model.bounds[1:-1], usual_arms, sample)
    progress(1.0)
    points = (first_step + curve_steps(len(budgets))).tolist()
    sampled_arms = len(sample.rows) if sample.scale > 1 else None
    return Findings(outcomes, drift, points, first_step, sampled_arms, effort.draws)


class _Meter:
    def __init__(self, progress: Callable[[float], None]) -> None:
        self.progress, self.done = progress, 0.0

    def ticker(self, share: float) -> Callable[[], None]:
        def tick() -> None:
            self.done = min(self.done + share, 1.0)
            self.progress(self.done)

        return tick


def _check(trace: Trace, policies: Mapping[str, PolicyMaker]) -> None:
    if not policies or LOGGED in policies:
        raise NotReplayable(f'a replay needs at least one policy, and none of them may be named "{LOGGED}"')
    if not (trace.states >= 0).any():
        raise NotReplayable("the trace shows no arm's state, so there is nothing to learn from")


def _sampled(trace: Trace, effort: Effort, problem: Problem) -> tuple[History, int, Sample]:
    """The latest steps of a random sample of the arms, and the step at which they begin."""
    first_row = np.searchsorted(trace.steps, max(int(trace.steps[-1]) + 1 - effort.steps, 0))
    arms = np.flatnonzero(np.bincount(trace.arms[first_row:]))
    if len(arms) > effort.arms:
        arms = np.sort(problem.random(0, "sample").choice(arms, effort.arms, replace=False))
        first_row += np.isin(trace.arms[first_row:], arms).argmax()
    first_step = int(trace.steps[first_row])
    history = History.of(trace, arms, first_step)
    if not ((history.bridged[:-1] != ABSENT) & (history.bridged[1:] != ABSENT)).any():
        raise NotReplayable(
            "no arm has rows at two steps in a row, so the trace shows no transition to learn from; "
            "it needs a row for each arm at each step"
        )
    return history, first_step, Sample(history.present.sum(0), int(np.count_nonzero(trace.steps >= first_step)))


def _share_of(budget: int, step_count: int, sample: Sample) -> Ints:
    """The sample's share of the budget at each step, with fractions carried forward."""
    return np.diff((np.arange(step_count + 1) * budget / sample.scale).round()).astype(np.int64)


def _scaled(rules: Rules, budgets: Ints, sample: Sample) -> Rules:
    floors = {group: int(floor / sample.scale) for group, floor in rules.floors.items()}
    caps = {group: int(np.ceil(cap / sample.scale)) for group, cap in rules.caps.items()}
    return replace(rules, floors=floors, caps=caps, usual_budget=round(budgets.mean()))


def _models(history: History, problem: Problem, effort: Effort, meter: _Meter) -> Iterator[Model]:
    """Half the sweeps forget the start, and the draws are spread over the other half."""
    warming, between = effort.sweeps // 2, max(effort.sweeps // 2 // effort.draws, 2)
    swept = meter.ticker(_FITTING_SHARE / (warming + between * effort.draws))
    hindsight = Hindsight(history, worst_to_best(problem), problem.random(0, "hindsight"))
    for sweep in range(warming + between * effort.draws):
        hindsight.sweep(settling=sweep < warming // 3)
        swept()
        if sweep >= warming and (sweep - warming) % between == between - 1:
            yield hindsight.model()
