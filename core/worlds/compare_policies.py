"""Several policies in one world over several seeds: the library's `simulate`, and its result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, cpu_count, delayed
from scipy.special import stdtrit

from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, Floats
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.policies.labels import Policies, labelled
from nswhittle.core.policies.paper import Paper
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.roster import NO_GROUP
from nswhittle.core.whittle.regret import Planner, rule_of
from nswhittle.core.worlds import NAMED_WORLDS, World, WorldSpec
from nswhittle.core.worlds.oracles import oracle
from nswhittle.core.worlds.single_run import Scale, as_trace, fully_seen, group_names, play

ORACLE = "oracle"
POLICY_NAMES = (*POLICIES, ORACLE)
MOST_SEEDS = 1000


class Interval(NamedTuple):
    """A mean over seeds and the half-width of its 95% interval, by Student's t. One seed gives a margin of NaN."""

    mean: Floats
    margin: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Interval":
        """samples[seed, ...]"""
        if (count := len(samples)) == 1:
            return cls(samples[0], samples[0] * np.nan)
        return cls(samples.mean(0), stdtrit(count - 1, 0.975) * samples.std(0, ddof=1) / np.sqrt(count))


@dataclass(frozen=True, eq=False)
class Setting:
    """What every run of a comparison shares."""

    world: WorldSpec | World
    rules: Rules
    control: Control | None

    def start(self, policy: str | PolicyMaker, seed: int) -> tuple[World, Learner]:
        world = self.world.draw(seed)
        if policy == ORACLE:
            return fully_seen(world), Learner(world.problem, partial(oracle, world=world))
        maker = POLICIES[policy] if isinstance(policy, str) else policy
        if maker is Paper:
            maker = partial(Paper, horizon=world.step_count, variation_budget=world.variation())
        return world, Learner(world.problem, maker, self.control)

    def scale(self, seed: int) -> Scale:
        return Scale.of(self.world.draw(seed), self.rules)

    def run(self, policy: str | PolicyMaker, seed: int, regret: bool) -> dict[str, Floats]:
        world, learner = self.start(policy, seed)
        state_of, rows = world.situation_states, []
        counts_arms = not world.problem.actions and world.weights is None and world.barred is None
        planner = Planner(world.problem.rewards[state_of], world.problem.discount) if regret and counts_arms else None
        for turn in play(world, learner, self.rules):
            rows.append([turn.reward, turn.decision.ranking.saturated])
            if planner:
                best = planner.optimum(world.moves(turn.step), turn.situations, int(world.budgets[turn.step]))
                rows[-1] += best.regret(rule_of(turn.decision)[:, state_of]), best.action_regret(turn.actions)
        return dict(zip(("reward", "saturated", "regret", "action_regret"), np.transpose(rows), strict=False))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Prints as a table. series[policy][measure] is an array [seed, step], and scores[policy] an array [seed].

    The measures are "reward", "shortfall" (the oracle's reward less the policy's), "saturated" (the share of
    confidence sets that hold every distribution) and, unless turned off, "regret" and "action_regret". The regrets
    are defined only for a budget that counts arms.
    """

    seeds: tuple[int, ...]
    scores: dict[str, Floats]
    series: dict[str, dict[str, Floats]]
    _setting: Setting
    _policies: dict[str, str | PolicyMaker]

    def summary(self) -> dict[str, dict[str, Interval]]:
        """For each policy, its score, and each measure but "saturated" summed over the run."""
        return {
            policy: {"score": Interval.of(self.scores[policy])}
            | {name: Interval.of(values.sum(1)) for name, values in measures.items() if name != "saturated"}
            for policy, measures in self.series.items()
        }

    def trace(self, policy: str, seed: int) -> Trace:
        """Run one policy again, and keep what it saw and did."""
        world, learner = self._setting.start(self._policies[policy], seed)
        return as_trace(world, play(world, learner, self._setting.rules))

    def __repr__(self) -> str:
        summary = self.summary()
        columns = [["policy", *summary]]
        for name in next(iter(summary.values())):
            columns.append([name.replace("_", " "), *_cells([row[name] for row in summary.values()], name == "score")])
        aligned = [[cell.ljust(max(map(len, columns[0]))) for cell in columns[0]]]
        aligned += [[cell.rjust(max(map(len, column))) for cell in column] for column in columns[1:]]
        return "\n".join("   ".join(row) for row in zip(*aligned, strict=True))


def simulate(
    world: str | WorldSpec | World,
    policies: Policies,
    *,
    seeds: int | Iterable[int] = 5,
    rules: Rules = NO_RULES,
    control: Control | None = None,
    regret: bool = True,
    workers: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run each policy in the world once for each seed. A number of seeds means 0, 1, 2 and so on.

    A policy is a name, a subclass of `Policy`, or a function that makes one from a `Problem`; a mapping gives them
    labels. `paper` is told the world's horizon and variation budget. `workers` is a number of processes, at most one
    for each core; it does not change the result. `progress` is called with the runs done and their total.
    """
    if isinstance(world, str) and world not in NAMED_WORLDS:
        raise ValueError(f"there is no world named {world!r}; the worlds are {', '.join(NAMED_WORLDS)}")
    setting = Setting(NAMED_WORLDS[world] if isinstance(world, str) else world, rules, control)
    makers, chosen = labelled(policies, POLICY_NAMES), _seeds(seeds)
    first = setting.world.draw(chosen[0])
    check_rules(rules, first)
    for policy in makers.values():
        if policy != ORACLE:
            Learner(first.problem, policy, control)  # refuses, before any run, one that cannot serve these actions
    tasks = [delayed(setting.scale)(seed) for seed in chosen]
    tasks += [delayed(setting.run)(policy, seed, regret) for policy in makers.values() for seed in chosen]
    done = []
    for result in Parallel(min(workers, cpu_count()), return_as="generator", max_nbytes=None)(tasks):
        done.append(result)
        if progress:
            progress(len(done), len(tasks))
    scales, *by_policy = (done[start : start + len(chosen)] for start in range(0, len(done), len(chosen)))
    scores, series = {}, {}
    for label, runs in zip(makers, by_policy, strict=True):
        measures = {name: np.array([run[name] for run in runs]) for name in runs[0]}
        rewards = measures["reward"]
        scores[label] = np.array([scale.score(row.mean()) for scale, row in zip(scales, rewards, strict=True)])
        series[label] = {"reward": rewards, "shortfall": [scale.oracle for scale in scales] - rewards} | measures
    return Comparison(chosen, scores, series, setting, makers)


def check_rules(rules: Rules, world: World) -> None:
    """Refuse rules that cannot all hold for the arms of the first step, as the service does."""
    present = world.attendance(0) != ABSENT
    groups = np.full(len(present), NO_GROUP) if world.groups is None else world.groups
    least = None if world.costs is None else float(world.costs[:, 1:].min())
    check_feasible(rules, world.budgets[0].item(), groups[present], group_names(world), world.problem.actions, least)


def _seeds(seeds: int | Iterable[int]) -> tuple[int, ...]:
    chosen = tuple(map(int, seeds if isinstance(seeds, Iterable) else range(min(seeds, MOST_SEEDS + 1))))
    if not 1 <= len(chosen) <= MOST_SEEDS or min(chosen) < 0 or len(set(chosen)) < len(chosen):
        raise ValueError(f"seeds must be a count from 1 to {MOST_SEEDS}, or that many distinct numbers from 0 up")
    return chosen


def _cells(intervals: list[Interval], is_score: bool) -> list[str]:
    """Means and margins, lined up on the ±."""
    decimals = 2 if is_score or all(abs(interval.mean) < 100 for interval in intervals) else 0
    means = ["n/a" if np.isnan(mean) else f"{mean:z,.{decimals}f}" for mean, _ in intervals]
    margins = ["" if np.isnan(margin) else f" ± {margin:,.{decimals}f}" for _, margin in intervals]
    return [mean + margin.ljust(max(map(len, margins))) for mean, margin in zip(means, margins, strict=True)]
