"""From indices to the top K, with seeded ties."""

import numpy as np

from nswhittle.core.arrays import ABSENT, Floats, Ints
from nswhittle.core.policy import Ranking
from nswhittle.core.roster import Roster

_DIGITS = 10  # indices that agree in so many significant digits tie
_POWERS = np.clip(np.arange(2048) - 1023, -900, 900) * 30103 // 100000  # of ten, for each exponent field of a float
_SHIFTS = np.array([float(f"1e{_DIGITS - 1 - power}") for power in _POWERS])
_NOISE = 1e-14  # of a reward's size: what floating point can leave of a difference of zero


def current_indices(ranking: Ranking, roster: Roster) -> Floats:
    """Each arm's index in its state, or averaged over its belief if not seen; NaN if absent."""
    indices, states = ranking.indices, roster.states
    if indices.shape != (expected := (len(roster), roster.problem.state_count)):
        raise ValueError(f"the policy gave indices of shape {indices.shape}; (arms, states) is {expected}")
    cells = np.arange(0, indices.size, indices.shape[1]) + roster.last_states.clip(0)
    current = indices.take(cells).astype(np.float64, copy=False)
    if len(unseen := np.flatnonzero(states < 0)):
        if ranking.beliefs is not None:
            current[unseen] = (ranking.beliefs[unseen] * indices[unseen]).sum(1)
        else:
            unknown = unseen[roster.last_states[unseen] < 0]
            current[unknown] = indices[unknown].mean(1)
        current[states == ABSENT] = np.nan
    return without_noise(current, roster)


def current_gains(ranking: Ranking, roster: Roster) -> Floats | None:
    """[arm, action]; NaN if absent. None where the indices stand for the gains of the only action."""
    count = roster.problem.action_count
    if not roster.problem.actions or (ranking.gains is None and count == 2):
        return None
    if ranking.gains is None or ranking.gains.shape != (len(roster), count):
        given = "no gains" if ranking.gains is None else f"gains of shape {ranking.gains.shape}"
        raise ValueError(f"the policy gave {given}; (arms, actions with rest) is {(len(roster), count)}")
    gains = without_noise(np.ascontiguousarray(ranking.gains, np.float64), roster)
    gains[np.flatnonzero(roster.states == ABSENT)] = np.nan
    return gains


def without_noise(values: Floats, roster: Roster) -> Floats:
    """values[arm, ...], so rounded that those equal but for floating point tie, and those zero but for it are 0.

    Both are judged against the arm's own size, so that no other arm's rewards can make a tie.
    """
    shifts = _SHIFTS.take(values.view(np.int64) >> 52 & 2047)
    rounded: Floats = values * shifts
    np.rint(rounded, out=rounded)
    rounded /= shifts
    rounded += 0.0  # which turns -0 into 0
    if len(small := np.flatnonzero((rounded < 10.0**-_DIGITS) & (rounded > -(10.0**-_DIGITS)) & (rounded != 0))):
        rewards = roster.arm_rewards[np.unravel_index(small, values.shape)[0]]
        least = np.maximum(np.ptp(rewards, (1, 2)) * 10.0**-_DIGITS, rewards.max((1, 2)) * _NOISE)
        rounded.flat[small[abs(rounded.flat[small]) < least]] = 0
    return rounded


def tie_order(roster: Roster) -> Floats:
    """[arm]: of tied arms the lowest goes first. It belongs to the arm and the step, whoever else is a candidate."""
    return roster.problem.random(roster.step, "ties").random(len(roster))


def best_first(values: Floats, ties: Floats) -> Ints:
    """The places of `values`, from the highest down."""
    order = np.argsort(-values)
    if (values[order[1:]] < values[order[:-1]]).all():
        return order
    order = np.argsort(ties)
    return order[np.argsort(-values[order], kind="stable")]


def top(arms: Ints, current: Floats, count: int, ties: Floats) -> Ints:
    """The best `count` of `arms`, best first."""
    if count <= 0:
        return arms[:0]
    if count < len(arms):
        indices = current[arms]
        last = np.partition(indices, -count)[-count]
        arms = arms.compress(indices >= last)
        above, tied = arms[current[arms] > last], arms[current[arms] == last]
        places = count - len(above)
        arms = np.concatenate([above, tied[np.argpartition(ties[tied], places - 1)[:places]]])
    return arms[best_first(current[arms], ties[arms])]


def marginal_index(indices: Floats, budget: int) -> float:
    """The index of the last arm that the budget reaches; 0 if the budget does not bind."""
    if budget > len(indices) or not len(indices):
        return 0.0
    place = -max(budget, 1)
    return max(float(np.partition(indices, place)[place]), 0.0)
