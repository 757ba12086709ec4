"""Which terms the data believes in, and how large they are.

A term is a block of coefficients that share a normal prior. Its scale is 0, so that the term is not there at all, or
one of `SCALES`. Each scale is drawn with the coefficients integrated out, so a term comes and goes freely. That is how
"the same effect for all" and "no memory" get a real chance, and leave nothing for a learner to exploit.
"""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Bools, Floats, Ints

Term: TypeAlias = tuple[int, str]  # a side, and a name

SCALES = np.concatenate([[0], 0.1 * 1.3 ** np.arange(13)])  # on the probit scale
MAIN = "all"  # the name of an action's effect on average
DOSE = -1  # the side of the terms that shape the dose
_SCALE_PRIOR = np.exp(-0.5 * np.log(SCALES[1:] / 0.35) ** 2 / 1.2**2)
_SCALE_PRIOR /= _SCALE_PRIOR.sum()
# A difference in effect is there with odds of (first + others there) to (second + others not there). So one makes the
# next likelier, and none is expected where activating does nothing on average.
_CROWD = {True: (0.7, 2.0), False: (0.15, 3.0)}
_DOSE_ODDS = 0.3
_TIRING = "tiring", "stale"  # they get even odds, since missing one flatters a policy that repeats its choices
_SPARSE_STEPS = 4


def pick(log_weights: Floats, random: Generator) -> Ints:
    """A position along the last axis, with chances in proportion to the weights."""
    picked: Ints = (log_weights + random.gumbel(size=log_weights.shape)).argmax(-1)
    return picked


def evidence(linear: Floats, precision: Floats) -> Floats:
    """The log likelihood[scale] of a term, with its independent coefficients integrated out.

    The log likelihood of each coefficient x is linear × x − precision × x² / 2.
    """
    shrunk = 1 + np.multiply.outer(SCALES**2, precision)
    found: Floats = (SCALES**2 * (linear**2 / shrunk).sum(1) - np.log(shrunk).sum(1)) / 2
    return found


class Scales:
    """The present scale `of` each term.

    At least one term of some action's effect is always kept, so every draw is of a model where activating does
    something. `no_effect_odds` gathers the odds that it does nothing.
    """

    def __init__(self, start: Mapping[Term, float], fixed: set[Term], random: Generator) -> None:
        self.of, self.fixed, self.random = dict(start), fixed, random
        self.kept: dict[Term, Bools] = {}  # for a sparse term, which of its coefficients may differ from 0
        self.no_effect_odds: list[float] = []  # their mean is the posterior odds
        # That no action does anything is as likely beforehand with many actions as with one.
        self.actions = sorted({side for side, _ in start if side > REST})
        others = sum(side == self.actions[0] and name != MAIN for side, name in start) if self.actions else 0
        idle, count = _crowd_chance(0, others, False) / 2, max(len(self.actions), 1)
        self._reweighted = idle / (1 - idle) * (1 - idle**count) / idle**count

    def acts(self, action: int) -> bool:
        """Whether any term of its effect is there."""
        return any(scale for (side, _), scale in self.of.items() if side == action)

    def draw(self, term: Term, log_likelihood: Floats) -> float:
        """Draw the term's scale, from its prior and the log_likelihood[scale]."""
        side, name = term
        weights = log_likelihood + np.log(np.concatenate([[1.0], self._odds(term) * _SCALE_PRIOR]))
        alone = side > REST and not any(scale for other, scale in self.of.items() if other[0] > REST and other != term)
        if side > REST and name == MAIN:
            odds = np.exp(min(weights[0] - np.logaddexp.reduce(weights[1:]), 50.0))
            self.no_effect_odds.append(float(odds) * self._reweighted if alone else 0.0)
        if alone:
            weights[0] = -np.inf
        self.of[term] = float(SCALES[pick(weights, self.random)])
        return self.of[term]

    def _odds(self, term: Term) -> float:
        """The prior odds that the term is there, given which other differences in that action's effect are."""
        side, name = term
        if side <= REST:
            return _DOSE_ODDS if side == DOSE and name not in _TIRING else 1.0
        others = [scale > 0 for other, scale in self.of.items() if other[0] == side and other[1] not in (name, MAIN)]
        there, not_there = sum(others), len(others) - sum(others)
        if name == MAIN:
            return _crowd_chance(there, not_there, True) / _crowd_chance(there, not_there, False)
        first, second = _CROWD[self.of[side, MAIN] > 0]
        return (first + there) / (second + not_there)

    def independent(self, term: Term, linear: Floats, precision: Floats) -> Floats:
        """Draw a term's scale and its coefficients, of which no two bear on one answer."""
        informed = precision > 0
        variance = self.draw(term, evidence(linear[informed], precision[informed])) ** 2
        variances = variance / (1 + variance * precision)
        drawn: Floats = variances * linear + np.sqrt(variances) * self.random.standard_normal(len(linear))
        return drawn

    def together(self, blocks: Mapping[Term, Ints], linear: Floats, gram: Floats) -> Floats:
        """Draw each block's scale in turn, and then all the coefficients, from a likelihood that ties them."""
        sizes = np.zeros(len(linear))
        for term, columns in blocks.items():
            sizes[columns] = self.of[term] * self.kept.get(term, 1)
        for term, columns in blocks.items():
            if term not in self.fixed:
                sizes[columns] = 0
                rest = np.flatnonzero(sizes)
                across = gram[rest[:, None], columns]
                explained = np.linalg.solve(gram[rest[:, None], rest] + np.diag(sizes[rest] ** -2), across)
                own_gram = gram[columns[:, None], columns] - across.T @ explained
                own_linear = linear[columns] - linear[rest] @ explained
                if term in self.kept:
                    kept = self._draw_kept(term, own_linear, own_gram)
                    columns, own_linear, own_gram = columns[kept], own_linear[kept], own_gram[kept[:, None], kept]
                precision, axes = np.linalg.eigh(own_gram)
                sizes[columns] = self.draw(term, evidence(own_linear @ axes, precision.clip(0)))
        there, drawn = np.flatnonzero(sizes), np.zeros(len(linear))
        precision = gram[there[:, None], there] + np.diag(sizes[there] ** -2)
        noise = np.linalg.cholesky(precision) @ self.random.standard_normal(len(there))
        drawn[there] = np.linalg.solve(precision, linear[there] + noise)
        return drawn

    def _draw_kept(self, term: Term, linear: Floats, gram: Floats) -> Ints:
        """Metropolis steps that add, drop or shift one coefficient. A priori, k are kept with a chance as 1 / k."""
        scale, kept, size = self.of[term], self.kept[term], len(linear)

        def log_weight(kept: Bools) -> float:
            places = np.flatnonzero(kept)
            prior = -math.log(len(places) * math.comb(size, len(places)))
            if not scale:
                return prior
            precision, along = gram[places[:, None], places] * scale**2 + np.eye(len(places)), linear[places] * scale
            return prior + float(along @ np.linalg.solve(precision, along) - np.linalg.slogdet(precision)[1]) / 2

        weight = log_weight(kept)
        for place, width in self.random.integers([0, 1], [size, 3], (_SPARSE_STEPS, 2)).tolist():
            other = kept.copy()
            other[place : place + width] ^= True
            if other.any() and (proposed := log_weight(other)) - weight > -self.random.exponential():
                kept, weight = other, proposed
        self.kept[term] = kept
        return np.flatnonzero(kept)


def _crowd_chance(there: int, not_there: int, has_main: bool) -> float:
    """The prior chance that these differences in an effect are there and those are not, by the urn of `_CROWD`."""
    first, second = _CROWD[has_main]
    ways = np.prod(first + np.arange(there)) * np.prod(second + np.arange(not_there))
    return float(ways / np.prod(first + second + np.arange(there + not_there)))
