"""Make an outlook: fit the model, teach the policy its history, run each budget through the same futures, and check."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import Worker
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, Bools, Floats
from nswhittle.core.batch import Profile
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.learner import Learner
from nswhittle.core.outlook import grounds
from nswhittle.core.outlook.effort import Effort, spread_sample
from nswhittle.core.outlook.fans import Fan, Spread
from nswhittle.core.outlook.futures import Attendance, Future, ahead
from nswhittle.core.outlook.hindcast import Hindcast, hindcast
from nswhittle.core.outlook.runs import Course, Today, course
from nswhittle.core.outlook.target import USUAL_TRIES, Target, least_budget
from nswhittle.core.policies.worst_first import WorstFirst
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.replay.findings import MODEL_ERROR, drifts
from nswhittle.core.replay.history import History
from nswhittle.core.replay.meter import Meter
from nswhittle.core.replay.model import Model
from nswhittle.core.replay.posterior import fit
from nswhittle.core.replay.sampling import Share, with_weights
from nswhittle.core.replay.sights import Sights

Budgets = tuple[float, ...]  # one for each step

_DECIDED_STEPS = 8  # the policy decides at so many of the last steps that it is taught, so that its prices are warm


@dataclass(frozen=True, eq=False)
class Programme:
    """A cohort as it runs today. Arrays cover the trace's arms."""

    trace: Trace
    problem: Problem
    policy: PolicyMaker
    rules: Rules = NO_RULES
    control: Control | None = None
    workers: Sequence[Worker] = ()
    facts: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # profiles as they stand now
    retired: Bools | None = None  # since the last step
    arm_count: int | None = None  # how many arms go on, where the trace holds only a sample of them


@dataclass(frozen=True, eq=False)
class Prospect:
    """Under one policy and budget, for the whole cohort. The first axis is the step, from the next one on."""

    states: Fan  # [step, state]: how many arms are in it
    reward: Fan  # [step], per arm
    spending: Fan  # [step, action]
    spent: Fan  # [step]
    action_counts: Fan  # [step, action]
    chance: float | None  # of meeting the target


@dataclass(frozen=True, eq=False)
class Scenario:
    budgets: Budgets
    own: Prospect
    worst_first: Prospect
    more_states: Fan  # than the baseline has with the same luck
    more_reward: Fan


@dataclass(frozen=True, eq=False)
class Outlook:
    today: Floats  # [state]: how many arms are in it, with those not seen as they are believed to be
    unseen: int  # arms, today
    scenarios: list[Scenario]
    needed: Scenario | None  # at the least budget that meets the target
    hindcast: Hindcast | None  # its steps are the trace's
    grounds: grounds.Grounds
    arm_count: int
    sampled_arms: int | None  # None if all were modelled
    draws: int


def foresee(
    programme: Programme,
    budgets: Sequence[Budgets],
    *,
    baseline: int = 0,
    target: Target | None = None,
    effort: Effort | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Outlook:
    """Each of `budgets` is as long as the outlook. `progress` gets the fraction done, and may raise to stop."""
    steps, problem, meter = len(budgets[0]), programme.problem, Meter(progress)
    effort = effort or Effort.for_trace(programme.trace, steps)
    history, first_step, staying, arm_count = _sampled(programme, effort)
    grounds.check_enough(history, target is not None or any(map(any, budgets)))

    posterior = fit(
        history, effort.sweeps, effort.draws, problem.random(0, "hindsight"), meter.ticker(0.25, effort.sweeps)
    )
    models = posterior.mixed(effort.draws)
    tick = meter.ticker(0.9, effort.draws * (2 * len(budgets) + (USUAL_TRIES + 1 if target else 0)))
    runs = _Runs(programme, history, first_step, staying, arm_count, models, steps, target, tick)
    scenarios = [runs.scenario(each, budgets[baseline]) for each in budgets]
    least = runs.least_budget([each[0] for each in budgets if len(set(each)) == 1])
    needed = None if least is None else runs.scenario((least,) * steps, budgets[baseline])

    short, back = effort.sweeps // 2, min(steps, (len(history.seen) - 1) // 3)
    check = hindcast(history, back, short, problem.random(0, "hindcast"), meter.ticker(1.0, short))
    moves = np.array([runs.courses(each.budgets, True).moves.mean(0) for each in [*scenarios, *filter(None, [needed])]])
    progress(1.0)
    return Outlook(
        np.mean([np.bincount(model.states[-1, staying], minlength=problem.state_count) for model in models], 0)
        * runs.share.scale,
        round((history.seen[-1, staying] < 0).sum() * runs.share.scale),
        scenarios,
        needed,
        check and replace(check, start=check.start + first_step, end=check.end + first_step),
        grounds.Grounds(
            grounds.leaning(history, moves),
            grounds.unrandomised(history, np.flatnonzero(moves.sum((0, 1))[1:]) + 1),
            float(history.spending.max() * runs.share.scale),
            len(history.seen),
            grounds.turnover(history),
            drifts(np.array([model.variation() for model in posterior.spread(6)]), history.present.sum(1).mean()),
        ),
        arm_count,
        int(staying.sum()) if runs.share.scale > 1 else None,
        len(models),
    )


class _Runs:
    """Any budget, under the programme's own policy or worst-first, through the same futures."""

    def __init__(
        self,
        programme: Programme,
        history: History,
        first_step: int,
        staying: Bools,
        arm_count: int,
        models: list[Model],
        steps: int,
        target: Target | None,
        tick: Callable[[], None],
    ) -> None:
        self.programme, self.history, self.arm_count, self.steps = programme, history, arm_count, steps
        self.target, self.tick, self.share = target, tick, Share(arm_count / int(staying.sum()))
        everyone, random = np.arange(len(staying)), programme.problem.random(0, "futures")
        profiles = {name: Profile(everyone, fact[history.places]) for name, fact in programme.facts.items()}
        attendance = Attendance.of(history, models[0].states)
        self.today = Today(staying, attendance, profiles, self.share.workers(programme.workers))
        self.futures = [Future(ahead(model, steps, random), int(random.integers(2**63))) for model in models]
        control = programme.control and programme.control.from_step(first_step + 1)
        self.learners = {True: self._taught(programme.policy, control), False: self._taught(WorstFirst, None)}
        self.courses = cache(self._courses)

    def scenario(self, budgets: Budgets, baseline: Budgets) -> Scenario:
        own, usual = self.courses(budgets, True), self.courses(baseline, True)
        states, reward = (own.states - usual.states) * self.share.scale, own.reward - usual.reward
        more = [Spread.of(each, (MODEL_ERROR * each.mean(0)) ** 2).fan() for each in (states, reward)]
        return Scenario(
            budgets, self._prospect(own, budgets), self._prospect(self.courses(budgets, False), budgets), *more
        )

    def least_budget(self, tried: list[float]) -> float | None:
        if (target := self.target) is None:
            return None

        def margin(budget: float) -> float:
            return target.margin(self.courses((budget,) * self.steps, True).states.mean(0) * self.share.scale)

        costs = np.fmax(
            self.history.arm_costs[-1], self.today.profiles["costs"].values if "costs" in self.today.profiles else 0
        )
        most = float(np.ceil(costs[self.today.staying].max(1).sum() * self.share.scale))
        return least_budget(margin, tried, most, whole=not self.programme.problem.actions)

    def _courses(self, budgets: Budgets, is_own: bool) -> Course:
        problem, courses = self.programme.problem, []
        shared = self.share.budgets(np.array(budgets), problem)
        rules = self.share.rules(self.programme.rules, shared, problem)
        for future in self.futures:
            courses.append(course(self.today, future, self.learners[is_own], shared, rules))
            self.tick()
        return Course(*map(np.array, zip(*courses, strict=True)))

    def _prospect(self, courses: Course, budgets: Budgets) -> Prospect:
        scale, rewards, most = self.share.scale, self.history.arm_rewards, np.array(budgets)
        shares = courses.states.mean(0) / courses.states[0, 0].sum()
        states = Spread.of(courses.states * scale, shares * (1 - shares) * self.arm_count * (scale - 1))
        return Prospect(
            states.counts(self.arm_count),
            Spread.of(courses.reward).fan(rewards.min(), rewards.max()),
            Spread.of(courses.spending * scale).fan(0, most[:, None]),
            Spread.of(courses.spending.sum(2) * scale).fan(0, most),
            Spread.of(courses.action_counts * scale).counts(self.arm_count),
            self.target and self.target.chance(states),
        )

    def _taught(self, policy: PolicyMaker, control: Control | None) -> Learner:
        history, problem = self.history, self.share.problem(self.programme.problem)
        learner, sights = (
            Learner(problem, policy, control),
            Sights(history, problem.random(0, "sights"), self.today.workers),
        )
        for step, spent in enumerate(history.spending.tolist()):
            batch = sights.logged_batch(step, spent)
            (learner.step if step >= len(history.seen) - _DECIDED_STEPS else learner.observe)(batch)
        return learner


def _sampled(programme: Programme, effort: Effort) -> tuple[History, int, Bools, int]:
    """The latest steps of a sample of the arms; the first of those steps; which go on; and how many these stand for."""
    trace, problem = with_weights(programme.trace, programme.problem), programme.problem
    last_step = int(trace.steps[-1]) if len(trace.steps) else 0
    first_row = np.searchsorted(trace.steps, last_step + 1 - effort.steps)
    latest, is_last = np.full(len(trace.arm_names), ABSENT), trace.steps == last_step
    latest[trace.arms[is_last]] = trace.states[is_last]
    if programme.retired is not None:
        latest[programme.retired] = ABSENT
    arms = np.flatnonzero(np.bincount(trace.arms[first_row:]))
    arms = arms[spread_sample(latest[arms], effort.arms, problem.random(0, "sample"))]
    if not (latest[arms] != ABSENT).any():
        raise grounds.TooLittleHistory("an outlook starts from the arms of the latest step, and there are none")
    first_step = int(trace.steps[first_row + np.isin(trace.arms[first_row:], arms).argmax()])
    history = History.of(replace(trace, step_labels=trace.step_labels[: last_step + 1]), problem, arms, first_step)
    return history, first_step, latest[history.places] != ABSENT, programme.arm_count or int((latest != ABSENT).sum())
