"""How soon broken data raises an alert, and how often sound data does.

    python benchmarks/alerts.py [--seeds 1] [--first-seed 0] [--policy adaptive] [TRACE.csv ...]

Sound data is every named world, and each trace posted step by step with the actions that it logged. Each fault begins
after 12 sound steps of a world with 400 arms.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from nswhittle.core import Batch, Learner, Problem
from nswhittle.core.arrays import ABSENT, Ints
from nswhittle.core.evidence.vitals import WINDOW, Vitals, counts_of, signs
from nswhittle.core.roster import Roster
from nswhittle.core.worlds.named import NAMED_WORLDS
from nswhittle.core.worlds.single_run import play
from nswhittle.core.worlds.world import World
from nswhittle.service.traces.reading import read_trace

Step = tuple[Batch, Ints]  # what was posted, and the list that it got
SOUND_STEPS = 12


def world_steps(world: World, policy: str) -> Iterator[Step]:
    done = np.zeros(len(world.attendance(0)), np.int8)
    for turn in play(world, Learner(world.problem, policy)):
        yield Batch(turn.seen, 0, done[: len(turn.seen)].copy(), previous_state=turn.found), turn.decision.activate
        done[: len(turn.seen)] = turn.actions


def trace_steps(file: Path, policy: str) -> tuple[Problem, list[Step]]:
    """The budget is what the log spent at a usual step, and the lists are the policy's, which the log never saw."""
    trace = read_trace(file)
    problem = Problem(np.linspace(0, 1, len(trace.state_names)))
    learner, steps, done = Learner(problem, policy), [], np.zeros(len(trace.arm_names), np.int8)
    for rows in trace.rows_by_step():
        states = np.full(len(done), ABSENT, np.int16)
        states[trace.arms[rows]] = trace.states[rows]
        batch = Batch(states, max(1, round(trace.activation_count / trace.step_count)), done)
        steps.append((batch, learner.step(batch).activate))
        done = np.zeros_like(done)
        done[trace.arms[rows]] = trace.actions[rows]
    return problem, steps


def alerts(problem: Problem, steps: Iterable[Step]) -> list[frozenset[str]]:
    roster, history = Roster(problem), []
    for batch, listed in steps:
        moves = roster.admit(batch)
        seen = np.bincount(batch.states[batch.states >= 0], minlength=problem.state_count).tolist()
        now = Vitals(seen, **counts_of(batch, moves, roster.chosen))
        history.append(now._replace(codes=frozenset(sign.code for sign in signs(history[-WINDOW:], now))))
        roster.record(listed, 0)
    return [step.codes for step in history]


def faults(last_sound: Batch, state_count: int) -> dict[str, Callable[[Batch], Batch]]:
    def with_states(change: Callable[[Ints], Ints]) -> Callable[[Batch], Batch]:
        return lambda batch: replace(batch, states=change(batch.states))

    return {
        "frozen feed": with_states(lambda _: last_sound.states),
        "90% of rows lost": with_states(lambda states: np.where(np.arange(len(states)) % 10, ABSENT, states)),
        "empty batch": with_states(lambda states: np.full_like(states, ABSENT)),
        "no one acts": lambda batch: replace(batch, was_activated=np.zeros_like(batch.was_activated)),
        "inverted states": with_states(lambda states: np.where(states >= 0, state_count - 1 - states, states)),
        "everyone lapsed": with_states(lambda states: np.minimum(states, 0)),
    }


def report(name: str, raised: list[frozenset[str]]) -> None:
    count, codes = sum(map(bool, raised)), Counter(code for codes in raised for code in codes)
    print(f"{name:22}{count:4} of {len(raised):6,} steps, {count / len(raised):5.1%}  {dict(codes) or ''}")


def main(seeds: range, policy: str, traces: list[Path]) -> None:
    every, caught, missed = [], Counter[str](), []
    for name, spec in NAMED_WORLDS.items():
        worlds = [replace(spec, arms=min(spec.arms, 1000)).draw(seed) for seed in seeds]
        report(name, raised := [each for world in worlds for each in alerts(world.problem, world_steps(world, policy))])
        every += raised
    report("all worlds", every)
    for file in traces:
        report(file.name, alerts(*trace_steps(file, policy)))

    seen = {
        name: spec for name, spec in NAMED_WORLDS.items() if not (spec.found_on_activation or spec.seen_on_activation)
    }
    for name, spec, seed in ((name, spec, seed) for name, spec in seen.items() for seed in seeds):
        world = replace(spec, arms=400, budget=40).draw(seed)
        steps = list(world_steps(replace(world, budgets=world.budgets[: SOUND_STEPS + 2]), policy))
        for fault, spoil in faults(steps[SOUND_STEPS - 1][0], spec.states).items():
            spoilt = steps[:SOUND_STEPS] + [(spoil(batch), listed) for batch, listed in steps[SOUND_STEPS:]]
            caught[fault] += (is_caught := any(alerts(world.problem, spoilt)[SOUND_STEPS:]))
            missed += [f"{fault} in {name}"] * (not is_caught)
    for fault, count in caught.items():
        print(f"{fault:22}raised an alert within two steps in {count} of {len(seen) * len(seeds)} cohorts")
    print("Missed:", ", ".join(missed) or "none")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("traces", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--policy", default="adaptive")
    given = parser.parse_args()
    main(range(given.first_seed, given.first_seed + given.seeds), given.policy, given.traces)
