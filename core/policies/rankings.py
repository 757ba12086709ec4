"""Two ways for a baseline to rank arms where actions cost money."""

from dataclasses import replace

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Floats
from nswhittle.core.policy import Ranking
from nswhittle.core.roster import Roster


def by_gains(gains: Floats, roster: Roster) -> Ranking:
    """From gains[arm, state, action]. An arm is taken to be where it was last seen."""
    costs, states = roster.costs[:, None, 1:], roster.last_states
    current = np.where(states[:, None] < 0, gains.mean(1), gains[np.arange(len(gains)), states])
    return Ranking((gains[..., 1:] / np.where(costs > 0, costs, 1)).max(2), gains=current)


def in_turn(indices: Floats, roster: Roster, budget: float) -> Ranking:
    """Arms in the order of indices[arm, state], each with an action drawn from those that it may have.

    The gains are in proportion to cost, so being cheap moves no arm ahead.
    """
    ranking, count = Ranking(indices), len(roster)
    if roster.problem.action_count == 2 and "costs" not in roster.arrays:
        return ranking
    arms, states, costs = np.arange(count), roster.last_states, roster.costs
    lots = roster.problem.random(roster.step, "in turn").random(costs.shape)
    current = np.where(states < 0, indices.mean(1), indices[arms, states])
    priorities = np.empty(count)
    priorities[np.lexsort((lots[:, REST], current))] = 1 + (arms + 1) / (count + 1)
    actions = np.where(roster.allowed & (costs <= budget), lots, -1)[:, 1:].argmax(1) + 1
    gains = np.zeros(costs.shape)
    gains[arms, actions] = priorities * np.where(costs[arms, actions] > 0, costs[arms, actions], 1)
    return replace(ranking, gains=gains)
