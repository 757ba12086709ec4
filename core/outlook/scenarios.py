"""Run any budget through the same futures, under the cohort's own policy and under worst-first."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from nswhittle.core.batch import Profile
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.outlook.fans import Fan, Spread
from nswhittle.core.outlook.futures import Attendance, Future, ahead
from nswhittle.core.outlook.programme import ModelledPart, Programme
from nswhittle.core.outlook.runs import Course, Today, course
from nswhittle.core.outlook.target import Target, least_budget
from nswhittle.core.policies.worst_first import WorstFirst
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.replay.findings import MODEL_ERROR
from nswhittle.core.replay.model import DrawnModel
from nswhittle.core.replay.sights import Sights

Budgets = tuple[float, ...]  # one for each step

_DECIDED_STEPS = 8  # the policy decides at so many of the last steps that it is taught, so that its prices are warm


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


class Scenarios:
    """One future is drawn from each model. `tick` is called after each run."""

    def __init__(
        self,
        programme: Programme,
        part: ModelledPart,
        models: list[DrawnModel],
        steps: int,
        target: Target | None,
        tick: Callable[[], None],
    ) -> None:
        self.programme, self.part, self.steps, self.target, self.tick = programme, part, steps, target, tick
        history, everyone, random = part.history, np.arange(len(part.staying)), programme.problem.random(0, "futures")
        profiles = {name: Profile(everyone, fact[history.places]) for name, fact in programme.facts.items()}
        attendance = Attendance.of(history, models[0].states)
        self.today = Today(part.staying, attendance, profiles, part.share.workers(programme.workers))
        self.futures = [Future(ahead(model, steps, random), int(random.integers(2**63))) for model in models]
        control = programme.control and programme.control.from_step(part.first_step + 1)
        self._own, self._worst_first = self._taught(programme.policy, control), self._taught(WorstFirst, None)
        own_costs = profiles["costs"].values if "costs" in profiles else np.nan
        self._costs = np.where(np.isnan(own_costs), history.arm_costs[-1], own_costs)[part.staying, 1:]
        self._run = cache(self._courses)

    def courses(self, budgets: Budgets) -> Course:
        """The runs of the programme's own policy. With nothing to spend any will do, and worst-first is quick."""
        return self._run(budgets, self._own if any(budgets) or not self._costs.all() else self._worst_first)

    def scenario(self, budgets: Budgets, baseline: Budgets) -> Scenario:
        own, usual = self.courses(budgets), self.courses(baseline)
        states, reward = (own.states - usual.states) * self.part.share.scale, own.reward - usual.reward
        more = [Spread.of(each, (MODEL_ERROR * each.mean(0)) ** 2).fan() for each in (states, reward)]
        worst_first = self._run(budgets, self._worst_first)
        return Scenario(budgets, self._prospect(own, budgets), self._prospect(worst_first, budgets), *more)

    def least_budget(self, tried: list[float]) -> float | None:
        if (target := self.target) is None:
            return None

        def margin(budget: float) -> float:
            return target.margin(self.courses((budget,) * self.steps).states.mean(0) * self.part.share.scale)

        most = float(np.ceil(self._costs.max(1).sum() * self.part.share.scale))
        return least_budget(margin, tried, most, whole=not self.programme.problem.actions)

    def _courses(self, budgets: Budgets, learner: Learner) -> Course:
        problem, share, courses = self.programme.problem, self.part.share, []
        shared = share.budgets(np.array(budgets), problem)
        rules = share.rules(self.programme.rules, shared, problem)
        for future in self.futures:
            courses.append(course(self.today, future, learner, shared, rules))
            self.tick()
        return Course(*map(np.array, zip(*courses, strict=True)))

    def _prospect(self, courses: Course, budgets: Budgets) -> Prospect:
        part, scale, most = self.part, self.part.share.scale, np.array(budgets)
        shares, rewards = courses.states.mean(0) / part.staying.sum(), part.history.arm_rewards[part.staying]
        states = Spread.of(courses.states * scale, shares * (1 - shares) * part.arm_count * (scale - 1))
        resting = part.history.rewards[:, 0]
        sampling = (shares @ resting**2 - (shares @ resting) ** 2).clip(0)  # the variance of one arm's reward
        return Prospect(
            states.counts(part.arm_count),
            Spread.of(courses.reward, sampling * (scale - 1) / part.arm_count).fan(rewards.min(), rewards.max()),
            Spread.of(courses.spending * scale).fan(0, most[:, None]),
            Spread.of(courses.spending.sum(2) * scale).fan(0, most),
            Spread.of(courses.action_counts * scale).counts(part.arm_count),
            self.target.chance(states) if self.target else None,
        )

    def _taught(self, policy: PolicyMaker, control: Control | None) -> Learner:
        history, problem = self.part.history, self.part.share.problem(self.programme.problem)
        learner, sights = Learner(problem, policy, control), Sights(history, problem.random(0, "sights"))
        for step, spent in enumerate(history.spending.tolist()):
            batch = sights.logged_batch(step, spent)
            if step < len(history.seen) - _DECIDED_STEPS:
                learner.observe(batch)
            else:
                learner.step(batch)
        return learner
