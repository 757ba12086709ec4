"""One arm's rows: its own moves, drawn towards the rows of the types that it may be.

The kernels work on each arm alone, so no result depends on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Floats, Ints
from nswhittle.core.kernels import by_reference, helper, kernel, stage
from nswhittle.core.lanes import Lanes, all_lanes, get, log, put, room, softmax, total
from nswhittle.core.model.chances import (
    LEAST_CHANCE,
    Tables,
    evidence_of,
    fill_chances,
    keep_evidence,
    tilt_of,
    visits_of,
    worth,
)
from nswhittle.core.model.pasts import EARLIER, LAST, NO_PAST, UNKNOWN, advance, case_of
from nswhittle.core.model.state import Arms
from nswhittle.core.roster import Moves

_STRAY_ODDS, _STRAY_LOYALTY, _STRAY_FADE = 0.02, 3.0, 0.998  # of the few arms that are like no type


@by_reference
class Rows(NamedTuple):
    """The posterior of some arms."""

    types: Floats  # [place, type]
    means: Floats  # [place, row, next_state]
    doubt: Floats  # [place, row]: the variance of the row's value over that of the next state's; 1 / (moves + 1)


@by_reference
class _Work(NamedTuple):
    """Room for the work on one arm."""

    chances: Floats  # [1, next_state, type]
    rows: Floats  # [1, 2, next_state]
    past: Floats  # [1, item]

    @classmethod
    def blank(cls, tables: Tables) -> "_Work":
        return cls(room(1, len(tables.levels)), np.empty((1, 2, len(tables.levels))), NO_PAST[None].copy())


@helper
def _stray_odds(arms: Arms, arm: int) -> float:
    return _STRAY_ODDS * math.exp(arms.straying[arm])


@helper
def _loyalty(tables: Tables, odds: float, action: int) -> float:
    """The cohort's, or less by the odds that the arm strays."""
    if not tables.learned[action]:
        return 1 / LEAST_CHANCE**2
    return float((1 + odds) / (1 / (tables.loyalty[action] + 1) + odds / (_STRAY_LOYALTY + 1)) - 1)


@helper
def _fill_row(
    tables: Tables,
    arms: Arms,
    arm: int,
    types: Lanes,
    loyalty: float,
    state: int,
    case: int,
    chances: Floats,
    out: Floats,
    place: int,
    slot: int,
) -> float:
    """out[place, slot]: the types' chances[0], moved as the arm's own row departs from theirs. Returns its weight."""
    action, weight, whole = tables.nearest[state, case], 0.0, 0.0
    row = state * tables.layout.actions + action
    for following in range(len(tables.levels)):
        plain = total(types * get(tables.chances, state, action, following))
        own = (
            max(arms.moves[arm, row, following] + loyalty * plain, 0.2 * loyalty * plain) + tables.given[row, following]
        )
        out[place, slot, following] = total(types * get(chances, 0, following)) * own / plain
        weight += own
        whole += out[place, slot, following]
    for following in range(len(tables.levels)):
        out[place, slot, following] /= whole
    return weight


def plain_rows(members: Ints, tilts: Floats, values: Floats, tables: Tables, arms: Arms) -> Rows:
    """The plain rows, tilted by what lasts: features, habit and dose. values[place or 1, state]."""
    shape = len(members), *tables.given.shape
    found = Rows(room(len(members)), np.empty(shape), np.empty(shape[:2]))
    _fill_plain_rows(members, tilts, values, tables, arms, _Work.blank(tables), found)
    return found


@kernel
def _fill_plain_rows(
    members: Ints, tilts: Floats, values: Floats, tables: Tables, arms: Arms, work: _Work, found: Rows
) -> None:
    state_count, start, chances, past = len(tables.levels), log(get(tables.shares)), work.chances, work.past
    for place in range(len(members)):
        arm, own = members[place], min(place, len(values) - 1)
        types, odds = softmax(start + evidence_of(arms.evidence, arm)), _stray_odds(arms, arm)
        put(types, found.types, place)
        for item in range(past.shape[1]):
            past[0, item] = arms.pasts[arm, item]
        for row in range(state_count * tables.layout.actions):
            state, action = divmod(row, tables.layout.actions)
            if arms.pasts[arm, LAST] >= 0:
                past[0, LAST], past[0, EARLIER] = tables.usual[state, 0], tables.usual[state, 1]
            fill_chances(tables, state, action, tilt_of(tables, tilts, place, past, 0, state, action), chances, 0)
            loyalty = _loyalty(tables, odds, tables.nearest[state, action])
            weight = _fill_row(tables, arms, arm, types, loyalty, state, action, chances, found.means, place, row)
            by_type, first, second = all_lanes(0), 0.0, 0.0
            for following in range(state_count):
                by_type += get(chances, 0, following) * values[own, following]
                first += found.means[place, row, following] * values[own, following]
                second += found.means[place, row, following] * values[own, following] ** 2
            by_type -= total(types * by_type)
            between = total(types * by_type * by_type) * min(_loyalty(tables, odds, action) / weight, 1.0) ** 2
            found.doubt[place, row] = min(between / (abs(second - first**2) + 1e-9) + 1 / (weight + 1), 1.0)


@stage
def _foresee(
    tables: Tables, arms: Arms, arm: int, state: int, action: int, tilts: Floats, place: int, work: _Work
) -> None:
    """Fill work.rows[0, 1] with the chances of the arm's next state, from its state or else its belief."""
    state_count, case = len(tables.levels), case_of(arms.pasts, arm, action, tables.layout)
    types = softmax(log(get(tables.shares)) + evidence_of(arms.evidence, arm))
    for following in range(state_count):
        work.rows[0, 1, following] = 0
    for start in range(state_count):
        belief = 1.0 * (start == state) if state >= 0 else 1.0 * arms.beliefs[arm, start]
        if belief > LEAST_CHANCE:
            fill_chances(
                tables, start, case, tilt_of(tables, tilts, place, arms.pasts, arm, start, case), work.chances, 0
            )
            loyalty = _loyalty(tables, _stray_odds(arms, arm), tables.nearest[start, case])
            _fill_row(tables, arms, arm, types, loyalty, start, case, work.chances, work.rows, 0, 0)
            for following in range(state_count):
                work.rows[0, 1, following] += belief * work.rows[0, 0, following]


def forecasts(members: Ints, states: Ints, tilts: Floats, tables: Tables, arms: Arms) -> Floats:
    """[place, action, next_state], in each arm's own case."""
    found = np.empty((len(members), tables.layout.actions, len(tables.levels)))
    _fill_forecasts(members, states, tilts, tables, arms, _Work.blank(tables), found)
    return found


@kernel
def _fill_forecasts(
    members: Ints, states: Ints, tilts: Floats, tables: Tables, arms: Arms, work: _Work, found: Floats
) -> None:
    for place in range(len(members)):
        for action in range(tables.layout.actions):
            _foresee(tables, arms, members[place], states[members[place]], action, tilts, place, work)
            for following in range(len(tables.levels)):
                found[place, action, following] = work.rows[0, 1, following]


def add_moves(members: Ints, moves: Moves, away: Ints, tilts: Floats, tables: Tables, arms: Arms) -> Floats:
    """Take in one step between reviews. Returns [place, 3]: for a whole move, the arguments of `fit_loyalty`.

    away[place] is how many steps of absence the arm's past has yet to count.
    """
    _add_moves(members, moves, away, tilts, tables, arms, _Work.blank(tables), tests := np.zeros((len(members), 3)))
    return tests


@kernel
def _add_moves(
    members: Ints, moves: Moves, away: Ints, tilts: Floats, tables: Tables, arms: Arms, work: _Work, tests: Floats
) -> None:
    for place in range(len(members)):
        for _ in range(away[place]):
            advance(arms.pasts, members[place], UNKNOWN, 0)
        _add_move(members[place], moves, tilts, place, tables, arms, work, tests)


@helper
def _foretold(ratio: float, visits: float, loyalty: float) -> float:
    """The chance that a row gave to a move, over its types' chance."""
    return max(ratio + loyalty, 0.2 * loyalty) / (visits + loyalty)


@helper
def _add_move(
    arm: int, moves: Moves, tilts: Floats, place: int, tables: Tables, arms: Arms, work: _Work, tests: Floats
) -> None:
    before, action, after = moves.before[arm], moves.action[arm], moves.after[arm]
    if before >= 0 and after >= 0:
        case = case_of(arms.pasts, arm, action, tables.layout)
        types, nearest = (
            softmax(log(get(tables.shares)) + evidence_of(arms.evidence, arm)),
            tables.nearest[before, case],
        )
        row = before * tables.layout.actions + nearest
        visits, typical = visits_of(arms.moves, arm, row), total(types * get(tables.chances, before, nearest, after))
        ratio = arms.moves[arm, row, after] / typical if tables.learned[case] else visits
        tests[place, 0], tests[place, 1], tests[place, 2] = nearest, visits, ratio
        loyal, stray = _foretold(ratio, visits, tables.loyalty[nearest]), _foretold(ratio, visits, _STRAY_LOYALTY)
        arms.straying[arm] = min(max(_STRAY_FADE * arms.straying[arm] + math.log(stray / loyal), -4.0), 8.0)
        arms.counts[arm, tables.layout.actions * before + action, after] += 1
        arms.moves[arm, row, after] += 1
        fill_chances(
            tables, before, case, tilt_of(tables, tilts, place, arms.pasts, arm, before, case), work.chances, 0
        )
        for following in range(len(tables.levels)):
            bend = get(work.chances, 0, following) - get(tables.chances, before, nearest, following)
            arms.moves[arm, row, following] -= total(types * bend)
        told = log(get(work.chances, 0, after)) * worth(tables, nearest, visits + 1)
        keep_evidence(evidence_of(arms.evidence, arm) + told, arms.evidence, arm)
    elif after == UNSEEN:
        if before != ABSENT:
            _foresee(tables, arms, arm, before, action, tilts, place, work)
        for state in range(len(tables.levels)):
            arms.beliefs[arm, state] = tables.starts[state] if before == ABSENT else work.rows[0, 1, state]
    arms.span[arm] += before != ABSENT
    advance(arms.pasts, arm, tables.levels[before] if before >= 0 else UNKNOWN, action)
