"""What a trace holds, counted over all of it."""

from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, UNSEEN, Ints
from nswhittle.core.evidence.trace import Trace

FEW_TRANSITIONS = 10


@dataclass(frozen=True, eq=False)
class Census:
    step_count: int  # the steps that have rows
    activation_count: int
    unseen_count: int
    transitions: Ints  # [state, action]: the moves seen at both ends, one step apart

    @classmethod
    def of(cls, trace: Trace) -> "Census":
        order = np.argsort(trace.arms, kind="stable")
        states, actions = trace.states[order], trace.actions[order]
        complete = (np.diff(trace.arms[order]) == 0) & (np.diff(trace.steps[order]) == 1)
        if trace.previous_state is not None:
            found = trace.previous_state[order][1:]
            np.copyto(states[:-1], found, where=complete & (found >= 0), casting="unsafe")
        complete &= (states[:-1] >= 0) & (states[1:] >= 0)
        rows = states[:-1][complete].astype(np.int32) * ACTION_COUNT + actions[:-1][complete]
        return cls(
            int(np.count_nonzero(np.bincount(trace.steps))),
            int(np.count_nonzero(actions)),
            int(np.count_nonzero(states == UNSEEN)),
            np.bincount(rows, minlength=len(trace.state_names) * ACTION_COUNT).reshape(-1, ACTION_COUNT),
        )
