"""A Gibbs sampler of the posterior of the replay's model (`model.py`), given a whole log.

Each answer has a latent normal score that is positive for "yes" (Albert and Chib). Given the scores, the model is a
linear one, in which coefficients can be integrated out. The likelihood is that of the moves given the actions, so it
holds however the log chose them from what it had seen.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from nswhittle.core.arrays import ACTION_COUNT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.replay.design import CLASS_BANDS, Design, add_products, dose_basis
from nswhittle.core.replay.hidden import filled, in_doubt
from nswhittle.core.replay.history import History
from nswhittle.core.replay.memory import LAGS, Memory
from nswhittle.core.replay.model import EFFECT, MOST_BANDS, REST, Model, band_of, habit_terms
from nswhittle.core.replay.rungs import answers
from nswhittle.core.replay.scales import DOSE, MAIN, SCALES, Scales, Term, pick
from nswhittle.core.replay.spells import (
    HAZARDS,
    TYPE_COUNT,
    Epochs,
    around,
    draw_beginnings,
    integrated,
    spell_likelihood,
    type_evidence,
)

_SIDES = REST, EFFECT
_SETTLING_HAZARD = 0.04
_SPELLS_EVERY, _HIDDEN_EVERY = 3, 2  # sweeps; these are the dear parts
_FIXED = {(REST, "all"): 1.0, (REST, "kind"): 2.0}
_FIRST_TYPES = (-0.3, 0.3, -0.3, 0.3), (-0.3, -0.1, 0.6, 0.9)  # [side, type]
_CLEARLY_LATE = 3.0  # standard errors


class _Answers(NamedTuple):
    """The log as the regression sees it. Each array is over answers."""

    steps: Ints
    arms: Ints
    ranks: Ints
    nodes: Ints  # flat in [rank, rung]
    signs: Floats
    cells: Ints  # flat in [epoch, arm]
    timings: Ints  # flat in [action, lag]
    habits: Floats  # [answer, habit term]
    columns: Ints  # [answer, place], of the design
    values: Floats  # [answer, place]
    units: Mapping[str, Ints]  # for each term whose coefficients are drawn apart, which one bears on the answer


class Hindsight:
    """The sampler's state. It learns only from the moves from the steps in `fitted`, by default all."""

    def __init__(self, history: History, random: Generator, fitted: Bools | None = None) -> None:
        self.history, self.memory, self.random = history, Memory(history), random
        self.size, (step_count, arm_count) = len(history.rewards), history.seen.shape
        self.epochs = Epochs.over(history.moving)
        epoch_count, bands = len(self.epochs.bounds) - 1, min(self.size, MOST_BANDS)
        self.design, self.dose_basis = Design(history, epoch_count), dose_basis()
        self.fitted = np.ones(step_count - 1, np.bool_) if fitted is None else fitted
        shown = history.seen >= 0
        self.known = np.where(shown, self.memory.ranks[history.seen.clip(0)], history.bridged).astype(np.int16)
        self.ranks: Ints = self.known
        self.usual_ranks = np.bincount(self.known[shown], minlength=self.size) / shown.sum()
        between = np.maximum.accumulate(shown)[:-1] & np.maximum.accumulate(shown[::-1])[::-1][1:]
        self.telling = history.moving & between & self.fitted[:, None]  # no sight bears on any other move

        self.shared = np.zeros((2, self.design.width))
        self.own = np.zeros((2, epoch_count, arm_count))  # each spell's type and its own part
        shapes = {"arm band": (arm_count, bands), "epoch band": (epoch_count, bands), "step": (step_count,)}
        if self.size > CLASS_BANDS:
            shapes |= {"node": self.design.classes.shape, "distance": (2 * self.size,)}
        self.apart = {(side, name): np.zeros(shape) for name, shape in shapes.items() for side in _SIDES}
        del self.apart[EFFECT, "step"]
        self.doses = np.repeat(np.arange(ACTION_COUNT, dtype=np.float64), LAGS)
        self.levels = np.full(epoch_count, np.searchsorted(HAZARDS, _SETTLING_HAZARD))
        self.shares: Floats = np.full(TYPE_COUNT, 1 / TYPE_COUNT)
        self.sweeps = 0

        terms: list[Term] = [*self.design.basis.blocks, *self.dose_basis.blocks, *self.apart]
        start = dict.fromkeys(terms, 0.0) | {(side, "spell"): 0.3 for side in _SIDES} | {MAIN: 0.5, (REST, "class"): 1}
        fixed = {term: scale for term, scale in _FIXED.items() if term in terms}
        self.scales = Scales(start | fixed, set(fixed), random)
        self.scales.kept = {term: np.ones(epoch_count - 1, np.bool_) for term in terms if term[1] == "epoch"}
        self.answers = self._answers(history.complete & self.fitted[:, None])
        self._start()

    def sweep(self, settling: bool = False) -> None:
        """Redraw everything once.

        While `settling`, the dose and the hazards stay where they began, and spells stay close to their types, which
        lets the types part.
        """
        if settling:
            self.scales.of |= {(EFFECT, "spell"): 0.1, (REST, "spell"): 0.2}
        if (self.known == UNSEEN).any() and self.sweeps % _HIDDEN_EVERY == 0:
            self._draw_hidden()
            self.answers = self._answers(self.telling)
        if self.size > 1:
            residuals, effects = self._draw_scores()
            if not settling:
                self._draw_doses(residuals, effects)
            doses = self.doses[self.answers.timings]
            self._draw_apart(residuals, doses)
            self._draw_arms(residuals, doses, settling)
        self.sweeps += 1

    def model(self) -> Model:
        """The draw that the last sweep reached."""
        shared, parts, apart = self.shared, self.design.parts, self.apart

        def both(name: str) -> Floats:
            return np.array([apart[side, name] for side in _SIDES])

        by_rung = shared[:, parts["class"]][:, self.design.classes]
        if (REST, "node") in apart:
            by_rung = by_rung + both("node") + both("distance")[:, self.design.distances + self.size]
        by_arm = (
            self.own + shared[:, parts["epoch"], None] + (shared[:, parts["trait"]] @ self.design.traits.T)[:, None]
        )
        return Model(
            self.memory,
            self.epochs.of_step,
            by_rung,
            by_arm,
            both("arm band"),
            both("epoch band"),
            shared[:, parts["habit"]],
            apart[REST, "step"],
            float(shared[REST, parts["ineligible"]][0]),
            self.doses.reshape(ACTION_COUNT, LAGS),
            self.ranks,
        )

    def _answers(self, moves: Bools) -> _Answers:
        steps, arms = np.nonzero(moves)
        ranks = self.ranks[steps, arms].astype(np.int64)
        of_move, rungs, signs = answers(ranks, self.ranks[steps + 1, arms].astype(np.int64), self.size)
        steps, arms, ranks = steps[of_move], arms[of_move], ranks[of_move]
        history, parts, (lags, habits) = self.history, self.design.parts, self.memory.logged
        epochs, nodes = self.epochs.of_step[steps], ranks * (self.size - 1) + rungs
        terms = habit_terms(habits[steps, arms], ranks, self.size)
        columns = np.empty((len(steps), terms.shape[1] + 3), np.uint16)
        columns[:, 0], columns[:, 1] = self.design.classes.ravel()[nodes], parts["epoch"].start + epochs
        columns[:, 2:] = np.arange(parts["habit"].start, self.design.own_width)
        values = np.ones(columns.shape)
        values[:, 2:-1], values[:, -1] = terms, history.present[steps, arms] & ~history.eligible[steps, arms]
        bands, band_count = band_of(ranks, self.size), min(self.size, MOST_BANDS)
        units = {"arm band": arms * band_count + bands, "epoch band": epochs * band_count + bands, "step": steps}
        units |= {"node": nodes, "distance": rungs - ranks + self.size}
        cells, timings = epochs * moves.shape[1] + arms, history.actions[steps, arms] * LAGS + lags[steps, arms]
        return _Answers(steps, arms, ranks, nodes, signs, cells, timings, terms, columns, values, units)

    def _start(self) -> None:
        """Begin near the log's plain rates, and with a late dose if that shows more clearly than a prompt one."""
        asked, part = self.answers, self.design.parts["class"]
        classes, yes = asked.columns[:, 0], asked.signs > 0
        rates = (np.bincount(classes, yes, part.stop) + 0.5) / (np.bincount(classes, minlength=part.stop) + 1)
        self.shared[REST, part] = ndtri(rates)
        self.shared[:, self.design.parts["type"]] = _FIRST_TYPES
        surprises: Floats = yes - rates[classes]
        surprises -= (np.bincount(asked.arms, surprises) / np.bincount(asked.arms).clip(1))[asked.arms]
        shapes = [self.doses, *(np.tile(np.arange(LAGS) == lag, ACTION_COUNT) * 1.0 for lag in range(3))]
        scores = [abs(surprises @ (x := shape[asked.timings])) / np.sqrt(surprises**2 @ x + 1) for shape in shapes]
        if max(scores) > max(scores[0], _CLEARLY_LATE):
            self.doses = shapes[int(np.argmax(scores))]
            self.scales.of |= {(DOSE, "now"): 1.0, (DOSE, "late"): 1.0}

    def _draw_hidden(self) -> None:
        steps, arms = np.nonzero(in_doubt(self.known))
        rows = self.model().logged_chances(steps[:, None], arms[:, None], np.arange(self.size))
        rows[~self.fitted[steps]] = self.usual_ranks
        self.ranks = filled(self.known, rows, self.usual_ranks, self.random)

    def _draw_scores(self) -> tuple[Floats, Floats]:
        """How far each answer's latent score is from its mean, and the effect that bears on it."""
        model, asked = self.model(), self.answers
        rest, effects = model.sides(asked.steps, asked.arms, asked.ranks, asked.habits)
        effects += model.by_rung[EFFECT].ravel()[asked.nodes]
        means = rest + model.by_rung[REST].ravel()[asked.nodes] + self.doses[asked.timings] * effects
        quantiles = self.random.random(len(means)) * ndtr(asked.signs * means)
        return -asked.signs * ndtri(quantiles.clip(1e-300)), effects

    def _draw_doses(self, residuals: Floats, effects: Floats) -> None:
        timings, (matrix, blocks) = self.answers.timings, self.dose_basis
        plain = np.repeat(np.arange(ACTION_COUNT), LAGS)
        precision = np.bincount(timings, effects**2, len(plain))
        linear = np.bincount(timings, effects * residuals, len(plain)) + precision * (self.doses - plain)
        doses = plain + matrix @ self.scales.together(blocks, linear @ matrix, (matrix.T * precision) @ matrix)
        residuals -= (doses - self.doses)[timings] * effects
        self.doses = doses

    def _draw_apart(self, residuals: Floats, doses: Floats) -> None:
        squares = doses**2
        for (side, name), old in self.apart.items():
            units = self.answers.units[name]
            precision = _summed(units, squares if side else None, old.size)
            linear = _summed(units, doses * residuals if side else residuals, old.size) + precision * old.ravel()
            new = self.scales.independent((side, name), linear, precision)
            if (change := new - old.ravel()).any():
                residuals -= change[units] * doses if side else change[units]
            self.apart[side, name] = new.reshape(old.shape)

    def _draw_arms(self, residuals: Floats, doses: Floats, settling: bool) -> None:
        """The spells, their types and the shared terms, with each spell's own part integrated out; and then that."""
        cells, shape = self.answers.cells, self.own.shape[1:]
        residuals += self.own[REST].ravel()[cells] + doses * self.own[EFFECT].ravel()[cells]
        weights = None, doses, doses**2, residuals, doses * residuals
        sums = np.array([_summed(cells, weight, self.own[REST].size) for weight in weights])
        means = self.shared[:, self.design.parts["type"]]
        if self.sweeps % _SPELLS_EVERY == 0:
            likelihood = spell_likelihood(sums.reshape(5, *shape), means, self._variances(), self.shares)
            began = draw_beginnings(likelihood, self.epochs, self.levels, not settling, self.random)
            is_new = (began == np.arange(len(began))[:, None]).T
            self.spells: Ints = np.ascontiguousarray(is_new.cumsum().reshape(is_new.shape).T) - 1
            self.spell_arms: Ints = np.nonzero(is_new)[0]
        sums = np.array([_summed(self.spells.ravel(), row) for row in sums])
        types = pick(type_evidence(sums, means, self._variances(), self.shares).T, self.random)
        self.shares = self.random.dirichlet(np.bincount(types, minlength=TYPE_COUNT) + 1.0)
        left = around(sums, *means[:, types])
        for side in () if settling else _SIDES:
            variances: list[Floats | float] = list(self._variances())
            variances[side] = SCALES[:, None] ** 2
            self.scales.draw((side, "spell"), integrated(left[:, None], *variances)[0].sum(1))
        self._draw_shared(residuals, doses, sums, types)

    def _draw_shared(self, residuals: Floats, doses: Floats, sums: Floats, types: Ints) -> None:
        design, asked, own = self.design, self.answers, self.design.own_width
        gram, linear = np.zeros((3, design.width, design.width)), np.zeros((3, design.width))
        by_spell = np.zeros((len(types), 3, design.width))
        add_products(
            asked.columns, asked.values, doses, residuals, self.spells.ravel()[asked.cells], gram, linear, by_spell
        )
        lasting = np.hstack([design.traits[self.spell_arms], np.eye(TYPE_COUNT)[types]])
        by_spell[:, :, own:] = sums[:3].T[..., None] * lasting[:, None]
        gram[:, :, own:], linear[:2, own:] = by_spell.transpose(1, 2, 0) @ lasting, sums[3:] @ lasting
        gram = np.triu(gram) + np.triu(gram, 1).swapaxes(1, 2)
        gram = np.block([[gram[0], gram[1]], [gram[1], gram[2]]])
        crossed = np.stack([by_spell[:, :2], by_spell[:, 1:]], 1).reshape(len(types), 2, -1)  # [spell, side, column]

        # Put the old coefficients back into the residuals. The types' are in them already.
        self.shared[:, design.parts["type"]] = 0
        linear = linear[:2].ravel() + gram @ self.shared.ravel()
        left = sums[3:].T + crossed @ self.shared.ravel()
        covariance = integrated(sums, *self._variances())[1][[0, 1, 1, 2]].T.reshape(-1, 2, 2)
        explained = (covariance @ crossed).reshape(-1, len(linear))
        gram -= crossed.reshape(explained.shape).T @ explained
        linear -= left.ravel() @ explained
        matrix, blocks = design.basis
        shared = matrix @ self.scales.together(blocks, linear @ matrix, matrix.T @ gram @ matrix)
        self.shared = shared.reshape(2, -1)

        centres = (covariance @ (left - crossed @ shared)[..., None])[..., 0].T
        first, second = self.random.standard_normal(centres.shape)
        spread = np.sqrt(covariance[:, 0, 0])
        lean = covariance[:, 0, 1] / spread.clip(1e-100)
        noise = spread * first, lean * first + np.sqrt((covariance[:, 1, 1] - lean**2).clip(0)) * second
        self.own = (self.shared[:, design.parts["type"]][:, types] + centres + noise)[:, self.spells]

    def _variances(self) -> Floats:
        return np.array([self.scales.of[side, "spell"] ** 2 for side in _SIDES])


def _summed(units: Ints, weights: Floats | None, count: int = 0) -> Floats:
    return np.bincount(units, weights, count).astype(np.float64, copy=False)
