"""Run a learner forward against arms that answer it: the one loop of the simulator, the replay and the outlook."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import Ints
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Decision
from nswhittle.core.learner import Learner


class Arena(Protocol):
    """Arms whose next states depend on what is done to them. Steps count from 0."""

    def batch(self, step: int) -> Batch:
        """What the learner is told at this step."""

    def move(self, step: int, actions: Ints) -> None:
        """Carry out actions[arm], for the arms of that batch."""


def forward(arena: Arena, learner: Learner, steps: int, rules: Rules = NO_RULES) -> Iterator[tuple[Batch, Decision]]:
    """Each step's batch and decision, given once the arms have moved."""
    for step in range(steps):
        batch = arena.batch(step)
        decision = learner.step(batch, rules)
        actions = np.zeros(len(batch.states), np.int8)
        actions[decision.activate] = learner.roster.chosen_actions[decision.activate]
        arena.move(step, actions)
        yield batch, decision
