"""A simulated cohort, as the simulation reads it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nswhittle.core.arrays import ABSENT, Bools, Floats, Ints
from nswhittle.core.problem import Problem
from nswhittle.core.worlds.memories import TrueMemory


@dataclass(frozen=True, eq=False)
class World:
    """Steps count from 0, and every array over arms covers all the arms that will ever be present.

    `transitions(step)` gives [arm, state, action, next_state]. It should return the same array object while nothing
    changes, since work on it is then reused. `attendance(step)` gives for each arm ABSENT, or else the state in which
    the arm starts if it was absent at the step before.
    """

    problem: Problem
    budgets: Ints | Floats  # [step]
    transitions: Callable[[int], Floats]
    attendance: Callable[[int], Ints]
    missing: float = 0.0  # the chance that a state is not seen
    seen_on_activation: bool = False  # a state is seen only on joining, and at the step after an activation
    groups: Ints | None = None  # [arm]
    features: Floats | None = None  # [arm, feature]
    found_on_activation: bool = False  # an activation reports, at the next step, the state in which it found the arm
    silent: Bools | None = None  # [arm]: never reports a state
    memory: TrueMemory | None = None  # how the past changes the transitions
    costs: Floats | None = None  # [arm, action]: the arms' own
    weights: Floats | None = None  # [arm]
    barred: Bools | None = None  # [arm, action]
    _latest: list[Floats] = field(default_factory=list, init=False, repr=False)

    @property
    def step_count(self) -> int:
        return len(self.budgets)

    @property
    def situation_states(self) -> Ints:
        """The state of each situation. With no memory, a situation is just a state."""
        return np.tile(np.arange(self.problem.state_count), len(self.memory) if self.memory else 1)

    def moves(self, step: int) -> Floats:
        """`transitions` between situations: [arm, situation, action, next situation]."""
        transitions = self.transitions(step)
        if self.memory is None:
            return transitions
        if not self._latest or self._latest[0] is not transitions:
            self._latest[:] = transitions, self.memory.moves(transitions)
        return self._latest[1]

    def draw(self, seed: int) -> "World":
        """The same arms, with other random numbers."""
        return replace(self, problem=replace(self.problem, seed=seed))

    def unaffordable(self) -> list[str]:
        """The actions that cost more than any step's budget, for every arm."""
        least = self.problem.costs if self.costs is None else self.costs.min(0)
        return [action.name for code, action in enumerate(self.problem.actions, 1) if least[code] > self.budgets.max()]

    def variation(self) -> float:
        """The paper's variation budget B, over the arms present."""
        total, before = 0.0, self.transitions(0)
        for step in range(1, self.step_count):
            if (after := self.transitions(step)) is not before:
                total += float(np.abs(after - before).sum(3).max((1, 2))[self.attendance(step) != ABSENT].sum())
            before = after
        return total
