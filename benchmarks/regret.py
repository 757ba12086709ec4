"""The regret of `paper`, tuned by the theorem, against the horizon T and the variation budget B.

python benchmarks/regret.py [--seeds 2] [--longest 100000] [--workers 1]
"""

import argparse
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from nswhittle.core.allocation.rules import NO_RULES
from nswhittle.core.whittle.regret import regret_bound
from nswhittle.core.worlds import WorldSpec
from nswhittle.core.worlds.compare_policies import Setting

COHORT = WorldSpec("adherence", arms=4, budget=2)


def measure(spec: WorldSpec, seed: int) -> list[float]:
    """T, B, the order of the bound, the regret, the action regret and the saturated share."""
    run, variation = Setting(spec, NO_RULES, None).run("paper", seed, regret=True), spec.draw(seed).variation()
    bound = regret_bound(spec.arms, spec.states, spec.steps, variation)
    return [spec.steps, variation, bound, run["regret"].sum(), run["action_regret"].sum(), run["saturated"].mean()]


def slope(x: np.ndarray, y: np.ndarray) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def report(title: str, specs: list[WorldSpec], against: str, options: argparse.Namespace) -> None:
    runs = (delayed(measure)(spec, seed) for spec in specs for seed in range(options.seeds))
    rows = np.reshape(Parallel(options.workers)(runs), (len(specs), options.seeds, -1))
    means, column = rows.mean(1), "TB".index(against)
    print(f"\n{title}\n{'T':>8} {'B':>7} {'regret':>9} {'per step':>9} {'action regret':>14} {'saturated':>10}")
    for steps, variation, _, regret, action, saturated in means:
        print(f"{steps:8.0f} {variation:7.1f} {regret:9.0f} {regret / steps:9.3f} {action:14.0f} {saturated:10.0%}")
    bound, regret, action = (slope(means[:, column], means[:, measured]) for measured in (2, 3, 4))
    by_seed = ", ".join(f"{slope(run[:, column], run[:, 3]):.2f}" for run in rows.swapaxes(0, 1))
    last = slope(means[-2:, column], means[-2:, 3])
    print(f"exponent of {against}: bound {bound:.2f}, regret {regret:.2f}, action regret {action:.2f}")
    print(f"  of the regret by seed: {by_seed}; over the last two rows: {last:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--longest", type=int, default=100_000, help="the longest horizon")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    horizons = [replace(COHORT, steps=options.longest // shorter) for shorter in (100, 10, 1)]
    report("No drift", horizons, "T", options)
    report("One gradual change", [replace(spec, drift="gradual") for spec in horizons], "T", options)
    waves = [replace(COHORT, drift="periodic", steps=options.longest // 5, changes=count) for count in (1, 4, 16, 64)]
    report("Ever faster waves between the same two eras", waves, "B", options)


if __name__ == "__main__":
    main()
