"""Scores of policies over several seeds, since on one seed a broken policy can be lucky."""

from functools import cache

import numpy as np

from nswhittle.core.worlds.single_run import Scale, mean_reward

SEEDS = range(4)


@cache
def _scale(spec, seed):
    return Scale.of(spec.draw(seed))


def mean_scores(spec, *policies):
    """For each policy: random choice scores 0, and the oracle 1."""
    return [
        np.mean([_scale(spec, seed).score(mean_reward(spec.draw(seed), policy)) for seed in SEEDS])
        for policy in policies
    ]
