"""The checks that a replay makes of itself. If one fails, its verdict is unclear."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.evidence.one_step import by_arms
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.replay.history import History
from nswhittle.core.replay.posterior import fit
from nswhittle.core.replay.rerun import Conditions, rerun, steadied_gains

PLACEBO_DRAWS = 3
_HARMLESS_GAIN = 0.005  # of the range of rewards
_HELD_OUT = 5  # one step in this many
_FORECAST_DRAWS = 12
_HARMLESS_LOSS = 0.01  # of log-loss


@dataclass(frozen=True)
class PlaceboCheck:
    """What the best policy seems to gain when the log's actions are shuffled, so that nothing can be gained."""

    gain: float
    allowed: float  # half the size of the gain that was found, or a harmless amount

    @property
    def passed(self) -> bool:
        return self.gain <= self.allowed


@dataclass(frozen=True)
class ForecastCheck:
    """The mean log-loss on steps that were held out of a fit. The baseline knows the rates by state and action."""

    loss: float
    baseline: float
    passed: bool  # unless the model is clearly the worse


def placebo(
    conditions: Conditions, policy: PolicyMaker, found: float, sweeps: int, tick: Callable[[], None]
) -> PlaceboCheck:
    """Replay the policy on a copy of the log with shuffled actions. `found` is its gain on the real log.

    The kinds of action are shuffled too, and none is then known to lead anywhere. What the policy saves in the cost of
    actions is real even there, so its gain in a model with no effect is taken off.
    """
    history, random = conditions.history, conditions.problem.random(0, "placebo")
    actions = np.zeros_like(history.actions)
    actions[history.eligible] = random.permutation(history.actions[history.eligible])
    menu = tuple(replace(action, leads_to=None) for action in history.menu)
    shuffled = replace(history, actions=actions, menu=menu)
    conditions = replace(conditions, history=shuffled, budgets=shuffled.spending)
    posterior = fit(shuffled, sweeps, PLACEBO_DRAWS, random, tick)
    models, costly = posterior.models, bool(np.diff(history.arm_rewards).any())
    tried = [*models, posterior.without_effect] if costly else models
    scores = [rerun(conditions.for_draw(draw), model, [policy], 0, tick) for draw, model in enumerate(tried)]
    logged, own = zip(*scores, strict=True)
    gains = steadied_gains(own, logged).by_arm.sum(1) / history.scored.sum()
    gain = posterior.effect_chance * (np.mean(gains[: len(models)]) - (gains[-1] if costly else 0))
    return PlaceboCheck(float(gain), max(abs(found) / 2, _HARMLESS_GAIN * float(np.ptp(history.arm_rewards))))


def forecast(
    history: History, sweeps: int, random: np.random.Generator, swept: Callable[[], None]
) -> ForecastCheck | None:
    """Fit to most steps, and foretell the others' moves. None if fewer than two steps have transitions."""
    if len(usable := np.flatnonzero(history.complete.any(1))) < 2:
        return None
    fitted = np.ones(len(history.complete), np.bool_)
    fitted[random.choice(usable, max(len(usable) // _HELD_OUT, 1), replace=False)] = False
    models = fit(history, sweeps, _FORECAST_DRAWS, random, swept, fitted).models
    steps, arms = np.nonzero(history.complete)
    ranks, size, held = models[0].ranks, len(history.rewards), ~fitted[steps]
    moves = ranks[steps, arms], history.actions[steps, arms], ranks[steps + 1, arms]
    counts = np.full((*history.rewards.shape, size), 1 / size)
    np.add.at(counts, tuple(part[~held] for part in moves), 1)
    baseline = -np.log(counts / counts.sum(2, keepdims=True))[moves][held]
    steps, arms, taken = steps[held], arms[held], (np.arange(held.sum()), moves[2][held])
    chances = [model.logged_chances(steps, arms, moves[0][held])[taken] for model in models]
    losses = -np.log(np.mean(chances, axis=0).clip(1e-12))
    # A shock at a held-out step strikes all arms, so the model must be the worse by arms and by steps.
    excesses = [by_arms(np.bincount(unit, losses - baseline), np.bincount(unit), 0.95) for unit in (arms, steps)]
    failed = [excess.interval[0] > _HARMLESS_LOSS for excess in excesses if excess]
    return ForecastCheck(float(losses.mean()), float(baseline.mean()), not (failed and all(failed)))
