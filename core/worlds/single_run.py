"""Run a learner in a world, and place its reward between random choice and the oracle.

Every run in one world meets the same random numbers. A step's reward is counted in expectation: what the action itself
adds, plus the expected resting reward of the next state. Over a run that is the plain reward, with less noise.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, UNSEEN, Floats, Ints
from nswhittle.core.batch import Batch, joining_profiles
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.kernels import kernel
from nswhittle.core.learner import Learner
from nswhittle.core.policies.random import Random
from nswhittle.core.policy import Policy, PolicyMaker, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster
from nswhittle.core.whittle.indices import solve_indices
from nswhittle.core.worlds import World

_RANDOM_RUNS = 4


class Turn(NamedTuple):
    """One step of a run. Its arrays cover the arms up to the last that has joined."""

    step: int
    states: Ints  # the true state, or ABSENT
    seen: Ints  # what the learner was told
    decision: Decision
    reward: float  # summed over the arms

    @property
    def actions(self) -> Ints:
        actions = np.zeros(len(self.states), np.int8)
        actions[self.decision.activate] = 1
        return actions


def play(world: World, learner: Learner, rules: Rules = NO_RULES) -> Iterator[Turn]:
    moves, sights = (world.problem.random(0, purpose) for purpose in ("world's moves", "world's sights"))
    total, known = len(world.attendance(0)), 0
    shape = total, *world.problem.rewards.shape, world.problem.state_count
    states, actions = np.full(total, ABSENT, np.int16), np.zeros(total, np.int8)
    for step, budget in enumerate(world.budgets.tolist()):
        attendance, transitions = world.attendance(step), world.transitions(step)
        if transitions.shape != shape:  # the kernel checks no bounds
            raise ValueError(f"transitions({step}) has shape {transitions.shape}; it must be {shape}")
        if len(attendance) != total or ((attendance != ABSENT) & ((attendance < 0) | (attendance >= shape[1]))).any():
            raise ValueError(f"attendance({step}) must give each of {total} arms ABSENT or a state below {shape[1]}")
        present, joining = attendance != ABSENT, states == ABSENT
        states = np.where(joining | ~present, attendance, states).astype(np.int16)
        seen = states.copy()
        if world.missing:
            seen[present & (sights.random(total) < world.missing)] = UNSEEN
        if world.seen_on_activation:
            seen[present & ~joining & (actions == 0)] = UNSEEN
        before, known = known, known + int(np.flatnonzero(present[known:]).max(initial=-1)) + 1
        decision = learner.step(
            Batch(
                seen[:known],
                budget,
                profiles=joining_profiles(before, known, group=world.groups, features=world.features),
            ),
            rules,
        )
        actions[:] = 0
        actions[decision.activate] = 1
        now, states = states, states.copy()
        reward = _move(transitions, world.problem.rewards, actions, moves.random(total), states)
        yield Turn(step, now[:known], seen[:known], decision, reward)


def mean_reward(world: World, policy: PolicyMaker, rules: Rules = NO_RULES) -> float:
    """The cohort's reward per step."""
    return float(step_rewards(world, Learner(world.problem, policy), rules).mean())


def step_rewards(world: World, learner: Learner, rules: Rules = NO_RULES) -> Floats:
    return np.array([turn.reward for turn in play(world, learner, rules)])


class Oracle(Policy):
    """Whittle indices on the true transitions of each step. Run it in `fully_seen(world)`."""

    def __init__(self, problem: Problem, world: World) -> None:
        super().__init__(problem)
        self.world = world
        self._solved: tuple[Floats, Floats] | None = None

    def rank(self, roster: Roster, budget: int) -> Ranking:
        transitions = self.world.transitions(roster.step - 1)
        if self._solved is None or self._solved[0] is not transitions:
            self._solved = transitions, solve_indices(transitions, self.problem.rewards, self.problem.discount)[0]
        return Ranking(self._solved[1][: len(roster)])


def fully_seen(world: World) -> World:
    return replace(world, missing=0.0, seen_on_activation=False)


class Scale(NamedTuple):
    """The reward[step] of random choice, which scores 0, and of the oracle, which scores 1.

    The oracle sees every state, even where the world hides some, so hiding states does not move the scale.
    """

    random: Floats
    oracle: Floats

    @classmethod
    def of(cls, world: World, rules: Rules = NO_RULES) -> "Scale":
        world, problem = fully_seen(world), world.problem
        others = [
            replace(problem, seed=int(seed)) for seed in problem.random(0, "scale").integers(2**31, size=_RANDOM_RUNS)
        ]
        random = np.mean([step_rewards(world, Learner(other, Random), rules) for other in others], axis=0)
        return cls(random, step_rewards(world, Learner(problem, partial(Oracle, world=world)), rules))

    def score(self, reward: float) -> float:
        """Of a mean reward per step. NaN where the oracle is no better than random choice."""
        floor, ceiling = float(self.random.mean()), float(self.oracle.mean())
        return (reward - floor) / (ceiling - floor) if ceiling - floor > 1e-9 else np.nan


def as_trace(world: World, turns: Iterable[Turn]) -> Trace:
    """The run as its learner saw it. Arms, states and groups are named a0, s0, g0 and so on."""
    rows, known = [], 0
    for turn in turns:
        arms, known = np.flatnonzero(turn.seen != ABSENT), len(turn.seen)
        columns = np.full(len(arms), turn.step), arms, turn.seen[arms], turn.actions[arms]
        rows.append(np.array(columns, np.int32))
    steps, arms, states, actions = np.concatenate(rows, axis=1)
    return Trace(
        [f"a{arm}" for arm in range(known)],
        [f"s{state}" for state in range(world.problem.state_count)],
        [str(step + 1) for step in range(len(rows))],
        steps,
        arms,
        states.astype(np.int16),
        actions.astype(np.int8),
        group_names(world),
        None if world.groups is None else world.groups[:known],
        None if world.features is None else world.features[:known],
    )


def group_names(world: World) -> list[str]:
    return [] if world.groups is None else [f"g{group}" for group in range(world.groups.max() + 1)]


@kernel
def _move(transitions: Floats, rewards: Floats, actions: Ints, draws: Floats, states: Ints) -> float:
    """Move each present arm to its next state, and return the step's reward."""
    total = 0.0
    for arm in range(len(states)):
        state, action = states[arm], actions[arm]
        if state != ABSENT:
            total += rewards[state, action] - rewards[state, 0]
            left = draws[arm]
            for following in range(len(rewards)):
                chance = transitions[arm, state, action, following]
                total += chance * rewards[following, 0]
                if left >= 0 and chance > 0:
                    states[arm] = following
                left -= chance
    return total
