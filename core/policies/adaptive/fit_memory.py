"""How strong an activation is in each case, and how the past tilts a row: the curves, and their M step.

    strength = late[lag] + action * (fresh + repeat[lag]) * (1 + wavering[half, pair])

`fresh` is 1 and the rest is 0 where there is no memory. A type's strength departs from the plain action by the same
amount times its proneness, which is linear in its traits.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nswhittle.core.arrays import ACTION_COUNT, Floats
from nswhittle.core.kernels import kernel
from nswhittle.core.policies.adaptive.review import PART_COUNT, Lessons
from nswhittle.core.policies.adaptive.shrinkage import Blocks, newton_step
from nswhittle.core.policies.adaptive.situations import PAIR_COUNT, Layout
from nswhittle.core.policies.adaptive.state import Cohort, Memory
from nswhittle.core.policies.adaptive.traits import TRAITS

_USUAL_PRONENESS = np.array([0, 0, 0, 0, 0.25])
_LONGEST_MOVE = 0.4
_CHANCE, _CUT = 0.25, 0.4
# Types can pass for memory, and a fit that is held at "none" never finds otherwise. So lags always get some room.
_LEAST_SCALES = np.array([0.06, 0.03, 0])
TREND_BLOCKS = Blocks(
    np.diag([0.7, 0.5, 1.5, 0.15, 0.2]), np.array([2, 3, 4, 5]), np.array([0.6, 0.6, 0.1, 0.1]), 0.65, np.zeros(4)
)


class Curves(NamedTuple):
    """How the coefficients make each case's strength. Each design is [state, case, coefficient]."""

    blocks: Blocks
    action: Floats  # [case]
    late: Floats
    now: Floats
    wavering: Floats

    @property
    def lag_count(self) -> int:
        return int(self.blocks.ends[0])

    def fresh(self, values: Floats) -> Floats:
        """[case]: the strength that the action has with no recent past."""
        return np.asarray(self.action * (1 + values[self.lag_count] * (np.arange(len(self.action)) >= ACTION_COUNT)))


@cache
def curves_of(layout: Layout, halves: tuple[bool, ...]) -> Curves:
    """The coefficients are `repeat` by lag; `fresh` - 1 and `late` by lag; `wavering`; and the proneness."""
    lags, size = max(layout.lags - 1, 1), 2 * PAIR_COUNT
    fading = np.triu(np.ones((lags, lags))) * 0.45 * 0.8 ** np.arange(lags)  # a random walk that ends at nothing
    moved = np.append(-0.5, 0.35 * 0.6 ** np.arange(lags))  # part of the effect comes later, not at once
    lasting = block_diag(0.02, 0.4 * fading @ fading.T + np.diag(0.06 * 0.6 ** np.arange(lags)))
    late = np.linalg.cholesky(np.outer(moved, moved) + lasting)
    good_before = np.array([-1, 0, 0, 1])
    wavering = np.linalg.cholesky(
        np.kron(np.eye(2), 0.2 * np.outer(good_before, good_before) + 0.03 * np.eye(PAIR_COUNT))
    )
    basis = block_diag(fading, late, wavering, 0.25 * np.eye(len(TRAITS)))
    blocks = Blocks(basis, np.cumsum([lags, lags + 1, size]), np.full(3, _CHANCE), _CUT, _LEAST_SCALES)
    designs = np.zeros((3, len(halves), layout.case_count, len(basis)))
    for case in range(ACTION_COUNT, layout.case_count):
        lag, pair = divmod(case // ACTION_COUNT - 1, layout.pairs)
        designs[1, :, case, lags] = 1
        if lag < layout.lags - 1:
            designs[0, :, case, lags + 1 + lag] = designs[1, :, case, lag] = 1
        if pair < layout.pairs - 1:
            designs[2, range(len(halves)), case, 2 * lags + 1 + PAIR_COUNT * np.array(halves) + pair] = 1
    return Curves(blocks, np.arange(layout.case_count) % 2.0, *designs)


def blank_memory(curves: Curves) -> Memory:
    usual = np.tile([0.5, 0.5, 0.5, 0, 0], (len(curves.late), 1))
    return Memory(curves.blocks.blank(), TREND_BLOCKS.blank(), usual)


def strengths_of(curves: Curves, values: Floats) -> tuple[Floats, Floats]:
    """The strength[state, case] in the average type, and strengths[state, case, type]."""
    late, now, wavering = (np.einsum("scp,p->sc", design, values) for design in curves[2:])
    shared = late + curves.action * (1 + now) * (1 + wavering)
    fresh = curves.fresh(values)
    return shared, fresh[:, None] + (shared - fresh)[..., None] * _proneness(values)


def _proneness(values: Floats) -> Floats:
    return np.asarray(1 + np.einsum("t,tk->k", _USUAL_PRONENESS + values[-len(TRAITS) :], TRAITS))


def fit_curves(memory: Memory, curves: Curves, lessons: Lessons, logs: Floats, direction: Floats) -> None:
    """One Gauss-Newton step. logs[state, action, next_state, type] are the types' plain rows."""
    values, expected = memory.curves.values, lessons.expected
    effect, surprise, visits = logs[:, 1] - logs[:, 0], lessons.seen - expected, expected.sum(2) + np.float32(1e-20)
    direction = direction.astype(np.float32)
    effect_mean = np.einsum("scnk,snk->sck", expected, effect) / visits
    direction_mean = np.einsum("scnk,sn->sck", expected, direction) / visits
    slope, tilt_slope = np.einsum("scnk,snk->sck", surprise, effect), np.einsum("scnk,sn->sc", surprise, direction)
    curvature = (np.einsum("scnk,snk->sck", expected, effect**2) - visits * effect_mean**2).clip(0)
    cross = np.einsum("scnk,snk->sck", expected, effect * direction[..., None]) - visits * effect_mean * direction_mean
    tilt_curvature = np.einsum("scnk,sn->sc", expected, direction**2) - (visits * direction_mean**2).sum(2)

    # Each coefficient moves a case's log-chances in one of a few ways: by its effect times some function of the type,
    # or along the direction. The plain rows' own moves are allowed for as a scale and two tilts in each state.
    ways = np.vstack([_proneness(values), np.ones(TRAITS.shape[1]), TRAITS])
    states, cases = tilt_slope.shape
    pull = np.concatenate([np.einsum("sck,wk->scw", slope, ways), tilt_slope[..., None]], 2)
    information = np.empty((states, cases, len(ways) + 1, len(ways) + 1))
    information[..., :-1, :-1] = np.einsum("sck,wvk->scwv", curvature, (ways[:, None] * ways).astype(np.float32))
    information[..., :-1, -1] = information[..., -1, :-1] = np.einsum("sck,wk->scw", cross, ways)
    information[..., -1, -1] = tilt_curvature.clip(0)

    shared = strengths_of(curves, values)[0]
    now, wavering = (1 + np.einsum("scp,p->sc", design, values)[..., None] for design in curves[3:])
    design = np.zeros((states, cases, len(ways) + 1, len(values) + 3 * states))
    design[:, :, 0, : len(values)] = curves.late + curves.action[:, None] * (
        curves.now * wavering + curves.wavering * now
    )
    design[:, :, range(2, len(ways)), range(len(values) - len(TRAITS), len(values))] = (shared - curves.fresh(values))[
        ..., None
    ]
    for state in range(states):
        place = len(values) + 3 * state
        design[state, :, 1, place], design[state, :, -1, place + 1], design[state, :, -1, place + 2] = (
            shared[state],
            1,
            shared[state],
        )
    design[:, :ACTION_COUNT] = 0  # the plain cases hold old moves, which no longer say when they were made
    total_slope, total_curvature = _summed(
        design.reshape(-1, *design.shape[2:]),
        pull.reshape(-1, len(ways) + 1),
        information.reshape(-1, len(ways) + 1, len(ways) + 1),
    )
    memory.curves = newton_step(memory.curves, curves.blocks, total_slope, total_curvature, 3 * states)
    move = memory.curves.values - values
    memory.curves.values = values + move * min(1, _LONGEST_MOVE / (abs(move).max() + 1e-30))


@kernel
def _summed(design: Floats, pull: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The chain rule over cells, for a sparse design[cell, way, coefficient]."""
    size = design.shape[2]
    slope, curvature, ways, places = (
        np.zeros(size),
        np.zeros((size, size)),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
    )
    for cell in range(len(design)):
        count = 0
        for way in range(design.shape[1]):
            for place in range(size):
                if design[cell, way, place] != 0:
                    ways[count], places[count], count = way, place, count + 1
        for one in range(count):
            factor = design[cell, ways[one], places[one]]
            slope[places[one]] += factor * pull[cell, ways[one]]
            for other in range(count):
                curvature[places[one], places[other]] += (
                    factor * design[cell, ways[other], places[other]] * information[cell, ways[one], ways[other]]
                )
    return slope, curvature


def fix_scale(cohort: Cohort, curves: Curves) -> None:
    """Strengths times any number, and effects over it, fit as well. Keep a lone activation's strongest at 1."""
    lags, values, types = curves.lag_count, cohort.memory.curves.values, cohort.types
    values[lags] += 1
    strongest = values[lags + abs(values[lags : 2 * lags + 1]).argmax()]
    values[: 2 * lags + 1] /= strongest
    values[lags] -= 1
    strongest = np.clip(strongest, -1, 1)  # effects are left to grow by their own fit, or they could grow without end
    types.loadings[:, :, 1] = types.loadings[:, :, 0] + strongest * (types.loadings[:, :, 1] - types.loadings[:, :, 0])
    for tilts in cohort.features.slopes.values.reshape(-1, PART_COUNT), cohort.features.groups:
        tilts[:, PART_COUNT // 2 :] *= strongest
    cohort.memory.trends.values[-1] *= strongest


def fit_trends(memory: Memory, lessons: Lessons) -> None:
    """One Newton step for the trends' slopes, and what is now usual."""
    weights, departures = lessons.trend_sums.transpose(2, 0, 1)
    curvature = lessons.trend_curvatures + np.tril(lessons.trend_curvatures, -1).T
    memory.usual = memory.usual + departures / (weights + 0.1)
    if (departures**2 / (weights + 0.1)).sum() < 0.1 * np.trace(curvature):  # or the slopes would stand in for the rows
        memory.trends = newton_step(memory.trends, TREND_BLOCKS, lessons.trend_slopes, curvature)
