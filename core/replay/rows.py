"""The log as the regression sees it: a row for each answer of each move."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.replay.design import Design
from nswhittle.core.replay.model import MOST_TIERS, habit_terms, tier_of
from nswhittle.core.replay.past import Recall
from nswhittle.core.replay.rungs import answers


class Rows(NamedTuple):
    """Each array is over answers."""

    steps: Ints
    arms: Ints
    ranks: Ints
    nodes: Ints  # flat in [rank, rung]
    signs: Floats
    cells: Ints  # flat in [epoch, arm]
    sides: Ints  # the action whose effect bears on it
    timings: Ints
    habits: Floats  # [answer, habit term]
    ineligible: Bools
    columns: Ints  # [answer, place], of the design
    values: Floats  # [answer, place]
    units: Mapping[str, Ints]  # for each term whose coefficients are drawn apart, which one bears on the answer
    rising: Bools  # it is of the first rung up

    @classmethod
    def of(cls, recall: Recall, design: Design, step_epochs: Ints, all_ranks: Ints, moves: Bools) -> "Rows":
        """Of the moves[step, arm] between all_ranks[step, arm]."""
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
        acting = epochs * moves.shape[1] + arms, past.sides(actions).astype(np.int64), past.timings(actions)
        return cls(steps, arms, ranks, nodes, signs, *acting, terms, ineligible, columns, values, units, rungs == ranks)
