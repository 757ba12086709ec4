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
class ReplayEffort:
    arms: int  # a random sample of the trace's, if fewer
    steps: int  # the latest, if fewer
    draws: int
    sweeps: int
    regret_steps: int  # in each draw, regret is computed at this many steps, spread over the run

    @classmethod
    def for_trace(cls, trace: Trace) -> "ReplayEffort":
        shape = len(trace.arm_names), len(trace.step_labels), len(trace.state_names), len(trace.steps)
        return cls.for_shape(*shape, unseen_share(trace), trace.action_count - 1)

    @classmethod
    def for_shape(
        cls, arms: int, steps: int, states: int, rows: int, unseen: float = 0.0, actions: int = 1
    ) -> "ReplayEffort":
        """Draws are cut first, then arms down to about 200 at a time, then steps down to 200, then both again."""
        enough_arms = min(200 * arms * steps // rows, 5000)
        for fewest_arms, fewest_steps in ((enough_arms, 200), (20, 20)):
            while arms > fewest_arms and not _fits(arms, steps, states, unseen, actions):
                arms = arms * 9 // 10
            while steps > fewest_steps and not _fits(arms, steps, states, unseen, actions):
                steps = steps * 9 // 10
        run = steps * step_work(arms, states, actions)
        fair = min(_MOST_WORK / run - _OTHER_RUNS, _FAIR_DRAWS)
        draws = int(np.clip(max(_USUAL_WORK / run, fair), FEWEST_DRAWS, _MOST_DRAWS))
        sweeps = int(
            np.clip(max(_USUAL_WORK, draws * run) / 4 / sweep_work(arms, steps, states, unseen, actions), *_SWEEPS)
        )
        sweeps = min(sweeps, 30 + rows // 6)  # a tiny log says little, and the chain soon forgets its start
        regret_steps = int(np.clip(run / 8 / _regret_work(arms, states), *_REGRET_STEPS))
        return cls(arms, steps, draws, sweeps, regret_steps)


def unseen_share(trace: Trace) -> float:
    """About the share of moves that have an unseen end."""
    return min(2 * max(1 - trace.transition_count / max(len(trace.steps) - len(trace.arm_names), 1), 0), 1)


def _fits(arms: int, steps: int, states: int, unseen: float, actions: int) -> bool:
    work = (FEWEST_DRAWS + _OTHER_RUNS) * steps * step_work(arms, states, actions)
    work += _SWEEPS[0] * 1.5 * sweep_work(arms, steps, states, unseen, actions)
    return work <= _MOST_WORK and fits_memory(arms, steps, states, unseen, actions)


def fits_memory(arms: int, steps: int, states: int, unseen: float, actions: int) -> bool:
    chances = arms * max(steps * unseen, 2 + 2 * actions) * states**2
    return arms * steps <= _MOST_CELLS and max(chances, 100 * arms * actions**2) <= _MOST_CHANCES


def step_work(arms: int, states: int, actions: int) -> float:
    """The work of one step of the default policies."""
    return (3.5e-3 + arms * (1.4e-5 + 1e-6 * states**2 + 5e-9 * states**3)) * (1 + actions) / 2


def sweep_work(arms: int, steps: int, states: int, unseen: float, actions: int) -> float:
    """The work of one sweep of the sampler."""
    sides = (1 + actions) / 2
    return 4e-3 * sides**2 + arms * (1e-5 * sides**2 + steps * (4e-7 * min(states - 1, 3) + 5e-8 * unseen * states**2))


def _regret_work(arms: int, states: int) -> float:
    return 1.5e-3 + arms * (9e-6 + 4e-8 * states**3)
