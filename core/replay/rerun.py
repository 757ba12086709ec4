"""Run policies through the logged period again, in a drawn model and with the luck that the log had.

A logged move shows how lucky its arm was at that step: where the outcome fell among those possible, ranked by reward.
An arm that a policy has led elsewhere gets the outcome of the same rank. So the logged actions repeat the log exactly,
and cannot gain from noise that the model was fitted to; and a policy differs from the log only by what it decided.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nswhittle.core.actions import Worker
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.forward import forward
from nswhittle.core.learner import Learner
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import DrawnModel, ModelArms
from nswhittle.core.replay.past import Past
from nswhittle.core.replay.regrets import Regrets
from nswhittle.core.replay.sights import Sights


@dataclass(frozen=True, eq=False)
class Conditions:
    """What every policy is run under."""

    problem: Problem
    history: History
    budgets: Floats  # [step]
    rules: Rules = NO_RULES
    control: Control | None = None
    workers: Sequence[Worker] = ()

    @property
    def sights(self) -> Sights:
        return Sights(self.history, self.problem.random(0, "sights"), self.workers)

    def for_draw(self, draw: int) -> "Conditions":
        """The same conditions, with random numbers that are this draw's own."""
        seed = int(self.problem.random(draw, "draw").integers(2**31))
        return replace(self, problem=replace(self.problem, seed=seed))


class Score:
    """What one run earned and lost. The totals have two rows: the reward, and the surprise in the states reached."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.regret, self.action_regret = np.zeros((2, len(history.seen)))
        self.by_step, self.by_arm = np.zeros((2, len(history.seen))), np.zeros((2, history.seen.shape[1]))
        self.action_counts, self.spent = np.zeros(history.rewards.shape[1], np.int64), 0.0

    def count(self, step: int, states: Ints, actions: Ints, surprises: Floats) -> None:
        counted = np.array([self._history.earned(states, actions), surprises]) * self._history.scored[step]
        self.by_step[:, step] = counted.sum(1)
        self.by_arm += counted
        self.action_counts += np.bincount(actions, minlength=len(self.action_counts))
        self.spent += float(self._history.arm_costs[step, np.arange(len(actions)), actions].sum())


class Gains(NamedTuple):
    by_arm: Floats  # [draw, arm]
    by_step: Floats  # [draw, step]
    shared_luck: float  # the variance of the total owing to the log's luck, which the draws share and so cannot show


def steadied_gains(scores: Sequence[Score], logged: Sequence[Score]) -> Gains:
    """A policy's reward beyond the log's in each draw, less the part that is chance.

    Surprises average zero, so they serve as a control variate. Their weight is fitted, since a surprise lasts.
    """
    by_arm = np.stack([own.by_arm - log.by_arm for own, log in zip(scores, logged, strict=True)], 1)
    by_step = np.stack([own.by_step - log.by_step for own, log in zip(scores, logged, strict=True)], 1)
    gained, surprise = by_arm - by_arm.mean(2, keepdims=True)
    weight = max(float((gained * surprise).sum() / ((surprise**2).sum() + 1)), 0)
    shared = (surprise.mean(0) ** 2).sum() - surprise.var(0, ddof=1).sum() / len(surprise)
    return Gains(by_arm[0] - weight * by_arm[1], by_step[0] - weight * by_step[1], weight**2 * max(shared, 0))


class _LogArena:
    """An arena in which the logged period happens again. An arm joins in the state that the log shows."""

    def __init__(self, model: DrawnModel, luck: Floats, budgets: Floats, sights: Sights) -> None:
        self.model, self.luck, self.budgets, self.sights, history = model, luck, budgets, sights, model.history
        self.arms, self.score = ModelArms(model, model.ranks[0], Past.blank(luck.shape[1])), Score(history)
        self.before, self.actions = self.arms.states, np.zeros(luck.shape[1], np.int8)  # of the latest move
        self._surprises = np.zeros(luck.shape[1])  # the worth of the state reached, less what was to be expected
        self._worth = history.arm_rewards.mean(2)[:, history.order]  # [arm, rank]

    def batch(self, step: int) -> Batch:
        return self.sights.batch(step, self.budgets[step].item(), self.arms.states, self.before, self.actions)

    def move(self, step: int, actions: Ints) -> None:
        history, arms = self.model.history, self.arms
        self.before, self.actions = arms.states, np.zeros_like(self.actions)
        self.actions[: len(actions)] = actions
        self.score.count(step, self.before, self.actions, self._surprises)
        if step < len(history.moving):
            moving, facts = np.flatnonzero(history.moving[step]), (history.ineligible[step], history.seen[step] >= 0)
            chances = arms.move(step, moving, self.actions, self.luck[step], *facts)
            arms.ranks = np.where(history.moving[step], arms.ranks, self.model.ranks[step + 1].clip(0))
            self._surprises = np.zeros(len(arms.ranks))
            self._surprises[moving] = self._worth[moving, arms.ranks[moving]] - (chances * self._worth[moving]).sum(1)


def rerun(
    conditions: Conditions,
    model: DrawnModel,
    policies: Sequence[PolicyMaker],
    regret_steps: int,
    stepped: Callable[[], None],
) -> list[Score]:
    """The log's score and then each policy's. The runs keep in step, so that they share the work on regret."""
    problem, history, budgets = conditions.problem, conditions.history, conditions.budgets
    luck, sights = _logged_luck(model, problem.random(0, "luck")), conditions.sights
    runs = [_LogArena(model, luck, budgets, sights) for _ in range(len(policies) + 1)]
    turns = [
        forward(run, Learner(problem, policy, conditions.control), len(budgets), conditions.rules)
        for run, policy in zip(runs[1:], policies, strict=True)
    ]
    regrets = Regrets(problem, model, regret_steps)
    for step, taken in enumerate(zip(*turns, strict=True)):
        runs[0].move(step, history.actions[step])
        if span := regrets.spans.get(step):
            states, actions = np.array([run.before for run in runs]), np.array([run.actions for run in runs])
            found = regrets.measure(step, budgets[step], states, actions, [decision for _, decision in taken])
            for run, (regret, action_regret) in zip(runs, found, strict=True):
                run.score.regret[span], run.score.action_regret[span] = regret, action_regret
        stepped()
    return [run.score for run in runs]


def lists(conditions: Conditions, policy: PolicyMaker, stepped: Callable[[], None]) -> Ints:
    """[step, arm]: the action that the policy chooses at each step, when it is fed the real log so far."""
    history, sights = conditions.history, conditions.sights
    learner = Learner(conditions.problem, policy, conditions.control)
    chosen = np.zeros(history.seen.shape, np.int8)
    for step, budget in enumerate(conditions.budgets.tolist()):
        decision = learner.step(sights.logged_batch(step, budget), conditions.rules)
        chosen[step, decision.activate] = decision.actions
        stepped()
    return chosen


def luck_variance(conditions: Conditions, model: DrawnModel) -> float:
    """The variance of the total reward, from two runs of the logged actions with fresh luck. Arms are independent."""
    history, random = conditions.history, conditions.problem.random(0, "fresh luck")
    runs = [
        _LogArena(model, random.random(history.moving.shape), conditions.budgets, conditions.sights) for _ in range(2)
    ]
    for run in runs:
        for step, actions in enumerate(history.actions):
            run.move(step, actions)
    return float(((runs[0].score.by_arm[0] - runs[1].score.by_arm[0]) ** 2).sum() / 2)


def _logged_luck(model: DrawnModel, random: Generator) -> Floats:
    """[step, arm]: a quantile within the range where the logged move fell."""
    moving, size = model.history.moving, model.by_rung.shape[1]
    luck, span = np.zeros(moving.shape), max(200_000 // (moving.shape[1] * size), 1)  # steps worked out at once
    for first in range(0, len(moving), span):
        steps, arms = np.nonzero(moving[first : first + span])
        steps += first
        chances = model.logged_chances(steps, arms, model.ranks[steps, arms])
        taken = np.arange(len(arms)), model.ranks[steps + 1, arms]
        luck[steps, arms] = chances.cumsum(1)[taken] - chances[taken] * random.uniform(1e-6, 1 - 1e-6, len(arms))
    return luck
