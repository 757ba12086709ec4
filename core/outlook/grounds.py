"""What an outlook rests on: whether there is enough history, and where it reaches beyond that history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.evidence.one_step import LEAST_PROBABILITY, fits_the_actions
from nswhittle.core.replay.census import FEW_TRANSITIONS
from nswhittle.core.replay.findings import drifts
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import DrawnModel

FEWEST_STEPS = 4
FEWEST_SIGHTS = 50
_DRIFT_DRAWS = 6
_LEANING = 0.02  # of an outlook's activations, or of its rests


class TooLittleHistory(ValueError):
    """It says what is there, and what is needed."""


def check_enough(history: History, spends: bool) -> None:
    """Refuse a history that is too thin for an outlook. `spends` says whether any run may activate an arm."""
    shown = history.seen >= 0
    steps, sights = int(shown.any(1).sum()), int(shown.sum() - shown.any(0).sum())
    acted = history.actions[:-1][history.telling] > 0
    needs = [
        (steps, FEWEST_STEPS, "steps at which states were seen"),
        (sights, FEWEST_SIGHTS, "states of arms that had been seen before"),
        (int((~acted).sum()), FEW_TRANSITIONS, "rests with a state seen before and after"),
    ]
    if spends and (history.leads_to < 0).all():
        needs.append((int(acted.sum()), FEW_TRANSITIONS, "activations with a state seen before and after"))
    if lacking := [f"at least {least} {what}, and there are {count}" for count, least, what in needs if count < least]:
        raise TooLittleHistory(f"there is too little history for an outlook: it needs {'; and '.join(lacking)}")


@dataclass(frozen=True)
class Grounds:
    thin: list[tuple[int, int, int]]  # the (state, action, transitions in the log) that it leans on, though few
    unrandomised: list[int]  # the actions that it takes, whose effects the log did not try at random
    most_spent: float  # by the log in one step
    steps: int  # of history
    turnover: float  # the share of the arms that leaves in a step
    drifts: bool

    @classmethod
    def of(cls, models: Sequence[DrawnModel], moves: Floats, scale: float) -> "Grounds":
        """moves[scenario, state, action] count what the outlook does, and each arm stands for `scale`."""
        history = models[0].history
        variations = np.array([model.variation() for model in models[:: max(len(models) // _DRIFT_DRAWS, 1)]])
        return cls(
            _leaning(history, moves),
            _unrandomised(history, np.flatnonzero(moves.sum((0, 1))[1:]) + 1),
            float(history.spending.max() * scale),
            len(history.seen),
            float((~history.present[-1]).sum() / history.present[:-1].sum()),
            drifts(variations, history.present.sum(1).mean()),
        )


def _leaning(history: History, moves: Floats) -> list[tuple[int, int, int]]:
    """The states and actions that some scenario uses often and the log seldom shows, but for those with `leads_to`."""
    logged = np.zeros(history.rewards.shape, np.int64)
    np.add.at(logged, (history.seen[:-1][history.complete], history.actions[:-1][history.complete]), 1)
    rests, activations = moves[:, :, 0].sum(1), moves[:, :, 1:].sum((1, 2))
    totals = np.where(np.arange(moves.shape[2]) > 0, activations[:, None], rests[:, None])  # [scenario, action]
    leaned = (moves > _LEANING * totals[:, None]).any(0) & (logged < FEW_TRANSITIONS) & (history.leads_to < 0)
    return [(state, action, int(logged[state, action])) for state, action in np.argwhere(leaned).tolist()]


def _unrandomised(history: History, taken: Ints) -> list[int]:
    """Of the actions `taken`, those that the log drew at random only a few times or never."""
    drawn = np.zeros(history.rewards.shape[1])
    if (chances := history.chances) is not None and fits_the_actions(chances, history.actions, history.eligible):
        own = np.take_along_axis(chances, history.actions[..., None], 2)[..., 0]
        drawn += np.bincount(
            history.actions[np.minimum(own, chances[..., 0]) >= LEAST_PROBABILITY], minlength=len(drawn)
        )
    return [action for action in taken.tolist() if drawn[action] < FEW_TRANSITIONS and history.leads_to[action] < 0]
