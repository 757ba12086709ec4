"""The model, as kernels read it. For an arm of some type, in some state and case:

    log-chance = resting + strength[case] * (activated - resting) + tilt * direction

The two rows belong to the type. The strength is 0 at rest and 1 on activation, but for memory. The tilt is linear in
the arm's features and in the trends of its past.
"""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.kernels import helper, kernel
from nswhittle.core.lanes import all_lanes, get, larger, put
from nswhittle.core.policies.adaptive.situations import Layout, trends_of
from nswhittle.core.policies.adaptive.traits import TERMS

_LEAST_CHANCE = 1e-6
_MOST_MOVES = 32.0  # that a row is worth as evidence of a type: the types are too few to be told apart more finely


class Model(NamedTuple):
    layout: Layout
    chances: Floats  # [state, case, next_state, type], with no tilt
    logs: Floats  # [state, action, next_state, type], of the plain cases
    strengths: Floats  # [state, case], in the average type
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


def type_chances(logs: Floats, strengths: Floats) -> Floats:
    """`type_logs` and strengths[state, case, type] -> chances[state, case, next_state, type]."""
    chances = _relative_logs(logs, strengths.astype(np.float32))
    np.exp(chances, out=chances)
    _normalise(chances)
    return chances


@kernel
def _relative_logs(logs: Floats, strengths: Floats) -> Floats:
    states, cases, types = strengths.shape
    found = np.empty((states, cases, states, types), np.float32)
    for state in range(states):
        for case in range(cases):
            strength, top = get(strengths, state, case), all_lanes(-np.inf)
            for following in range(states):
                resting = get(logs, state, 0, following)
                mixed = resting + strength * (get(logs, state, 1, following) - resting)
                top = larger(top, mixed)
                put(mixed, found, state, case, following)
            for following in range(states):
                put(
                    larger(get(found, state, case, following) - top, math.log(_LEAST_CHANCE)),
                    found,
                    state,
                    case,
                    following,
                )
    return found


@kernel
def _normalise(chances: Floats) -> None:
    for state in range(chances.shape[0]):
        for case in range(chances.shape[1]):
            whole = all_lanes(0)
            for following in range(chances.shape[2]):
                whole += get(chances, state, case, following)
            for following in range(chances.shape[2]):
                put(get(chances, state, case, following) / whole, chances, state, case, following)


@helper
def tilt_of(model: Model, tilts: Floats, place: int, pasts: Floats, at: int, state: int, case: int) -> float:
    """tilts[place] are the features' parts: at rest and per unit of strength, each for all states and by level."""
    strength, level = model.strengths[state, case], model.levels[state] - 0.5
    last, earlier, habit, dose, dosed = trends_of(pasts, at, state, strength, model.usual)
    slopes = model.trends
    tilt = tilts[place, 0] + tilts[place, 1] * level + strength * (tilts[place, 2] + tilts[place, 3] * level)
    tilt += slopes[0] * last + slopes[1] * earlier + slopes[2] * habit + slopes[3] * dose + slopes[4] * dosed
    return float(min(max(tilt, -6.0), 6.0))


@helper
def fill_chances(model: Model, state: int, case: int, tilt: float, out: Floats, slot: int) -> None:
    """out[slot, next_state, type]: each type's chances under this tilt."""
    whole = all_lanes(0)
    for following in range(out.shape[1]):
        chance = get(model.chances, state, case, following)
        if tilt != 0:
            chance *= math.exp(np.float32(tilt) * model.direction[state, following])
        whole += chance
        put(chance, out, slot, following)
    if tilt != 0:
        whole = 1 / whole
        for following in range(out.shape[1]):
            put(get(out, slot, following) * whole, out, slot, following)


@helper
def row_of(model: Model, state: int, case: int) -> int:
    """The plain row that a move in this case says most about."""
    return 2 * state + int(model.strengths[state, case] > 0.5)


@helper
def visits_of(moves: Floats, arm: int, row: int) -> float:
    visits = 0.0
    for following in range(moves.shape[2]):
        visits += moves[arm, row, following]
    return visits


@helper
def worth(model: Model, row: int, visits: float) -> float:
    """What each of a row's moves says of the type. However many there are, the row is one draw around the type's."""
    loyalty = min(model.loyalty[row % 2], _MOST_MOVES)
    return float(min(1.0, (loyalty + 1) / (loyalty + visits)))
