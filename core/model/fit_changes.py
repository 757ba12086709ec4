"""How often arms change: a steady rate, and breaks at which many change at once."""

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.kernels import kernel
from nswhittle.core.lanes import LANE_COUNT, add, get, log
from nswhittle.core.model.history import positions
from nswhittle.core.model.state import WINDOW, Changes

_USUAL_RATE, _RATE_SPREAD = 0.002, 1.5  # per arm and step, and the standard deviation of its log
_RATE_LIMITS = 2e-5, 0.1
_TRUST = 0.75  # how far one round moves a break towards its new estimate
_BREAK_RATE = 0.003  # per step
_BREAK_SIZES = np.array([0.3, 0.6, 0.97])  # the share of arms that a break changes
_WARINESS = 0.8  # standard errors above the likeliest rate: to forget too little costs more than to forget too much
_NEAR = 6  # steps within which two breaks would be told by the same moves
_STIRRING, _SURE_OF_BREAK = 0.02, 0.99


def blank_changes(action_count: int) -> Changes:
    return Changes(
        np.array(_USUAL_RATE), np.zeros(WINDOW), np.array(0), np.zeros((WINDOW, action_count, 2), np.float32)
    )


def hazards_of(changes: Changes, step: int) -> Floats:
    """[slot]: the chance that an arm changed just before that slot's move. The last slot is this step."""
    breaks = changes.breaks[positions(step)]
    return np.asarray(changes.rate + (1 - changes.rate) * breaks, np.float32)


def fit_changes(changes: Changes, odds: Floats, weights: Floats, step: int) -> bool:
    """Returns whether a break is coming to light.

    odds[arm, slot]: how much likelier an arm's data is if it changed just before that move.
    """
    rate, hazards = float(changes.rate), hazards_of(changes, step)
    groups = (-1, WINDOW // LANE_COUNT, LANE_COUNT)
    slopes = np.zeros((len(odds), LANE_COUNT), np.float32)
    fits = np.zeros((len(_BREAK_SIZES), *groups[1:]), np.float32)
    _add_evidence(odds.reshape(groups), weights / weights.mean(), hazards.reshape(groups)[0], rate, slopes, fits)

    slopes = slopes.sum(1, dtype=np.float64) * rate  # of each arm's log-likelihood in the log of the rate
    slope = np.einsum("i,i", weights, slopes) / weights.mean() - np.log(rate / _USUAL_RATE) / _RATE_SPREAD**2
    slope += _WARINESS * np.sqrt((slopes**2).sum())
    move = slope / ((slopes**2).sum() + abs(slopes.sum()) + _RATE_SPREAD**-2)
    changes.rate = np.array(np.clip(rate * np.exp(np.clip(move, -0.5, 0.5)), *_RATE_LIMITS))

    ratios = np.exp(fits.reshape(-1, WINDOW).astype(np.float64).clip(max=600)) * _BREAK_RATE / len(_BREAK_SIZES)
    ratios *= (odds != 1).any(0)
    chances = ratios / (1 + np.convolve(ratios.sum(0), np.ones(2 * _NEAR + 1), "same"))
    ring = positions(step)
    found = np.einsum("bt,b->t", chances, _BREAK_SIZES)
    settled = np.arange(WINDOW) < WINDOW // 4  # too near the window's edge to be judged again
    moves = np.where(settled, 0, found - changes.breaks[ring]) * _TRUST
    changes.breaks[ring] += moves
    unreported = chances.sum(0) * (step - WINDOW + 1 + np.arange(WINDOW) > changes.changed_at) * ~settled
    if np.convolve(unreported, np.ones(_NEAR)).max() > _SURE_OF_BREAK:
        changes.changed_at = np.array(step)
    return bool(moves.sum() > _STIRRING)


@kernel
def _add_evidence(odds: Floats, weights: Floats, hazards: Floats, rate: float, slopes: Floats, fits: Floats) -> None:
    """Each arm's slopes in the rate, and the log Bayes factor[size, slot] of a break. Slots come in groups of lanes."""
    for arm in range(len(odds)):
        for group in range(odds.shape[1]):
            excess = get(odds, arm, group) - 1
            add(excess / (1 + get(hazards, group) * excess), slopes, arm)
            for size in range(len(_BREAK_SIZES)):
                fit = log((1 + _BREAK_SIZES[size] * excess) / (1 + rate * excess))
                add(fit * weights[arm], fits, size, group)
