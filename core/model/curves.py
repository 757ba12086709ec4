"""How strong each action is in each case.

    the action taken:  (fresh[action] + repeat[lag]) × (1 + wavering[half, pair])
    the last action:   late[last action, lag]

Each action has its own `repeat` for when it follows itself, and one more curve serves any action after another. With no
memory `fresh` is 1 and the rest is 0. What memory adds is multiplied by the type's proneness, which is linear in its
traits.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.model.pasts import PAIR_COUNT, Layout
from nswhittle.core.model.shrinkage import Blocks, alike
from nswhittle.core.model.traits import PRONENESS, TRAITS

_PRONENESS_SPREAD = 0.25
_CHANCE, _CUT = 0.25, 0.4
# Types can pass for memory, and a fit that is held at "none" never finds otherwise. So lags always get some room.
_LEAST_SCALES = np.array([0.06, 0.03, 0])


class Curves(NamedTuple):
    """Where the coefficients stand, and how they make each case's strengths. Each design is [..., coefficient]."""

    blocks: Blocks
    repeats: Ints  # [action - 1, lag]
    courses: Ints  # [action - 1, 1 + lag]: `fresh` less 1, and then `late`
    waverings: Ints  # [half, pair]
    taken: Floats  # [case, action]: 1 for the action taken, unless it is rest
    last: Floats  # [case, action]: 1 for the last action, while it is remembered
    learned: Bools  # [case]
    fresh: Floats  # [case, coefficient]
    now: Floats  # [case, coefficient]
    late: Floats  # [case, coefficient]
    wavering: Floats  # [state, case, coefficient]


class Strengths(NamedTuple):
    """Of each action's effect. An arm's are `fresh + its proneness × added`."""

    fresh: Floats  # [case, action]
    added: Floats  # [state, case, action]
    proneness: Floats  # [type]

    def parts(self) -> Floats:
        """[state, case, action, type]: the weight of each plain row, rest's too, in a case's log-chances."""
        fresh, added = self.fresh.astype(np.float32), self.added.astype(np.float32)
        fresh[:, 0], added[..., 0] = 1 - fresh.sum(1), -added.sum(2)
        return fresh[..., None] + added[..., None] * self.proneness.astype(np.float32)


def _blocks(several: int, lags: int) -> Blocks:
    fading = np.triu(np.ones((lags, lags))) * 0.45 * 0.8 ** np.arange(lags)  # a random walk that ends at nothing
    moved = np.append(-0.5, 0.35 * 0.6 ** np.arange(lags))  # part of the effect comes later, not at once
    lasting = block_diag(0.02, 0.4 * fading @ fading.T + np.diag(0.06 * 0.6 ** np.arange(lags)))
    good_before = np.array([-1, 0, 0, 1])
    covariances = (
        np.kron(alike(several + (several > 1)), fading @ fading.T),
        np.kron(alike(several), np.outer(moved, moved) + lasting),
        np.kron(np.eye(2), 0.2 * np.outer(good_before, good_before) + 0.03 * np.eye(PAIR_COUNT)),
    )
    basis = block_diag(*map(np.linalg.cholesky, covariances), _PRONENESS_SPREAD * np.eye(len(TRAITS)))
    return Blocks(basis, np.cumsum([len(each) for each in covariances]), np.full(3, _CHANCE), _CUT, _LEAST_SCALES)


@cache
def curves_of(layout: Layout, halves: tuple[bool, ...], known: tuple[int, ...]) -> Curves:
    """halves[state]: whether it is in the better half. `known` are the actions whose outcome the user has given."""
    several, lags = layout.actions - 1, max(layout.lags, 1)
    blocks, cases = _blocks(several, lags), np.arange(layout.case_count)
    repeats, courses, waverings = np.split(np.arange(blocks.ends[-1]), blocks.ends[:-1])
    repeats, courses, waverings = repeats.reshape(-1, lags), courses.reshape(several, -1), waverings.reshape(2, -1)
    taken, last = np.eye(layout.actions)[cases % layout.actions], np.zeros((len(cases), layout.actions))
    taken[:, 0], learned = 0, ~np.isin(cases % layout.actions, known)
    fresh, now, late = np.zeros((3, len(cases), len(blocks.basis)))
    wavering = np.zeros((len(halves), *now.shape))
    for case in cases[learned & (cases >= layout.actions)]:
        action, (recency, pair) = case % layout.actions, divmod(case // layout.actions - 1, layout.pairs)
        lag, before = recency // several, recency % several + 1
        if lag < layout.lags and before not in known:
            last[case, before] = late[case, courses[before - 1, 1 + lag]] = 1
        if action and layout.lags:
            fresh[case, courses[action - 1, 0]] = 1
        if action and lag < layout.lags:
            now[case, repeats[action - 1 if action == before else -1, lag]] = 1
        if action and pair < layout.pairs - 1:
            wavering[range(len(halves)), case, waverings[np.array(halves, int), pair]] = 1
    return Curves(
        blocks, repeats[:several], courses, waverings, taken, last, learned, fresh, now + fresh, late, wavering
    )


def strengths_of(curves: Curves, values: Floats) -> Strengths:
    designs = curves.fresh, curves.now, curves.late, curves.wavering
    fresh, now, late, wavering = (np.einsum("...p,p->...", design, values) for design in designs)
    added = ((1 + now) * (1 + wavering) - 1 - fresh)[..., None] * curves.taken + late[:, None] * curves.last
    loadings = values[-len(TRAITS) :] + _PRONENESS_SPREAD * (np.arange(len(TRAITS)) == PRONENESS)
    return Strengths((1 + fresh)[:, None] * curves.taken, added, 1 + np.einsum("t,tk->k", loadings, TRAITS))
