"""How often the benefit's 95% interval holds zero when both shares have the same policy.

python benchmarks/benefit.py [RUNS]
"""

import sys
from dataclasses import replace

import numpy as np

from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.evidence.benefit import Benefit
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.single_run import step_rewards

WORLD = WorldSpec("adherence", arms=80, budget=12, steps=30, groups=3)
SETTINGS = {
    "plain": (WORLD, NO_RULES, 0.3),
    "rules": (WORLD, Rules(1, 10, floors={0: 3}, caps={1: 5}, exploration_share=0.1), 0.3),
    "turnover": (replace(WORLD, drift="abrupt", lifetime=15, missing=0.2), NO_RULES, 0.1),
}


def measure(setting: str, policy: str, seed: int) -> Benefit:
    spec, rules, share = SETTINGS[setting]
    world = spec.draw(seed)
    learner = Learner(world.problem, POLICIES[policy], Control(share, POLICIES[policy]))
    step_rewards(world, learner, rules)
    return learner.benefit()


def main() -> None:
    runs, first = int(sys.argv[1]) if sys.argv[1:] else 400, 0
    print(f"{'setting':9} {'policy':12} {'holds zero':>10} {'mean difference':>18} {'half-width':>10}")
    for setting in SETTINGS:
        for policy in ("random", "worst-first", "thompson"):
            benefits = [measure(setting, policy, seed) for seed in range(first, first + runs)]
            first += runs
            low, high = np.array([(benefit.low, benefit.high) for benefit in benefits], float).T
            held, differences = np.mean((low <= 0) & (high >= 0)), (low + high) / 2
            print(
                f"{setting:9} {policy:12} {held:10.1%} {differences.mean():+9.4f} ± "
                f"{differences.std() / runs**0.5:.4f} {np.mean(high - low) / 2:10.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
