"""How much of a trace to model, and how thoroughly.

Work is estimated from the trace's shape alone, in rough seconds of one core, so every machine makes the same choice.
"""

from dataclasses import dataclass

import numpy as np

from nswhittle.core.evidence.trace import Trace

FEWEST_DRAWS = 4
_FAIR_DRAWS, _MOST_DRAWS = 8, 24
_OTHER_RUNS = 4  # the one with no effect, the one on the real log, and the placebo's
_USUAL_WORK, _MOST_WORK = 20.0, 400.0
_SWEEPS = 120, 280  # and half as many again for the checks
_REGRET_STEPS = 6, 24
_MOST_CELLS = 500_000  # arms × steps
_MOST_CHANCES = 8_000_000  # in the rows of all the moves with an unseen end, or of all the arms


@dataclass(frozen=True)
class Effort:
    arms: int  # a random sample of the trace's, if fewer
    steps: int  # the latest, if fewer
    draws: int
    sweeps: int
    regret_steps: int  # in each draw, regret is computed at this many steps, spread over the run

    @classmethod
    def for_trace(cls, trace: Trace) -> "Effort":
        rows, arms = len(trace.steps), len(trace.arm_names)
        unseen = min(2 * max(1 - trace.transition_count / max(rows - arms, 1), 0), 1)
        return cls.for_shape(arms, len(trace.step_labels), len(trace.state_names), rows, unseen)

    @classmethod
    def for_shape(cls, arms: int, steps: int, states: int, rows: int, unseen: float = 0.0) -> "Effort":
        """Draws are cut first, then arms down to about 200 at a time, then steps down to 200, then both again.

        `unseen` is about the share of moves that have an unseen end.
        """
        enough_arms = min(200 * arms * steps // rows, 5000)
        for fewest_arms, fewest_steps in ((enough_arms, 200), (20, 20)):
            while arms > fewest_arms and not _fits(arms, steps, states, unseen):
                arms = arms * 9 // 10
            while steps > fewest_steps and not _fits(arms, steps, states, unseen):
                steps = steps * 9 // 10
        run = steps * _step_work(arms, states)
        fair = min(_MOST_WORK / run - _OTHER_RUNS, _FAIR_DRAWS)
        draws = int(np.clip(max(_USUAL_WORK / run, fair), FEWEST_DRAWS, _MOST_DRAWS))
        sweeps = int(np.clip(max(_USUAL_WORK, draws * run) / 4 / _sweep_work(arms, steps, states, unseen), *_SWEEPS))
        sweeps = min(sweeps, 30 + rows // 6)  # a tiny log says little, and the chain soon forgets its start
        regret_steps = int(np.clip(run / 8 / _regret_work(arms, states), *_REGRET_STEPS))
        return cls(arms, steps, draws, sweeps, regret_steps)


def _fits(arms: int, steps: int, states: int, unseen: float) -> bool:
    work = (FEWEST_DRAWS + _OTHER_RUNS) * steps * _step_work(arms, states)
    work += _SWEEPS[0] * 1.5 * _sweep_work(arms, steps, states, unseen)
    chances = arms * max(steps * unseen, 4) * states**2
    return work <= _MOST_WORK and arms * steps <= _MOST_CELLS and chances <= _MOST_CHANCES


def _step_work(arms: int, states: int) -> float:
    """Of one step of the default policies."""
    return 3.5e-3 + arms * (1.4e-5 + 1e-6 * states**2 + 5e-9 * states**3)


def _sweep_work(arms: int, steps: int, states: int, unseen: float) -> float:
    return 4e-3 + arms * (1e-5 + steps * (4e-7 * min(states - 1, 3) + 5e-8 * unseen * states**2))


def _regret_work(arms: int, states: int) -> float:
    return 1.5e-3 + arms * (9e-6 + 4e-8 * states**3)
