"""The M step for memory: the curves of the actions' strengths, and the trends by which the past tilts a row."""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import by_reference, kernel, stage
from nswhittle.core.lanes import add, all_lanes, get, put, room, total
from nswhittle.core.model.curves import Curves, strengths_of
from nswhittle.core.model.lessons import Lessons
from nswhittle.core.model.shrinkage import Blocks, newton_step
from nswhittle.core.model.state import Common, Memory
from nswhittle.core.model.traits import TRAITS, TYPE_COUNT

_LONGEST_MOVE = 0.4
_LEAN = 1.3  # in log-odds
# The ways in which a coefficient moves a case: along the direction; by the effect of the action taken, or of the last
# one, in all types alike or by their proneness; and then by all that memory adds, with a way for each trait.
_TILT, _TAKEN, _LAST, _TAKEN_PRONE, _LAST_PRONE, _TRAITS = range(6)
TREND_BLOCKS = Blocks(
    np.diag([0.7, 0.5, 1.5, 0.15, 0.2]), np.array([2, 3, 4, 5]), np.array([0.6, 0.6, 0.1, 0.1]), 0.65, np.zeros(4)
)


def blank_memory(curves: Curves) -> Memory:
    usual = np.tile([0.5, 0.5, 0.5, 0, 0], (len(curves.wavering), 1))
    return Memory(curves.blocks.blank(), TREND_BLOCKS.blank(), usual)


def fit_curves(memory: Memory, curves: Curves, lessons: Lessons, logs: Floats, direction: Floats) -> None:
    """One Gauss-Newton step. logs[state, action, next_state, type] are the types' plain rows.

    A coefficient moves a case's log-chances in a few ways, each a mix of the actions' effects and the direction, times
    some function of the type. The plain rows' own moves are allowed for, as a scale and a tilt for each row.
    """
    values, actions = memory.curves.values, logs.shape[1]
    strengths, size, own = strengths_of(curves, values), len(values), 2 * actions - 1
    shared = strengths.fresh + strengths.added
    vectors = logs - logs[:, :1]
    vectors[:, 0] = direction[..., None]
    by_type = np.vstack([np.ones((3, TYPE_COUNT)), strengths.proneness, strengths.proneness, TRAITS])
    mixes = np.zeros((*shared.shape[:2], len(by_type), actions))
    mixes[:, :, _TILT, 0], mixes[:, :, _TRAITS:] = 1, strengths.added[:, :, None]
    mixes[:, :, [_TAKEN, _TAKEN_PRONE]], mixes[:, :, [_LAST, _LAST_PRONE]] = curves.taken[:, None], curves.last[:, None]
    # An effect that comes late looks at first like a slight harm, and a negative late strength would fit that as well.
    # It would also stop the trials that could tell the two apart. So the search leans towards an effect that helps.
    mixes[:, :, _LAST_PRONE, 0] = _LEAN

    now, wavering = (1 + np.einsum("...p,p->...", each, values)[..., None] for each in (curves.now, curves.wavering))
    design = np.zeros((*mixes.shape[:3], size + own), np.float32)
    design[:, :, _TAKEN, :size], design[:, :, _LAST_PRONE, :size] = curves.fresh, curves.late
    design[:, :, _TAKEN_PRONE, :size] = curves.now * wavering + curves.wavering * now - curves.fresh
    design[:, :, range(_TRAITS, len(by_type)), range(size - len(TRAITS), size)] = strengths.added.any(2, keepdims=True)
    design[:, :, _TILT, size], design[:, :, _TILT, size + 1 : size + actions] = 1, shared[..., 1:]
    design[:, :, _TAKEN, size + actions :] = (shared * curves.taken)[..., 1:]
    design[:, :, _LAST, size + actions :] = (shared * curves.last * (1 - curves.taken))[..., 1:]
    design[:, :actions] = 0  # the plain cases hold old moves, which no longer say when they were made

    slopes, curvatures = _summed(design, mixes.astype(np.float32), by_type.astype(np.float32), vectors, lessons)
    share = np.linalg.solve(curvatures[:, size:, size:] + np.eye(own), curvatures[:, size:, :size])
    slope = slopes[:, :size].sum(0) - np.einsum("snp,sn->p", share, slopes[:, size:])
    curvature = curvatures[:, :size, :size].sum(0) - np.einsum("snp,snq->pq", share, curvatures[:, size:, :size])
    memory.curves = newton_step(memory.curves, curves.blocks, slope, curvature)
    move = memory.curves.values - values
    memory.curves.values = values + move * min(1, _LONGEST_MOVE / (abs(move).max() + 1e-30))


@by_reference
class _Ways(NamedTuple):
    """The ways in which a coefficient can move a case's log-chances, and room for the work on one case."""

    mixes: Floats  # [state, case, way, vector]
    by_type: Floats  # [way, type]
    vectors: Floats  # [state, vector, next_state, type]
    moved: Floats  # [way, next_state, type]
    pull: Floats  # [way]: the log-likelihood's slope
    information: Floats  # [way, way]
    cells: Ints  # [cell, 2]: the way and the coefficient of each cell of the design that is not 0


def _summed(design: Floats, mixes: Floats, by_type: Floats, vectors: Floats, lessons: Lessons) -> tuple[Floats, Floats]:
    """Each state's slope and curvature, by the chain rule over its cases, for a sparse design[state, case, way, :]."""
    states, _, count, size = design.shape
    work = room(count, states), np.empty(count), np.empty((count, count)), np.empty((count * size, 2), np.int64)
    slopes, curvatures = np.zeros((states, size)), np.zeros((states, size, size))
    _add_cases(design, _Ways(mixes, by_type, vectors, *work), lessons, slopes, curvatures)
    return slopes, curvatures


@kernel
def _add_cases(design: Floats, ways: _Ways, lessons: Lessons, slopes: Floats, curvatures: Floats) -> None:
    states, cases, way_count, size = design.shape
    cells = ways.cells
    for state in range(states):
        for case in range(cases):
            if total(get(lessons.expected, state, case, state)) == 0:
                continue
            _weigh_ways(state, case, ways, lessons)
            count = 0
            for way in range(way_count):
                for place in range(size):
                    if design[state, case, way, place] != 0:
                        cells[count, 0], cells[count, 1], count = way, place, count + 1
            for one in range(count):
                way, place = cells[one, 0], cells[one, 1]
                factor = design[state, case, way, place]
                slopes[state, place] += factor * ways.pull[way]
                for other in range(count):
                    both = factor * design[state, case, cells[other, 0], cells[other, 1]]
                    curvatures[state, place, cells[other, 1]] += both * ways.information[way, cells[other, 0]]


@stage
def _weigh_ways(state: int, case: int, ways: _Ways, lessons: Lessons) -> None:
    """Fill one case's `pull` and `information`."""
    vectors, moved = ways.vectors, ways.moved
    for way in range(len(moved)):
        mean, visits, slope = all_lanes(0), all_lanes(1e-20), all_lanes(0)
        for following in range(len(vectors)):
            move, expected = all_lanes(0), get(lessons.expected, state, case, following)
            for action in range(vectors.shape[1]):
                move += get(vectors, state, action, following) * ways.mixes[state, case, way, action]
            move *= get(ways.by_type, way)
            put(move, moved, way, following)
            mean, visits = mean + move * expected, visits + expected
            slope += move * (get(lessons.seen, state, case, following) - expected)
        ways.pull[way] = total(slope)
        for following in range(len(vectors)):
            add(0 - mean / visits, moved, way, following)
        for other in range(way + 1):
            both = all_lanes(0)
            for following in range(len(vectors)):
                expected = get(lessons.expected, state, case, following)
                both += expected * get(moved, way, following) * get(moved, other, following)
            ways.information[way, other] = ways.information[other, way] = total(both)


def fix_scale(cohort: Common, curves: Curves) -> None:
    """Strengths times any number, and an effect over it, fit as well. Keep each lone action's strongest at 1."""
    values, loadings, features = cohort.memory.curves.values, cohort.types.loadings, cohort.features
    for action, (course, repeat) in enumerate(zip(curves.courses, curves.repeats, strict=True), 1):
        if not curves.learned[action]:
            continue
        values[course[0]] += 1
        strongest = values[course[abs(values[course]).argmax()]]
        values[[*course, *repeat]] /= strongest
        values[course[0]] -= 1
        strongest = np.clip(strongest, -1, 1)  # effects are left to grow by their own fit, or they could never stop
        loadings[:, :, action] = loadings[:, :, 0] + strongest * (loadings[:, :, action] - loadings[:, :, 0])
        for tilts in features.slopes.values, features.groups, cohort.changes.shifts:
            tilts.reshape(-1, loadings.shape[2], 2)[:, action] *= strongest
        cohort.memory.trends.values[-1] *= 1 + (strongest - 1) / len(curves.courses)


def fit_trends(memory: Memory, lessons: Lessons) -> None:
    """One Newton step for the trends' slopes, and what is now usual."""
    weights, departures = lessons.trend_sums.transpose(2, 0, 1)
    curvature = lessons.trend_curvatures + np.tril(lessons.trend_curvatures, -1).T
    memory.usual = memory.usual + departures / (weights + 0.1)
    if (departures**2 / (weights + 0.1)).sum() < 0.1 * np.trace(curvature):  # or the slopes would stand in for the rows
        memory.trends = newton_step(memory.trends, TREND_BLOCKS, lessons.trend_slopes, curvature)
