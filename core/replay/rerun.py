"""Run policies through the logged period again, in a drawn model and with the luck that the log had.

A logged move shows how lucky its arm was at that step: where the outcome fell among those possible, ranked by reward.
An arm that a policy has led elsewhere gets the outcome of the same rank. So the logged actions repeat the log exactly,
and cannot gain from noise that the model was fitted to; and a policy differs from the log only by what it decided.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, ACTION_COUNT, UNSEEN, Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.kernels import kernel
from nswhittle.core.learner import Learner
from nswhittle.core.policy import Policy, PolicyMaker, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.replay.hindsight import Model
from nswhittle.core.replay.history import History
from nswhittle.core.replay.logged import logged_rules
from nswhittle.core.roster import Roster
from nswhittle.core.whittle.regret import Planner, rule_of
from nswhittle.core.worlds import World
from nswhittle.core.worlds.single_run import play


@dataclass(frozen=True, eq=False)
class Programme:
    """What every policy is run under."""

    problem: Problem
    history: History
    budgets: Ints  # [step]
    rules: Rules = NO_RULES
    control: Control | None = None

    def world(self, model: Model) -> World:
        """The model with fresh luck. Arms join in the states that the log shows."""
        in_epoch = lru_cache(1)(lambda epoch: model.rows[model.spells[epoch]])
        return World(
            self.problem,
            self.budgets,
            lambda step: in_epoch(model.epoch_of(step)),
            lambda step: model.states[step],
            groups=self.history.groups,
            features=self.history.features,
        )


class Score:
    """What one run earned and lost."""

    def __init__(self, programme: Programme) -> None:
        self._present, self._rewards = programme.history.present, programme.problem.rewards
        self.by_step, self.regret, self.action_regret = np.zeros((3, len(self._present)))
        self.by_arm = np.zeros(self._present.shape[1])
        self.activations = 0

    def count(self, step: int, states: Ints, actions: Ints) -> None:
        earned = self._rewards[states.clip(0), actions] * self._present[step, : len(states)]
        self.by_step[step] = earned.sum()
        self.by_arm[: len(states)] += earned
        self.activations += int(actions.sum())


def rerun(
    programme: Programme, model: Model, policies: Sequence[PolicyMaker], regret_steps: int, stepped: Callable[[], None]
) -> list[Score]:
    """The log's score and then each policy's. The runs keep in step, so that they share the work on the model."""
    problem, history, world = programme.problem, programme.history, programme.world(model)
    lucky = replace(world, transitions=lru_cache(1)(partial(_with_logged_luck, world, model, history)))
    runs = [play(lucky, _AsLogged(programme, policy), programme.rules) for policy in policies]
    scores = [Score(programme) for _ in range(len(policies) + 1)]
    planner, logged_rule = Planner(problem.rewards, problem.discount), logged_rules(history, model)
    stands_for = _spread_steps(len(history.seen), regret_steps, problem)
    for step, turns in enumerate(zip(*runs, strict=True)):
        moves = [(model.states[step], history.actions[step]), *((turn.states, turn.actions) for turn in turns)]
        for score, (states, actions) in zip(scores, moves, strict=True):
            score.count(step, states, actions)
        if span := stands_for.get(step):
            rules = [logged_rule(step), *(rule_of(turn.decision) for turn in turns)]
            for score, (states, actions), rule in zip(scores, moves, rules, strict=True):
                states = np.where(history.present[step, : len(states)], states, ABSENT)
                optimum = planner.optimum(world.transitions(step), states, int(programme.budgets[step]))
                score.regret[span], score.action_regret[span] = optimum.regret(rule), optimum.action_regret(actions)
        stepped()
    return scores


def luck_variance(programme: Programme, model: Model) -> float:
    """Of the total reward, from two runs of the logged actions with fresh luck. Their arms are independent."""
    history, scores = programme.history, [Score(programme), Score(programme)]
    world = replace(programme.world(model), budgets=history.actions.sum(1))
    for score, seed in zip(scores, programme.problem.random(0, "fresh luck").integers(2**31, size=2), strict=True):
        problem = replace(programme.problem, seed=int(seed))
        for turn in play(replace(world, problem=problem), Learner(problem, partial(_Scripted, history.actions))):
            score.count(turn.step, turn.states, turn.actions)
    return float(((scores[0].by_arm - scores[1].by_arm) ** 2).sum() / 2)


class _Scripted(Policy):
    def __init__(self, actions: Ints, problem: Problem) -> None:
        super().__init__(problem)
        self.actions = actions

    def rank(self, roster: Roster, budget: int) -> Ranking:
        return Ranking(self.actions[roster.step - 1, : len(roster), None] * np.ones(self.problem.state_count))


class _AsLogged(Learner):
    """Sees an arm when the log did. After another action than the log's, as often as the log did after that action."""

    def __init__(self, programme: Programme, policy: PolicyMaker) -> None:
        super().__init__(programme.problem, policy, programme.control)
        self.history = programme.history

    def step(self, batch: Batch, rules: Rules = NO_RULES) -> Decision:
        step, chosen = self.roster.step, self.roster.chosen
        logged = self.history.seen[step, : len(batch.states)]
        states = np.where(logged < 0, logged, batch.states)
        if step and self.history.sight_rates.min() < 1:
            arms = np.flatnonzero(chosen != self.history.actions[step - 1, : len(chosen)])
            arms = arms[logged[arms] != ABSENT]
            luck = self.problem.random(step, "sights").random(len(chosen))[arms]
            states[arms] = np.where(luck < self.history.sight_rates[1 * chosen[arms]], batch.states[arms], UNSEEN)
        return super().step(replace(batch, states=states), rules)


def _spread_steps(step_count: int, most: int, problem: Problem) -> dict[int, slice]:
    """One step at random from each of up to `most` equal spans, and the span that it stands for."""
    bounds = np.unique(np.arange(most + 1) * step_count // most)
    steps = problem.random(0, "regret steps").integers(bounds[:-1], bounds[1:])
    return {int(step): slice(start, end) for step, start, end in zip(steps, bounds, bounds[1:], strict=False)}


def _with_logged_luck(world: World, model: Model, history: History, step: int) -> Floats:
    transitions = world.transitions(step)
    if step + 1 == len(model.states):
        return transitions
    lucky = np.zeros_like(transitions)
    order = worst_to_best(world.problem)
    _condition(transitions, order, model.states[step], history.actions[step], model.states[step + 1], lucky)
    return lucky


def worst_to_best(problem: Problem) -> Ints:
    return np.argsort(problem.rewards.sum(1), kind="stable")


@kernel
def _condition(transitions: Floats, order: Ints, before: Ints, actions: Ints, after: Ints, lucky: Floats) -> None:
    """Keep of each row the band of quantiles in which the arm's logged move fell."""
    for arm in range(len(before)):
        low, high = 0.0, 1.0
        if before[arm] >= 0 and after[arm] >= 0:
            high = 0.0
            for following in order:
                low, high = high, high + transitions[arm, before[arm], actions[arm], following]
                if following == after[arm]:
                    break
        for state in range(len(order)):
            for action in range(ACTION_COUNT):
                start = 0.0
                for following in order:
                    end = start + transitions[arm, state, action, following]
                    if end > low:
                        lucky[arm, state, action, following] = (min(end, high) - max(start, low)) / (high - low)
                    if end >= high:
                        break
                    start = end
