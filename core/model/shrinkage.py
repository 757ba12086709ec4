"""A Newton step for coefficients in blocks, where each block may well be nothing."""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.model.state import Slopes

_SCALES = np.array([0.0, 0.1, 0.4, 1.5])  # of a block's prior variance
_SCALE_CHANCES = np.array([0.0, 0.3, 0.4, 0.3])
_LEAST_SCALE = 1e-6
_ALIKE = 0.4


class Blocks(NamedTuple):
    """The usual prior: values = basis @ independent standard normals, with a basis that does not mix blocks."""

    basis: Floats  # [coefficient, coefficient]
    ends: Ints  # [block]: where each ends. Coefficients past the last block keep their prior whatever the data
    chances: Floats  # [block]: that it is not nothing
    cut: float  # the posterior chance under which a block gets the least scale
    least: Floats  # [block]: the least scale. At 0 the block is exactly nothing

    def blank(self) -> Slopes:
        scales, covariance = self.least.copy(), np.einsum("pr,qr->pq", self.basis, self.basis)
        return Slopes(np.zeros(len(self.basis)), scales, np.zeros(len(self.ends)), covariance)


def alike(count: int) -> Floats:
    """The prior correlation of one coefficient among so many actions, which shrinks each towards the others."""
    return np.asarray(_ALIKE + (1 - _ALIKE) * np.eye(count))


def newton_step(slopes: Slopes, blocks: Blocks, slope: Floats, curvature: Floats, nuisance: int = 0) -> Slopes:
    """From the log-likelihood's slope and curvature at `slopes.values`.

    The last `nuisance` of them belong to terms that another part of the fit will move; they are only allowed for.
    """
    size = len(slopes.values)
    if nuisance:
        share = np.linalg.solve(curvature[size:, size:] + np.eye(nuisance), curvature[size:, :size])
        slope = slope[:size] - np.einsum("np,n->p", share, slope[size:])
        curvature = curvature[:size, :size] - np.einsum("np,nq->pq", share, curvature[size:, :size])
    basis = blocks.basis
    information = product(basis.T.copy(), product(np.ascontiguousarray(curvature), basis))
    pull = np.einsum("pq,p->q", basis, slope + np.einsum("pq,q->p", curvature, slopes.values))
    variances = np.ones(size)
    usual = product(product(basis, _inverse(information, variances)), basis.T.copy())
    scales, chances = slopes.scales.copy(), np.empty(len(blocks.ends))
    _weigh_blocks(blocks, information, pull, scales, chances, variances)
    found = np.einsum("pq,q->p", _inverse(information, variances), pull) * (variances > _LEAST_SCALE)
    return Slopes(np.einsum("pq,q->p", basis, found), scales, chances, usual)


def _weigh_blocks(
    blocks: Blocks, information: Floats, pull: Floats, scales: Floats, chances: Floats, variances: Floats
) -> None:
    """Choose each block's scale in turn, with the other blocks free to move as far as their own scales allow."""
    variances[: blocks.ends[-1]] = np.repeat(scales.clip(_LEAST_SCALE), np.diff(blocks.ends, prepend=0))
    covariance = _inverse(information, variances)
    for block, end in enumerate(blocks.ends):
        own = slice(blocks.ends[block - 1] if block else 0, end)
        spreads, axes = np.linalg.eigh(covariance[own, own])
        across = np.einsum("pb,br->pr", covariance[:, own], axes / spreads)
        told, pulls = (1 / spreads - 1 / variances[own][0]).clip(0), np.einsum("pr,p->r", across, pull)
        doubt = 1 / (1 + _SCALES[:, None] * told)  # [candidate, axis]: the posterior variance over the prior's
        fits = (pulls**2 * _SCALES[:, None] * doubt + np.log(doubt)).sum(1) / 2
        odds = np.exp(fits - fits.max()) * np.where(
            _SCALES, blocks.chances[block] * _SCALE_CHANCES, 1 - blocks.chances[block]
        )
        odds, kept = odds / odds.sum(), 1 - doubt.mean(1)
        chances[block], share = 1 - odds[0], (odds * kept).sum()
        # The one scale that keeps as much of the estimate as the candidates do on average.
        scale = _SCALES[-1] * share / max(1 - share, 1e-12) * (1 - kept[-1]) / max(kept[-1], 1e-12)
        scales[block] = max(scale * (chances[block] > blocks.cut), blocks.least[block])
        variances[own] = max(scales[block], _LEAST_SCALE)
        covariance += np.einsum("pr,qr->pq", across * (1 / (told + 1 / variances[own]) - spreads), across)


def product(left: Floats, right: Floats) -> Floats:
    """Not BLAS, whose rounding may depend on its number of threads."""
    _add_product(left, right, found := np.zeros((left.shape[0], right.shape[1])))
    return found


@kernel
def _add_product(left: Floats, right: Floats, found: Floats) -> None:
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            factor = left[row, inner]
            if factor != 0:
                for column in range(right.shape[1]):
                    found[row, column] += factor * right[inner, column]


def _inverse(information: Floats, variances: Floats) -> Floats:
    """Of `information + 1 / variances` on the diagonal."""
    _invert(matrix := information + np.diag(1 / variances), np.empty(len(variances)))
    return matrix


@kernel
def _invert(matrix: Floats, top: Floats) -> None:
    """In place, by the sweep operator. `top` is room for one row."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot], 1e-12)
        matrix[pivot, pivot] = 1
        for column in range(size):
            top[column] = matrix[pivot, column] * scale
        for row in range(size):
            factor = matrix[row, pivot]
            matrix[row, pivot] = 0
            for column in range(size):
                matrix[row, column] -= factor * top[column]
        for column in range(size):
            matrix[pivot, column] = top[column]
