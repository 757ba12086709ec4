"""A share of the arms, drawn at random and served by a baseline policy, against which benefit is measured."""

from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import Arrays, Bools, extended, prefixed, unprefixed
from nswhittle.core.evidence.benefit import Benefit, compare_shares
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster


@dataclass(frozen=True)
class Control:
    share: float  # each arm's chance of being a control
    policy: PolicyMaker

    def __post_init__(self) -> None:
        if not 0 < self.share < 1:
            raise ValueError(f"the control share is {self.share}; it must be above 0 and below 1")


def control_arms(problem: Problem, share: float, count: int) -> Bools:
    """Which of the first `count` arms are controls: each position has its own number in one seeded stream."""
    return problem.random(0, "control").random(count) < share


class Trial:
    """The state that a control share adds to a learner: its policy, who is in it, and what each arm has earned."""

    def __init__(self, problem: Problem, control: Control) -> None:
        self.problem = problem
        self.share = control.share
        self.policy = control.policy(problem)
        self.arms = self._blank(0, 0)

    @property
    def in_control(self) -> Bools:
        return self.arms["in_control"]

    def join(self, count: int) -> None:
        self.policy.join(count)
        self.arms = extended(self.arms, self._blank(len(self.in_control), count))

    def observe(self, moves: Moves, roster: Roster) -> None:
        """A step's reward is known one step later, when its real action is."""
        self.policy.observe(moves, roster)
        seen = np.flatnonzero(moves.before >= 0)
        rewards = roster.arm_rewards
        self.arms["earned"][seen] += rewards[seen, moves.before[seen], moves.action[seen]]
        self.arms["steps"][seen] += 1

    def benefit(self, level: float) -> Benefit:
        return compare_shares(self.arms["earned"], self.arms["steps"], self.in_control, level)

    def dump(self) -> Arrays:
        return prefixed("arms", self.arms) | prefixed("policy", self.policy.dump())

    def restore(self, arrays: Arrays) -> None:
        self.arms = unprefixed("arms", arrays)
        self.policy.restore(unprefixed("policy", arrays))

    def _blank(self, first: int, count: int) -> Arrays:
        return {
            "in_control": control_arms(self.problem, self.share, first + count)[first:],
            "earned": np.zeros(count),
            "steps": np.zeros(count, np.int32),
        }
