"""Planning with memory and hidden states: exact Whittle indices over situations, for each type and not for each arm.

Where states are seen, a situation is the state, the lag and the pair of states before. Where only an activation shows
a state, it is the state last known and its age, so the value of looking is in the index. Only what the cohort has been
found to remember is told apart. An arm's index is its plain one, moved as the types' indices move in its situation.
"""

from typing import Literal

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.lanes import get, total
from nswhittle.core.policies.adaptive.model import Model
from nswhittle.core.policies.adaptive.situations import EARLIER, LAG, LAST, PAIR_COUNT
from nswhittle.core.policies.adaptive.state import Arms, Memory, Plan
from nswhittle.core.policies.adaptive.traits import TYPE_COUNT
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Roster
from nswhittle.core.whittle.indices import solve_indices

Sight = Literal["always", "after", "before"]  # when states are seen: or only the one an activation leads to, or finds

_MOST_SITUATIONS = 64
_LIKELY = 0.5  # the chance from which a kind of memory is planned for
_OLDEST = 16  # the age from which a belief is taken to stand still


def blank_plan(state_count: int) -> Plan:
    nothing = np.zeros((state_count, 1, 1, TYPE_COUNT), np.float32)
    return Plan(np.array([1, 1]), np.ones((state_count, 1, 1)), nothing, np.array(1.0))


def make_plan(model: Model, memory: Memory, problem: Problem, sight: Sight) -> Plan:
    states = problem.state_count
    plain = solve_indices(model.chances[:, :ACTION_COUNT].transpose(3, 0, 1, 2), problem.rewards, problem.discount)[0]
    high, ages = np.array(max(np.sort(plain.max(1))[-4], 0.01)), min(_OLDEST, _MOST_SITUATIONS // states)
    repeat, late, wavering = memory.curves.chances > _LIKELY
    pairs = PAIR_COUNT if model.layout.pairs > 1 and (wavering or memory.trends.chances[0] > 0.9) else 1
    shape = (ages, 0) if sight != "always" and ages > 2 else (model.layout.lags if repeat or late else 1, pairs)
    indices = plain
    if shape != (1, 1):
        moves, beliefs = _seen_chain(model, *shape) if shape[1] else _unseen_chain(model, ages, sight)
        rewards = np.einsum("kzs,sa->kza", beliefs, problem.rewards)
        if not shape[1] and sight == "before" and (repeat or late):
            rewards[..., 1] -= (beliefs * np.tile(_repeat_losses(model, ages, problem), (states, 1))).sum(2)
        indices = solve_indices(moves, rewards, problem.discount)[0]
        plain = np.einsum("kzs,ks->kz", beliefs, plain)
    shares = model.shares[:, None].astype(np.float64)
    spread, ridge = plain - (shares * plain).sum(0) / shares.sum(), (0.05 * high) ** 2
    slopes = ((shares * spread * indices).sum(0) + ridge) / ((shares * spread * plain).sum(0) + ridge)
    bonuses = (indices - slopes * plain).T.astype(np.float32, order="C").reshape(states, shape[0], -1, TYPE_COUNT)
    return Plan(np.array(shape), slopes.reshape(states, shape[0], -1), bonuses, high)


def _rows(model: Model, lag: int, pair: int) -> Floats:
    """[type, state, action, next_state]. A lag past the last is long ago, and a pair past the last is unknown."""
    lags, pairs = model.layout
    case = ACTION_COUNT * (1 + min(lag, lags - 1) * pairs + min(pair, pairs - 1)) if lags else 0
    return model.chances[:, case : case + ACTION_COUNT].transpose(3, 0, 1, 2)


def _seen_chain(model: Model, lags: int, pairs: int) -> tuple[Floats, Floats]:
    """moves[type, situation, action, next situation], and beliefs[type, situation, state]."""
    states, good = np.arange(len(model.levels)), (model.levels > 0.5).astype(int)
    halves = np.array([model.levels[good == half].mean() for half in (0, 1)])
    moves = np.zeros((TYPE_COUNT, len(states), lags, pairs, ACTION_COUNT, len(states), lags, pairs))
    for pair in range(pairs):
        tilts = (model.trends[:2] * (halves[[pair % 2, pair // 2]] - model.usual[:, :2])).sum(1) * (pairs > 1)
        weights = np.exp(tilts[:, None, None] * model.direction[:, None])
        for lag in range(lags):
            rows = _rows(model, lag if lags > 1 else model.layout.lags, pair if pairs > 1 else PAIR_COUNT) * weights
            rows /= rows.sum(3, keepdims=True)
            for action, next_lag in enumerate((min(lag + 1, lags - 1), 0)):
                moves[:, states, lag, pair, action, :, next_lag, (good + 2 * (pair % 2)) % pairs] = rows[
                    :, :, action
                ].swapaxes(0, 1)
    count = len(states) * lags * pairs
    beliefs = np.broadcast_to(np.repeat(np.eye(len(states)), lags * pairs, 0), (TYPE_COUNT, count, len(states)))
    return moves.reshape(TYPE_COUNT, count, ACTION_COUNT, count), beliefs


def _unseen_chain(model: Model, ages: int, sight: Sight) -> tuple[Floats, Floats]:
    states = np.arange(len(model.levels))
    beliefs = np.empty((TYPE_COUNT, len(states), ages, len(states)))
    moves = np.zeros((TYPE_COUNT, len(states), ages, ACTION_COUNT, len(states), ages))
    belief = _rows(model, ages, PAIR_COUNT)[:, :, 1] if sight == "before" else np.eye(len(states))[None]
    for age in range(ages):
        rows, beliefs[:, :, age] = _rows(model, age, PAIR_COUNT), belief
        resting, activated = np.einsum("kos,ksan->akon", beliefs[:, :, age], rows)
        moves[:, states, age, 0, states, min(age + 1, ages - 1)] = 1
        moves[:, :, age, 1, :, 0], belief = belief if sight == "before" else activated, resting
    count = len(states) * ages
    return moves.reshape(TYPE_COUNT, count, ACTION_COUNT, count), beliefs.reshape(TYPE_COUNT, count, -1)


def _repeat_losses(model: Model, ages: int, problem: Problem) -> Floats:
    """[type, age, state]: how much less an activation achieves than a fresh one, for an arm that then rests.

    A found state and its age do not say how strong the activation was, so the chain goes on as after a fresh one, and
    the loss is charged at once. A gain is not credited: with so few sightings, a late effect can pass for one.
    """
    fresh = _rows(model, model.layout.lags, PAIR_COUNT)
    flows = np.eye(problem.state_count) - problem.discount * fresh[:, :, 0]
    values = np.linalg.solve(flows, problem.rewards[None, :, :1])[..., 0]
    lost = np.stack([fresh[:, :, 1] - _rows(model, age, PAIR_COUNT)[:, :, 1] for age in range(ages)], 1)
    return np.asarray(problem.discount * np.einsum("kgsn,kn->kgs", lost, values).clip(0))


def planned(
    plan: Plan, plain: Floats, types: Floats, model: Model, arms: Arms, roster: Roster, members: Ints
) -> Floats:
    """Each arm's indices[place, state] in its situation, from its plain ones and its types[place, type]."""
    lags, pairs = plan.shape
    states = np.tile(np.arange(len(model.levels)), (len(members), 1))
    if not pairs:
        last, seen_at = roster.last_states[members], roster.seen_at[members].astype(np.int64)
        states[:] = np.where(last >= 0, last, arms.beliefs[members].argmax(1))[:, None]
        ages = roster.step - seen_at - (seen_at == roster.activated_at[members])  # a found state is a step older
        situations = states * lags + ages.clip(0, lags - 1)[:, None]
    else:
        situations = states * lags
        if lags > 1:
            situations += np.minimum(arms.pasts[members, LAG, None], lags - 1).astype(int)
        if pairs > 1:
            before = arms.pasts[members, LAST : EARLIER + 1, None]
            good = np.where(before < 0, model.levels, before) > 0.5
            situations = situations * pairs + good[:, 0] + 2 * good[:, 1]
    return _look_up(situations, plain, types, plan.slopes.ravel(), plan.bonuses.reshape(-1, TYPE_COUNT))


@kernel
def _look_up(situations: Ints, plain: Floats, types: Floats, slopes: Floats, bonuses: Floats) -> Floats:
    found = np.empty(plain.shape)
    for place in range(len(plain)):
        for state in range(plain.shape[1]):
            situation = situations[place, state]
            bonus = total(get(types, place) * get(bonuses, situation))
            found[place, state] = slopes[situation] * plain[place, state] + bonus
    return found
