"""Draw the states that a log does not show, given those around them: filter forwards, then sample backwards."""

import numpy as np
from numpy.random import Generator

from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Floats, Ints
from nswhittle.core.kernels import kernel


def in_doubt(states: Ints) -> Bools:
    """[step, arm]: the moves with an unseen end."""
    doubtful: Bools = np.minimum(states[:-1], states[1:]) == UNSEEN
    return doubtful


def filled(states: Ints, rows: Floats, first: Floats, random: Generator) -> Ints:
    """states[step, arm] with none UNSEEN.

    rows[move, state, next_state] are for the moves `in_doubt`, in their order. first[state] is where an arm begins.
    """
    places, states = in_doubt(states).ravel().cumsum().reshape(len(states) - 1, -1) - 1, states.copy()
    _fill(states, np.ascontiguousarray(rows), places, first, random.random(states.shape))
    return states


@kernel
def _fill(states: Ints, rows: Floats, places: Ints, first: Floats, luck: Floats) -> None:
    step_count, state_count = len(states), len(first)
    belief = np.zeros((step_count, state_count))
    for arm in range(states.shape[1]):
        for step in range(step_count):
            if states[step, arm] == UNSEEN:
                before = states[step - 1, arm] if step else ABSENT
                for following in range(state_count):
                    belief[step, following] = first[following] if before == ABSENT else 0.0
                for state in range(state_count):
                    chance = belief[step - 1, state] if before == UNSEEN else 1.0 * (state == before)
                    if chance > 0:
                        for following in range(state_count):
                            belief[step, following] += chance * rows[places[step - 1, arm], state, following]
        for step in range(step_count - 1, -1, -1):
            if states[step, arm] == UNSEEN:
                after, total = states[step + 1, arm] if step + 1 < step_count else ABSENT, 0.0
                for state in range(state_count):
                    if after != ABSENT:
                        belief[step, state] *= rows[places[step, arm], state, after] + 1e-100
                    total += belief[step, state]
                state, left = 0, luck[step, arm] * total - belief[step, 0]
                while left > 0 and state < state_count - 1:
                    state += 1
                    left -= belief[step, state]
                states[step, arm] = state
