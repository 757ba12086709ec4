"""Drawing arms from the model: the story that the filter and the fit read backwards."""

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.model.chances import Tables, fill_chances, tilt_of
from nswhittle.core.model.pasts import NO_PAST, advance, case_of
from nswhittle.core.model.traits import TYPE_COUNT


def draw(tables: Tables, hazard: float, actions: Ints, random: np.random.Generator) -> Ints:
    """New arms with average features, each true to its type, under actions[step, arm] -> states[step + 1, arm]."""
    steps, arms = actions.shape
    shares, starts = (
        each / each.sum(dtype=np.float64) for each in (tables.shares.astype(float), tables.starts.astype(float))
    )
    drawn_at = np.maximum.accumulate(np.arange(steps)[:, None] * (random.random((steps, arms)) < hazard))
    types = np.take_along_axis(random.choice(TYPE_COUNT, (steps, arms), p=shares), drawn_at, 0)
    states = np.tile(random.choice(len(starts), arms, p=starts), (steps + 1, 1))
    _walk(
        tables, types, np.asarray(actions, np.int64), random.random((steps, arms)), np.tile(NO_PAST, (arms, 1)), states
    )
    return states


@kernel
def _walk(tables: Tables, types: Ints, actions: Ints, luck: Floats, pasts: Floats, states: Ints) -> None:
    chances = np.empty((1, len(tables.levels), TYPE_COUNT), np.float32)
    tilts = np.zeros((1, tables.layout.actions, 2), np.float32)
    for step in range(len(actions)):
        for arm in range(len(pasts)):
            state, case = states[step, arm], case_of(pasts, arm, actions[step, arm], tables.layout)
            fill_chances(tables, state, case, tilt_of(tables, tilts, 0, pasts, arm, state, case), chances, 0)
            following, left = 0, luck[step, arm] - chances[0, 0, types[step, arm]]
            while left > 0 and following < len(tables.levels) - 1:
                following += 1
                left -= chances[0, following, types[step, arm]]
            states[step + 1, arm] = following
            advance(pasts, arm, tables.levels[state], actions[step, arm])
