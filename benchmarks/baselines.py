"""The grid that chose the learning baselines' defaults: mean score on the tuning worlds, best first.

python benchmarks/baselines.py [POLICY ...]
"""

import itertools
import sys
from functools import partial

import numpy as np

from nswhittle.core.policies import POLICIES
from nswhittle.core.worlds import TUNING_WORLDS
from nswhittle.core.worlds.single_run import Scale, mean_reward

SEEDS = (100, 101)  # comparisons start from seed 0
GRIDS = {
    "myopic": {"strength": (0.1, 1.0, 4.0), "optimism": (0.25, 1.0, 4.0)},
    "wiql": {"exploration": (0.0, 0.1, 1.0), "decay": (0.6, 1.0), "start": (0.0, 0.5, 1.0)},
    "ucwhittle": {"scale": (0.01, 0.03, 0.06, 0.12, 0.25, 1.0)},
    "thompson": {"strength": (0.1, 0.3, 1.0, 3.0), "sharpness": (1.0, 4.0, 16.0)},
}


def main() -> None:
    plain = [spec for spec in TUNING_WORLDS.values() if spec.memory == "none" and not spec.found_on_activation]
    worlds = [spec.draw(seed) for spec in plain for seed in SEEDS]
    scales = [Scale.of(world) for world in worlds]
    for name in sys.argv[1:] or GRIDS:
        results = []
        for values in itertools.product(*GRIDS[name].values()):
            settings = dict(zip(GRIDS[name], values, strict=True))
            policy = partial(POLICIES[name], **settings)
            scores = [scale.score(mean_reward(world, policy)) for world, scale in zip(worlds, scales, strict=True)]
            results.append((np.mean(scores), str(settings)))
        for score, described in sorted(results, reverse=True):
            print(f"{name:10} {score:6.3f}  {described}", flush=True)


if __name__ == "__main__":
    main()
