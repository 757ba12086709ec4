"""One possible future: a drawn model carried past the end of the log, and the luck that every budget meets in it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.replay.history import History
from nswhittle.core.replay.model import DrawnModel, ModelArms

_RATE_STRENGTH = 2.0  # cases at which an arm's own rate counts as much as the cohort's


def ahead(model: DrawnModel, steps: int, random: Generator) -> DrawnModel:
    """The model of the moves to come. Step 0 is the move from the log's last step.

    Things change as they did in the log: each new epoch begins as one of the log's did, with its jump in either
    direction and its hazard. An arm that begins a new stretch becomes like another arm. Shocks are the log's own.
    """
    logged, arm_count = model.by_arm.shape[1:]
    epochs = np.arange(steps) * logged // (len(model.epochs) - 1)
    count = int(epochs[-1]) + 1
    likes = random.integers(min(1, logged - 1), logged, count)
    signs, before = random.choice([-1, 1], count), (likes - 1).clip(0)
    jumps = signs * (model.by_epoch[:, likes] - model.by_epoch[:, before])
    swings = signs[:, None] * (model.by_epoch_tier[:, likes] - model.by_epoch_tier[:, before])
    present, as_arms = np.flatnonzero(model.history.present[-1]), [np.arange(arm_count)]
    for like in likes:
        renewed = random.random(arm_count) < model.hazards[like] * (like > 0)
        as_arms.append(np.where(renewed, random.choice(present, arm_count), as_arms[-1]))
    return replace(
        model,
        epochs=epochs,
        by_arm=model.by_arm[:, -1][:, as_arms[1:]],
        by_epoch=model.by_epoch[:, -1:] + jumps.cumsum(1),
        by_epoch_tier=model.by_epoch_tier[:, -1:] + swings,
        shocks=random.choice(model.shocks[:-1], steps),
    )


def arms_today(model: DrawnModel) -> ModelArms:
    """At the log's last step. Those that were not seen are where this draw has them."""
    return ModelArms(model, model.ranks[-1], model.recall.logged.at(-1))


@dataclass(frozen=True, eq=False)
class Attendance:
    """Each arm's chances of being seen and of being eligible, as the log has them."""

    prompt: Floats  # [arm, whether it was just activated]: of being seen
    late: Floats  # [arm, the same]: that its previous state is learned
    eligible: Floats  # [arm, whether it was eligible, state]

    @classmethod
    def of(cls, history: History, states: Ints) -> "Attendance":
        """states[step, arm] are the log's, with those not seen filled in."""
        staying, size = history.present[:-1] & history.present[1:], len(history.rewards)
        acted, scored = (history.actions[:-1] > 0).astype(np.int64), staying & history.scored[1:]
        prompt = _rates(((history.seen >= 0) & ~history.late)[1:], acted, 2, scored)
        late, reports = _rates(history.late[:-1], acted, 2, scored), history.scored.max(0)[:, None]
        eligible = _rates(history.eligible[1:], history.eligible[:-1] * size + states[1:], 2 * size, staying)
        return cls(prompt * reports, late * reports, eligible.reshape(-1, 2, size))


def _rates(flags: Bools, cases: Ints, case_count: int, counted: Bools) -> Floats:
    """[arm, case]: how often a flag[step, arm] is set in each case, shrunk towards the rate of all arms."""
    cells, shape = (np.arange(flags.shape[1]) * case_count + cases)[counted], (flags.shape[1], case_count)
    hits, tries = (np.bincount(cells, weights, np.prod(shape)).reshape(shape) for weights in (flags[counted], None))
    usual = np.where(tries.any(0), hits.sum(0) / tries.sum(0).clip(1), hits.sum() / max(tries.sum(), 1))
    rates: Floats = (hits + _RATE_STRENGTH * usual) / (tries + _RATE_STRENGTH)
    return rates


@dataclass(frozen=True, eq=False)
class Future:
    model: DrawnModel  # from `ahead`
    seed: int  # of the luck

    def luck(self, step: int) -> Floats:
        """[4, arm]: for the move from this step, and then for being seen, being found late and being eligible."""
        return np.random.default_rng([self.seed, step]).random((4, self.model.ranks.shape[1]))
