"""From indices to the top K, with seeded ties."""

import math

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats, Ints
from nswhittle.core.policy import Ranking
from nswhittle.core.roster import Roster

_DECIMALS = 10  # indices that differ only by rounding tie, and one that is zero but for rounding is not negative


def current_indices(ranking: Ranking, roster: Roster) -> Floats:
    """Each arm's index in its state, or averaged over its belief if not seen; NaN if absent."""
    indices, states = ranking.indices, roster.states
    if indices.shape != (expected := (len(roster), roster.problem.state_count)):
        raise ValueError(f"the policy gave indices of shape {indices.shape}; (arms, states) is {expected}")
    current = np.take_along_axis(indices, roster.last_states.clip(0)[:, None], axis=1)[:, 0].astype(np.float64)
    if len(unseen := np.flatnonzero(states < 0)):
        if ranking.beliefs is not None:
            current[unseen] = (ranking.beliefs[unseen] * indices[unseen]).sum(1)
        else:
            unknown = unseen[roster.last_states[unseen] < 0]
            current[unknown] = indices[unknown].mean(1)
        current[states == ABSENT] = np.nan
    return current.round(_DECIMALS + _leading_zeros(roster.problem.rewards)) + 0.0


def _leading_zeros(rewards: Floats) -> int:
    """Rewards such as 0 and 0.000001 give indices as small, which need that many more decimals."""
    spread = float(np.ptp(rewards))
    return min(int(-math.log10(spread)), 100) if 0 < spread < 1e-3 else 0


def top(arms: Ints, current: Floats, count: int, random: np.random.Generator) -> Ints:
    """The best `count` of `arms`, best first. Ties fall at random."""
    if count <= 0:
        return arms[:0]
    if count < len(arms):
        indices = current[arms]
        arms = arms[indices >= np.partition(indices, -count)[-count]]
    shuffled = random.permutation(arms)
    return shuffled[np.argsort(-current[shuffled], kind="stable")[:count]]


def marginal_index(indices: Floats, budget: int) -> float:
    """The index of the last arm that the budget reaches; 0 if the budget does not bind."""
    if budget > len(indices) or not len(indices):
        return 0.0
    place = -max(budget, 1)
    return max(float(np.partition(indices, place)[place]), 0.0)
