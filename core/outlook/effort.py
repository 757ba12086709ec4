"""How much of a trace an outlook models, and how thoroughly. As for a replay, the trace's shape alone decides.

The budgets do not, so one budget's figures are the same whatever others are asked with it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import ABSENT, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.replay.effort import fits_memory, step_work, sweep_work, unseen_share

MOST_ARMS = 5000
MOST_HISTORY = 200  # steps
_FEWEST_ARMS, _FEWEST_STEPS = 200, 10
_DRAWS = 16, 48
_SWEEPS = 90, 240
_FIT_WORK, _BUDGET_WORK = 10.0, 9.0  # in rough seconds of one core: for the fit, and for each budget
_FIT_SLACK = 1.4  # the fit may take so many times its work before arms are cut
_OF_A_REPLAY = 0.3  # the work of a step under two policies, as a share of a replay's


@dataclass(frozen=True)
class OutlookEffort:
    arms: int  # a sample of the trace's, if fewer
    steps: int  # of the history, the latest
    draws: int
    sweeps: int

    @classmethod
    def for_trace(cls, trace: Trace, steps_ahead: int) -> "OutlookEffort":
        arms, steps = min(len(trace.arm_names), MOST_ARMS), min(len(trace.step_labels), MOST_HISTORY)
        states, unseen, actions = len(trace.state_names), unseen_share(trace), trace.action_count - 1

        def affordable() -> tuple[float, float]:
            run = steps_ahead * _OF_A_REPLAY * step_work(arms, states, actions)
            return _BUDGET_WORK / run, _FIT_WORK / sweep_work(arms, steps, states, unseen, actions)

        while arms > _FEWEST_ARMS and (affordable()[0] < _DRAWS[0] or affordable()[1] * _FIT_SLACK < _SWEEPS[0]):
            arms = arms * 9 // 10
        while steps > _FEWEST_STEPS and not fits_memory(arms, steps, states, unseen, actions):
            steps = steps * 9 // 10
        draws, sweeps = affordable()
        sweeps = min(sweeps, 60 + len(trace.steps) // 20)  # a small log says little, and its chain soon settles
        return cls(arms, steps, int(np.clip(draws, *_DRAWS)), int(np.clip(sweeps, *_SWEEPS)))


def spread_sample(states: Ints, size: int, random: Generator) -> Ints:
    """The positions of `size` arms, drawn at random so that each of states[arm] has its share of them.

    Arms that are ABSENT only teach the model, so they fill at most half of a sample that could do without them.
    """
    if size >= len(states):
        return np.arange(len(states))
    order, gone = np.lexsort((random.random(len(states)), states)), int(np.count_nonzero(states == ABSENT))
    staying = min(max(size - size * gone // len(states), size // 2), len(states) - gone)
    places = gone + ((np.arange(staying) + random.random()) * (len(states) - gone) / max(staying, 1)).astype(np.int64)
    return np.sort(np.concatenate([order[: size - staying], order[places]]))
