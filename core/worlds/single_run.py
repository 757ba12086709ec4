"""Run a learner in a world, and place its reward between random choice and the oracle.

Every run in one world meets the same random numbers. A step's reward is counted in expectation: what the action itself
adds, plus the expected resting reward of the next state. Over a run that is the plain reward, with less noise.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, UNSEEN, Floats, Ints
from nswhittle.core.batch import Batch, joining_profiles
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.forward import forward
from nswhittle.core.learner import Learner
from nswhittle.core.policies.random import Random
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.worlds import World
from nswhittle.core.worlds.oracles import oracle

_RANDOM_RUNS = 4


class Turn(NamedTuple):
    """One step of a run. Its arrays cover the arms up to the last that has joined."""

    step: int
    states: Ints  # the true state, or ABSENT
    seen: Ints  # what the learner was told
    decision: Decision
    reward: float  # summed over the arms
    found: Ints | None  # the previous states that the learner was told
    situations: Ints  # the true situation, or ABSENT

    @property
    def actions(self) -> Ints:
        actions = np.zeros(len(self.states), np.int8)
        actions[self.decision.activate] = self.decision.actions
        return actions


class WorldArena:
    """A world's arms as they move: the `Arena` of a simulation."""

    def __init__(self, world: World) -> None:
        self.world, self.state_of = world, world.situation_states.astype(np.int16)
        self.luck, self.sights = (world.problem.random(0, purpose) for purpose in ("world's moves", "world's sights"))
        self.total, self.known, self.reward = len(world.attendance(0)), 0, 0.0  # known: up to the last that has joined
        self.situations = self.following = self.states = np.full(self.total, ABSENT, np.int16)
        self.actions = np.zeros(self.total, np.int8)

    def batch(self, step: int) -> Batch:
        world, attendance, rested = self.world, self._attendance(step), self.actions == REST
        present, joining = attendance != ABSENT, self.following == ABSENT
        hidden = np.zeros(self.total, np.bool_) if world.silent is None else world.silent.copy()
        found = np.where(present & ~hidden & ~rested, self.states, UNSEEN)
        self.situations = np.where(joining | ~present, attendance, self.following).astype(np.int16)
        self.states = np.where(present, self.state_of[self.situations.clip(0)], attendance).astype(np.int16)
        if world.missing:
            hidden |= self.sights.random(self.total) < world.missing
        if world.seen_on_activation or world.found_on_activation:
            hidden |= ~joining & (rested | (not world.seen_on_activation))
        before = self.known
        self.known = known = before + int(np.flatnonzero(present[before:]).max(initial=-1)) + 1
        facts = {"costs": world.costs, "weight": world.weights, "barred": world.barred}
        return Batch(
            np.where(present & hidden, UNSEEN, self.states)[:known],
            world.budgets[step].item(),
            profiles=joining_profiles(before, known, group=world.groups, features=world.features, **facts),
            previous_state=found[:known] if world.found_on_activation else None,
        )

    def move(self, step: int, actions: Ints) -> None:
        world, arms = self.world, np.flatnonzero(self.situations != ABSENT)
        self.actions[: len(actions)] = actions
        now, done, rewards = self.situations[arms], self.actions[arms], world.problem.rewards[self.state_of]
        rows = world.moves(step)[arms, now, done]
        earned = rewards[now, done] - rewards[now, REST] + (rows * rewards[:, REST]).sum(1)
        self.reward = float((earned if world.weights is None else earned * world.weights[arms]).sum())
        self.following = self.situations.copy()
        self.following[arms] = (rows.cumsum(1)[:, :-1] <= self.luck.random(self.total)[arms, None]).sum(1)

    def _attendance(self, step: int) -> Ints:
        attendance, problem, total = self.world.attendance(step), self.world.problem, self.total
        shape = total, *problem.rewards.shape, problem.state_count
        if (given := self.world.transitions(step).shape) != shape:
            raise ValueError(f"transitions({step}) has shape {given}; it must be {shape}")
        if len(attendance) != total or ((attendance != ABSENT) & ((attendance < 0) | (attendance >= shape[1]))).any():
            raise ValueError(f"attendance({step}) must give each of {total} arms ABSENT or a state below {shape[1]}")
        return attendance


def play(world: World, learner: Learner, rules: Rules = NO_RULES) -> Iterator[Turn]:
    arena = WorldArena(world)
    for step, (batch, decision) in enumerate(forward(arena, learner, world.step_count, rules)):
        states, situations = arena.states[: arena.known], arena.situations[: arena.known]
        yield Turn(step, states, batch.states, decision, arena.reward, batch.previous_state, situations)


def mean_reward(world: World, policy: PolicyMaker | str, rules: Rules = NO_RULES) -> float:
    """The cohort's reward per step."""
    return float(step_rewards(world, Learner(world.problem, policy), rules).mean())


def step_rewards(world: World, learner: Learner, rules: Rules = NO_RULES) -> Floats:
    return np.array([turn.reward for turn in play(world, learner, rules)])


def fully_seen(world: World) -> World:
    return replace(world, missing=0.0, seen_on_activation=False, found_on_activation=False, silent=None)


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
        return cls(random, step_rewards(world, Learner(problem, partial(oracle, world=world)), rules))

    def score(self, reward: float) -> float:
        """The score of a mean reward per step. NaN where the oracle is no better than random choice."""
        floor, ceiling = float(self.random.mean()), float(self.oracle.mean())
        return (reward - floor) / (ceiling - floor) if ceiling - floor > 1e-9 else np.nan


def as_trace(world: World, turns: Iterable[Turn]) -> Trace:
    """The run as its learner saw it. Arms, states and groups are named a0, s0, g0 and so on."""
    rows, chances, known = [], [], 0
    for turn in turns:
        arms, known = np.flatnonzero(turn.seen != ABSENT), len(turn.seen)
        found = np.full(len(arms), UNSEEN) if turn.found is None else turn.found[arms].clip(UNSEEN)
        columns = np.full(len(arms), turn.step), arms, turn.seen[arms], turn.actions[arms], found
        rows.append(np.array(columns, np.int32))
        if turn.decision.action_probabilities is not None:
            chances.append(turn.decision.action_probabilities[arms])
    steps, arms, states, actions, found = np.concatenate(rows, axis=1)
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
        previous_state=found.astype(np.int16) if world.found_on_activation else None,
        action_names=[action.name for action in world.problem.actions],
        probabilities=np.concatenate(chances) if chances else None,
        costs=None if world.costs is None else world.costs[arms],
        weights=None if world.weights is None else world.weights[arms],
        barred=None if world.barred is None else world.barred[arms],
    )


def group_names(world: World) -> list[str]:
    return [] if world.groups is None else [f"g{group}" for group in range(world.groups.max() + 1)]
