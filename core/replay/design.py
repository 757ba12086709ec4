"""The regression that a replay fits. It has a row for each answer (see `rungs.py`), and columns that make up terms."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import MOST_TIERS, habit_terms, tier_of
from nswhittle.core.replay.past import HABIT_RATES, LAGS, Recall
from nswhittle.core.replay.rungs import answers
from nswhittle.core.replay.scales import DOSE, Term
from nswhittle.core.replay.stretches import TYPE_COUNT

_CLASS_TIERS = 5
_MOST_GROUPS = 12
_HABIT_TERMS = len(HABIT_RATES) + 1


class Basis(NamedTuple):
    """How coefficients with independent priors become the values of some columns."""

    matrix: Floats  # [column, coefficient]
    blocks: dict[Term, Ints]  # each term's coefficients

    @classmethod
    def of(cls, terms: dict[Term, Floats]) -> "Basis":
        terms = {term: matrix for term, matrix in terms.items() if matrix.any()}
        ends = np.cumsum([matrix.shape[1] for matrix in terms.values()])
        blocks = {term: np.arange(end - terms[term].shape[1], end) for term, end in zip(terms, ends, strict=True)}
        return cls(np.hstack([*terms.values()]), blocks)


class Design:
    """The terms that all arms share. Each side has the same columns, in the order of `parts`.

    A rung's kind is the first or a further one, up or down. Its class is its kind in one tier of states.
    """

    def __init__(self, history: History, epoch_count: int) -> None:
        size, side_count = history.rewards.shape
        ranks = np.arange(size)[:, None]
        self.distances: Ints = np.arange(size - 1) - ranks
        kinds = self.distances.clip(-2, 1) + 2
        codes, classes = np.unique(tier_of(ranks, size, _CLASS_TIERS) * 4 + kinds, return_inverse=True)
        self.classes: Ints = classes.reshape(kinds.shape)
        self.traits = _traits(history)
        widths = {"class": len(codes), "epoch": epoch_count, "habit": _HABIT_TERMS, "ineligible": 1}
        self.own_width = sum(widths.values())  # the columns after these are the same throughout a stretch
        widths |= {"trait": self.traits.shape[1], "type": TYPE_COUNT}
        ends = np.cumsum([*widths.values()])
        self.parts = {part: slice(end - width, end) for (part, width), end in zip(widths.items(), ends, strict=True)}
        self.width = int(ends[-1])

        walk = np.tri(epoch_count, epoch_count - 1, -1) * 0.7  # a jump on entering each epoch
        shapes = {
            "all": ("class", np.ones((len(codes), 1))),
            "kind": ("class", np.eye(4)[codes % 4] * (size > 2)),
            "class": ("class", np.eye(len(codes))),
            "epoch": ("epoch", walk - walk.mean(0)),
            "habit": ("habit", np.eye(_HABIT_TERMS)),
            "ineligible": ("ineligible", np.eye(1) * history.ineligible.any()),
            "trait": ("trait", np.eye(widths["trait"])),
            "type": ("type", np.eye(TYPE_COUNT)),
        }
        terms = {}
        for side in range(side_count):
            for name, (part, shape) in shapes.items():
                if side == REST or name != "ineligible":
                    matrix = np.zeros((side_count, self.width, shape.shape[1]))
                    matrix[side, self.parts[part]] = shape
                    terms[side, name] = matrix.reshape(side_count * self.width, shape.shape[1])
        self.basis = Basis.of(terms)


class Answers(NamedTuple):
    """The rows of the regression: one for each answer of each move. The first axis of every array is the answer."""

    steps: Ints
    arms: Ints
    ranks: Ints
    nodes: Ints  # flat in [rank, rung]
    signs: Floats  # 1 for yes and -1 for no
    cells: Ints  # flat in [epoch, arm]
    sides: Ints  # the action whose effect bears on it
    timings: Ints  # see `Past.timings`
    habits: Floats  # [answer, habit term]
    ineligible: Bools
    columns: Ints  # [answer, place], of the design
    values: Floats  # [answer, place]
    units: Mapping[str, Ints]  # for each term whose coefficients are drawn apart, which one bears on the answer
    rising: Bools  # it is of the first rung up

    @classmethod
    def of(cls, recall: Recall, design: Design, step_epochs: Ints, all_ranks: Ints, moves: Bools) -> "Answers":
        """The answers of the moves that moves[step, arm] marks, when the arms are at all_ranks[step, arm]."""
        history, size, (steps, arms) = recall.history, len(recall.heights), np.nonzero(moves)
        ranks = all_ranks[steps, arms].astype(np.int64)
        of_move, rungs, signs = answers(ranks, all_ranks[steps + 1, arms].astype(np.int64), size)
        steps, arms, ranks = steps[of_move], arms[of_move], ranks[of_move]
        past, actions = recall.logged.at((steps, arms)), history.actions[steps, arms]
        epochs, nodes, ineligible = step_epochs[steps], ranks * (size - 1) + rungs, history.ineligible[steps, arms]
        terms = habit_terms(past.habits, ranks, size)
        columns = np.empty((len(steps), terms.shape[1] + 3), np.uint16)
        columns[:, 0], columns[:, 1] = design.classes.ravel()[nodes], design.parts["epoch"].start + epochs
        columns[:, 2:] = np.arange(design.parts["habit"].start, design.own_width)
        values = np.ones(columns.shape)
        values[:, 2:-1], values[:, -1] = terms, ineligible
        tiers, tier_count = tier_of(ranks, size), min(size, MOST_TIERS)
        units = dict.fromkeys(("arm tier", "arm rise"), arms * tier_count + tiers)
        units |= {"epoch tier": epochs * tier_count + tiers, "step": steps}
        units |= {"node": nodes, "distance": rungs - ranks + size}
        cells, rising = epochs * moves.shape[1] + arms, rungs == ranks
        sides, timings = past.sides(actions).astype(np.int64), past.timings(actions)
        return cls(
            steps, arms, ranks, nodes, signs, cells, sides, timings, terms, ineligible, columns, values, units, rising
        )


def dose_basis(several_actions: bool) -> Basis:
    """The terms that make up the dose at each of `Past.timings`.

    What an earlier activation changes is a random walk over the lag, which ends at nothing.
    """
    fading = (np.arange(LAGS)[:, None] <= np.arange(LAGS - 1)) * 0.7 ** np.arange(LAGS - 1)
    shapes = {  # when resting, repeating and switching; and over the lag
        "now": ([0, 1, 1], np.ones((LAGS, 1))),
        "tiring": ([0, 1, 1], fading),
        "stale": ([0, several_actions, 0], fading),
        "late": ([1, 1, 1], fading),
        "lasting": ([1, 0, 0], fading),  # a new activation takes its place
    }
    return Basis.of({(DOSE, name): np.kron(np.c_[when], shape) for name, (when, shape) in shapes.items()})


def _traits(history: History) -> Floats:
    """[arm, trait]: each feature by its rank, so that no wild value mutes it, and the largest groups."""
    columns = []
    for values in () if history.features is None else history.features.T:
        known = np.sort(values[~np.isnan(values)])
        places = (np.searchsorted(known, values) + np.searchsorted(known, values, "right")) / max(len(known), 1)
        columns.append(np.where(np.isnan(values), 0, places - 1))
    if history.groups is not None:
        groups, sizes = np.unique(history.groups, return_counts=True)
        largest = groups[np.argsort(-sizes, kind="stable")[:_MOST_GROUPS]]
        columns += [(member := history.groups == group) - member.mean() for group in largest]
    return np.array(columns, np.float64).reshape(-1, history.seen.shape[1]).T


def slots(side_count: int) -> Ints:
    """[side, side]: where `add_products` sums over the product of two sides' doses. The last slot stays empty."""
    places = np.full((side_count, side_count), 2 * side_count - 1)
    places[0] = places[:, 0] = 2 * np.arange(side_count) - 1
    np.fill_diagonal(places, 2 * np.arange(side_count))
    return places


@kernel
def add_products(
    columns: Ints,
    values: Floats,
    sides: Ints,
    doses: Floats,
    residuals: Floats,
    stretches: Ints,
    gram: Floats,
    linear: Floats,
    by_stretch: Floats,
) -> None:
    """Sum over answers, whose columns[answer, place] ascend and have values[answer, place].

    gram[slot, column, column] and by_stretch[stretch, slot, column] are weighted by 1, by an action's dose or by its
    square, as `slots` says, and linear[slot, column] by the residual too. Only the upper triangle of `gram` is filled.
    """
    for answer in range(len(doses)):
        weight = 1.0
        for power in range(3 if doses[answer] else 1):
            slot = 2 * sides[answer] - 2 + power if power else 0
            for place in range(columns.shape[1]):
                column, value = columns[answer, place], weight * values[answer, place]
                by_stretch[stretches[answer], slot, column] += value
                linear[slot, column] += value * residuals[answer]
                for other in range(place, columns.shape[1]):
                    gram[slot, column, columns[answer, other]] += value * values[answer, other]
            weight *= doses[answer]
