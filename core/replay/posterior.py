"""Fit the replay's model to a history, and keep some draws of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import Bools, Floats
from nswhittle.core.replay.hindsight import Hindsight
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import DrawnModel


@dataclass(frozen=True, eq=False)
class Posterior:
    """Some action does something in each of `models`. With the rest of the chance, none does anything at all."""

    models: list[DrawnModel]
    effect_chance: float
    effect_chances: Floats  # [action - 1]: that this one does

    @property
    def without_effect(self) -> DrawnModel:
        return _idle(self.models[-1])

    def mixed(self, count: int) -> list[DrawnModel]:
        """`count` draws, going round the models. Their share in which no action does anything is its chance."""
        idle = np.diff((np.arange(count + 1) * (1 - self.effect_chance)).round()) > 0
        return [_idle(model) if is_idle else model for model, is_idle in zip(cycle(self.models), idle)]

    def spread(self, count: int) -> list[DrawnModel]:
        """Up to `count` of the models, as far apart in the chain as they can be."""
        places = np.unique(np.linspace(0, len(self.models) - 1, count).round().astype(np.int64))
        return [self.models[place] for place in places]


def _idle(model: DrawnModel) -> DrawnModel:
    return replace(model, doses=np.zeros_like(model.doses))


def fit(
    history: History, sweeps: int, draws: int, random: Generator, swept: Callable[[], None], steps: Bools | None = None
) -> Posterior:
    """Fit to the moves from `steps`, by default all. Draws are kept only after the first third of the sweeps."""
    hindsight, warming, models, acting = Hindsight(history, random, steps), sweeps // 3, [], []
    kept = set((sweeps - 1 - np.arange(draws) * (sweeps - warming) // draws).tolist())
    for sweep in range(sweeps):
        hindsight.sweep(settling=sweep < warming // 2)
        acting.append([hindsight.scales.acts(action) for action in hindsight.sides[1:]])
        if sweep in kept:
            models.append(hindsight.model())
        swept()
    odds = hindsight.scales.no_effect_odds[warming * len(acting[0]) :] or [np.inf]  # a sweep adds one for each action
    known = history.leads_to[1:] >= 0
    chance = 1.0 if known.any() else float(1 / (1 + np.mean(odds)))
    return Posterior(models, chance, np.where(known, 1.0, chance * np.mean(acting[warming:], axis=0)))
