"""How well a replay recovers a truth that is known, and how long it takes on a real log.

python benchmarks/replay.py truth [--worlds tuning|held-out|memory|hidden] [--seed N] [--draws N] [--policy NAME]...
python benchmarks/replay.py bus PATH/bus_engines.csv
"""

import argparse
import itertools
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import spearmanr

from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.worlds import WORLDS
from nswhittle.core.worlds.single_run import as_trace, play
from nswhittle.service.replays.options import DEFAULT_POLICIES
from nswhittle.service.replays.run import replay

ARMS, STEPS, TRUE_RUNS = 100, 100, 6
LOGGERS = ("random", "worst-first", "adaptive")
JUDGED = (*DEFAULT_POLICIES, "myopic", "ucwhittle")
COLUMNS = (
    "rank",
    "rank of 5",
    "clear pairs",
    "reward held",
    "gain held",
    "gain error",
    "gain margin",
    "B found",
    "5% found",
    "false better",
    "checks pass",
)


def small(name, **changes):
    spec = WORLDS[name]
    return replace(spec, arms=ARMS, steps=STEPS, budget=max(ARMS * spec.budget // spec.arms, 10), **changes)


SUITES = {
    "tuning": {
        "personas": small("personas"),
        "rare": small("rare"),
        "wear, still": small("wear-costly", drift="none"),
        "personas-switch": small("personas-switch", changes=1),
        "scattered-slide": small("scattered-slide"),
        "ladder-shift": small("ladder-shift"),
    },
    "held-out": {
        "backlog, still": small("backlog-surge", drift="none"),
        "funnel, still": small("funnel-switch", drift="none"),
        "tangle, still": small("tangle-slide", drift="none"),
        "harvest-seasons": small("harvest-seasons", changes=2),
        "backfire-costly": small("backfire-costly"),
        "backlog-surge": small("backlog-surge", changes=1),
    },
    "memory": {
        name: small(name) for name in ("tiring", "second-call", "slow-repairs", "lingering", "routines", "nagging")
    },
    "hidden": {
        "a fifth missing": small("personas", missing=0.2),
        "seen on activation": small("personas", seen_on_activation=True),
        "20-step lives": small("personas", lifetime=20, features=2),
    },
}


def run(world, name, seed):
    """The turns of one policy in the true world, with the luck of one seed."""
    world = replace(world, problem=replace(world.problem, seed=seed))
    policy = partial(POLICIES[name], horizon=STEPS) if name == "paper" else POLICIES[name]
    return list(play(world, Learner(world.problem, policy)))


def true_rewards(world, name, seed):
    """The reward per arm and step in each of several runs, none of which has the log's luck."""
    rewards = []
    for luck in range(seed + 1, seed + 1 + TRUE_RUNS):
        turns = run(world, name, luck)
        earned = [world.problem.rewards[turn.states.clip(0), turn.actions][turn.states >= 0] for turn in turns]
        rewards.append(np.concatenate(earned).mean())
    return np.array(rewards)


def grade(result, truth, logger, variation, judged):
    """One replay's row of COLUMNS. Two policies are a clear pair if their true rewards are 3 standard errors apart."""
    found, true = result.policies, {name: rewards.mean() for name, rewards in truth.items()}
    ranks = [spearmanr([found[n].reward for n in names], [true[n] for n in names])[0] for names in (judged, judged[:5])]
    pairs = [
        (found[one].reward > found[other].reward) == (true[one] > true[other])
        for one, other in itertools.combinations(judged, 2)
        if abs(true[one] - true[other]) > 3 * np.std(truth[one] - truth[other], ddof=1) / np.sqrt(TRUE_RUNS)
    ]
    gains = np.array([[true[name] - true[logger], found[name].gain, *found[name].gain_interval] for name in judged])
    rewards = np.array([[true[name], *found[name].reward_interval] for name in judged])
    return [
        *ranks,
        np.mean(pairs) if pairs else np.nan,
        np.mean((rewards[:, 1] <= rewards[:, 0]) & (rewards[:, 0] <= rewards[:, 2])),
        np.mean((gains[:, 2] <= gains[:, 0]) & (gains[:, 0] <= gains[:, 3])),
        np.mean(np.abs(gains[:, 1] - gains[:, 0])) * 100,
        np.mean(gains[:, 3] - gains[:, 2]) * 50,
        result.variation.budget / variation if variation else np.nan,
        result.verdict == "better" if gains[:, 0].max() >= 0.05 * true[logger] else np.nan,
        result.verdict == "better" and true[result.best_policy] <= true[logger],
        all(check.passed for check in result.checks),
    ]


def show(label, grades, remark=""):
    means = np.ma.masked_invalid(np.atleast_2d(np.array(grades, float))).mean(0).filled(np.nan)
    print(f"{label:32}" + "".join(f"{mean:13.2f}" for mean in means), remark, flush=True)


def against_truth(suite, seed, draws, judged):
    print("Gain error and margin are in hundredths of reward per arm and step. B found is a share of the true B.")
    print("5% found is the share called better, of the logs on which some policy truly gains 5% or more.")
    print("False better is the share called better though the policy named truly gains nothing.")
    print(" " * 32 + "".join(f"{column:>13}" for column in COLUMNS))
    groups = {}
    for place, (label, spec) in enumerate(SUITES[suite].items()):
        world = spec.draw(world_seed := 1000 * seed + 100 * place)
        truth = {name: true_rewards(world, name, world_seed) for name in judged}
        for luck, logger in enumerate([name for name in LOGGERS if name in judged], world_seed + 50):
            trace = as_trace(world, run(world, logger, luck))
            rewards = dict(zip(trace.state_names, world.problem.rewards.tolist(), strict=True))
            result = replay(trace, rewards=rewards, budget=spec.budget, policies=judged, draws=draws)
            grades, drift = grade(result, truth, logger, world.variation(), judged), result.variation
            best = max(rewards.mean() for rewards in truth.values()) / truth[logger].mean() - 1
            seen = result.policies[result.best_policy].gain / result.policies["logged"].reward
            remark = f"true {best:+.1%}, found {seen:+.1%}, {result.verdict}{', drift' * drift.is_clear}"
            show(f"{label}, {logger}", grades, remark)
            for group in (f"logged by {logger}", "no drift" if spec.drift == "none" else "drift", "all"):
                groups.setdefault(group, []).append(grades)
    print()
    for group in sorted(groups, reverse=True):
        show(group, groups[group])


def time_bus_log(path):
    """In its own seven bands with rewards from 1 down to 0.4, and then in bands of 5,000 miles."""
    log = pl.read_csv(path)
    bands = log.sort("miles")["state"].unique(maintain_order=True)
    fine = log.with_columns(state=pl.col("miles") // 5000)
    for source, states in ((path, bands), (fine, fine["state"].unique().sort().cast(pl.String))):
        rewards = dict(zip(states, np.linspace(1, 0.4, len(states)).tolist(), strict=True))
        started, spent = time.perf_counter(), time.process_time()
        result = replay(source, rewards=rewards, discount=0.95)
        seconds, core_seconds = time.perf_counter() - started, time.process_time() - spent
        print(f"{len(states)} bands: {seconds:.0f} s ({core_seconds:.0f} s of CPU)\n{result}\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    modes = parser.add_subparsers(dest="mode", required=True)
    truth = modes.add_parser("truth")
    truth.add_argument("--worlds", choices=SUITES, default="tuning")
    truth.add_argument("--seed", type=int, default=2)
    truth.add_argument("--draws", type=int, default=8)
    truth.add_argument("--policy", action="append")
    modes.add_parser("bus").add_argument("path", type=Path)
    arguments = parser.parse_args()
    if arguments.mode == "bus":
        time_bus_log(arguments.path)
    else:
        against_truth(arguments.worlds, arguments.seed, arguments.draws, arguments.policy or JUDGED)


if __name__ == "__main__":
    main()
