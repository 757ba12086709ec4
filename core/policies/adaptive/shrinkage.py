"""A Newton step for coefficients in blocks, where each block may well be nothing."""

import math
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.policies.adaptive.state import Slopes

_SCALES = np.array([0.0, 0.1, 0.4, 1.5])  # of a block's prior variance
_SCALE_CHANCES = np.array([0.0, 0.3, 0.4, 0.3])
_LEAST_SCALE = 1e-6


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
    information = _product(basis.T.copy(), _product(np.ascontiguousarray(curvature), basis))
    pull = np.einsum("pq,p->q", basis, slope + np.einsum("pq,q->p", curvature, slopes.values))
    scales, chances, variances = slopes.scales.copy(), np.empty(len(blocks.ends)), np.ones(size)
    usual = _product(_product(basis, _inverse(information, variances)[0]), basis.T.copy())
    _weigh_blocks(blocks, information, pull, scales, chances, variances)
    found = np.einsum("pq,q->p", _inverse(information, variances)[0], pull) * (variances > _LEAST_SCALE)
    return Slopes(np.einsum("pq,q->p", basis, found), scales, chances, usual)


@kernel
def _weigh_blocks(
    blocks: Blocks, information: Floats, pull: Floats, scales: Floats, chances: Floats, variances: Floats
) -> None:
    """Choose each block's scale in turn, with the other blocks free to move as far as their own scales allow."""
    for block in range(len(scales)):
        for place in range(blocks.ends[block - 1] if block else 0, blocks.ends[block]):
            variances[place] = max(scales[block], _LEAST_SCALE)
    logs, kept = np.empty(len(_SCALES)), np.empty(len(_SCALES))
    for block in range(len(scales)):
        start, end = blocks.ends[block - 1] if block else 0, blocks.ends[block]
        for candidate in range(len(_SCALES)):
            for place in range(start, end):
                variances[place] = max(_SCALES[candidate], _LEAST_SCALE)
            covariance, log_determinant = _inverse(information, variances)
            fit, doubt = -log_determinant - (end - start) * math.log(variances[start]), 0.0
            for row in range(len(pull)):
                doubt += covariance[row, row] / variances[start] if start <= row < end else 0.0
                for column in range(len(pull)):
                    fit += pull[row] * covariance[row, column] * pull[column]
            prior = blocks.chances[block] * _SCALE_CHANCES[candidate] if candidate else 1 - blocks.chances[block]
            logs[candidate], kept[candidate] = fit / 2 + math.log(prior), 1 - doubt / (end - start)
        top, whole, share = logs.max(), 0.0, 0.0
        for candidate in range(len(_SCALES)):
            whole += math.exp(logs[candidate] - top)
            share += math.exp(logs[candidate] - top) * kept[candidate]
        chances[block] = 1 - math.exp(logs[0] - top) / whole
        # The one scale that keeps as much of the estimate as the candidates do on average.
        odds = share / max(whole - share, 1e-12) * (1 - kept[-1]) / max(kept[-1], 1e-12)
        scales[block] = max(odds * _SCALES[-1] * (chances[block] > blocks.cut), blocks.least[block])
        for place in range(start, end):
            variances[place] = max(scales[block], _LEAST_SCALE)


@kernel
def _product(left: Floats, right: Floats) -> Floats:
    """Not BLAS, whose rounding may depend on its number of threads."""
    found = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            factor = left[row, inner]
            if factor != 0:
                for column in range(right.shape[1]):
                    found[row, column] += factor * right[inner, column]
    return found


@kernel
def _inverse(information: Floats, variances: Floats) -> tuple[Floats, float]:
    """Of `information + 1 / variances` on the diagonal, by the sweep operator, with that sum's log-determinant."""
    matrix, log_determinant, size = information.copy(), 0.0, len(variances)
    top = np.empty(size)
    for place in range(size):
        matrix[place, place] += 1 / variances[place]
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot], 1e-12)
        log_determinant -= np.log(scale)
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
    return matrix, log_determinant
