"""Fit the replay's model to a history, and keep some draws of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import Bools
from nswhittle.core.replay.hindsight import Hindsight
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import Model


@dataclass(frozen=True, eq=False)
class Posterior:
    """Activating does something in each of `models`. With the rest of the chance, it does nothing at all."""

    models: list[Model]
    effect_chance: float

    @property
    def without_effect(self) -> Model:
        return replace(self.models[-1], doses=np.zeros_like(self.models[-1].doses))

    def spread(self, count: int) -> list[Model]:
        """Up to `count` of the models, as far apart in the chain as they can be."""
        places = np.unique(np.linspace(0, len(self.models) - 1, count).round().astype(np.int64))
        return [self.models[place] for place in places]


def fit(
    history: History, sweeps: int, draws: int, random: Generator, swept: Callable[[], None], steps: Bools | None = None
) -> Posterior:
    """To the moves from `steps`, by default all. A third of the sweeps forget the start."""
    hindsight, warming, models = Hindsight(history, random, steps), sweeps // 3, []
    kept = set((sweeps - 1 - np.arange(draws) * (sweeps - warming) // draws).tolist())
    for sweep in range(sweeps):
        hindsight.sweep(settling=sweep < warming // 2)
        if sweep in kept:
            models.append(hindsight.model())
        swept()
    odds = hindsight.scales.no_effect_odds[warming:] or [np.inf]
    return Posterior(models, float(1 / (1 + np.mean(odds))))
