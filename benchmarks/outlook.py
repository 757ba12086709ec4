"""How near an outlook comes to what then really happens, and how long it takes.

python benchmarks/outlook.py truth [--worlds tuning|held-out] [--seed N]... [--policy NAME]
python benchmarks/outlook.py bridges PATH/bridges.csv
python benchmarks/outlook.py time [--arms N]...
"""

import argparse
import time
import zlib
from copy import deepcopy
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from nswhittle.core import POLICIES, Learner, Problem
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.forward import forward
from nswhittle.core.outlook.foresee import foresee
from nswhittle.core.outlook.hindcast import hindcast
from nswhittle.core.outlook.programme import Programme
from nswhittle.core.replay.history import History
from nswhittle.core.worlds import NAMED_WORLDS
from nswhittle.core.worlds.single_run import WorldArena, as_trace, play
from nswhittle.service.traces.reading import read_trace

ARMS, PAST, AHEAD, TRUE_RUNS = 300, 40, 15, 6
SUITES = {
    "tuning": ["personas", "wear-fleet", "scattered-slide", "tiring", "routines", "voicemail", "roads", "worn-thin"],
    "held-out": [
        "tangle-slide",
        "nagging",
        "borrowed-time",
        "crying-wolf",
        "door-to-door",
        "clinic",
        "far-farms",
        "spoilt",
    ],
}


def sized(name, seed):
    """The world at 300 arms, with as much change in a step as at its own length. On odd seeds it hides some states."""
    spec = NAMED_WORLDS[name]
    budget, missing = round(spec.budget * ARMS / spec.arms), max(spec.missing, 0.2 * (seed % 2))
    return replace(spec, arms=ARMS, budget=budget, missing=missing).draw(zlib.crc32(name.encode()) + seed)


def really(cohort, learner, budget, luck):
    """counts[step, state] as the world really goes on."""
    cohort, learner, counts = deepcopy(cohort, {id(cohort.world): cohort.world}), deepcopy(learner), []
    cohort.luck, cohort.sights = np.random.default_rng([learner.problem.seed, luck]).spawn(2)
    for step in range(PAST, PAST + AHEAD):
        decision, actions = learner.step(replace(cohort.batch(step), budget=budget)), np.zeros(ARMS, np.int8)
        actions[decision.activate] = decision.actions
        counts.append(np.bincount(cohort.states, minlength=learner.problem.state_count))
        cohort.move(step, actions)
    return counts


def graded(name, seed, policy):
    """[budget, step, measure]: how often intervals hold, for all states and the best; its error, width and bias."""
    world, rows = sized(name, seed), []
    problem, usual, cohort = world.problem, world.budgets[0].item(), WorldArena(world)
    trace = as_trace(world, islice(play(world, Learner(problem, policy)), PAST))
    list(forward(cohort, learner := Learner(problem, policy), PAST))
    found = foresee(Programme(trace, problem, POLICIES[policy]), [(each,) * AHEAD for each in (0, usual, 2 * usual)])
    best = problem.rewards.sum(1).argmax()
    for scenario in found.scenarios:
        true = np.array([really(cohort, learner, scenario.budgets[0], luck) for luck in range(TRUE_RUNS)])
        mean, low, high = scenario.own.states
        held, errors = ((low <= true) & (true <= high)).mean(0), (mean - true)[..., best] / ARMS
        rows.append([held.mean(1), held[:, best], abs(errors).mean(0), (high - low)[:, best] / ARMS, errors.mean(0)])
    return np.array(rows).swapaxes(1, 2), found.hindcast.passed


def against_truth(suite, seeds, policy):
    print(f"{'':28}{'all held':>10}{'best held':>10}{'error':>10}{'width':>10}{'bias':>10}   held, bias by budget")
    grades, checks = [], []
    for name in SUITES.get(suite) or suite.split(","):
        own, passed = zip(*(graded(name, seed, policy) for seed in seeds), strict=True)
        grades += own
        checks += passed
        show(name, own)
    show("all", grades)
    show("all, at the last step", np.array(grades)[:, :, -1:])
    print(f"The self-check passed in {sum(checks)} of {len(checks)}.")


def show(label, grades):
    means, by_budget = np.mean(grades, (0, 1, 2)), np.mean(grades, (0, 2))
    each = "  ".join(f"{held:.2f} {bias:+.3f}" for _, held, _, _, bias in by_budget)
    print(f"{label:28}" + "".join(f"{mean:10.3f}" for mean in means), "  ", each, flush=True)


def bridges(path):
    """Fitted up to 2008 and given the projects really done, the counts of 2016."""
    states = ["poor", "fair", "good"]
    trace = read_trace(path, states=states)
    history = History.of(trace, Problem([0, 0.5, 1]), np.arange(len(trace.arm_names)))
    start, end = (list(trace.step_labels).index(year) for year in ("2008", "2016"))
    check = hindcast(history, end - start, 150, np.random.default_rng(0), lambda: None)
    counts, fitted = np.full((3, 2, 3), 1e-3), history.complete[:start]
    np.add.at(
        counts, (history.seen[:start][fitted], history.actions[:start][fitted], history.seen[1 : start + 1][fitted]), 1
    )
    chain, arms = counts / counts.sum(2, keepdims=True), (history.seen[start] >= 0) & (history.seen[end] >= 0)
    beliefs = np.eye(3)[history.seen[start, arms]]
    for actions in history.actions[start:end, arms]:
        beliefs = np.einsum("ns,snt->nt", beliefs, chain[:, actions])
    print(f"{'':14}" + "".join(f"{state:>8}" for state in states) + "   misplaced")
    rows = {
        "really": check.actual,
        "outlook": check.foretold.mean,
        "  low": check.foretold.low,
        "  high": check.foretold.high,
    }
    for label, row in (rows | {"no change": check.unchanged, "Markov chain": beliefs.sum(0)}).items():
        print(
            f"{label:14}" + "".join(f"{count:8.0f}" for count in row), f"{check.error(row):10.1%}" * (label[0] != " ")
        )


def timed(arms):
    """3 budgets and 20 steps, after 30 steps of history in which a tenth of the arms was activated at random."""
    random, steps = np.random.default_rng(0), 30
    levels, effects = random.uniform(0.1, 0.4, arms), random.uniform(0, 0.3, arms)
    states, actions = (
        np.zeros((steps, arms), np.int16),
        (random.random((steps, arms), np.float32) < 0.1).astype(np.int8),
    )
    for step in range(steps - 1):
        states[step + 1] = random.random(arms) < levels + 0.3 * states[step] + effects * actions[step]
    names = [f"a{arm}" for arm in range(arms)], ["lapsed", "engaged"], [str(step) for step in range(steps)]
    trace = Trace(*names, *(column.ravel() for column in (*np.indices((steps, arms), np.int32), states, actions)))
    started, used = time.perf_counter(), time.process_time()
    budgets = [(budget,) * 20 for budget in (0, arms // 10, arms // 5)]
    found = foresee(Programme(trace, Problem([0, 1]), POLICIES["adaptive"]), budgets)
    seconds, cpu = time.perf_counter() - started, time.process_time() - used
    print(f"{arms:,} arms: {seconds:.0f} s ({cpu:.0f} s of CPU), sample {found.sampled_arms}, {found.draws} draws")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    modes = parser.add_subparsers(dest="mode", required=True)
    truth = modes.add_parser("truth")
    truth.add_argument("--worlds", default="held-out", help="tuning, held-out, or worlds' names with commas between")
    truth.add_argument("--seed", type=int, action="append")
    truth.add_argument("--policy", default="adaptive")
    modes.add_parser("bridges").add_argument("path", type=Path)
    modes.add_parser("time").add_argument("--arms", type=int, action="append")
    arguments = parser.parse_args()
    if arguments.mode == "truth":
        against_truth(arguments.worlds, arguments.seed or (0, 1), arguments.policy)
    elif arguments.mode == "bridges":
        bridges(arguments.path)
    else:
        for arms in arguments.arms or (5000, 1_000_000):
            timed(arms)


if __name__ == "__main__":
    main()
