"""Each arm's own small decision problem. A situation is a memory together with an origin.

A memory is a trace and a pair (see `model/pasts.py`), told apart only as far as the cohort has been found to remember
them. Where resting arms are seen, the origin is the state. Where they are not, it is the state that the last action
showed, and the trace's lag is that sighting's age; so a situation is a belief, and looking has a value. One more origin
then stands for what is believed now, until the next action.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.model.cohort_model import CohortModel
from nswhittle.core.model.curves import strengths_of
from nswhittle.core.model.fitting import curves_for
from nswhittle.core.model.pasts import ACTION, EARLIER, LAG, LAST, MOST_SITUATIONS, PAIR_COUNT

_LIKELY = 0.5  # the chance from which a kind of memory is planned for
_OLDEST = 15  # the age from which a belief is taken to stand still


class Outline(NamedTuple):
    """What all arms' problems share."""

    pairs: int
    hidden: bool
    following: Ints  # [memory, origin, action]: the next memory
    fresh: Floats  # [memory, action, action]: see `curves.Strengths`
    added: Floats  # [memory, state, action, action]
    pulls: Floats  # [memory, state, next_state]: what the pair adds to the log-chances
    proneness: Floats  # [type]


class Chain(NamedTuple):
    """Some arms' problems. The arm is the last axis of each array."""

    moves: Floats  # [memory, origin, action, next origin]
    rewards: Floats  # [memory, origin, action]
    memories: Ints  # where each arm is now
    beliefs: Floats  # [origin]


def outline_of(model: CohortModel, hidden: bool) -> Outline:
    """`hidden` says that resting arms are not seen."""
    memory, tables = model.cohort.memory, model.tables
    layout, states, several = tables.layout, len(tables.levels), tables.layout.actions - 1
    repeat, late, wavering = memory.curves.chances > _LIKELY
    ages = min((MOST_SITUATIONS // states - 1) // several, _OLDEST)
    hidden = hidden and ages > 1
    lags = ages if hidden else layout.lags * (repeat or late)
    pairs = PAIR_COUNT if layout.pairs > 1 and not hidden and (wavering or memory.trends.chances[0] > 0.9) else 1

    if not lags and pairs == 1:
        return Outline(1, False, np.zeros((1, states, layout.actions), int), *[np.zeros(0)] * 4)

    trace, pair = np.divmod(np.arange((lags * several + 1) * pairs), pairs)
    good, actions = (tables.levels > 0.5).astype(int), np.arange(layout.actions)
    next_trace = np.where(actions, actions - 1, trace[:, None] + several).clip(max=lags * several)
    next_pair = (good + 2 * (pair[:, None] % 2)) % pairs if pairs > 1 else np.zeros((len(pair), states + hidden), int)

    read = np.where(trace < lags * several, trace, layout.traces).clip(max=layout.traces - 1) * layout.pairs
    cases = layout.actions * (1 + read + (pair if pairs > 1 else layout.pairs - 1))[:, None] + actions
    fresh, added, proneness = strengths_of(curves_for(model.problem), memory.curves.values)
    pulls = np.zeros((len(pair), states, states))
    if pairs > 1:
        halves = np.array([tables.levels[good == half].mean() for half in (0, 1)])
        departures = halves[np.stack([pair % 2, pair // 2], 1)][:, None] - tables.usual[:, :2]
        pulls += (departures * tables.trends[:2]).sum(2)[..., None] * tables.direction
    floats = (np.asarray(each, np.float32) for each in (fresh[cases], added[:, cases].swapaxes(0, 1), pulls, proneness))
    return Outline(pairs, hidden, next_trace[:, None] * pairs + next_pair[..., None], *floats)


def chain_of(
    outline: Outline, model: CohortModel, arms: Ints, rows: Floats, types: Floats, rewards: Floats, beliefs: Floats
) -> Chain:
    """From these arms' rows[place, state, action, next_state], types, rewards[place, state, action] and beliefs."""
    rows, rewards, beliefs = (
        np.moveaxis(each, 0, -1).astype(np.float32, order="C") for each in (rows, rewards, beliefs)
    )
    if len(outline.following) == 1:
        return Chain(rows[None], rewards[None], np.zeros(len(arms), int), beliefs)
    moves = _remembering(outline, rows, np.einsum("ik,k->i", types, outline.proneness))
    memories = _memories(outline, model.arms.pasts[arms], np.einsum("si,s->i", beliefs, model.tables.levels))
    if outline.hidden:
        return _hidden(moves, rewards, memories, beliefs)
    return Chain(moves, np.broadcast_to(rewards, (len(moves), *rewards.shape)), memories, beliefs)


def _remembering(outline: Outline, rows: Floats, proneness: Floats) -> Floats:
    """Bend each arm's plain rows as memory bends a type's -> [memory, state, action, next_state, place]."""
    logs = np.log(rows + np.float32(1e-12))
    effects = logs[:, 1:] - logs[:, :1]
    moves: Floats = np.einsum("msab,sbni->msani", outline.added[..., 1:], effects * proneness)
    moves += np.einsum("mab,sbni->msani", outline.fresh[..., 1:], effects)
    moves += logs[:, :1] + outline.pulls[:, :, None, :, None]
    moves = np.exp(moves - moves.max(3, keepdims=True))
    moves /= moves.sum(3, keepdims=True)
    return moves


def _memories(outline: Outline, pasts: Floats, levels: Floats) -> Ints:
    """An earlier state that is not known is taken to be like the present one."""
    several, last = outline.fresh.shape[1] - 1, len(outline.following) // outline.pairs - 1
    traces = np.minimum(pasts[:, LAG] * several + pasts[:, ACTION] - 1, last).astype(int)
    good = np.where(pasts[:, [LAST, EARLIER]] < 0, levels[:, None], pasts[:, [LAST, EARLIER]]) > 0.5
    return np.asarray(traces * outline.pairs + (good[:, 0] + 2 * good[:, 1]) % outline.pairs)


def _hidden(moves: Floats, rewards: Floats, traces: Ints, now: Floats) -> Chain:
    """Resting ages a belief, and an action shows the state that it led to.

    An action that shows only the state that it found is planned for in the same way, which flatters it a little.
    """
    count, states, actions, _, places = moves.shape
    ahead, earned = (np.zeros((count, states + 1, actions, *more, places), np.float32) for more in ([states + 1], []))
    beliefs = np.zeros((count, states + 1, states, places), np.float32)
    beliefs[: actions - 1, range(states), range(states)], beliefs[: actions - 1, states] = 1, now
    for trace in range(count):
        own = np.minimum(traces + trace // (actions - 1) * (actions - 1), count - 1)
        ahead[trace, :states, :, :states] = np.einsum("osi,sani->oani", beliefs[trace, :states], moves[trace])
        ahead[trace, states, :, :states] = np.einsum(
            "si,isan->ani", beliefs[trace, states], moves[own, ..., range(places)]
        )
        if trace + actions - 1 < count:
            beliefs[trace + actions - 1] = ahead[trace, :, 0, :states]
    earned += np.einsum("tosi,sai->toai", beliefs, rewards)
    ahead[:, :, 0] = np.eye(states + 1)[..., None]
    start = np.zeros((states + 1, places), np.float32)
    start[states] = 1
    return Chain(ahead, earned, np.zeros(places, int), start)
