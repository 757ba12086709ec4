"""Reading an arm's window again under the latest model: its type, when it last changed, and what it teaches the cohort.

The type is hidden, and is drawn anew before each move with that step's hazard. So this is the forward-backward pass
of a hidden Markov model. The states in a gap are hidden too: a gap counts as one observation, at the move that ends it.
Move `t` goes from slot `t` of the window to slot `t + 1`.
"""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Floats, Ints
from nswhittle.core.kernels import by_reference, helper, kernel, stage
from nswhittle.core.lanes import Lanes, add, all_lanes, get, larger, log, put, room, softmax, total
from nswhittle.core.model.chances import (
    Model,
    evidence_of,
    fill_chances,
    keep_evidence,
    tilt_by,
    tilt_of,
    visits_of,
    worth,
)
from nswhittle.core.model.history import Window
from nswhittle.core.model.pasts import (
    NO_PAST,
    TREND_COUNT,
    UNKNOWN,
    advance,
    case_of,
    trends_of,
)
from nswhittle.core.model.state import WINDOW, Arms
from nswhittle.core.model.traits import TYPE_COUNT

LIVE = WINDOW - 16  # moves that a review leaves in the window; older slots only give the later ones their past
_TINY = 1e-20  # keeps products clear of subnormal numbers, which are slow
_SURE_OF_CHANGE = 300.0  # a Bayes factor


@by_reference
class Lessons(NamedTuple):
    """What the reviewed arms teach. The first two fields are given, and the review adds to the others."""

    arm_weights: Floats  # [place]; empty if nothing is to be taught
    move_weights: Floats  # [slot]
    seen: Floats  # [state, case, next_state, type]: moves
    expected: Floats  # the same, as the model expected them
    members: Floats  # [type]
    starts: Floats  # [state]
    odds: Floats  # [place, slot]: how much likelier the arm's data is if it changed just before that move
    likelihoods: Floats  # [place]: the log-likelihood of the arm's window, given its older moves
    by_arm: Floats  # [place, action, part, 2]: the log-likelihood's slope and curvature in a tilt
    by_slot: Floats  # [slot, action, part, 2]: the same, in a shift
    trend_slopes: Floats  # [trend]
    trend_curvatures: Floats  # [trend, trend]
    trend_sums: Floats  # [state, trend, 2]: weights, and weighted departures from the usual

    @classmethod
    def blank(cls, model: Model, arm_weights: Floats, move_weights: Floats) -> "Lessons":
        count, states = len(arm_weights), len(model.levels)
        shape = model.chances.shape if count else (0, 0, 0, 0)
        return cls(
            arm_weights.astype(np.float32),
            move_weights.astype(np.float32),
            np.zeros(shape, np.float32),
            np.zeros(shape, np.float32),
            np.zeros(TYPE_COUNT, np.float32),
            np.zeros(states),
            np.ones((count, WINDOW), np.float32),
            np.zeros(count),
            np.zeros((count, model.layout.actions, 2, 2)),
            np.zeros((WINDOW, model.layout.actions, 2, 2)),
            np.zeros(TREND_COUNT),
            np.zeros((TREND_COUNT, TREND_COUNT)),
            np.zeros((states, TREND_COUNT, 2)),
        )


@by_reference
class _Pass(NamedTuple):
    """Room for the work on one arm."""

    pasts: Floats  # [slot, item]
    cases: Ints  # [slot]
    chances: Floats  # [slot, next_state, type]
    beliefs: Floats  # [slot, state, type], given the last sighting
    likelihoods: Floats  # [slot, type]
    types: Floats  # [slot, type]: given the moves before, and in the end given all
    survival: Floats  # [slot]: the chance of no change since that move
    odds: Floats  # [slot]
    foretold: Floats  # [slot]: the move's chance, given those before
    later: Floats  # [2, state, type]
    bends: Floats  # [row, next_state, type]: what memory and tilts added to the expected moves
    logs: Floats  # [row + 1, type]: the last is for gaps


def review(window: Window, model: Model, arms: Arms, lessons: Lessons) -> None:
    """Renew what `arms` holds of the window's arms, and add to `lessons`."""
    states, rows = len(model.levels), len(model.given)
    pasts, (survival, odds, foretold) = np.empty((WINDOW, len(NO_PAST)), np.float32), np.empty((3, WINDOW), np.float32)
    (chances, beliefs), (likelihoods, types) = room(2, WINDOW, states), room(2, WINDOW)
    cases, later, bends, logs = np.empty(WINDOW, np.int64), room(2, states), room(rows, states), room(rows + 1)
    work = _Pass(pasts, cases, chances, beliefs, likelihoods, types, survival, odds, foretold, later, bends, logs)
    _review_arms(window, model, arms, lessons, work)


@kernel
def _review_arms(window: Window, model: Model, arms: Arms, lessons: Lessons, work: _Pass) -> None:
    for place in range(len(window.arms)):
        _review_arm(window, place, model, arms, lessons, work)


@stage
def _review_arm(window: Window, place: int, model: Model, arms: Arms, lessons: Lessons, work: _Pass) -> None:
    arm, first = window.arms[place], 0
    while first < WINDOW - 1 and window.states[place, first] == ABSENT:
        first += 1
    begin = max(first, arms.since[arm] - (window.step - WINDOW + 1))
    _weigh_moves(window, place, first, model, work)
    for row in range(len(work.logs) - 1):
        put(all_lanes(0), work.logs, row)
    before = softmax(
        log(get(model.shares))
        + _tempered(model, arms.old_moves, arm, 1.0, arms.old_moves, work)
        + evidence_of(arms.old_evidence, arm)
    )
    kept = _smooth(window.hazards, begin, before, get(model.shares), work)
    if len(lessons.arm_weights):
        _teach(window, place, first, begin, model, arms, lessons, work)
    _note_change(window, arm, begin, arms, work)
    _remember(window, place, begin, kept, model, arms, work)


@helper
def _support(state: int, state_count: int) -> range:
    return range(state, state + 1) if state >= 0 else range(state_count)


@helper
def _fill_move(window: Window, place: int, slot: int, state: int, model: Model, work: _Pass) -> None:
    case = work.cases[slot]
    tilt = tilt_of(model, window.tilts, place, work.pasts, slot, state, case)
    fill_chances(model, state, case, tilt + tilt_by(model, window.shifts, slot, state, case), work.chances, slot)


@stage
def _weigh_moves(window: Window, place: int, first: int, model: Model, work: _Pass) -> None:
    """Fill each slot's past, case and belief, and each move's likelihood under each type."""
    state_count, pasts, beliefs = len(model.levels), work.pasts, work.beliefs
    for item in range(len(NO_PAST)):
        pasts[first, item] = NO_PAST[item]
    for slot in range(first, WINDOW):
        now, action = window.states[place, slot], window.actions[place, slot]
        if now >= 0:
            put(all_lanes(1), beliefs, slot, now)
        elif slot == first or window.states[place, slot - 1] == ABSENT:
            for state in range(state_count):
                put(all_lanes(model.starts[state]), beliefs, slot, state)
        if slot == WINDOW - 1:
            break
        work.cases[slot] = case_of(pasts, slot, action, model.layout)
        after, likelihood = window.states[place, slot + 1], all_lanes(1)
        if now != ABSENT and after != ABSENT:
            for following in _support(after, state_count):
                put(all_lanes(_TINY), beliefs, slot + 1, following)
            for state in _support(now, state_count):
                _fill_move(window, place, slot, state, model, work)
                belief = get(beliefs, slot, state)
                for following in _support(after, state_count):
                    add(belief * get(work.chances, slot, following), beliefs, slot + 1, following)
            if after >= 0:
                likelihood = get(beliefs, slot + 1, after)
        put(likelihood, work.likelihoods, slot)
        for item in range(len(NO_PAST)):
            pasts[slot + 1, item] = pasts[slot, item]
        advance(pasts, slot + 1, model.levels[now] if now >= 0 else UNKNOWN, action)


@stage
def _smooth(hazards: Floats, begin: int, before: Lanes, shares: Lanes, work: _Pass) -> float:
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


@stage
def _teach(
    window: Window, place: int, first: int, begin: int, model: Model, arms: Arms, lessons: Lessons, work: _Pass
) -> None:
    """The E step. It runs backwards, so that each gap knows how it ended."""
    state_count, arm, later = len(model.levels), window.arms[place], work.later
    reach, newest, oldest = False, 0.0, -1
    for slot in range(WINDOW - 2, first - 1, -1):
        now, after = window.states[place, slot], window.states[place, slot + 1]
        if slot >= begin:
            lessons.odds[place, slot] = work.odds[slot]
            lessons.likelihoods[place] += math.log(work.foretold[slot])
        if now == ABSENT or after == ABSENT or after >= 0:
            reach = now != ABSENT and after >= 0 and slot >= begin
        if not reach:
            continue
        if after >= 0:
            weight = lessons.arm_weights[place] * lessons.move_weights[slot]
            put(get(work.types, slot) / get(work.likelihoods, slot) * weight, later, (slot + 1) % 2, after)
            if not newest:
                newest = weight
                add(get(work.types, slot) * weight, lessons.members)
        oldest = now if now >= 0 else after if after >= 0 else oldest
        for state in _support(now, state_count):
            _teach_move(window, place, slot, state, model, lessons, work)
    if oldest >= 0:
        lessons.starts[oldest] += lessons.arm_weights[place]
    types = get(work.types, begin) * (lessons.arm_weights[place] * lessons.move_weights[begin])
    for row in range(state_count * model.layout.actions):
        visits = visits_of(arms.old_moves, arm, row)
        if visits > 0:
            state, action = divmod(row, model.layout.actions)
            each = types * worth(model, action, visits)
            for following in range(state_count):
                add(each * arms.old_moves[arm, row, following], lessons.seen, state, action, following)
                expected = each * get(model.chances, state, action, following) * visits
                add(expected, lessons.expected, state, action, following)


@helper
def _teach_move(window: Window, place: int, slot: int, state: int, model: Model, lessons: Lessons, work: _Pass) -> None:
    state_count, case, belief = len(model.levels), work.cases[slot], get(work.beliefs, slot, state)
    if window.states[place, slot] < 0:
        _fill_move(window, place, slot, state, model, work)
    onward, went = all_lanes(0), all_lanes(0)
    for following in _support(window.states[place, slot + 1], state_count):
        way = get(work.chances, slot, following) * get(work.later, (slot + 1) % 2, following)
        onward += way
        went += way * model.direction[state, following]
        add(belief * way * model.learned[case], lessons.seen, state, case, following)
    put(onward, work.later, slot % 2, state)
    if not model.learned[case]:
        return
    visits, mean, square = belief * onward, all_lanes(0), all_lanes(0)
    for following in range(state_count):
        chance, direction = get(work.chances, slot, following), model.direction[state, following]
        add(visits * chance, lessons.expected, state, case, following)
        mean += chance * direction
        square += chance * (direction * direction)
    slope, curvature = total(belief * went - visits * mean), total(visits * (square - mean * mean))
    strength, level = model.strengths[state, case, 0], model.levels[state] - 0.5
    for action in range(model.layout.actions):
        if (size := 1.0 * model.strengths[state, case, action] if action else 1.0) != 0:
            for part, each in enumerate((size, size * level)):
                for kind, amount in enumerate((slope * each, curvature * each * each)):
                    lessons.by_arm[place, action, part, kind] += amount
                    lessons.by_slot[slot, action, part, kind] += amount
    trends = trends_of(work.pasts, slot, state, strength, model.usual)
    for trend in range(TREND_COUNT):
        lessons.trend_slopes[trend] += slope * trends[trend]
        for other in range(trend + 1):
            lessons.trend_curvatures[trend, other] += curvature * trends[trend] * trends[other]
        size = 1.0 * strength if trend == TREND_COUNT - 1 else 1.0
        lessons.trend_sums[state, trend, 0] += curvature * size * size * (trends[trend] != 0 or trend >= 3)
        lessons.trend_sums[state, trend, 1] += curvature * size * trends[trend]


@helper
def _tempered(model: Model, old_moves: Floats, arm: int, kept: float, moves: Floats, work: _Pass) -> Lanes:
    """The log-likelihood of each type: `work.logs` and the old moves, each row at the worth of its `moves`."""
    evidence = all_lanes(0)
    for state in range(len(model.levels)):
        for action in range(model.layout.actions):
            row = state * model.layout.actions + action
            logs = get(work.logs, row)
            for following in range(moves.shape[2]):
                count = old_moves[arm, row, following]
                if count != 0:
                    logs += get(model.logs, state, action, following) * (count * kept)
            evidence += logs * worth(model, action, visits_of(moves, arm, row))
    return evidence


@helper
def _note_change(window: Window, arm: int, begin: int, arms: Arms, work: _Pass) -> None:
    """Mark an arm whose own moves show a change since the last one marked."""
    start = max(begin, arms.changed_at[arm] - (window.step - WINDOW + 1))
    if start < WINDOW - 1:
        expected = 1.0
        for slot in range(start + 1, WINDOW - 1):
            expected *= 1 - window.hazards[slot]
        if (1 - work.survival[start]) * expected > _SURE_OF_CHANGE * work.survival[start] * (1 - expected) > 0:
            arms.changed_at[arm] = window.step


@stage
def _remember(window: Window, place: int, begin: int, kept: float, model: Model, arms: Arms, work: _Pass) -> None:
    """Renew the arm's moves and evidence, and fold those that are about to leave the window into the old ones."""
    arm, edge = window.arms[place], max(begin, WINDOW - 1 - LIVE)
    if edge > begin:
        whole = work.survival[edge - 1]
        span = _tally(window, place, begin, edge, kept / whole, 1 / whole, arms.old_moves, model, arms, work)
        arms.old_span[arm], arms.since[arm], kept = span, edge + window.step - WINDOW + 1, whole
        keep_evidence(get(work.logs, len(work.logs) - 1), arms.old_evidence, arm)
    arms.span[arm] = _tally(window, place, edge, WINDOW - 1, kept, 1.0, arms.moves, model, arms, work)
    evidence = _tempered(model, arms.old_moves, arm, kept, arms.moves, work) + get(work.logs, len(work.logs) - 1)
    keep_evidence(evidence, arms.evidence, arm)
    if window.states[place, WINDOW - 1] == UNSEEN:
        types = softmax(log(get(model.shares)) + evidence)
        for state in range(len(model.levels)):
            arms.beliefs[arm, state] = total(types * get(work.beliefs, WINDOW - 1, state))


@stage
def _tally(
    window: Window,
    place: int,
    begin: int,
    end: int,
    kept: float,
    scale: float,
    moves: Floats,
    model: Model,
    arms: Arms,
    work: _Pass,
) -> float:
    """Fill moves[arm] and `work.logs` from the old moves and these slots. Returns the steps that they stand for."""
    arm, state_count = window.arms[place], len(model.levels)
    span, gaps = kept * arms.old_span[arm], evidence_of(arms.old_evidence, arm) * kept
    for row in range(state_count * model.layout.actions):
        put(all_lanes(0), work.logs, row)
        for following in range(state_count):
            old = arms.old_moves[arm, row, following] * kept
            moves[arm, row, following] = old if abs(old) > 1e-6 else 0
            put(all_lanes(0), work.bends, row, following)
    for slot in range(begin, end):
        now, after, weight = window.states[place, slot], window.states[place, slot + 1], work.survival[slot] * scale
        span += weight
        if now == ABSENT or after < 0 or weight < 1e-6:
            continue
        logs = log(get(work.likelihoods, slot)) * weight
        if now < 0:
            gaps += logs
            continue
        action, types = model.nearest[now, work.cases[slot]], get(work.types, slot) * weight
        row = now * model.layout.actions + action
        add(logs, work.logs, row)
        moves[arm, row, after] += weight
        for following in range(state_count):
            bend = get(work.chances, slot, following) - get(model.chances, now, action, following)
            add(types * bend, work.bends, row, following)
    for row in range(state_count * model.layout.actions):
        for following in range(state_count):
            moves[arm, row, following] -= total(get(work.bends, row, following))
    put(gaps, work.logs, len(work.logs) - 1)
    return float(span)
