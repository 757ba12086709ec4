"""How often the benefit's 95% intervals exclude zero when both shares have the same policy.

python benchmarks/benefit.py [RUNS [POLICY]...]

"At the end" is one look at the interval for one look. "Ever" is a look after every step, at that interval and at the
anytime one. The half-widths are at the end.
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
from nswhittle.core.worlds.single_run import play

WORLD = WorldSpec("adherence", arms=80, budget=12, steps=50, groups=3)
SETTINGS = {
    "plain": (WORLD, NO_RULES, 0.3),
    "rules": (WORLD, Rules(1, 10, floors={0: 3}, caps={1: 5}, exploration_share=0.1), 0.3),
    "late start": (WORLD, NO_RULES, 0.3),
    "turnover": (replace(WORLD, drift="abrupt", lifetime=15, missing=0.2), NO_RULES, 0.1),
}


def measure(setting: str, policy: str, seed: int) -> list[Benefit]:
    spec, rules, share = SETTINGS[setting]
    world, start = spec.draw(seed), 21 if setting == "late start" else 1
    learner = Learner(world.problem, POLICIES[policy], Control(share, POLICIES[policy], start))
    return [learner.benefit() for _ in play(world, learner, rules)]


def main() -> None:
    runs, first = int(sys.argv[1]) if sys.argv[1:] else 100, 0
    print(f"{'setting':11}{'policy':12}{'at the end':>11}{'ever':>7}{'ever, anytime':>15}{'half-widths':>14}")
    for setting in SETTINGS:
        for policy in sys.argv[2:] or ["adaptive"]:
            looks = [measure(setting, policy, seed) for seed in range(first, first + runs)]
            first += runs
            bounds = [[(look.low, look.anytime_low, look.high, look.anytime_high) for look in run] for run in looks]
            low, high = np.split(np.array(bounds, float), 2, axis=2)
            excluded = (low > 0) | (high < 0)
            ever, widths = excluded.any(1).mean(0), np.nanmean((high - low)[:, -1], axis=0) / 2
            print(
                f"{setting:11}{policy:12}{excluded[:, -1, 0].mean():11.1%}{ever[0]:7.1%}{ever[1]:15.1%}"
                f"{widths[0]:7.3f}{widths[1]:7.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
