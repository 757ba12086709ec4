"""The outlook's check of itself: from a step in the log's own past, given the actions really taken, how near is it?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.outlook.fans import Fan, Spread
from nswhittle.core.outlook.futures import ahead, arms_today
from nswhittle.core.replay.findings import LEVEL
from nswhittle.core.replay.history import History
from nswhittle.core.replay.posterior import fit

_MODELS, _FUTURES = 16, 48
_FEWEST_ARMS = 5


@dataclass(frozen=True, eq=False)
class Hindcast:
    """Counts[state] at step `end`, of the arms that were there at step `start` and were seen at `end`."""

    start: int
    end: int
    actual: Ints
    foretold: Fan
    unchanged: Floats  # their counts at `start`
    passed: bool  # no count is further off than chance would explain, allowing for the number of states

    def error(self, counts: Floats) -> float:
        """The share of the arms that these counts put in a wrong state."""
        return float(abs(counts - self.actual).sum() / 2 / self.actual.sum())


def hindcast(history: History, steps: int, sweeps: int, random: Generator, tick: Callable[[], None]) -> Hindcast | None:
    """Over `steps` steps up to the last with states, knowing nothing later. None if the log is too thin for that."""
    end = int(np.flatnonzero((history.seen >= 0).any(1))[-1])
    if (start := end - steps) < 1 or steps < 1:
        return None
    earlier = history.until(start)
    known = earlier.seen.shape[1]
    counted = earlier.present[-1] & (history.seen[end, :known] >= 0)
    if counted.sum() < _FEWEST_ARMS or not earlier.telling.any():
        return None
    size, moving = len(history.rewards), np.flatnonzero(earlier.present[-1])
    how_often = np.count_nonzero(history.actions[:, :known], axis=0)
    before, after = np.zeros((2, _FUTURES, size))
    for draw, model in enumerate(fit(earlier, sweeps, _MODELS, random, tick).mixed(_FUTURES)):
        arms = arms_today(ahead(model, steps, random))
        before[draw] = np.bincount(arms.states[counted], minlength=size)
        for step in range(steps):
            row, keenness = (start + step, slice(known)), how_often + random.random(known)
            there = earlier.present[-1] & history.present[row]
            actions = placed(history.actions[row] * there, history.seen[row], arms.states, there, keenness)
            arms.move(step, moving, actions, random.random((known,)), history.ineligible[row], history.seen[row] >= 0)
        after[draw] = np.bincount(arms.states[counted], minlength=size)
    actual, spread = np.bincount(history.seen[end, :known][counted], minlength=size), Spread.of(after)
    _, low, high = spread.fan(level=1 - (1 - LEVEL) / max(size - 1, 1))
    passed = bool(((low - 1 <= actual) & (actual <= high + 1)).all())
    return Hindcast(start, end, actual, spread.counts(int(counted.sum())), before.mean(0), passed)


def placed(logged: Ints, seen: Ints, states: Ints, there: Bools, keenness: Floats) -> Ints:
    """The logged actions[arm], each in the state in which it was taken, for arms that are now in other `states`.

    A repair was made because its bridge was poor. If that bridge is sound in this run, the repair goes to one that is
    poor, the keenest first. With none left, it stays with its own.
    """
    misplaced = (logged > 0) & (seen >= 0) & (seen != states)
    actions = np.where(misplaced, 0, logged).astype(np.int8)
    for state in np.unique(seen[misplaced]):
        owners = np.flatnonzero(misplaced & (seen == state))
        free = np.flatnonzero(there & (states == state) & (actions == 0))
        takers = free[np.argsort(-keenness[free])][: len(owners)]
        actions[takers], misplaced[owners[: len(takers)]] = logged[owners[: len(takers)]], False
    return np.where(misplaced & (actions == 0), logged, actions)
