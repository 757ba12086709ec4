"""How well `adaptive` decides: 0 is random choice, and 1 the Whittle policy on the true transitions.

python benchmarks/decisions.py [held_out|tuning|ablation|horizons|missing|visits|features|changes]... [--seeds N]
"""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np

from nswhittle.core.learner import Learner
from nswhittle.core.model import cohort_model, fitting
from nswhittle.core.model.state import WINDOW
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.adaptive import Adaptive, optimism, silence, situations
from nswhittle.core.worlds import (
    HELD_OUT_MENU_WORLDS,
    HELD_OUT_WORLDS,
    NAMED_WORLDS,
    TUNING_MENU_WORLDS,
    TUNING_WORLDS,
    WORLDS,
    WorldSpec,
)
from nswhittle.core.worlds.compare_policies import Interval
from nswhittle.core.worlds.single_run import Scale, mean_reward, play

BASELINES = ("thompson", "worst-first")
TWO_STATE_FAMILIES = ("personas", "adherence", "scattered", "backfire", "rare")


LEFT_OUT = {
    "no optimism": [(optimism, "_BOLDNESS", 0)],
    "no forgetting": [(cohort_model, "hazards_of", lambda *_: np.full(WINDOW, 1e-9, np.float32))],
    "no memory": [(fitting, "fit_curves", lambda *_: None), (fitting, "fit_trends", lambda *_: None)],
    "no first trials": [(optimism, "trial_factors", lambda *_: 1)],
    "no shifts": [(fitting, "fit_shifts", lambda *_: None)],
    "no value of looking": [(situations, "_OLDEST", 0)],
    "no spare looks": [(silence, "is_due_a_look", lambda unseen, *_: np.zeros(len(unseen), bool))],
}


@cache
def scale(spec: WorldSpec, seed: int) -> Scale:
    return Scale.of(spec.draw(seed))


@cache
def score(spec: WorldSpec, name: str, seed: int) -> float:
    """`name` is a policy, or a part that is left out of `adaptive`."""
    world, maker = spec.draw(seed), POLICIES.get(name, Adaptive)
    if name == "paper":
        maker = partial(maker, horizon=world.step_count, variation_budget=world.variation())
    plain = replace(spec, missing=0.0, seen_on_activation=False, features=0, groups=0, signal=0.9)
    with ExitStack() as patches:
        for change in LEFT_OUT.get(name, []):
            patches.enter_context(patch.object(*change))
        return scale(plain, seed).score(mean_reward(world, maker))


def remembers(spec: WorldSpec) -> bool:
    return spec.memory != "none" or spec.found_on_activation


def among(worlds: dict[str, WorldSpec], memory: bool) -> dict[str, WorldSpec]:
    return {name: spec for name, spec in worlds.items() if remembers(spec) == memory}


def line(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def table(worlds: dict[str, WorldSpec], columns: dict[str, tuple], seeds: range) -> None:
    """A column is a policy and changes to the world. The last row has a 95% interval over seeds."""
    line("World", *columns)
    print("|---" * (len(columns) + 1) + "|")
    rows = []
    for name, spec in worlds.items():
        runs = [(replace(spec, **changes), kind) for kind, changes in columns.values()]
        rows.append([[score(*run, seed) for run in runs] for seed in seeds])
        line(name, *(f"{mean:z.2f}" for mean in np.mean(rows[-1], 0)))
    line(
        "**Mean**",
        *(f"{mean:z.2f} ± {margin:.2f}" for mean, margin in zip(*Interval.of(np.mean(rows, 0)), strict=True)),
    )
    print()


def held_out(seeds: range) -> None:
    for memory in (False, True):
        table(among(HELD_OUT_WORLDS, memory), {name: (name, {}) for name in ("adaptive", *BASELINES)}, seeds)
    table(HELD_OUT_MENU_WORLDS, {name: (name, {}) for name in ("adaptive", "myopic", "worst-first")}, seeds)


def tuning(seeds: range) -> None:
    for worlds in (among(TUNING_WORLDS, False), among(TUNING_WORLDS, True), TUNING_MENU_WORLDS):
        table(worlds, {"adaptive": ("adaptive", {})}, seeds)


def ablation(seeds: range) -> None:
    """Each part is left out in worlds where it could matter."""
    worlds = NAMED_WORLDS | {"costly-looks": replace(NAMED_WORLDS["wear-costly"], seen_on_activation=True)}
    where = {
        "no optimism": ("personas", "rare", "helpline"),
        "no forgetting": ("personas-upheaval", "backfire-flip"),
        "no memory": ("tiring", "slow-repairs", "lingering"),
        "no first trials": ("helpline", "shelf-warmers", "right-offer"),
        "no shifts": ("shelf-warmers", "ladder-shift"),
        "no value of looking": ("surveys",),
        "no spare looks": ("costly-looks",),
    }
    line("Left out", "Worlds", "Score with it", "Score without")
    print("|---" * 4 + "|")
    for part, names in where.items():
        means = (
            np.mean([score(worlds[name], kind, seed) for name in names for seed in seeds])
            for kind in ("adaptive", part)
        )
        line(part.removeprefix("no "), ", ".join(names), *(f"{mean:z.2f}" for mean in means))
    print()


def horizons(seeds: range) -> None:
    worlds = {family: WorldSpec(family, arms=100, budget=10) for family in TWO_STATE_FAMILIES}
    table(worlds, {f"{steps:,} steps": ("adaptive", {"steps": steps}) for steps in (200, 1000, 5000)}, seeds)


def missing(seeds: range) -> None:
    changes = {"a fifth missing": {"missing": 0.2}, "seen on activation": {"seen_on_activation": True}}
    table(among(WORLDS, False), {name: ("adaptive", change) for name, change in changes.items()}, seeds)


def visits(seeds: range) -> None:
    worlds = {family: WorldSpec(family, steps=150, found_on_activation=True) for family in TWO_STATE_FAMILIES}
    memories = ("none", "fatigue", "follow-up", "delay", "afterglow")
    table(worlds, {memory: ("adaptive", {"memory": memory}) for memory in memories}, seeds)


def features(seeds: range) -> None:
    worlds = {family: WorldSpec(family, steps=200, lifetime=20) for family in TWO_STATE_FAMILIES}
    changes = {
        "none": {},
        "1 useful of 4 features": {"features": 4},
        "6 useful groups": {"groups": 6},
        "4 features and 6 groups, all useless": {"features": 4, "groups": 6, "signal": 0.0},
    }
    table(worlds, {name: ("adaptive", change) for name, change in changes.items()}, seeds)


def changes(seeds: range) -> None:
    """Every arm is drawn anew halfway through 200 steps. What is reported before that is a false alarm."""
    line("World", "Steps to report the break", "Cohorts falsely reported", "Arms falsely reported")
    print("|---" * 4 + "|")
    for family in TWO_STATE_FAMILIES:
        delays, cohorts, arms = [], [], []
        for seed in seeds:
            world = WorldSpec(family, "abrupt", steps=200).draw(seed)
            start = world.transitions(0)
            moment = next(step for step in range(200) if not np.array_equal(world.transitions(step), start))
            learner = Learner(world.problem, Adaptive)
            drifts = [learner.policy.drift(learner.roster) for _ in play(world, learner)]
            cohorts.append(drifts[moment].cohort_changed_at > 0)
            arms.append(np.mean(drifts[moment].changed_at > 0))
            reported = [
                drift.cohort_changed_at - moment - 1 for drift in drifts if drift.cohort_changed_at > moment + 1
            ]
            delays.append(str(reported[0]) if reported else "never")
        line(family, ", ".join(delays), f"{sum(cohorts)} of {len(seeds)}", f"{np.mean(arms):.1%}")
    print()


def main() -> None:
    parts = {part.__name__: part for part in (held_out, tuning, ablation, horizons, missing, visits, features, changes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default, all of them")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"{', '.join(sorted(unknown))}: the parts are {', '.join(parts)}")
    for name in arguments.parts or parts:
        print(f"## {name}\n")
        parts[name](range(arguments.seeds))


if __name__ == "__main__":
    main()
