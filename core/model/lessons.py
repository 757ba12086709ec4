"""The E step: what one arm's smoothed window teaches the cohort."""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats
from nswhittle.core.kernels import by_reference, helper, stage
from nswhittle.core.lanes import add, all_lanes, get, put, total
from nswhittle.core.model.chances import (
    Tables,
    visits_of,
    worth,
)
from nswhittle.core.model.history import Window
from nswhittle.core.model.pasts import (
    TREND_COUNT,
    trends_of,
)
from nswhittle.core.model.smoothing import Pass, belief_in, fill_move, support
from nswhittle.core.model.state import WINDOW, Arms
from nswhittle.core.model.traits import TYPE_COUNT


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
    def blank(cls, tables: Tables, arm_weights: Floats, move_weights: Floats) -> "Lessons":
        count, states = len(arm_weights), len(tables.levels)
        shape = tables.chances.shape if count else (0, 0, 0, 0)
        return cls(
            arm_weights.astype(np.float32),
            move_weights.astype(np.float32),
            np.zeros(shape, np.float32),
            np.zeros(shape, np.float32),
            np.zeros(TYPE_COUNT, np.float32),
            np.zeros(states),
            np.ones((count, WINDOW), np.float32),
            np.zeros(count),
            np.zeros((count, tables.layout.actions, 2, 2)),
            np.zeros((WINDOW, tables.layout.actions, 2, 2)),
            np.zeros(TREND_COUNT),
            np.zeros((TREND_COUNT, TREND_COUNT)),
            np.zeros((states, TREND_COUNT, 2)),
        )


@stage
def teach(
    window: Window, place: int, first: int, begin: int, tables: Tables, arms: Arms, lessons: Lessons, work: Pass
) -> None:
    """The E step. It runs backwards, so that each gap knows how it ended."""
    state_count, arm, later = len(tables.levels), window.arms[place], work.later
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
        for state in support(now, state_count):
            _teach_move(window, place, slot, state, tables, lessons, work)
    if oldest >= 0:
        lessons.starts[oldest] += lessons.arm_weights[place]
    types = get(work.types, begin) * (lessons.arm_weights[place] * lessons.move_weights[begin])
    for row in range(state_count * tables.layout.actions):
        visits = visits_of(arms.old_moves, arm, row)
        if visits > 0:
            state, action = divmod(row, tables.layout.actions)
            each = types * worth(tables, action, visits)
            for following in range(state_count):
                add(each * arms.old_moves[arm, row, following], lessons.seen, state, action, following)
                expected = each * get(tables.chances, state, action, following) * visits
                add(expected, lessons.expected, state, action, following)


@helper
def _teach_move(
    window: Window, place: int, slot: int, state: int, tables: Tables, lessons: Lessons, work: Pass
) -> None:
    state_count, case, belief = len(tables.levels), work.cases[slot], belief_in(window, place, slot, state, work)
    if window.states[place, slot] < 0:
        fill_move(window, place, slot, state, tables, work)
    onward, went = all_lanes(0), all_lanes(0)
    for following in support(window.states[place, slot + 1], state_count):
        way = get(work.chances, slot, following) * get(work.later, (slot + 1) % 2, following)
        onward += way
        went += way * tables.direction[state, following]
        add(belief * way * tables.learned[case], lessons.seen, state, case, following)
    put(onward, work.later, slot % 2, state)
    if not tables.learned[case]:
        return
    visits, mean, square = belief * onward, all_lanes(0), all_lanes(0)
    for following in range(state_count):
        chance, direction = get(work.chances, slot, following), tables.direction[state, following]
        add(visits * chance, lessons.expected, state, case, following)
        mean += chance * direction
        square += chance * (direction * direction)
    slope, curvature = total(belief * went - visits * mean), total(visits * (square - mean * mean))
    strength, level = tables.strengths[state, case, 0], tables.levels[state] - 0.5
    for action in range(tables.layout.actions):
        if (size := 1.0 * tables.strengths[state, case, action] if action else 1.0) != 0:
            for part, each in enumerate((size, size * level)):
                for kind, amount in enumerate((slope * each, curvature * each * each)):
                    lessons.by_arm[place, action, part, kind] += amount
                    lessons.by_slot[slot, action, part, kind] += amount
    trends = trends_of(work.pasts, slot, state, strength, tables.usual)
    for trend in range(TREND_COUNT):
        lessons.trend_slopes[trend] += slope * trends[trend]
        for other in range(trend + 1):
            lessons.trend_curvatures[trend, other] += curvature * trends[trend] * trends[other]
        size = 1.0 * strength if trend == TREND_COUNT - 1 else 1.0
        lessons.trend_sums[state, trend, 0] += curvature * size * size * (trends[trend] != 0 or trend >= 3)
        lessons.trend_sums[state, trend, 1] += curvature * size * trends[trend]
