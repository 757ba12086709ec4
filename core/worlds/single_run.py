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
from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Floats, Ints
from nswhittle.core.batch import Batch, joining_profiles
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.kernels import kernel
from nswhittle.core.learner import Learner
from nswhittle.core.policies.random import Random
from nswhittle.core.policy import Policy, PolicyMaker, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster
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
    found: Ints | None  # the previous states that the learner was told
    situations: Ints  # the true situation, or ABSENT

    @property
    def actions(self) -> Ints:
        actions = np.zeros(len(self.states), np.int8)
        actions[self.decision.activate] = 1
        return actions


def play(world: World, learner: Learner, rules: Rules = NO_RULES) -> Iterator[Turn]:
    luck, sights = (world.problem.random(0, purpose) for purpose in ("world's moves", "world's sights"))
    total, known, state_of = len(world.attendance(0)), 0, world.situation_states.astype(np.int16)
    shape = total, *world.problem.rewards.shape, world.problem.state_count
    situations, states, actions = np.full(total, ABSENT, np.int16), np.full(total, ABSENT), np.zeros(total, np.int8)
    reporting = np.ones(total, np.bool_) if world.silent is None else ~world.silent
    for step, budget in enumerate(world.budgets.tolist()):
        attendance = world.attendance(step)
        if (given := world.transitions(step).shape) != shape:  # the kernel checks no bounds
            raise ValueError(f"transitions({step}) has shape {given}; it must be {shape}")
        if len(attendance) != total or ((attendance != ABSENT) & ((attendance < 0) | (attendance >= shape[1]))).any():
            raise ValueError(f"attendance({step}) must give each of {total} arms ABSENT or a state below {shape[1]}")
        present, joining = attendance != ABSENT, situations == ABSENT
        situations = np.where(joining | ~present, attendance, situations).astype(np.int16)
        found = np.where(present & reporting & (actions == 1), states, UNSEEN) if world.found_on_activation else None
        states = np.where(present, state_of[situations.clip(0)], attendance).astype(np.int16)
        hidden = ~reporting
        if world.missing:
            hidden |= sights.random(total) < world.missing
        if world.seen_on_activation or world.found_on_activation:
            hidden |= ~joining & ((actions == 0) | (not world.seen_on_activation))
        before, known = known, known + int(np.flatnonzero(present[known:]).max(initial=-1)) + 1
        seen, found = np.where(present & hidden, UNSEEN, states)[:known], None if found is None else found[:known]
        profiles = joining_profiles(before, known, group=world.groups, features=world.features)
        decision = learner.step(Batch(seen, budget, profiles=profiles, previous_state=found), rules)
        actions[:] = 0
        actions[decision.activate] = 1
        now, situations = situations, situations.copy()
        reward = _move(world.moves(step), world.problem.rewards[state_of], actions, luck.random(total), situations)
        yield Turn(step, states[:known], seen, decision, reward, found, now[:known])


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

    def blank_arms(self, count: int) -> Arrays:
        return {"memories": np.zeros(count, np.int64)}

    def observe(self, moves: Moves, roster: Roster) -> None:
        if memory := self.world.memory:
            following = memory.following[self.arms["memories"], moves.before.clip(0), moves.action]
            self.arms["memories"] = following * (moves.before >= 0)

    def rank(self, roster: Roster, budget: float) -> Ranking:
        moves, rewards = self.world.moves(roster.step - 1), self.problem.rewards[self.world.situation_states]
        if self._solved is None or self._solved[0] is not moves:
            self._solved = moves, solve_indices(moves, rewards, self.problem.discount)[0]
        indices = self._solved[1].reshape(len(moves), -1, self.problem.state_count)
        return Ranking(indices[np.arange(len(roster)), self.arms["memories"]])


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
        found = np.full(len(arms), UNSEEN) if turn.found is None else turn.found[arms].clip(UNSEEN)
        columns = np.full(len(arms), turn.step), arms, turn.seen[arms], turn.actions[arms], found
        rows.append(np.array(columns, np.int32))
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
    )


def group_names(world: World) -> list[str]:
    return [] if world.groups is None else [f"g{group}" for group in range(world.groups.max() + 1)]


@kernel
def _move(transitions: Floats, rewards: Floats, actions: Ints, draws: Floats, states: Ints) -> float:
    """Move each present arm to its next situation, and return the step's reward."""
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
