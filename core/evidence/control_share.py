"""A share of the arms, drawn at random and served by a baseline policy, against which benefit is measured."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from nswhittle.core.arrays import Arrays, Bools, extended, prefixed, unprefixed
from nswhittle.core.evidence.benefit import Benefit, compare_shares, with_anytime_interval
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster


@dataclass(frozen=True)
class Control:
    """The shares are served apart from step `start` until just before step `end`. Steps count from 1."""

    share: float  # each arm's chance of being a control
    policy: PolicyMaker
    start: int = 1
    end: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.share < 1:
            raise ValueError(f"the control share is {self.share}; it must be above 0 and below 1")
        if self.start < 1:
            raise ValueError(f"the control share starts at step {self.start}; steps count from 1")
        if self.end is not None and self.end < self.start:
            raise ValueError(f"the control share ends at step {self.end}, before it starts at step {self.start}")

    def from_step(self, first: int) -> "Control":
        """For a history that begins at that step."""
        start = max(self.start - first + 1, 1)
        return replace(self, start=start, end=self.end and max(self.end - first + 1, start))

    def runs_at(self, step: int) -> bool:
        return self.start <= step and (self.end is None or step < self.end)


def control_arms(problem: Problem, share: float, count: int, start: int = 1) -> Bools:
    """Which of the first `count` arms are controls: each position has its own number in one seeded stream.

    A share that starts at another step is drawn afresh, so that an earlier one leaves no mark on it.
    """
    return problem.random(start - 1, "control").random(count) < share


class Trial:
    """The state that a control share adds to a learner: its policy, who is in it, and what each arm has earned.

    It observes the steps before its start too, which teach its policy and narrow the benefit's interval.
    """

    version: ClassVar[int] = 2  # raise it when the same history would give another state

    def __init__(self, problem: Problem, control: Control) -> None:
        self.problem = problem
        self.control = control
        self.policy = control.policy(problem)
        self.arms = self._blank(0, 0)
        self.first_count = 0  # the rewards counted at the first step that had any

    @property
    def in_control(self) -> Bools:
        """Who is drawn for the control share, whether or not it runs at this step."""
        return self.arms["in_control"]

    def join(self, count: int) -> None:
        self.policy.join(count)
        self.arms = extended(self.arms, self._blank(len(self.in_control), count))

    def observe(self, moves: Moves, roster: Roster) -> None:
        """A step's reward is known one step later, when its real action is."""
        if self.control.end is not None and roster.step > self.control.end:
            return
        self.policy.observe(moves, roster)
        seen, rewards = np.flatnonzero(moves.before >= 0), roster.given_rewards
        counts = self.control.runs_at(roster.step - 1)
        earned, steps = ("earned", "steps") if counts else ("earlier_earned", "earlier_steps")
        self.arms[earned][seen] += rewards[seen, moves.before[seen], moves.action[seen]]
        self.arms[steps][seen] += 1
        if counts:
            self.first_count = self.first_count or len(seen)
        # An arm's share first matters after the first decision that it takes part in.
        unaffected = np.flatnonzero((moves.after >= 0) & (roster.step <= roster.joined_at.clip(self.control.start)))
        self.arms["entry_reward"][unaffected] = rewards[unaffected, moves.after[unaffected], 0]

    def benefit(self, level: float) -> Benefit:
        arms = self.arms
        totals = arms["earned"], arms["steps"], self.in_control
        earlier = np.where(arms["earlier_steps"] > 0, arms["earlier_earned"] / arms["earlier_steps"].clip(1), np.nan)
        covariates = np.column_stack([earlier, arms["entry_reward"]])
        clock = int(arms["steps"].sum()) / max(self.first_count, 1)
        return with_anytime_interval(compare_shares(*totals, level), *totals, covariates, clock)

    def dump(self) -> Arrays:
        own = {"first_count": np.array(self.first_count)} | prefixed("arms", self.arms)
        return own | prefixed("policy", self.policy.dump())

    def restore(self, arrays: Arrays) -> None:
        """A state of version 1 has no covariates. Its intervals hold without them."""
        stored = unprefixed("arms", arrays)
        self.arms = stored if "entry_reward" in stored else self._blank(0, len(stored["steps"])) | stored
        self.first_count = int(arrays.get("first_count", np.count_nonzero(stored["steps"])))
        self.policy.restore(unprefixed("policy", arrays))

    def _blank(self, first: int, count: int) -> Arrays:
        return {
            "in_control": control_arms(self.problem, self.control.share, first + count, self.control.start)[first:],
            "earned": np.zeros(count),
            "steps": np.zeros(count, np.int32),
            "earlier_earned": np.zeros(count),
            "earlier_steps": np.zeros(count, np.int32),
            "entry_reward": np.full(count, np.nan),  # at rest, in the last state seen beforehand
        }
