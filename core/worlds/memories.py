"""Ways in which simulated arms remember their past.

An arm's memory is one of a few values, and follows from its states and actions. Its situation is its memory and its
state together, numbered `memory * states + state`, so a world with memory is still exact on its situations. What arms
share comes from `common`, and what sets an arm apart from `own`. The kinds from `burnout` on have forms that no policy
here models: thresholds, lasting marks, and one action opening the way for another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import ACTION_COUNT, Floats, Ints
from nswhittle.core.worlds.menus import MOST_ON_A_MENU

_ACTIVE = np.arange(ACTION_COUNT)


@dataclass(frozen=True, eq=False)
class TrueMemory:
    """Memory 0 is that of an arm with no past."""

    following: Ints  # [memory, state, action]: the next memory
    strengths: Floats  # [arm, memory, action]: how much of an activation's effect acts; plainly 0 and 1
    pulls: Floats | float = 0.0  # [arm, memory, 1]: added to the log-chances, per unit of the next state's level
    mixes: bool = False  # whether a strength is the chance that the whole effect acts, or scales it in the log-chances

    def __len__(self) -> int:
        return len(self.following)

    def for_actions(self, count: int) -> "TrueMemory":
        """The same for so many actions, with rest. Those past its last column are remembered as that one is."""
        columns = np.arange(count).clip(max=self.following.shape[2] - 1)
        return replace(self, following=self.following[..., columns], strengths=self.strengths[..., columns])

    def moves(self, transitions: Floats) -> Floats:
        """transitions[arm, state, action, next_state] -> moves[arm, situation, action, next situation]."""
        arms, states = transitions.shape[:2]
        rows = transitions if self.mixes else np.log(transitions + 1e-3)
        resting, effect = rows[:, None, :, :1], rows[:, None, :, 1:] - rows[:, None, :, :1]
        effect = np.concatenate([effect.mean(3, keepdims=True), effect], axis=3)  # what lingers at rest is the mean
        rows = resting + self.strengths[:, :, None, :, None] * effect
        pulls = np.asarray(self.pulls)[..., None, None] * np.linspace(0, 1, states)
        rows = (rows if self.mixes else np.exp(rows)) * np.exp(pulls)
        rows /= rows.sum(4, keepdims=True)
        moves = rows[..., None, :] * np.eye(len(self))[self.following][..., None]
        return np.asarray(moves.reshape(arms, len(self) * states, transitions.shape[2], -1))


def _by_lag(now: Floats, later: Floats | float, states: int, mixes: bool = False) -> TrueMemory:
    """now[arm, lag - 1] is an activation's strength so long after another, and `later` what is left of that one."""
    lags = now.shape[1]
    resting = np.append(0, np.arange(2, lags + 2) % (lags + 1))
    following = np.repeat(np.column_stack([resting, np.ones(lags + 1, int)])[:, None], states, axis=1)
    strengths = np.asarray(later)[..., None] + now[..., None] * _ACTIVE
    return TrueMemory(following, np.concatenate([np.tile(_ACTIVE, (len(now), 1, 1)), strengths], axis=1), mixes=mixes)


def _counter(moves: Ints, highest: int) -> Ints:
    """A memory that moves by moves[state, action], between 0 and `highest`."""
    return (np.arange(highest + 1)[:, None, None] + moves).clip(0, highest)


def fatigue(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """An activation's effect comes back gradually after the last one, at a pace of each arm's own."""
    recovery = common.uniform(2, 4) * np.exp(own.normal(0, 0.6, (arms, 1)))
    return _by_lag(1 - np.exp(-((np.arange(1, 9) / recovery) ** 2)), 0, states, mixes=True)


def follow_up(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """An activation does little alone, and most when it follows another by two steps."""
    memory = _by_lag(np.tile([common.uniform(0.2, 0.7), 1.3, common.uniform(0.6, 1), 0.4], (arms, 1)), 0, states)
    memory.strengths[:, 0, 1] = common.uniform(0.1, 0.35)
    return memory


def delay(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """Little of the effect comes at once. The rest arrives over three steps, unless another activation comes first."""
    parts = common.dirichlet([1.5, 5, 5, 2])
    parts /= parts.max()
    memory = _by_lag(np.zeros((arms, 3)), parts[1:], states, mixes=True)
    memory.strengths[:, 0, 1] = parts[0]
    return memory


def afterglow(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """The effect fades over several steps, more slowly in some arms, and a new activation only tops it up."""
    left = (common.uniform(0.5, 0.7) + own.uniform(-0.2, 0.2, (arms, 1))) ** np.arange(1, 7)
    return _by_lag(1 - left, left, states, mixes=True)


def tolerance(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """Activations add up, and each dulls the next. One takes three steps of rest to wear off."""
    dulled = np.exp(-np.arange(12) * common.uniform(0.12, 0.25) * own.uniform(0.5, 1.5, (arms, 1)))
    return TrueMemory(_counter(np.tile([-1, 3], (states, 1)), 11), dulled[..., None] * _ACTIVE)


def habit(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """Each step in a better state builds a habit that holds the arm there, and each in a worse one erodes it."""
    built = np.where(np.linspace(0, 1, states) > 0.5, 1, -1)
    pulls = (np.arange(6) / 5 - 0.4) * common.uniform(1.5, 2.5) * own.uniform(0.5, 1.5, (arms, 1))
    return TrueMemory(_counter(np.column_stack([built, built]), 5), np.tile(_ACTIVE, (arms, 6, 1)), pulls[..., None])


def irritation(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """For a while after an activation, another one harms about half the arms. The others do not mind."""
    minds = own.random((arms, 1)) < common.uniform(0.4, 0.7)
    return _by_lag(np.where(minds, np.linspace(common.uniform(-1, -0.4), 0.7, 5), 1.0), 0, states)


def rebound(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """An activation borrows from the steps after it, in which the arm does worse than it would have."""
    owed = -common.uniform(0.2, 0.45) * own.uniform(0.3, 1.7, (arms, 1)) * [1, 0.7, 0.3]
    return _by_lag(np.tile([0.6, 0.8, 1], (arms, 1)), owed, states)


def momentum(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """The state before the present one still pulls, and an activation works best on an arm that was doing well."""
    following = np.broadcast_to(1 + np.arange(states)[:, None], (states + 1, states, ACTION_COUNT))
    before = np.append(0, np.linspace(-1, 1, states))
    strengths = np.tile((1 + common.uniform(0.3, 0.7) * before)[:, None] * _ACTIVE, (arms, 1, 1))
    return TrueMemory(
        following, strengths, (before * common.uniform(0.5, 1) * own.uniform(0.5, 1.5, (arms, 1)))[..., None]
    )


def burnout(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """Activations work in full until too many come close together. Then the arm ignores them until long at rest."""
    following = _counter(np.tile([-1, 3], (states, 1)), 11)
    following[:6] = np.where(following[:6] > 5, 11, following[:6])
    following[6:, :, 0], following[6:, :, 1] = np.array([0, 6, 7, 8, 9, 10])[:, None], 11
    deaf = (np.arange(12) > 5) & (own.random((arms, 1)) < common.uniform(0.6, 0.9))
    return TrueMemory(following, ~deaf[..., None] * _ACTIVE.astype(float), mixes=True)


def crutch(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """An arm that is helped while it does well comes to lean on it, and then does worse whenever it rests.

    Only getting by in a worse state without help weans it.
    """
    well = np.linspace(0, 1, states) > 0.5
    following = _counter(np.column_stack([np.where(well, 0, -1), np.where(well, 2, 0)]), 4)
    leaning = np.arange(5) / 4 * common.uniform(0.4, 0.8) * own.uniform(0.5, 1.5, (arms, 1))
    return TrueMemory(following, np.stack([-leaning, np.ones_like(leaning)], axis=2))


def false_alarm(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """Each activation in the best state costs trust, which time does not restore; one in the worst state wins some."""
    moves = np.zeros((states, ACTION_COUNT), int)
    moves[0, 1], moves[-1, 1] = -1, 2
    trust = np.linspace(1, common.uniform(0, 0.2), 5) ** own.uniform(0.5, 2, (arms, 1))
    return TrueMemory(_counter(moves, 4), trust[..., None] * _ACTIVE, mixes=True)


def foot_in_the_door(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """The other actions work well only in the three steps after the first action."""
    following = np.zeros((4, states, 3), int)
    following[..., 0], following[..., 1] = np.array([0, 2, 3, 0])[:, None], 1
    strengths = np.tile([0, 1.0, 1.0], (arms, 4, 1))
    strengths[:, 0, 2] = common.uniform(0.15, 0.35) * own.uniform(0.5, 1.5, arms)
    return TrueMemory(following, strengths, mixes=True)


def spoiling(common: Generator, own: Generator, arms: int, states: int) -> TrueMemory:
    """Once an arm has had an action, those before it in the menu do little, until it has been in the worst state."""
    codes = np.arange(MOST_ON_A_MENU + 1)
    following = np.repeat(np.maximum(codes[:, None], codes)[:, None], states, axis=1)
    following[:, 0] = codes
    left = common.uniform(0.1, 0.3) * own.uniform(0, 2, (arms, 1, 1))
    return TrueMemory(following, np.where(codes < codes[:, None], left, 1) * (codes > 0), mixes=True)


MEMORIES: dict[str, Callable[[Generator, Generator, int, int], TrueMemory]] = {
    "fatigue": fatigue,
    "follow-up": follow_up,
    "delay": delay,
    "afterglow": afterglow,
    "tolerance": tolerance,
    "habit": habit,
    "irritation": irritation,
    "rebound": rebound,
    "momentum": momentum,
    "burnout": burnout,
    "crutch": crutch,
    "false-alarm": false_alarm,
    "foot-in-the-door": foot_in_the_door,
    "spoiling": spoiling,
}


def most_memories(states: int) -> int:
    """The most memories that any kind has, for so many states."""
    return max(12, states + 1)
