"""What sets each arm apart, and when that changes.

Time is cut into epochs. At the start of an epoch each arm begins a new stretch with that epoch's hazard, which the
cohort shares: near 1 at a sudden change, small throughout under slow drift, and 0 with none. A stretch has a type, and
a level and effects of its own that are normal around its type's. For one arm this is a hidden Markov chain whose state
is the epoch in which its stretch began, with 0 standing for its first stretch.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.core.replay.scales import pick

TYPE_COUNT = 4
MOST_EPOCHS = 16
HAZARDS = np.array([0, 0.005, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.6, 0.85, 0.99])
_SHORTEST_EPOCH = 4
_HAZARD_PRIOR = np.where(HAZARDS == 0, 1.0, 1 / (len(HAZARDS) - 1))
_RENEWAL_COST = 3.0  # the log odds against each renewal of the whole cohort
_FLOOR = 1e-100


class Epochs(NamedTuple):
    bounds: Ints  # [epoch + 1]: the step at which each begins, and the number of moves
    first: Ints  # [arm]: the epoch of its first move
    last: Ints  # [arm]

    @classmethod
    def over(cls, moving: Bools) -> "Epochs":
        """Epochs of equal length, for arms that move where moving[step, arm] says."""
        count = min(MOST_EPOCHS, max(len(moving) // _SHORTEST_EPOCH, 1))
        bounds = np.arange(count + 1) * len(moving) // count
        ends = moving.argmax(0), np.where(moving.any(0), len(moving) - 1 - moving[::-1].argmax(0), 0)
        return cls(bounds, *(np.searchsorted(bounds[1:-1], steps, side="right") for steps in ends))

    @property
    def of_step(self) -> Ints:
        return np.searchsorted(self.bounds[1:-1], np.arange(self.bounds[-1] + 1), side="right")

    @property
    def may_renew(self) -> Bools:
        """[epoch, arm]: whether the arm may begin a new stretch on entering the epoch."""
        epochs = np.arange(len(self.bounds) - 1)[:, None]
        return (self.first < epochs) & (epochs <= self.last)


class Integral(NamedTuple):
    """A stretch's own level and effects, integrated out. Their covariance is level × lean leanᵀ + diag(apart)."""

    log_likelihood: Floats
    level: Floats  # the posterior variance of the level
    lean: Floats  # [side, ...]: how each moves with the level
    apart: Floats  # [side, ...]: the variance of each, given the level


def integrated(sums: Floats, variances: Floats) -> Integral:
    """Integrate out each stretch's own level and effects, whose priors have these variances[side, ...].

    sums[3, side, ...] add up x, x² and x × r over a stretch's answers, with residual r. For rest x is 1, and for an
    action it is the dose. No answer has a dose of two actions, so the effects are independent given the level.
    """
    (count, doses), squares, (residual, products) = (sums[0, 0], sums[0, 1:]), sums[1, 1:], (sums[2, 0], sums[2, 1:])
    stiffness = 1 + variances[1:] * squares
    apart = variances[1:] / stiffness
    lean = -doses * apart
    level_stiffness = 1 + variances[0] * (count + (lean * doses).sum(0))
    level, linear = variances[0] / level_stiffness, residual + (lean * products).sum(0)
    explained = (apart * products**2).sum(0) + level * linear**2
    log_likelihood = (explained - np.log(stiffness.prod(0) * level_stiffness)) / 2
    edge = np.zeros_like(apart[:1])
    return Integral(log_likelihood, level, np.concatenate([edge + 1, lean]), np.concatenate([edge, apart]))


def around(sums: Floats, means: Floats) -> Floats:
    """The sums once means[side, ...] are taken from the residuals."""
    left = sums[2] - means[0] * sums[0]
    left[0] -= (means[1:] * sums[0, 1:]).sum(0)
    left[1:] -= means[1:] * sums[1, 1:]
    return np.array(np.broadcast_arrays(sums[0], sums[1], left))


def type_evidence(sums: Floats, means: Floats, variances: Floats, shares: Floats) -> Floats:
    """The log likelihood[type, stretch] times the type's share, from sums[3, side, stretch] and means[side, type]."""
    sums, means = sums[:, :, None], means[..., None]
    left = around(sums, means)
    fit = (means * (sums[2] + left[2])).sum(0) / 2
    found: Floats = fit + integrated(left, variances[:, None, None]).log_likelihood + np.log(shares)[:, None]
    return found


def stretch_likelihood(sums: Floats, means: Floats, variances: Floats, shares: Floats) -> Floats:
    """sums[3, side, epoch, arm] -> likelihood[epoch, arm, began] of an epoch's answers, given its stretch's earlier."""
    *_, epoch_count, arm_count = sums.shape
    running, evidence = sums.cumsum(2), np.full((epoch_count, arm_count, epoch_count), -np.inf)
    for began in range(epoch_count):
        since = running[:, :, began:] - (running[:, :, began - 1, None] if began else 0)
        by_type = type_evidence(since.reshape(3, len(means), -1), means, variances, shares)
        whole = (top := by_type.max(0)) + np.log(np.exp(by_type - top).sum(0))
        evidence[began:, :, began] = np.diff(whole.reshape(-1, arm_count), axis=0, prepend=0)
    likelihood: Floats = np.exp(evidence - evidence.max(2, keepdims=True)) + _FLOOR
    return likelihood


def draw_beginnings(likelihood: Floats, epochs: Epochs, hazard_places: Ints, learn: bool, random: Generator) -> Ints:
    """began[epoch, arm]. If `learn`, first redraw each epoch's place in `HAZARDS`, with the stretches summed out.

    A hazard that other epochs have is the likelier for it, so a log without drift settles on no hazard at all.
    """
    may_renew, epoch_count = epochs.may_renew, len(likelihood)
    ahead = likelihood.copy()  # the likelihood of this epoch and of all later ones
    for epoch in range(epoch_count - 1, 0, -1):
        ahead[epoch] /= ahead[epoch].max(1, keepdims=True)
        hazard = (HAZARDS[hazard_places[epoch]] * may_renew[epoch])[:, None]
        ahead[epoch - 1] *= (1 - hazard) * ahead[epoch] + hazard * ahead[epoch, :, epoch, None] + _FLOOR
    belief = np.zeros_like(likelihood)
    belief[0, :, 0] = 1
    for epoch in range(1, epoch_count):
        if learn:
            arms = may_renew[epoch]
            stays, renews = (belief[epoch - 1] * ahead[epoch]).sum(1)[arms, None], ahead[epoch, arms, epoch, None]
            others = np.bincount(hazard_places[1:], minlength=len(HAZARDS)) - (
                np.arange(len(HAZARDS)) == hazard_places[epoch]
            )
            evidence = np.log((1 - HAZARDS) * stays + HAZARDS * renews).sum(0)
            hazard_places[epoch] = pick(evidence + np.log(_HAZARD_PRIOR + others) - _RENEWAL_COST * HAZARDS, random)
        hazard = HAZARDS[hazard_places[epoch]] * may_renew[epoch]
        belief[epoch] = belief[epoch - 1] * (1 - hazard[:, None])
        belief[epoch, :, epoch] = hazard
        belief[epoch] *= likelihood[epoch]
        belief[epoch] /= belief[epoch].sum(1, keepdims=True)
    began = (belief.cumsum(2) < random.random((*belief.shape[:2], 1)) * (1 - 1e-9)).sum(2)
    for epoch in range(epoch_count - 2, -1, -1):
        began[epoch] = np.where(began[epoch + 1] <= epoch, began[epoch + 1], began[epoch])
    return np.asarray(began)
