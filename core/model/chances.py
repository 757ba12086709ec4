"""The model's chances, as kernels read them. A row is a state and an action, numbered `state * actions + action`."""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.kernels import by_reference, helper, kernel
from nswhittle.core.lanes import Lanes, all_lanes, exp, get, highest, larger, put, room
from nswhittle.core.model.pasts import Layout, trends_of
from nswhittle.core.model.traits import TERMS

LEAST_CHANCE = 1e-6
_MOST_MOVES = 32.0  # that a row is worth as evidence of a type: the types are too few to be told apart more finely
_LARGEST_TILT = 6.0
_EVIDENCE_UNIT = 1 / 512


@by_reference
class Tables(NamedTuple):
    layout: Layout
    chances: Floats  # [state, case, next_state, type], with no tilt
    logs: Floats  # [state, action, next_state, type], of the plain cases
    strengths: Floats  # [state, case, action], in the average type; in place of rest's stands the sum of the others
    nearest: Ints  # [state, case]: the action whose plain row a move in this case says most about
    learned: Bools  # [case]: false where the action is known to lead to one state
    has_trends: bool  # whether any of `trends` is not 0
    direction: Floats  # [state, next_state]
    levels: Floats  # [state]
    trends: Floats  # [trend]: slopes
    usual: Floats  # [state, trend]
    shares: Floats  # [type]
    starts: Floats  # [state]
    loyalty: Floats  # [action]
    given: Floats  # [row, next_state]: the user's prior, as moves


def type_logs(loadings: Floats) -> Floats:
    """loadings[term, state, action, next_state] -> log-chances[state, action, next_state, type], but for a constant."""
    return np.asarray(np.einsum("jsan,jk->sank", loadings, TERMS), np.float32, order="C")


def type_chances(logs: Floats, parts: Floats) -> Floats:
    """Mix `type_logs` by parts[state, case, action, type] -> chances[state, case, next_state, type]."""
    _mix(logs, parts, chances := room(*parts.shape[:2], len(parts)))
    return chances


@kernel
def _mix(logs: Floats, parts: Floats, chances: Floats) -> None:
    states, cases, actions, _ = parts.shape
    for state in range(states):
        for case in range(cases):
            top, whole = all_lanes(-np.inf), all_lanes(0)
            for following in range(states):
                mixed = all_lanes(0)
                for action in range(actions):
                    mixed += get(parts, state, case, action) * get(logs, state, action, following)
                put(mixed, chances, state, case, following)
                top = larger(top, mixed)
            for following in range(states):
                chance = larger(exp(get(chances, state, case, following) - top), LEAST_CHANCE)
                whole += chance
                put(chance, chances, state, case, following)
            for following in range(states):
                put(get(chances, state, case, following) / whole, chances, state, case, following)


@helper
def tilt_by(tables: Tables, tilts: Floats, at: int, state: int, case: int) -> float:
    """tilts[at, action] holds a tilt for all states and one by level. That of rest acts whatever is done."""
    level = tables.levels[state] - np.float32(0.5)
    tilt = tilts[at, 0, 0] + tilts[at, 0, 1] * level
    for action in range(1, tables.layout.actions):
        tilt += tables.strengths[state, case, action] * (tilts[at, action, 0] + tilts[at, action, 1] * level)
    return float(tilt)


@helper
def tilt_of(tables: Tables, tilts: Floats, place: int, pasts: Floats, at: int, state: int, case: int) -> float:
    """From an arm's lasting tilts[place] and its pasts[at]."""
    tilt, slopes = tilt_by(tables, tilts, place, state, case), tables.trends
    if not tables.has_trends:
        return tilt
    last, earlier, habit, dose, dosed = trends_of(pasts, at, state, tables.strengths[state, case, 0], tables.usual)
    return float(
        tilt + (slopes[0] * last + slopes[1] * earlier + slopes[2] * habit + slopes[3] * dose + slopes[4] * dosed)
    )


@helper
def fill_chances(tables: Tables, state: int, case: int, tilt: float, out: Floats, slot: int) -> None:
    """out[slot, next_state, type]: each type's chances under this tilt."""
    whole, tilt = all_lanes(0), min(max(tilt, -_LARGEST_TILT), _LARGEST_TILT) * tables.learned[case]
    for following in range(out.shape[1]):
        chance = get(tables.chances, state, case, following)
        if tilt != 0:
            chance *= math.exp(np.float32(tilt) * tables.direction[state, following])
        whole += chance
        put(chance, out, slot, following)
    if tilt != 0:
        whole = 1 / whole
        for following in range(out.shape[1]):
            put(get(out, slot, following) * whole, out, slot, following)


@helper
def evidence_of(kept: Ints, arm: int) -> Lanes:
    return get(kept, arm) * _EVIDENCE_UNIT


@helper
def keep_evidence(evidence: Lanes, kept: Ints, arm: int) -> None:
    """In 16 bits, counted down from the likeliest type's."""
    put(larger((evidence - highest(evidence)) * (1 / _EVIDENCE_UNIT) - 0.5, -(2**15)), kept, arm)


@helper
def visits_of(moves: Floats, arm: int, row: int) -> float:
    visits = 0.0
    for following in range(moves.shape[2]):
        visits += moves[arm, row, following]
    return visits


@helper
def worth(tables: Tables, action: int, visits: float) -> float:
    """What each of a row's moves says of the type. However many there are, the row is one draw around the type's."""
    loyalty = min(tables.loyalty[action], _MOST_MOVES)
    return float(min(1.0, (loyalty + 1) / (loyalty + visits)))
