"""Run a learner through one future."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import Worker
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.forward import forward
from nswhittle.core.learner import Learner
from nswhittle.core.outlook.futures import Attendance, Future, arms_today


@dataclass(frozen=True, eq=False)
class Today:
    """What every run starts from. Arrays cover the history's arms."""

    staying: Bools  # the arms that go on
    attendance: Attendance
    profiles: Mapping[str, Profile]  # what has changed since the log's last step
    workers: Sequence[Worker]


class Course(NamedTuple):
    """What happens in one run, or with a first axis of draws in many. Step 0 is the one after the log's last."""

    states: Floats  # [step, state]: how many arms are in it
    reward: Floats  # [step], per arm
    spending: Floats  # [step, action]
    action_counts: Floats  # [step, action]
    moves: Floats  # [state, action]: how often the action is taken in the state, over all the steps


class _FutureArena:
    """An arena in which the log's last actions are carried out, and then the learner's."""

    def __init__(self, today: Today, future: Future, budgets: Floats) -> None:
        history = future.model.history
        self.today, self.future, self.budgets, self.arms = today, future, budgets, arms_today(future.model)
        self.moving = np.flatnonzero(today.staying)
        self.shown, self.eligible = history.seen[-1] >= 0, history.eligible[-1]
        self.move(-1, history.actions[-1])

    def batch(self, step: int) -> Batch:
        today = self.today
        return Batch(
            np.where(today.staying, np.where(self.shown, self.arms.states, UNSEEN), ABSENT),
            self.budgets[step].item(),
            self.actions,
            self.eligible & today.staying,
            profiles={} if step else dict(today.profiles),
            previous_state=np.where(self.found, self.before, UNSEEN) if self.found.any() else None,
            workers=today.workers,
        )

    def move(self, step: int, actions: Ints) -> None:
        self.before, self.actions = self.arms.states, actions
        if step + 1 == len(self.budgets):
            return
        chances, (luck, prompt, late, eligible) = self.today.attendance, self.future.luck(step + 1)
        everyone, acted = np.arange(len(actions)), (actions > 0).astype(np.int64)
        self.found = (late < chances.late[everyone, acted]) & self.today.staying & ~self.shown
        self.arms.move(step + 1, self.moving, actions, luck, ~self.eligible, self.shown | self.found)
        self.shown = prompt < chances.prompt[everyone, acted]
        self.eligible = eligible < chances.eligible[everyone, self.eligible.astype(np.int64), self.arms.states]


def course(today: Today, future: Future, taught: Learner, budgets: Floats, rules: Rules) -> Course:
    """Run a copy of `taught`, a learner that has observed the log, under budgets[step]."""
    run, learner, history = _FutureArena(today, future, budgets), deepcopy(taught), future.model.history
    arms, (state_count, action_count) = run.moving, history.rewards.shape
    moves = np.zeros((len(budgets), state_count, action_count))
    reward, spending = np.zeros(len(budgets)), np.zeros((len(budgets), action_count))
    for step, _ in enumerate(forward(run, learner, len(budgets), rules)):
        states, actions = run.before[arms], run.actions[arms]
        moves[step].flat = np.bincount(states * action_count + actions, minlength=moves[step].size)
        reward[step] = history.arm_rewards[arms, states, actions].mean()
        spending[step] = np.bincount(actions, learner.roster.costs[arms, actions], action_count)
    return Course(moves.sum(2), reward, spending, moves.sum(1), moves.sum(0))
