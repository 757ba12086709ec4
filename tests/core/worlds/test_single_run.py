from dataclasses import replace

import numpy as np
import pytest

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.learner import Learner
from nswhittle.core.policies import Random, WorstFirst
from nswhittle.core.problem import Problem
from nswhittle.core.worlds import WORLDS, World, WorldSpec
from nswhittle.core.worlds.single_run import Scale, as_trace, mean_reward, play

SMALL = WorldSpec("ladder", states=3, arms=50, budget=10, steps=60)


def turns_of(spec, policy=Random, **options):
    world = spec.draw(0)
    return list(play(world, Learner(world.problem, policy), **options))


def stacked(turns, field):
    return np.array([getattr(turn, field) for turn in turns])


def test_arms_move_by_their_transitions_and_earn_the_expected_reward():
    rows = np.random.default_rng(0).dirichlet(np.ones(3), (3, 2))
    problem, model = Problem([[0.2, 0.0], [0.5, 0.9], [1.0, 0.7]]), np.tile(rows, (2000, 1, 1, 1))
    world = World(problem, np.full(100, 800), lambda step: model, lambda step: np.arange(2000) % 3)
    turns = turns_of(world)
    states, actions, counts = stacked(turns, "states"), stacked(turns, "actions"), np.zeros((3, 2, 3))
    np.add.at(counts, (states[:-1], actions[:-1], states[1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(2, keepdims=True), rows, atol=0.015)
    assert stacked(turns, "reward").mean() == pytest.approx(problem.rewards[states, actions].sum(1).mean(), rel=0.005)


def test_policies_meet_the_same_random_numbers():
    first, second = turns_of(SMALL), turns_of(SMALL, WorstFirst)
    states, actions = (stacked(first, field) == stacked(second, field) for field in ("states", "actions"))
    assert not actions.all()
    assert states[1:][(states & actions)[:-1]].all()


def test_missing_states_hide_their_share_and_leave_the_moves_alone():
    hidden, plain = turns_of(replace(SMALL, missing=0.2)), turns_of(SMALL)
    np.testing.assert_array_equal(stacked(hidden, "states"), stacked(plain, "states"))
    assert (stacked(hidden, "seen") == UNSEEN).mean() == pytest.approx(0.2, abs=0.03)


def test_the_scale_is_the_same_whatever_is_hidden():
    hidden = replace(SMALL, missing=0.5, seen_on_activation=True)
    np.testing.assert_array_equal(Scale.of(hidden.draw(0)), Scale.of(SMALL.draw(0)))


def test_an_arm_seen_on_activation_is_seen_on_joining_and_the_step_after():
    turns = turns_of(replace(SMALL, seen_on_activation=True))
    seen = stacked(turns, "seen") >= 0
    assert seen[0].all()
    np.testing.assert_array_equal(seen[1:], stacked(turns, "actions")[:-1])


def test_newcomers_join_with_their_profiles_and_the_trace_holds_what_the_learner_saw():
    world = replace(SMALL, lifetime=10, features=2, groups=3, missing=0.1).draw(0)
    learner = Learner(world.problem, Random)
    turns = list(play(world, learner))
    assert [len(turn.seen) for turn in turns[:3]] == [50, 55, 60]
    np.testing.assert_array_equal(learner.roster.groups, world.groups)
    np.testing.assert_allclose(learner.roster.features, world.features, rtol=1e-6)
    trace = as_trace(world, turns)
    for turn, rows in zip(turns, trace.rows_by_step(), strict=True):
        assert trace.arms[rows].tolist() == np.flatnonzero(turn.seen != ABSENT).tolist()
        assert trace.states[rows].tolist() == turn.seen[trace.arms[rows]].tolist()
        assert trace.arms[rows][trace.actions[rows] > 0].tolist() == sorted(turn.decision.activate)


def test_rules_hold_in_simulation():
    actions = stacked(turns_of(SMALL, WorstFirst, rules=Rules(cooldown=2)), "actions")
    assert (actions[2:] + actions[1:-1] + actions[:-2]).max() == 1


@pytest.mark.parametrize("name", WORLDS)
def test_in_each_named_world_the_oracle_is_far_above_the_noise_of_random_choice(name):
    spec = WORLDS[name]
    world = (spec if spec.memory == "none" else replace(spec, drift="none")).draw(0)  # drift makes their oracle slow
    scale = Scale.of(world)
    assert abs(scale.score(mean_reward(world, Random))) < 0.15
    assert (scale.oracle - scale.random).mean() > 0.1 * WORLDS[name].budget


def test_a_world_in_which_choice_is_idle_has_no_score():
    assert np.isnan(Scale.of(replace(SMALL, budget=0).draw(0)).score(1.0))


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ({"transitions": lambda step: np.ones((49, 3, 2, 3))}, r"transitions\(0\) has shape"),
        ({"attendance": lambda step: np.full(50, 3)}, r"attendance\(0\)"),
    ],
)
def test_a_world_whose_arrays_do_not_fit_is_refused(broken, message):
    with pytest.raises(ValueError, match=message):
        turns_of(replace(SMALL.draw(0), **broken))
