"""What a replay finds in logs where no policy can gain anything, and in a simulated trial where one can.

python benchmarks/placebo.py placebo [--real FOLDER] [--logs N] [--seed N]
python benchmarks/placebo.py kinds [--real FOLDER] [--logs N] [--seed N]
python benchmarks/placebo.py useless [--logs N] [--seed N]
python benchmarks/placebo.py reminders [--logs N] [--seed N]

A placebo log keeps a log's states and draws its actions again: in `kinds`, from three. In `useless`, one of three
actions works. FOLDER holds heartsteps.csv and oralytics.csv.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit

from nswhittle.core import POLICIES, Batch, Learner, Problem
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.worlds import WORLDS
from nswhittle.core.worlds.single_run import as_trace, play
from nswhittle.service.replays.run import replay
from nswhittle.service.traces.reading import read_trace

TRIALS = {"heartsteps": {"still": 0, "light": 0.5, "walking": 1}, "oralytics": {"skipped": 0, "brushed": 1}}
REMINDED = {"skipped": 0, "done": 1}
COSTS, CHANCES = {"text": 1, "call": 4, "visit": 10}, np.array([0.5, 0.25, 0.15, 0.1])
TRIED = "adaptive", "worst-first"
SIMULATED = "personas", "adherence-seasons", "personas-switch", "ladder-shift", "scattered-slide"


def reminders(seed, choose, arms=350, steps=30, luck=0):
    """A trial of daily reminders, whose people differ widely, form habits and lose interest. Returns its trace."""
    people, random = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1, luck])
    levels, habits = people.normal(-1.6, 1.2, arms), np.full(arms, 0.5)
    states, actions = np.zeros((2, steps + 1, arms), np.int16)
    states[0] = people.random(arms) < expit(levels + 1.5)
    for step in range(steps):
        actions[step] = choose(states[step])
        habits += 0.3 * (states[step] - habits)
        states[step + 1] = random.random(arms) < expit(
            levels + 2.5 * habits - 1.2 * step / steps + 0.45 * actions[step]
        )
    names = [f"p{arm}" for arm in range(arms)], list(REMINDED), [str(step) for step in range(steps)]
    columns = *np.indices((steps, arms), np.int32), states[:-1], actions[:-1].astype(np.int8)
    return Trace(*names, *(column.ravel() for column in columns), probability=np.full(arms * steps, 0.6))


def at_random(seed):
    random = np.random.default_rng([seed, 2])
    return lambda states: random.random(len(states)) < 0.6


def by_policy(name, seed):
    learner = Learner(Problem([0, 1], seed=seed), POLICIES[name])
    return lambda states: np.isin(range(len(states)), learner.step(Batch(states, len(states) * 3 // 5)).activate)


def sources(folder, seed):
    """Endless (kind, trace, rewards): in each ten, three from the real trials if they are at hand."""
    real = {name: read_trace(folder / f"{name}.csv", states=list(TRIALS[name])) for name in TRIALS} if folder else {}
    for turn in itertools.count(1000 * seed):
        for name in ("heartsteps", "oralytics", "oralytics") if real else ():
            yield name, real[name], TRIALS[name]
        for arms in (60, 150):
            yield "reminders", reminders(turn, at_random(turn), arms), REMINDED
        for name in SIMULATED:
            world = replace(WORLDS[name], arms=50, budget=15, steps=40, changes=1, missing=0.1 * (turn % 2)).draw(turn)
            trace = as_trace(world, play(world, Learner(world.problem, POLICIES["random"])))
            rewards = dict(zip(trace.state_names, world.problem.rewards.tolist(), strict=True))
            yield "worlds", replace(trace, probability=np.full(len(trace.steps), 0.3)), rewards


def placebo(folder, logs, seed):
    random, rows = np.random.default_rng(seed), []
    for kind, trace, rewards in itertools.islice(sources(folder, seed), logs):
        actions = random.random(len(trace.steps)) < trace.probability
        trace = replace(trace, actions=(actions & (True if trace.eligible is None else trace.eligible)).astype(np.int8))
        result = replay(trace, rewards=rewards)
        for draws in (None, 4):
            if draws and result.draws != draws:  # a default replay that took 4 draws is the one with 4 asked for
                result = replay(trace, rewards=rewards, draws=draws)
            found, base = result.policies, result.policies["logged"].reward
            row = [result.verdict == "better", found["adaptive"].gain / base, found[result.best_policy].gain / base]
            rows.append((kind, draws, [*row, all(check.passed for check in result.checks)]))
            print(kind, draws, result.verdict, f"{row[1]:+.2%} {row[2]:+.2%} {result.effect_chance:.2f}", flush=True)
    print(f"\n{'':24}{'logs':>6}{'better':>10}{'adaptive':>10}{'best':>10}{'checks pass':>12}")
    for draws, kind in itertools.product((None, 4), [*dict.fromkeys(row[0] for row in rows), "all"]):
        chosen = [row[2] for row in rows if row[1] == draws and kind in (row[0], "all")]
        better, adaptive, best, passed = np.mean(chosen, axis=0)
        label = f"{kind}, {draws or 'default'}"
        print(f"{label:24}{len(chosen):6}{better:10.0%}{adaptive:+10.2%}{best:+10.2%}{passed:12.0%}")


def with_kinds(trace, actions):
    chances = np.tile(CHANCES, (len(actions), 1))
    return replace(
        trace, actions=actions.astype(np.int8), action_names=list(COSTS), probability=None, probabilities=chances
    )


def kinds(folder, logs, seed):
    random, rows = np.random.default_rng(seed), []
    for kind, trace, rewards in itertools.islice(sources(folder, seed), logs):
        actions = random.choice(4, len(trace.steps), p=CHANCES) * (True if trace.eligible is None else trace.eligible)
        result = replay(with_kinds(trace, actions), rewards=rewards, actions=COSTS, policies=TRIED, draws=4)
        held = np.mean([low <= 0 <= high for low, high in result.average_effect_intervals.values()])
        gain = result.policies[result.best_policy].gain / result.policies["logged"].reward
        rows.append([result.verdict == "better", gain, held])
        print(kind, result.verdict, f"{gain:+.2%} {result.effect_chance:.2f}", flush=True)
    better, gain, held = np.mean(rows, axis=0)
    print(f"{len(rows)} logs: {better:.1%} better, best gain {gain:+.2%}, effects' intervals hold 0 in {held:.0%}")


def useless(logs, seed):
    """People differ and form habits. Only a call does anything."""
    rows = []
    for turn in range(1000 * seed, 1000 * seed + logs):
        drawn = np.random.default_rng([turn, 3]).choice(4, (30, 200), p=CHANCES)
        steps = iter(drawn)
        trace = reminders(turn, lambda states, steps=steps: 2 * (next(steps) == 2), arms=200)
        result = replay(with_kinds(trace, drawn.ravel()), rewards=REMINDED, actions=COSTS, policies=["random"], draws=4)
        rows.append([[each.effect_chance for each in result.actions.values()], [*result.average_effects.values()]])
    for name, chances, effects in zip(COSTS, *np.transpose(rows, (1, 2, 0)), strict=True):
        credited = np.count_nonzero(chances > 0.5)
        print(f"{name}: effect {effects.mean():+.3f}, its chance {chances.mean():.2f}, over half in {credited} logs")


def with_effect(logs, seed):
    for turn in range(1000 * seed, 1000 * seed + logs):
        result = replay(reminders(turn, at_random(turn)), rewards=REMINDED)
        best, base = result.policies[result.best_policy], result.policies["logged"].reward
        own, plain = (
            np.mean([reminders(turn, by_policy(name, luck), luck=luck).states.mean() for luck in range(1, 9)])
            for name in (result.best_policy, "random")
        )
        low, high = (bound / base for bound in best.gain_interval)
        found = f"{best.gain / base:+.1%} ({low:+.1%} to {high:+.1%}), one step {best.one_step_gain / base:+.1%}"
        print(f"{result.verdict}: {result.best_policy} {found}; true {own / plain - 1:+.1%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=["placebo", "kinds", "useless", "reminders"])
    parser.add_argument("--real", type=Path)
    parser.add_argument("--logs", type=int)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.mode == "placebo":
        placebo(arguments.real, arguments.logs or 100, arguments.seed)
    elif arguments.mode == "kinds":
        kinds(arguments.real, arguments.logs or 60, arguments.seed)
    elif arguments.mode == "useless":
        useless(arguments.logs or 10, arguments.seed)
    else:
        with_effect(arguments.logs or 6, arguments.seed)


if __name__ == "__main__":
    main()
