"""A Gibbs sampler of the posterior of the replay's model (`model.py`), given a whole log.

Each answer has a latent normal score that is positive for "yes" (Albert and Chib). Given the scores, the model is a
linear one, in which coefficients can be integrated out. The likelihood is that of the moves given the actions, so it
holds however the log chose them from what it had seen.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from nswhittle.core.actions import REST
from nswhittle.core.arrays import UNSEEN, Bools, Floats, Ints
from nswhittle.core.replay.design import Answers, Design, add_products, dose_basis, slots
from nswhittle.core.replay.hidden import filled, in_doubt
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import MOST_TIERS, DrawnModel
from nswhittle.core.replay.past import LAGS, Recall
from nswhittle.core.replay.scales import DOSE, MAIN, SCALES, Scales, Term, pick
from nswhittle.core.replay.stretches import (
    HAZARDS,
    TYPE_COUNT,
    Epochs,
    around,
    draw_beginnings,
    integrated,
    stretch_likelihood,
    type_evidence,
)

_SETTLING_HAZARD = 0.04
_STRETCHES_EVERY, _HIDDEN_EVERY = 3, 2  # sweeps; these are the slow parts
_FIXED = {(REST, "all"): 1.0, (REST, "kind"): 2.0}  # the scales of the terms that are always there
_FIRST_LEVELS, _FIRST_EFFECTS = (-0.3, 0.3, -0.3, 0.3), (-0.3, -0.1, 0.6, 0.9)  # [type]
_START_STRENGTH = 10.0  # answers at which an action's own rate counts as much as that of all
_CLEARLY_LATE = 3.0  # standard errors
_PLAIN_DOSES = np.repeat([0.0, 1.0, 1.0], LAGS)  # with no memory: when resting, repeating and switching


class Hindsight:
    """The sampler's state. It learns only from the moves from the steps in `fitted`, by default all.

    The coefficients are of three sorts, each drawn in its own way. The `shared` ones are the columns of `Design`, and
    are drawn together. Each stretch of an arm has its `own`. Those kept `apart` have one coefficient for each arm, step
    or question, so that only one of them bears on any answer.
    """

    def __init__(self, history: History, random: Generator, fitted: Bools | None = None) -> None:
        self.history, self.recall, self.random = history, Recall(history), random
        (self.state_count, side_count), (step_count, arm_count) = history.rewards.shape, history.seen.shape
        self.sides = range(side_count)
        self.epochs = Epochs.over(history.moving)
        epoch_count, tiers = len(self.epochs.bounds) - 1, min(self.state_count, MOST_TIERS)
        self.design, self.dose_basis = Design(history, epoch_count), dose_basis(side_count > 2)
        self.fitted = np.ones(step_count - 1, np.bool_) if fitted is None else fitted
        shown = history.seen >= 0
        self.known = np.where(shown, history.ranks[history.seen.clip(0)], history.bridged).astype(np.int16)
        self.ranks: Ints = self.known
        self.usual_ranks = np.bincount(self.known[shown], minlength=self.state_count) / shown.sum()
        self.learned = self.fitted[:, None] & (history.leads_to[history.actions[:-1]] < 0)  # [step, arm]: moves

        self.shared = np.zeros((side_count, self.design.width))
        self.own = np.zeros((side_count, epoch_count, arm_count))  # each stretch's type and its own part
        shapes: dict[str, tuple[int, ...]] = {"arm tier": (arm_count, tiers), "epoch tier": (epoch_count, tiers)}
        if self.state_count > 2:
            shapes |= {"arm rise": (arm_count, tiers)}
        if self.design.classes.max(initial=0) + 1 < self.design.classes.size:  # some questions share a class
            shapes |= {"node": self.design.classes.shape, "distance": (2 * self.state_count,)}
        self.apart = {name: np.zeros((side_count, *shape)) for name, shape in shapes.items()}
        self.apart["step"] = np.zeros((1, step_count))  # of rest alone
        self.coupling = np.zeros(side_count)  # what an arm's own rise at rest adds to each action's effect on it
        self.doses: Floats = _PLAIN_DOSES
        self.hazard_places = np.full(epoch_count, np.searchsorted(HAZARDS, _SETTLING_HAZARD))
        self.shares: Floats = np.full(TYPE_COUNT, 1 / TYPE_COUNT)
        self.sweeps = 0

        terms: list[Term] = [*self.design.basis.blocks, *self.dose_basis.blocks]
        terms += [(side, name) for name, values in self.apart.items() for side in range(len(values))]
        terms += [(side, "coupling") for side in self.sides[1:] if "arm rise" in self.apart]
        start = dict.fromkeys(terms, 0.0) | {(side, "stretch"): 0.3 for side in self.sides} | {(REST, "class"): 1}
        fixed = {term: scale for term, scale in _FIXED.items() if term in terms}
        self.scales = Scales(start | {(side, MAIN): 0.5 for side in self.sides[1:]} | fixed, set(fixed), random)
        self.scales.kept = {term: np.ones(epoch_count - 1, np.bool_) for term in terms if term[1] == "epoch"}
        self.answers = self._answers(history.complete)
        self._start()

    def sweep(self, settling: bool = False) -> None:
        """Redraw everything once.

        While `settling`, the dose and the hazards stay where they began, and stretches stay close to their types, which
        lets the types part.
        """
        if settling:
            self.scales.of |= {(side, "stretch"): 0.1 if side else 0.2 for side in self.sides}
        if (self.known == UNSEEN).any() and self.sweeps % _HIDDEN_EVERY == 0:
            self._draw_hidden()
            self.answers = self._answers(self.history.telling)
        if self.state_count > 1:
            residuals, effects = self._draw_scores()
            if not settling:
                self._draw_doses(residuals, effects)
            doses = self.doses[self.answers.timings]
            self._draw_apart(residuals, doses)
            self._draw_arms(residuals, doses, settling)
        self.sweeps += 1

    def model(self) -> DrawnModel:
        """The draw that the last sweep reached."""
        shared, parts, apart = self.shared, self.design.parts, self.apart
        by_rung = shared[:, parts["class"]][:, self.design.classes]
        if "node" in apart:
            by_rung = by_rung + apart["node"] + apart["distance"][:, self.design.distances + self.state_count]
        rises = apart.get("arm rise", np.zeros_like(apart["arm tier"]))
        return DrawnModel(
            recall=self.recall,
            epochs=self.epochs.of_step,
            by_rung=by_rung,
            by_arm=self.own,
            by_trait=shared[:, parts["trait"]] @ self.design.traits.T,
            by_epoch=shared[:, parts["epoch"]].copy(),
            by_arm_tier=apart["arm tier"].copy(),
            by_arm_rise=rises + self.coupling[:, None, None] * rises[REST],
            by_epoch_tier=apart["epoch tier"].copy(),
            slopes=shared[:, parts["habit"]].copy(),
            shocks=apart["step"][REST].copy(),
            if_ineligible=float(shared[REST, parts["ineligible"]][0]),
            doses=self.doses.reshape(-1, LAGS),
            hazards=HAZARDS[self.hazard_places],
            ranks=self.ranks,
        )

    def _answers(self, moves: Bools) -> Answers:
        return Answers.of(self.recall, self.design, self.epochs.of_step, self.ranks, moves & self.learned)

    def _start(self) -> None:
        """Begin near the log's plain rates, and with a late dose if that shows more clearly than a prompt one."""
        asked, part = self.answers, self.design.parts["class"]
        classes, yes = asked.columns[:, 0], asked.signs > 0
        rates = (_summed(classes, yes * 1.0, part.stop) + 0.5) / (_summed(classes, None, part.stop) + 1)
        places = np.where(asked.timings < LAGS, REST, asked.sides) * part.stop + classes
        shape = len(self.sides), part.stop
        hits, tries = (_summed(places, each, shape[0] * shape[1]).reshape(shape) for each in (yes * 1.0, None))
        by_action = ndtri((hits + _START_STRENGTH * rates) / (tries + _START_STRENGTH))
        self.shared[:, part] = by_action - np.sign(self.sides)[:, None] * by_action[REST]
        self.shared[:, self.design.parts["type"]] = [_FIRST_EFFECTS if side else _FIRST_LEVELS for side in self.sides]
        surprises: Floats = yes - rates[classes]
        surprises -= (np.bincount(asked.arms, surprises) / np.bincount(asked.arms).clip(1))[asked.arms]
        lagged = [self.doses, *(1.0 * (np.arange(len(self.doses)) % LAGS == lag) for lag in range(3))]
        dosed = [each[asked.timings] for each in lagged]
        scores = [abs(surprises @ doses) / np.sqrt(surprises**2 @ doses + 1) for doses in dosed]
        if max(scores) > max(scores[0], _CLEARLY_LATE):
            self.doses = lagged[int(np.argmax(scores))]
            self.scales.of |= {(DOSE, "now"): 1.0, (DOSE, "late"): 1.0}

    def _draw_hidden(self) -> None:
        steps, arms = np.nonzero(in_doubt(self.known))
        rows = self.model().logged_chances(steps[:, None], arms[:, None], np.arange(self.state_count))
        rows[~self.fitted[steps]] = self.usual_ranks
        self.ranks = filled(self.known, rows, self.usual_ranks, self.random)

    def _draw_scores(self) -> tuple[Floats, Floats]:
        """How far each answer's latent score is from its mean, and the effect that bears on it."""
        model, asked = self.model(), self.answers
        epochs, by_node = model.epochs[asked.steps], model.by_rung.reshape(len(self.sides), -1)
        rises = model.by_arm_rise.reshape(len(self.sides), -1)
        rest, effects = (
            model.level(side, epochs, asked.arms, asked.ranks, asked.habits)
            + by_node[side, asked.nodes]
            + (rises[side, asked.units["arm rise"]] * asked.rising if rises.any() else 0)
            for side in (REST, asked.sides)
        )
        means = rest + model.passing(asked.steps, asked.ineligible) + self.doses[asked.timings] * effects
        quantiles = self.random.random(len(means)) * ndtr(asked.signs * means)
        return -asked.signs * ndtri(quantiles.clip(1e-300)), effects

    def _draw_doses(self, residuals: Floats, effects: Floats) -> None:
        """The dose at each timing. The residuals[answer] are updated in place."""
        timings, (matrix, blocks), plain = self.answers.timings, self.dose_basis, _PLAIN_DOSES
        precision = _summed(timings, effects**2, len(plain))
        linear = _summed(timings, effects * residuals, len(plain)) + precision * (self.doses - plain)
        doses = plain + matrix @ self.scales.together(blocks, linear @ matrix, (matrix.T * precision) @ matrix)
        residuals -= (doses - self.doses)[timings] * effects
        self.doses = doses

    def _draw_apart(self, residuals: Floats, doses: Floats) -> None:
        """Each term that is kept apart: first at rest, and then for the actions."""
        asked = self.answers
        dosed = np.flatnonzero(doses)
        for name, old in self.apart.items():
            units, bearing = asked.units[name], asked.rising * 1.0 if name == "arm rise" else np.ones(len(doses))
            at_rest = bearing * (1 + doses * self.coupling[asked.sides]) if name == "arm rise" else bearing
            self._draw_term(name, old[:1], REST, units, at_rest, residuals, slice(None))
            if len(old) > 1:
                places = (asked.sides[dosed] - 1) * old[REST].size + units[dosed]
                self._draw_term(name, old[1:], REST + 1, places, (doses * bearing)[dosed], residuals, dosed)
        if "arm rise" in self.apart:
            own = self.apart["arm rise"][REST].ravel()[asked.units["arm rise"][dosed]] * (doses * asked.rising)[dosed]
            self._draw_term(
                "coupling", self.coupling[1:, None], REST + 1, asked.sides[dosed] - 1, own, residuals, dosed
            )

    def _draw_term(
        self,
        name: str,
        values: Floats,
        first: int,
        places: Ints,
        bearing: Floats,
        residuals: Floats,
        rows: Ints | slice,
    ) -> None:
        """Redraw values[side, ...] in place, for the sides from `first` on. `places` are flat in them, over `rows`."""
        old = values.reshape(len(values), -1).copy()
        precision = _summed(places, bearing**2, old.size).reshape(old.shape)
        linear = _summed(places, bearing * residuals[rows], old.size).reshape(old.shape) + precision * old
        new = np.array(
            [self.scales.independent((first + at, name), linear[at], precision[at]) for at in range(len(old))]
        )
        if (change := (new - old).ravel()).any():
            residuals[rows] -= change[places] * bearing
        values[:] = new.reshape(values.shape)

    def _draw_arms(self, residuals: Floats, doses: Floats, settling: bool) -> None:
        """Where stretches begin, their types and their scales, with each stretch's own part integrated out."""
        cells, own = self.answers.cells, self.own.reshape(len(self.sides), -1)
        places = self.answers.sides * own.shape[1] + cells
        residuals += own[REST, cells] + doses * own.ravel()[places]
        sums = np.array([_summed(places, x, own.size).reshape(own.shape) for x in (doses, doses**2, doses * residuals)])
        sums[:2, REST], sums[2, REST] = _summed(cells, None, own.shape[1]), _summed(cells, residuals, own.shape[1])
        means = self.shared[:, self.design.parts["type"]]
        if self.sweeps % _STRETCHES_EVERY == 0:
            likelihood = stretch_likelihood(sums.reshape(3, *self.own.shape), means, self._variances(), self.shares)
            began = draw_beginnings(likelihood, self.epochs, self.hazard_places, not settling, self.random)
            is_new = (began == np.arange(len(began))[:, None]).T
            self.stretches: Ints = np.ascontiguousarray(is_new.cumsum().reshape(is_new.shape).T) - 1
            self.stretch_arms: Ints = np.nonzero(is_new)[0]
        sums = np.array([[_summed(self.stretches.ravel(), row) for row in rows] for rows in sums])
        types = pick(type_evidence(sums, means, self._variances(), self.shares).T, self.random)
        self.shares = self.random.dirichlet(np.bincount(types, minlength=TYPE_COUNT) + 1.0)
        left = around(sums, means[:, types])[:, :, None]
        for side in () if settling else self.sides:
            variances = np.repeat(self._variances()[:, None, None], len(SCALES), axis=1)
            variances[side, :, 0] = SCALES**2
            self.scales.draw((side, "stretch"), integrated(left, variances).log_likelihood.sum(1))
        self._draw_shared(residuals, doses, sums, types)

    def _draw_shared(self, residuals: Floats, doses: Floats, sums: Floats, types: Ints) -> None:
        """The shared coefficients, with each stretch's own part integrated out; and then those parts, given them."""
        design, side_count = self.design, len(self.sides)
        gram, linear, crossed = self._products(residuals, doses, sums, types)

        # Put the old coefficients back into the residuals. The types' are in them already.
        self.shared[:, design.parts["type"]] = 0
        linear += gram @ self.shared.ravel()
        left = sums[2].T + crossed @ self.shared.ravel()
        _, level, lean, apart = integrated(sums, self._variances()[:, None])
        covariance = np.einsum("n,in,jn->nij", level, lean, lean) + apart.T[..., None] * np.eye(side_count)
        explained = (covariance @ crossed).reshape(-1, len(linear))
        gram -= crossed.reshape(explained.shape).T @ explained
        linear -= left.ravel() @ explained
        matrix, blocks = design.basis
        shared = matrix @ self.scales.together(blocks, linear @ matrix, matrix.T @ gram @ matrix)
        self.shared = shared.reshape(side_count, -1)

        centres = (covariance @ (left - crossed @ shared)[..., None])[..., 0].T
        luck = self.random.standard_normal(centres.shape)
        noise = np.sqrt(level) * lean * luck[REST] + np.sqrt(apart) * luck
        self.own = (self.shared[:, design.parts["type"]][:, types] + centres + noise)[:, self.stretches]

    def _products(self, residuals: Floats, doses: Floats, sums: Floats, types: Ints) -> tuple[Floats, Floats, Floats]:
        """The sums that the normal equations need, where X holds the shared columns of all sides.

        XᵀX[column, column], Xᵀ residuals[column], and X's products with each stretch's own [stretch, side, column].
        """
        design, asked, own, slot = self.design, self.answers, self.design.own_width, slots(len(self.sides))
        shape = 2 * len(self.sides), design.width
        gram, linear, by_stretch = np.zeros((*shape, design.width)), np.zeros(shape), np.zeros((len(types), *shape))
        stretches = self.stretches.ravel()[asked.cells]
        add_products(asked.columns, asked.values, asked.sides, doses, residuals, stretches, gram, linear, by_stretch)
        lasting = np.hstack([design.traits[self.stretch_arms], np.eye(TYPE_COUNT)[types]])
        for places, totals in ((slot[REST], sums[0]), (slot.diagonal(), sums[1])):
            by_stretch[:, places, own:] = totals.T[..., None] * lasting[:, None]
        gram[:, :, own:], linear[slot[REST], own:] = by_stretch.transpose(1, 2, 0) @ lasting, sums[2] @ lasting
        gram = (np.triu(gram) + np.triu(gram, 1).swapaxes(1, 2))[slot].swapaxes(1, 2)
        crossed = by_stretch[:, slot].reshape(len(types), len(slot), -1)
        return gram.reshape(self.shared.size, -1), linear[slot[REST]].ravel(), crossed

    def _variances(self) -> Floats:
        return np.array([self.scales.of[side, "stretch"] ** 2 for side in self.sides])


def _summed(units: Ints, weights: Floats | None, count: int = 0) -> Floats:
    return np.bincount(units, weights, count).astype(np.float64, copy=False)
