"""Logs of made-up trials whose truth is known in closed form."""

import numpy as np

from nswhittle.core import Problem
from nswhittle.core.actions import Action
from nswhittle.core.evidence.trace import Trace

ACTIONS = Action("leaflet", 1), Action("call", 4), Action("warning", 2)
THREE_ACTIONS = Problem([0, 1], actions=ACTIONS)


def trial(good, chances=(0.4, 0.2, 0.2, 0.2), arms=60, steps=30, seed=0):
    """Actions are drawn with these chances. good[state, action] is the chance that the next state is the good one."""
    random, count = np.random.default_rng(seed), len(chances)
    good, actions = np.broadcast_to(good, (2, count)), random.choice(count, (steps, arms), p=chances)
    states = np.tile(np.arange(arms) % 2, (steps, 1))
    for step in range(steps - 1):
        states[step + 1] = random.random(arms) < good[states[step], actions[step]]
    names = [f"a{arm}" for arm in range(arms)], ["lapsed", "engaged"], [str(step + 1) for step in range(steps)]
    columns = *np.indices((steps, arms), np.int32), states.astype(np.int16), actions.astype(np.int8)
    logged = {"probability": np.full(arms * steps, chances[1])}
    if count > 2:
        logged = {"probabilities": np.tile(chances, (arms * steps, 1)), "action_names": [each.name for each in ACTIONS]}
    return Trace(*names, *(column.ravel() for column in columns), **logged)
