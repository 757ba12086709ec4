"""What must not move a list, in worlds with memory and unseen states. Each learner is told the same history."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nswhittle.core import UNSEEN, Batch, Learner, Problem, Profile, WorldSpec
from nswhittle.core.worlds.single_run import play

ARMS = 120
SIZE = {"arms": ARMS, "budget": 20, "steps": 48}
WORLDS = {
    "tiring": WorldSpec("ladder", states=3, memory="fatigue", missing=0.2, silent=0.1, **SIZE),
    "visits": WorldSpec("adherence", memory="delay", found_on_activation=True, **SIZE),
    "menu": WorldSpec("personas", memory="fatigue", missing=0.2, menu="tiers", **SIZE | {"budget": 70}),
}
in_every_world = pytest.mark.parametrize("name", WORLDS)


@cache
def history(name):
    world = WORLDS[name].draw(0)
    return world.problem, list(play(world, Learner(world.problem, "adaptive")))


def decisions(name, problem=None, money=1.0, eligible=None, **facts):
    """Of every sixth step."""
    given, turns = history(name)
    learner, found = Learner(problem or given, "adaptive"), []
    profiles = {fact: Profile(np.arange(ARMS), values) for fact, values in facts.items()}
    for step, turn in enumerate(turns):
        budget, done = WORLDS[name].budget * money if given.actions else 20, turns[step - 1].actions if step else None
        batch = Batch(turn.seen, budget, done, eligible, profiles={} if step else profiles, previous_state=turn.found)
        learner.observe(batch)
        found += [learner.decide(batch)] if step % 6 == 5 else []
    return found


plain = cache(decisions)


def lists(found):
    return [dict(zip(each.activate.tolist(), each.actions.tolist(), strict=True)) for each in found]


def own_rewards(name):
    return np.tile(history(name)[0].rewards, (ARMS, 1, 1))


@in_every_world
@pytest.mark.parametrize(("factor", "offset"), [(300, 0), (1e-6, 0), (7, -1000)])
def test_the_rewards_units_change_no_list(name, factor, offset):
    problem = history(name)[0]
    assert lists(decisions(name, replace(problem, rewards=problem.rewards * factor + offset))) == lists(plain(name))


@in_every_world
def test_one_weight_for_all_changes_no_list(name):
    assert lists(decisions(name, weight=np.full(ARMS, 300.0))) == lists(plain(name))


def test_the_currency_changes_no_list():
    problem = history("menu")[0]
    dearer = replace(problem, actions=tuple(replace(each, cost=each.cost * 1000) for each in problem.actions))
    assert lists(decisions("menu", dearer, money=1000)) == lists(plain("menu"))


@in_every_world
@pytest.mark.parametrize("fact", ["rewards", "weight"])
def test_one_arms_rewards_move_no_other_arm_beyond_the_budget_that_it_takes(name, fact):
    values = own_rewards(name) if fact == "rewards" else np.ones(ARMS)
    values[7] *= 1000
    for found, before in zip(decisions(name, **{fact: values}), plain(name), strict=True):
        tolerance = 0.05 if name == "menu" else 1e-8  # with several actions it takes money, and so moves the price
        np.testing.assert_allclose(np.delete(found.current, 7), np.delete(before.current, 7), tolerance, tolerance / 30)
        assert found.current[7] > 100 * before.current[7] or before.current[7] <= 0


@in_every_world
def test_an_action_that_costs_more_than_it_can_earn_is_never_chosen(name):
    rewards = own_rewards(name)
    rewards[:, :, 1:] -= 11  # all the future is worth 1 / (1 − 0.9)
    rewards[7, :, 1:] -= 500
    assert not any(lists(decisions(name, rewards=rewards)))


@in_every_world
def test_what_a_state_that_never_occurs_is_worth_changes_no_list(name):
    problem = history(name)[0]
    more = [np.vstack([problem.rewards, np.full(problem.action_count, worth)]) for worth in (1, 100)]
    first, second = (lists(decisions(name, replace(problem, rewards=rewards))) for rewards in more)
    assert first == second


def test_states_missing_at_random_make_no_arm_silent():
    random, learner = np.random.default_rng(0), Learner(Problem([0, 1]), "adaptive")
    for _ in range(40):
        states = np.where(random.random(500) < 0.05, UNSEEN, random.integers(2, size=500))
        states[0] = UNSEEN  # this one never reports, but is never activated either
        assert learner.step(Batch(states, 50, eligible=np.arange(500) > 0)).ranking.silent == 0
