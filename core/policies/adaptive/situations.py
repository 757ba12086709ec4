"""Each arm's own small decision problem. A situation is a memory together with an origin.

A memory is a recency and a pair (see `model/pasts.py`), told apart only as far as the cohort has been found to remember
them. Where resting arms are seen, the origin is the state. Where they are not, it is the state that the last action
showed, and the recency's lag is that sighting's age; so a situation is a belief, and looking has a value. One more
origin then stands for what is believed now, until the next action.
"""

from typing import Literal, NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.lanes import LANE_COUNT, add, all_lanes, get, in_lanes, larger, put, room
from nswhittle.core.model.cohort_model import CohortModel
from nswhittle.core.model.curves import strengths_of
from nswhittle.core.model.fitting import curves_for
from nswhittle.core.model.pasts import ACTION, EARLIER, LAG, LAST, MOST_SITUATIONS, PAIR_COUNT

Sight = Literal["always", "after", "before"]  # when states are seen: or only the one that an action leads to, or finds

_LIKELY = 0.35  # the chance from which a kind of memory is planned for
_OLDEST = 15  # the age from which a belief is taken to stand still


class Outline(NamedTuple):
    """What all arms' problems share."""

    pairs: int
    hidden: bool
    finds: bool  # whether an action shows the state that it found
    following: Ints  # [memory, origin, action]: the next memory
    fresh: Floats  # [memory, action, action]: see `curves.Strengths`
    added: Floats  # [memory, state, action, action]
    pulls: Floats  # [memory, state, next_state]: what the pair adds to the log-chances
    proneness: Floats  # [type]


class Chain(NamedTuple):
    """Some arms' problems. The arm is the last axis of each array."""

    moves: Floats  # [memory, origin, action, next origin]
    rewards: Floats  # [memory or 1, origin, action]
    memories: Ints  # where each arm is now
    beliefs: Floats  # [origin]


def outline_of(model: CohortModel, sight: Sight) -> Outline:
    memory, tables = model.cohort.memory, model.tables
    layout, states, several = tables.layout, len(tables.levels), tables.layout.actions - 1
    repeat, late, wavering = memory.curves.chances > _LIKELY
    ages = min((MOST_SITUATIONS // states - 1) // several, _OLDEST)
    hidden, finds = sight != "always" and ages > 1, sight == "before"
    lags = ages if hidden else layout.lags * (repeat or late)
    pairs = PAIR_COUNT if layout.pairs > 1 and not hidden and (wavering or memory.trends.chances[0] > 0.9) else 1

    if not lags and pairs == 1:
        return Outline(1, False, False, np.zeros((1, states, layout.actions), int), *[np.zeros(0)] * 4)

    recency, pair = np.divmod(np.arange((lags * several + 1) * pairs), pairs)
    good, actions = (tables.levels > 0.5).astype(int), np.arange(layout.actions)
    next_recency = np.where(actions, actions - 1, recency[:, None] + several).clip(max=lags * several)
    next_pair = (
        (good + 2 * (pair[:, None] % 2)) % pairs
        if pairs > 1
        else np.zeros((len(pair), states + hidden * (1 + finds * states)), int)
    )

    read = np.where(recency < lags * several, recency, layout.recencies).clip(max=layout.recencies - 1) * layout.pairs
    cases = layout.actions * (1 + read + (pair if pairs > 1 else layout.pairs - 1))[:, None] + actions
    fresh, added, proneness = strengths_of(curves_for(model.problem), memory.curves.values)
    pulls = np.zeros((len(pair), states, states))
    if pairs > 1:
        halves = np.array([tables.levels[good == half].mean() for half in (0, 1)])
        departures = halves[np.stack([pair % 2, pair // 2], 1)][:, None] - tables.usual[:, :2]
        pulls += (departures * tables.trends[:2]).sum(2)[..., None] * tables.direction
    floats = (
        np.ascontiguousarray(each, np.float32)
        for each in (fresh[cases], added[:, cases].swapaxes(0, 1), pulls, proneness)
    )
    return Outline(pairs, hidden, finds, next_recency[:, None] * pairs + next_pair[..., None], *floats)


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
        return _hidden(moves, rewards, memories, beliefs, rows if outline.finds else None)
    return Chain(moves, rewards[None], memories, beliefs)


def _remembering(outline: Outline, rows: Floats, proneness: Floats) -> Floats:
    """Bend each arm's plain rows as memory bends a type's -> [memory, state, action, next_state, place]."""
    count = len(proneness)
    logs, moves = np.log(rows + np.float32(1e-12)), room(len(outline.fresh), *rows.shape[:3], -(-count // LANE_COUNT))
    _bend(in_lanes(logs), in_lanes(proneness), outline.fresh, outline.added, outline.pulls, moves)
    np.exp(moves, out=moves)
    moves /= moves.sum(3, keepdims=True)
    return moves.reshape(*moves.shape[:4], -1)[..., :count]


@kernel
def _bend(logs: Floats, proneness: Floats, fresh: Floats, added: Floats, pulls: Floats, bent: Floats) -> None:
    """logs[block, state, action, next_state] -> bent[memory, state, action, next_state, block], at most 0."""
    memories, states, actions, _, blocks, _ = bent.shape
    for memory in range(memories):
        for state in range(states):
            for action in range(actions):
                for block in range(blocks):
                    top = all_lanes(-np.inf)
                    for end in range(states):
                        resting, by_memory, by_action = get(logs, block, state, REST, end), all_lanes(0), all_lanes(0)
                        for other in range(1, actions):
                            effect = get(logs, block, state, other, end) - resting
                            by_memory += added[memory, state, action, other] * (effect * get(proneness, block))
                            by_action += fresh[memory, action, other] * effect
                        log = by_memory + by_action + (resting + pulls[memory, state, end])
                        put(log, bent, memory, state, action, end, block)
                        top = larger(log, top)
                    for end in range(states):
                        add(0 - top, bent, memory, state, action, end, block)


def _memories(outline: Outline, pasts: Floats, levels: Floats) -> Ints:
    """An earlier state that is not known is taken to be like the present one."""
    several, last = outline.fresh.shape[1] - 1, len(outline.following) // outline.pairs - 1
    recencies = np.minimum(pasts[:, LAG] * several + pasts[:, ACTION] - 1, last).astype(int)
    good = np.where(pasts[:, [LAST, EARLIER]] < 0, levels[:, None], pasts[:, [LAST, EARLIER]]) > 0.5
    return np.asarray(recencies * outline.pairs + (good[:, 0] + 2 * good[:, 1]) % outline.pairs)


def _hidden(moves: Floats, rewards: Floats, recencies: Ints, now: Floats, rows: Floats | None) -> Chain:
    """Resting ages a belief, and an action starts a new one from the state that it shows.

    If that is the state that it found, `rows` are the plain ones. The new belief is then that state's row, under the
    action or, as far as memory had weakened the action, under rest. So each state gives two origins.
    """
    count, states, actions, _, places = moves.shape
    several, origins = actions - 1, states * (1 if rows is None else 2) + 1
    beliefs = np.zeros((count, origins, states, places), np.float32)
    beliefs[:several, -1], shown = now, moves
    if rows is None:
        beliefs[:several, range(states), range(states)] = 1
    else:
        beliefs[:several, :states], beliefs[:several, states:-1] = rows[:, 1:].swapaxes(0, 1), rows[:, 0]
        effects = rows - rows[:, :1]
        full = np.einsum("tsani,sani->tsai", moves - rows[:, :1], effects) / ((effects**2).sum(2) + np.float32(1e-12))
        full = full.clip(0, 1)[:, :, :, None] * (same := np.eye(states, dtype=np.float32)[:, None, :, None])
        shown = np.concatenate([full, same - full], 3)
    own = np.minimum(recencies + (np.arange(count) // several * several)[:, None], count - 1)[:, None, None, None]
    resting, own_resting = moves[:, :, 0], np.take_along_axis(moves[:, :, 0], own[:, 0], 0)
    for recency in range(count - several):
        beliefs[recency + several, :-1] = np.einsum("osi,sni->oni", beliefs[recency, :-1], resting[recency])
        beliefs[recency + several, -1] = np.einsum("si,sni->ni", beliefs[recency, -1], own_resting[recency])
    ahead = np.zeros((count, origins, actions, origins, places), np.float32)
    ahead[:, range(origins), 0, range(origins)] = 1
    ahead[:, :-1, 1:, :-1] = np.einsum("tosi,tsani->toani", beliefs[:, :-1], shown[:, :, 1:])
    ahead[:, -1, 1:, :-1] = np.einsum("tsi,tsani->tani", beliefs[:, -1], np.take_along_axis(shown[:, :, 1:], own, 0))
    start = np.zeros((origins, places), np.float32)
    start[-1] = 1
    return Chain(ahead, np.einsum("tosi,sai->toai", beliefs, rewards), np.zeros(places, int), start)
