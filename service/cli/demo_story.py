"""The demo's story: a simulated cohort, fed to a running service and measured against random choice."""

import time
from collections.abc import Iterator
from itertools import count, product
from typing import NamedTuple

import numpy as np

from nswhittle import Client
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.worlds import World, WorldSpec

_LOOKS = """amber azure bold brave bright brisk calm clever copper coral dapper dusky eager fleet gentle golden hazel
    ivory jade jolly keen lively lucky mellow merry misty nimble olive proud quiet rosy rusty sandy shy silver sleek
    snowy sunny swift wise"""
_ANIMALS = """badger beaver bison crane deer dove eagle falcon ferret finch fox gecko hare heron ibis koala lark lemur
    lynx marten mole moose newt otter owl panda plover puffin quail raven robin seal stoat swan tapir tern vole walrus
    wren yak"""
_NAMES = np.array(["-".join(pair) for pair in product(_LOOKS.split(), _ANIMALS.split())])
_STATES = np.array(["lapsed", "engaged"])
_WORLD = WorldSpec("backfire", "abrupt", arms=len(_NAMES), budget=500, steps=140)
_SEED = 0
_STEPS_PER_LINE = 10
_SECONDS_PER_STEP = 0.25
_STORY_SECONDS = 55  # a slow start is made up for by a quicker pace


class _Step(NamedTuple):
    number: int
    changed: bool  # the world did, at this step
    engaged: float  # the share of arms after it
    engaged_at_random: float


def create_cohort(client: Client) -> str:
    """Its name is `demo`, or `demo-2` and so on in a data folder that has seen a demo before."""
    taken = {each.cohort for each in client.cohorts()}
    name = next(name for number in count(1) if (name := f"demo-{number}" if number > 1 else "demo") not in taken)
    rewards = dict(zip(_STATES.tolist(), (0, 1), strict=True))
    control = {"share": 0.1, "policy": {"kind": "random"}}
    client.create_cohort(name, states=rewards, rewards=rewards, budget=_WORLD.budget, control=control)
    return name


def tell_story(client: Client, cohort: str, started: float) -> Iterator[str]:
    """Feed the cohort, and give lines for the terminal as it goes. `started` is on the monotonic clock."""
    yield (
        f"{_WORLD.arms:,} simulated subscribers are each lapsed or engaged, and {_WORLD.budget} get a reminder at "
        "each step.\nIt helps some and puts others off. The service is not told which are which.\n"
        "The first run after an install compiles its kernels, which can take half a minute.\n\n"
        " step  engaged  at random  lead, in points"
    )
    steps, detected, due = [], None, time.monotonic()
    for step in _play(client, cohort, _WORLD.draw(_SEED)):
        steps.append(step)
        if step.changed:
            yield f"{step.number:5}  The world changes: who responds is drawn anew. The service is not told."
        if (changed_at := client.cohort(cohort).changed_at) != detected:
            detected = changed_at
            yield f"{step.number:5}  The service detects a change."
        if step.number % _STEPS_PER_LINE == 0:
            yield _line(steps[-_STEPS_PER_LINE:])
        pace = min(_SECONDS_PER_STEP, (started + _STORY_SECONDS - due) / (_WORLD.steps - step.number + 1))
        due = max(due + pace, now := time.monotonic())
        time.sleep(due - now)


def _play(client: Client, cohort: str, world: World) -> Iterator[_Step]:
    """Beside the cohort runs its twin, with the same arms and the same luck, whose budget is spent at random."""
    random, arms = np.random.default_rng(_SEED), np.arange(len(_NAMES))
    states = twin = world.attendance(0)
    before = world.transitions(0)
    for step in range(world.step_count):
        decision = client.step(cohort, {"arm": _NAMES, "state": _STATES[states]}, step=step + 1)
        transitions, luck = world.transitions(step), random.random(len(arms))
        states = _moved(transitions, states, np.isin(_NAMES, decision.activate).astype(int), luck)
        twin = _moved(transitions, twin, (random.permutation(arms) < _WORLD.budget).astype(int), luck)
        yield _Step(step + 1, transitions is not before, float(states.mean()), float(twin.mean()))
        before = transitions


def _moved(transitions: Floats, states: Ints, actions: Ints, luck: Floats) -> Ints:
    moved: Ints = (luck < transitions[np.arange(len(states)), states, actions, 1]).astype(int)
    return moved


def _line(steps: list[_Step]) -> str:
    engaged, at_random = np.mean([(step.engaged, step.engaged_at_random) for step in steps], axis=0)
    lead = 100 * (engaged - at_random)
    return f"{steps[-1].number:5}  {engaged:7.1%}  {at_random:9.1%}  {lead:+5.1f} {'#' * round(2 * lead)}"
