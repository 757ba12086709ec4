"""What a trace holds, counted over all of it."""

from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import UNSEEN, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.problem import Problem

FEW_TRANSITIONS = 10


@dataclass(frozen=True, eq=False)
class TraceCounts:
    step_count: int  # the steps that have rows
    action_counts: Ints  # [action]
    unseen_count: int
    transitions: Ints  # [state, action]: the moves seen at both ends, one step apart

    @property
    def activation_count(self) -> int:
        return int(self.action_counts[1:].sum())

    def thin(self, problem: Problem, states: Ints) -> list[tuple[int, int]]:
        """Each (state, action) of these states that has few transitions, though a policy may lean on it."""
        thin = problem.allowed & (self.transitions < FEW_TRANSITIONS)
        for code, action in enumerate(problem.actions, 1):
            thin[:, code] &= action.leads_to is None
        return [(state, action) for state in states.tolist() for action in np.flatnonzero(thin[state]).tolist()]

    @classmethod
    def of(cls, trace: Trace) -> "TraceCounts":
        order = np.argsort(trace.arms, kind="stable")
        states, actions = trace.states[order], trace.actions[order]
        complete = (np.diff(trace.arms[order]) == 0) & (np.diff(trace.steps[order]) == 1)
        if trace.previous_state is not None:
            found = trace.previous_state[order][1:]
            np.copyto(states[:-1], found, where=complete & (found >= 0), casting="unsafe")
        complete &= (states[:-1] >= 0) & (states[1:] >= 0)
        rows = states[:-1][complete].astype(np.int32) * trace.action_count + actions[:-1][complete]
        return cls(
            int(np.count_nonzero(np.bincount(trace.steps))),
            np.bincount(actions, minlength=trace.action_count),
            int(np.count_nonzero(states == UNSEEN)),
            np.bincount(rows, minlength=len(trace.state_names) * trace.action_count).reshape(-1, trace.action_count),
        )
