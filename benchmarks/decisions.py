"""How well `adaptive` decides: 0 is random choice, and 1 the Whittle policy on the true transitions.

python benchmarks/decisions.py [comparison|ablation|horizons|missing|features|changes]... [--seeds N]
"""

import argparse
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.adaptive import Adaptive, population
from nswhittle.core.worlds import HELD_OUT_WORLDS, TUNING_WORLDS, WORLDS, WorldSpec
from nswhittle.core.worlds.compare_policies import Interval
from nswhittle.core.worlds.single_run import Scale, mean_reward, play

LEARNERS = ("thompson", "ucwhittle", "myopic", "wiql")
TWO_STATE_FAMILIES = ("personas", "adherence", "scattered", "backfire", "rare")


class NoOptimism(Adaptive):
    def _tilts(self, roster, view):
        return np.zeros_like(view.doubt)


class NoForgetting(Adaptive):
    def _fit_changes(self, roster, sample):
        self.arms["scores"][:] = 0
        self.shared["change_rate"] = np.array(1e-12)


class NoTypes(Adaptive):
    """One pooled prior for every arm."""

    def _fit_prior(self, *evidence):
        super()._fit_prior(*evidence)
        self.shared["effects"][1:] = 0
        population.set_types(self.shared)


class NoPooling(Adaptive):
    """The prior stays as it began."""

    def _fit_prior(self, *evidence):
        pass


@cache
def scale(spec: WorldSpec, seed: int) -> Scale:
    return Scale.of(spec.draw(seed))


@cache
def score(spec: WorldSpec, policy: str | type[Adaptive], seed: int) -> float:
    world, maker = spec.draw(seed), POLICIES.get(policy, policy)
    if policy == "paper":
        maker = partial(maker, horizon=world.step_count, variation_budget=world.variation())
    plain = replace(spec, missing=0.0, seen_on_activation=False, features=0, groups=0, signal=0.9)
    return scale(plain, seed).score(mean_reward(world, maker))


def line(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def table(worlds: dict[str, WorldSpec], columns: dict[str, tuple], seeds: range) -> None:
    """A column is a policy and changes to the world. The last row has a 95% interval over seeds."""
    line("World", *columns)
    print("|---" * (len(columns) + 1) + "|")
    rows = []
    for name, spec in worlds.items():
        runs = [(replace(spec, **changes), policy) for policy, changes in columns.values()]
        rows.append([[score(*run, seed) for run in runs] for seed in seeds])
        line(name, *(f"{mean:z.2f}" for mean in np.mean(rows[-1], 0)))
    line(
        "**Mean**",
        *(f"{mean:z.2f} ± {margin:.2f}" for mean, margin in zip(*Interval.of(np.mean(rows, 0)), strict=True)),
    )
    print()


def comparison(seeds: range) -> None:
    for worlds in (TUNING_WORLDS, HELD_OUT_WORLDS):
        table(worlds, {name: (name, {}) for name in ("adaptive", *LEARNERS, "paper", "worst-first")}, seeds)


def ablation(seeds: range) -> None:
    parts = {"no optimism": NoOptimism, "no forgetting": NoForgetting, "no types": NoTypes, "no pooling": NoPooling}
    table(WORLDS, {name: (policy, {}) for name, policy in ({"whole": "adaptive"} | parts).items()}, seeds)


def horizons(seeds: range) -> None:
    worlds = {family: WorldSpec(family, arms=100, budget=10) for family in TWO_STATE_FAMILIES}
    table(worlds, {f"{steps:,} steps": ("adaptive", {"steps": steps}) for steps in (200, 1000, 5000)}, seeds)


def missing(seeds: range) -> None:
    columns = {
        "all seen": ("adaptive", {}),
        "a fifth missing": ("adaptive", {"missing": 0.2}),
        "seen on activation": ("adaptive", {"seen_on_activation": True}),
        "round-robin": ("round-robin", {}),
    }
    table(WORLDS, columns, seeds)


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
    parts = {part.__name__: part for part in (comparison, ablation, horizons, missing, features, changes)}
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
