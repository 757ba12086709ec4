"""How the baselines that keep no model spend money: arms in the order of their indices, each with a random action."""

from dataclasses import replace

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Floats
from nswhittle.core.policy import Ranking
from nswhittle.core.roster import Roster


def in_turn(indices: Floats, roster: Roster, budget: float) -> Ranking:
    """indices[arm, state] give the order. The gains are in proportion to cost, so being cheap moves no arm ahead."""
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
