"""The demo's story: a simulated cohort, fed to a running service and measured against random choice."""

import time
from collections.abc import Iterator
from itertools import count, product, zip_longest
from typing import Any, NamedTuple

import numpy as np

from nswhittle import Client
from nswhittle.core import Batch, Learner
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
_SEED = 0
_STEPS_PER_LINE = 10
_SECONDS_PER_STEP = 0.25
_STORY_SECONDS = 55  # a slow start is made up for by a quicker pace


class Story(NamedTuple):
    world: WorldSpec
    opening: str
    change: str


REMINDERS = Story(
    WorldSpec("backfire", "abrupt", arms=len(_NAMES), budget=500, steps=140),
    ", and 500 get a reminder at each step.\n"
    "It helps some and puts others off. The service is not told which are which.",
    "who responds is drawn anew",
)
OFFERS = Story(
    WorldSpec("adherence", "abrupt", arms=len(_NAMES), budget=1500, steps=140, menu="tastes"),
    ". Each step has 1,500 to spend on letters (2 each),\nvouchers (3) and workshops (5). "
    "Each subscriber cares for just one of them. The service is not told which.",
    "who cares for what is drawn anew",
)


class _Step(NamedTuple):
    number: int
    changed: bool  # the world did, at this step
    engaged: float  # the share of arms after it
    engaged_at_random: float
    given: dict[str, int]  # how many got each action, where there are several


def create_cohort(client: Client, story: Story = REMINDERS) -> str:
    """Its name is `demo`, or `demo-2` and so on in a data folder that has seen a demo before."""
    taken = {each.cohort for each in client.cohorts()}
    name = next(name for number in count(1) if (name := f"demo-{number}" if number > 1 else "demo") not in taken)
    rewards = dict(zip(_STATES.tolist(), (0, 1), strict=True))
    settings: dict[str, Any] = {"budget": story.world.budget, "control": {"share": 0.1, "policy": {"kind": "random"}}}
    if actions := story.world.draw(_SEED).problem.actions:
        settings["actions"] = {action.name: {"cost": action.cost} for action in actions}
    client.create_cohort(name, states=rewards, rewards=rewards, **settings)
    return name


def tell_story(client: Client, cohort: str, started: float, story: Story = REMINDERS) -> Iterator[str]:
    """Feed the cohort, and give lines for the terminal as it goes. `started` is on the monotonic clock."""
    yield (
        f"{story.world.arms:,} simulated subscribers are each lapsed or engaged{story.opening}\n"
        "The first run after an install compiles its kernels, which can take half a minute.\n\n"
        " step  engaged  at random  lead, in points"
    )
    steps, detected, due = [], None, time.monotonic()
    for step in _play(client, cohort, story.world.draw(_SEED)):
        steps.append(step)
        if step.changed:
            yield f"{step.number:5}  The world changes: {story.change}. The service is not told."
        if (changed_at := client.cohort(cohort).changed_at) != detected:
            detected = changed_at
            yield f"{step.number:5}  The service detects a change."
        if step.number % _STEPS_PER_LINE == 0:
            yield _line(steps[-_STEPS_PER_LINE:])
        pace = min(_SECONDS_PER_STEP, (started + _STORY_SECONDS - due) / (story.world.steps - step.number + 1))
        due = max(due + pace, now := time.monotonic())
        time.sleep(due - now)


def _play(client: Client, cohort: str, world: World) -> Iterator[_Step]:
    """Beside the cohort runs its twin, with the same arms and the same luck, whose budget is spent at random."""
    random, at_random = np.random.default_rng(_SEED), Learner(world.problem, "random")
    codes = {action.name: code for code, action in enumerate(world.problem.actions, 1)}
    states = twin = world.attendance(0)
    before = world.transitions(0)
    for step in range(world.step_count):
        decision = client.step(cohort, {"arm": _NAMES, "state": _STATES[states]}, step=step + 1).model_dump()
        given = decision.get("actions") or []
        listed = dict(zip_longest(decision["activate"], (codes[action] for action in given), fillvalue=1))
        at_random.step(Batch(twin, world.budgets[step].item()))
        transitions, luck = world.transitions(step), random.random(len(_NAMES))
        states = _moved(transitions, states, np.array([listed.get(name, 0) for name in _NAMES.tolist()]), luck)
        twin = _moved(transitions, twin, at_random.roster.chosen_actions, luck)
        counts = {action: given.count(action) for action in codes}
        yield _Step(step + 1, transitions is not before, float(states.mean()), float(twin.mean()), counts)
        before = transitions


def _moved(transitions: Floats, states: Ints, actions: Ints, luck: Floats) -> Ints:
    moved: Ints = (luck < transitions[np.arange(len(states)), states, actions, 1]).astype(int)
    return moved


def _line(steps: list[_Step]) -> str:
    engaged, at_random = np.mean([(step.engaged, step.engaged_at_random) for step in steps], axis=0)
    lead = 100 * (engaged - at_random)
    picture = ", ".join(f"{number} {action}s" for action, number in steps[-1].given.items()) or "#" * round(2 * lead)
    return f"{steps[-1].number:5}  {engaged:7.1%}  {at_random:9.1%}  {lead:+5.1f} {picture}"
