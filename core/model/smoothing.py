"""The forward-backward pass over one arm's window, which gives the chances of its type at each move.

The type is hidden, and is drawn anew before each move with that step's hazard: a hidden Markov model. The states in a
gap are hidden too, so a gap counts as one observation, at the move that ends it. Move `t` goes from slot `t` of the
window to slot `t + 1`.
"""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats, Ints
from nswhittle.core.kernels import by_reference, helper, stage
from nswhittle.core.lanes import Lanes, add, all_lanes, get, larger, put, room, total
from nswhittle.core.model.chances import (
    Tables,
    fill_chances,
    tilt_by,
    tilt_of,
)
from nswhittle.core.model.history import Window
from nswhittle.core.model.pasts import (
    NO_PAST,
    UNKNOWN,
    advance,
    case_of,
)
from nswhittle.core.model.state import WINDOW

_TINY = 1e-20  # keeps products clear of subnormal numbers, which are slow


@by_reference
class Pass(NamedTuple):
    """Room for the work on one arm."""

    pasts: Floats  # [slot, item]
    cases: Ints  # [slot]
    chances: Floats  # [slot, next_state, type]
    beliefs: Floats  # [slot, state, type], given the last sighting; read only where no state is seen
    likelihoods: Floats  # [slot, type]
    types: Floats  # [slot, type]: given the moves before, and in the end given all
    survival: Floats  # [slot]: the chance of no change since that move
    odds: Floats  # [slot]
    foretold: Floats  # [slot]: the move's chance, given those before
    later: Floats  # [2, state, type]
    bends: Floats  # [row, next_state, type]: what memory and tilts added to the expected moves
    logs: Floats  # [row + 1, type]: the last is for gaps

    @classmethod
    def blank(cls, tables: Tables) -> "Pass":
        states, rows = len(tables.levels), len(tables.given)
        pasts, (survival, odds, foretold) = (
            np.empty((WINDOW, len(NO_PAST)), np.float32),
            np.empty((3, WINDOW), np.float32),
        )
        (chances, beliefs), (likelihoods, types) = room(2, WINDOW, states), room(2, WINDOW)
        cases, later, bends, logs = np.empty(WINDOW, np.int64), room(2, states), room(rows, states), room(rows + 1)
        return cls(pasts, cases, chances, beliefs, likelihoods, types, survival, odds, foretold, later, bends, logs)


@helper
def support(state: int, state_count: int) -> range:
    return range(state, state + 1) if state >= 0 else range(state_count)


@helper
def belief_in(window: Window, place: int, slot: int, state: int, work: Pass) -> Lanes:
    """For a state within the slot's support."""
    return all_lanes(1) if window.states[place, slot] >= 0 else get(work.beliefs, slot, state)


@helper
def fill_move(window: Window, place: int, slot: int, state: int, tables: Tables, work: Pass) -> None:
    case = work.cases[slot]
    tilt = tilt_of(tables, window.tilts, place, work.pasts, slot, state, case)
    fill_chances(tables, state, case, tilt + tilt_by(tables, window.shifts, slot, state, case), work.chances, slot)


@stage
def weigh_moves(window: Window, place: int, first: int, tables: Tables, work: Pass) -> None:
    """Fill each slot's past, case and belief, and each move's likelihood under each type."""
    state_count, pasts, beliefs = len(tables.levels), work.pasts, work.beliefs
    for item in range(len(NO_PAST)):
        pasts[first, item] = NO_PAST[item]
    for slot in range(first, WINDOW):
        now, action = window.states[place, slot], window.actions[place, slot]
        if now < 0 and (slot == first or window.states[place, slot - 1] == ABSENT):
            for state in range(state_count):
                put(all_lanes(tables.starts[state]), beliefs, slot, state)
        if slot == WINDOW - 1:
            break
        work.cases[slot] = case_of(pasts, slot, action, tables.layout)
        after, likelihood = window.states[place, slot + 1], all_lanes(1)
        if now >= 0 and after >= 0:  # the usual case of the next, in far fewer operations
            fill_move(window, place, slot, now, tables, work)
            likelihood = _TINY + get(work.chances, slot, after)
        elif now != ABSENT and after != ABSENT:
            for following in support(after, state_count):
                put(all_lanes(_TINY), beliefs, slot + 1, following)
            for state in support(now, state_count):
                fill_move(window, place, slot, state, tables, work)
                belief = belief_in(window, place, slot, state, work)
                for following in support(after, state_count):
                    add(belief * get(work.chances, slot, following), beliefs, slot + 1, following)
            if after >= 0:
                likelihood = get(beliefs, slot + 1, after)
        put(likelihood, work.likelihoods, slot)
        for item in range(len(NO_PAST)):
            pasts[slot + 1, item] = pasts[slot, item]
        advance(pasts, slot + 1, tables.levels[now] if now >= 0 else UNKNOWN, action)


@stage
def smooth(hazards: Floats, begin: int, before: Lanes, shares: Lanes, work: Pass) -> float:
    """Fill each move's types, survival and odds. Returns the chance that there was no change in the whole window."""
    types = before
    for slot in range(begin, WINDOW - 1):
        put(types, work.types, slot)
        types = (types + hazards[slot] * (shares - types)) * get(work.likelihoods, slot)
        work.foretold[slot] = total(types)
        types *= 1 / work.foretold[slot]
    put(types, work.types, WINDOW - 1)
    later, steady, kept = all_lanes(1), all_lanes(1), 1.0  # the later moves' likelihood: in all, and with no change
    for slot in range(WINDOW - 2, begin - 1, -1):
        work.survival[slot] = kept
        hazard, likelihood, types = hazards[slot], get(work.likelihoods, slot), get(work.types, slot)
        later *= likelihood
        changed, unchanged = total(shares * later), total(types * later)
        scale = 1 / (unchanged + hazard * (changed - unchanged))
        work.odds[slot] = changed / unchanged
        put((types + hazard * (shares - types)) * later * scale, work.types, slot)
        later = (later + hazard * (changed - later)) * scale
        steady = larger(steady * likelihood * ((1 - hazard) * scale), _TINY)
        kept = min(kept, total(types * steady))
    return kept
