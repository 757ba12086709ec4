"""The arms to which the model is fitted at a step, so that the fit costs no more in a large cohort."""

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.roster import Roster

_RECENT = 64  # steps
_AWAY_FADE = 0.96  # of what an arm teaches, with each step since it left


def teachers_of(present: Ints, gone: Ints, size: int, roster: Roster) -> tuple[Ints, Floats]:
    """At most `size` arms, and the weights[place] by which they teach. Those that left last fill any spare places."""
    chosen, weights = _sample_of(present, size, roster)
    gone = gone[np.argsort(-roster.seen_at[gone], kind="stable")[: size - len(chosen)]]
    return np.append(chosen, gone), np.append(weights, _AWAY_FADE ** (roster.step - roster.seen_at[gone]))


def _sample_of(arms: Ints, size: int, roster: Roster) -> tuple[Ints, Floats]:
    """With the weights that make the sample stand for all.

    Half the places go to arms activated lately: under a small budget, a plain sample would show no activations.
    """
    if len(arms) <= size:
        return arms, np.ones(len(arms), np.float32)
    random, recent = roster.problem.random(roster.step, "sample"), roster.activated_at[arms] >= roster.step - _RECENT
    tried, untried = np.flatnonzero(recent), np.flatnonzero(~recent)
    share = min(len(tried), max(size // 2, size - len(untried)))
    weights = np.zeros(len(arms), np.float32)
    for places, count in ((tried, share), (untried, size - share)):
        weights[random.choice(places, count, replace=False)] = len(places) / max(count, 1)
    drawn = weights > 0
    return arms[drawn], weights[drawn] / weights[drawn].min()
