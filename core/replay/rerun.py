"""Run policies through the logged period again, in a drawn model and with the luck that the log had.

A logged move shows how lucky its arm was at that step: where the outcome fell among those possible, ranked by reward.
An arm that a policy has led elsewhere gets the outcome of the same rank. So the logged actions repeat the log exactly,
and cannot gain from noise that the model was fitted to; and a policy differs from the log only by what it decided.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, Floats, Ints
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.replay.history import History
from nswhittle.core.replay.logged import logged_rules
from nswhittle.core.replay.memory import HABIT_RATES, LAGS
from nswhittle.core.replay.model import Model
from nswhittle.core.replay.sights import Sights
from nswhittle.core.whittle.regret import Planner, rule_of


@dataclass(frozen=True, eq=False)
class Programme:
    """What every policy is run under."""

    problem: Problem
    history: History
    budgets: Ints  # [step]
    rules: Rules = NO_RULES
    control: Control | None = None

    def for_draw(self, draw: int) -> "Programme":
        """With random numbers of its own."""
        seed = int(self.problem.random(draw, "draw").integers(2**31))
        return replace(self, problem=replace(self.problem, seed=seed))


class Score:
    """What one run earned and lost. The totals have two rows: the reward, and the surprise in the states reached."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.regret, self.action_regret = np.zeros((2, len(history.seen)))
        self.by_step, self.by_arm = np.zeros((2, len(history.seen))), np.zeros((2, history.seen.shape[1]))
        self.activations = 0

    def count(self, step: int, states: Ints, actions: Ints, surprises: Floats) -> None:
        counted = np.array([self._history.earned(states, actions), surprises]) * self._history.scored[step]
        self.by_step[:, step] = counted.sum(1)
        self.by_arm += counted
        self.activations += int(actions.sum())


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


class _Arms:
    """The arms of several runs at once, as arrays [run, arm]. An arm joins in the state that the log shows."""

    def __init__(self, model: Model, run_count: int) -> None:
        self.model, shape = model, (run_count, model.ranks.shape[1])
        self.ranks: Ints = np.broadcast_to(model.ranks[0].clip(0), shape)
        self.lags: Ints = np.full(shape, LAGS - 1)
        self.habits: Floats = np.zeros((*shape, len(HABIT_RATES)))
        self.surprises: Floats = np.zeros(shape)  # the worth of the state reached, less what was to be expected
        self._worth = model.memory.history.arm_rewards.mean(2)[:, model.memory.history.order]  # [arm, rank]

    @property
    def states(self) -> Ints:
        states: Ints = self.model.memory.history.order[self.ranks]
        return states

    def move(self, step: int, actions: Ints, luck: Floats) -> None:
        """luck[..., arm] is the quantile of the outcome."""
        model, arms = self.model, np.flatnonzero(self.model.memory.history.moving[step])
        doses = model.doses[actions[:, arms], self.lags[:, arms]]
        chances = model.chances(step, arms, self.ranks[:, arms], self.habits[:, arms], doses)
        self.lags, self.habits = model.memory.after(step, self.lags, self.habits, self.ranks, actions)
        self.ranks = np.tile(model.ranks[step + 1].clip(0), (len(actions), 1))
        self.ranks[:, arms] = (chances.cumsum(-1)[..., :-1] <= luck[..., arms, None]).sum(-1)
        self.surprises = np.zeros(self.ranks.shape)
        self.surprises[:, arms] = self._worth[arms, self.ranks[:, arms]] - (chances * self._worth[arms]).sum(-1)


def rerun(
    programme: Programme, model: Model, policies: Sequence[PolicyMaker], regret_steps: int, stepped: Callable[[], None]
) -> list[Score]:
    """The log's score and then each policy's. The runs keep in step, so that they share the work on the model."""
    problem, history = programme.problem, programme.history
    learners = [Learner(problem, policy, programme.control) for policy in policies]
    scores = [Score(history) for _ in range(len(policies) + 1)]
    sights, arms = Sights(history, problem.random(0, "sights")), _Arms(model, len(scores))
    lucks, regret = _logged_luck(model, problem.random(0, "luck")), _Regret(programme, model, regret_steps)
    before, actions = arms.states, np.zeros(arms.ranks.shape, np.int8)
    for step, budget in enumerate(programme.budgets.tolist()):
        states, decisions, actions[0] = arms.states, [], history.actions[step]
        for run, learner in enumerate(learners, 1):
            batch = sights.batch(step, budget, states[run], before[run], actions[run])
            decisions.append(learner.step(batch, programme.rules))
            actions[run] = 0
            actions[run, decisions[-1].activate] = 1
        for run, score in enumerate(scores):
            score.count(step, states[run], actions[run], arms.surprises[run])
        regret.measure(step, scores, states, actions, decisions)
        if step < len(history.moving):
            arms.move(step, actions, next(lucks))
        before = states
        stepped()
    return scores


def luck_variance(programme: Programme, model: Model) -> float:
    """Of the total reward, from two runs of the logged actions with fresh luck. Their arms are independent."""
    history, arms, random = programme.history, _Arms(model, 2), programme.problem.random(0, "fresh luck")
    totals = np.zeros(arms.ranks.shape)
    for step, actions in enumerate(history.actions[:-1]):
        arms.move(step, np.tile(actions, (2, 1)), random.random(totals.shape))
        totals += history.earned(arms.states, history.actions[step + 1]) * history.scored[step + 1]
    return float(((totals[0] - totals[1]) ** 2).sum() / 2)


def _logged_luck(model: Model, random: Generator) -> Iterator[Floats]:
    """For each step, a quantile[arm] in the band where the logged move fell."""
    moving, size = model.memory.history.moving, model.by_rung.shape[1]
    span = max(200_000 // (moving.shape[1] * size), 1)  # steps that are worked out at once
    for first in range(0, len(moving), span):
        luck = np.zeros(moving[first : first + span].shape)
        steps, arms = np.nonzero(moving[first : first + span])
        chances = model.logged_chances(first + steps, arms, model.ranks[first + steps, arms])
        taken = np.arange(len(arms)), model.ranks[first + steps + 1, arms]
        luck[steps, arms] = chances.cumsum(1)[taken] - chances[taken] * random.uniform(1e-6, 1 - 1e-6, len(arms))
        yield from luck


class _Regret:
    """The paper's regret, at one step at random from each of up to `most` equal spans, for which it then stands."""

    def __init__(self, programme: Programme, model: Model, most: int) -> None:
        problem, history = programme.problem, programme.history
        bounds = np.unique(np.arange(most + 1) * len(history.seen) // max(most, 1))
        steps = problem.random(0, "regret steps").integers(bounds[:-1], bounds[1:]).tolist()
        self.spans = dict(zip(steps, map(slice, bounds, bounds[1:]), strict=True))
        self.programme, self.epochs, self.transitions = programme, model.epochs, lru_cache(1)(model.transitions)
        self.planner = Planner(np.ascontiguousarray(history.arm_rewards), problem.discount)
        self.logged_rule = logged_rules(history, model)

    def measure(
        self, step: int, scores: Sequence[Score], states: Ints, actions: Ints, decisions: Sequence[Decision]
    ) -> None:
        if span := self.spans.get(step):
            history, budget = self.programme.history, int(self.programme.budgets[step])
            known, transitions = history.joined[step], self.transitions(int(self.epochs[step]))
            rules = [self.logged_rule(step)[:known], *map(rule_of, decisions)]
            states = np.where(history.eligible[step], states, ABSENT)
            for run, (score, rule) in enumerate(zip(scores, rules, strict=True)):
                optimum = self.planner.optimum(transitions, states[run, :known], budget)
                score.regret[span] = optimum.regret(rule)
                score.action_regret[span] = optimum.action_regret(actions[run, :known])
