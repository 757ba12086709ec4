from functools import partial

import numpy as np
import pytest

from nswhittle import simulate
from nswhittle.core import POLICIES, UNSEEN, Learner, WorldSpec
from nswhittle.core.worlds.memories import MEMORIES, most_memories
from nswhittle.core.worlds.oracles import Oracle
from nswhittle.core.worlds.single_run import as_trace, play


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize(("states", "menu"), [(2, "none"), (5, "tiers")])
def test_every_memory_gives_distributions_that_depend_on_the_past(memory, states, menu):
    menu = "duds" if memory == "foot-in-the-door" else menu
    world = WorldSpec("adherence", states=states, arms=20, memory=memory, menu=menu).draw(0)
    moves = world.moves(0)
    assert len(world.memory) <= most_memories(states)
    assert moves.min() >= 0
    np.testing.assert_allclose(moves.sum(3), 1)
    by_memory = moves.reshape(20, -1, states, world.problem.action_count, len(world.memory), states).sum(4)
    assert np.ptp(by_memory, axis=1).max() > 0.1


def test_under_fatigue_an_activation_does_less_the_sooner_it_follows_another():
    world = WorldSpec("adherence", arms=50, memory="fatigue").draw(0)
    good = world.moves(0)[:, ::2, :, 1::2].sum(3)  # from the worse state, by memory and action
    effects = (good[..., 1] - good[..., 0]).mean(0)
    assert (np.diff([*effects[1:], effects[0]]) > 0).all()
    np.testing.assert_allclose(good[:, 0], world.transitions(0)[:, 0, :, 1])


def test_the_oracle_knows_each_arms_memory_from_its_states_and_actions():
    world = WorldSpec("personas", arms=30, budget=6, steps=30, lifetime=9, memory="tolerance").draw(0)
    learner = Learner(world.problem, partial(Oracle, world=world))
    for turn in play(world, learner):
        present = turn.situations >= 0
        np.testing.assert_array_equal(learner.policy.arms["memories"][present], turn.situations[present] // 2)
    assert turn.situations.max() > 3


def test_an_activation_reports_the_state_that_it_found_unless_the_arm_is_silent():
    world = WorldSpec("wear", states=3, arms=40, budget=10, steps=12, found_on_activation=True, silent=0.3).draw(0)
    turns = list(play(world, Learner(world.problem, POLICIES["random"])))
    for before, turn in zip(turns, turns[1:], strict=False):  # noqa: RUF007
        assert (turn.seen == UNSEEN).all()
        np.testing.assert_array_equal(turn.found, np.where(before.actions & ~world.silent, before.states, UNSEEN))
    assert (as_trace(world, turns).previous_state >= 0).sum() == sum((turn.found >= 0).sum() for turn in turns) > 0


def test_the_oracle_has_the_least_regret_in_a_world_with_memory():
    result = simulate(WorldSpec("rare", arms=30, budget=3, steps=30, memory="delay"), ["oracle", "random"], seeds=1)
    assert 0 <= result.series["oracle"]["action_regret"].sum() < result.series["random"]["action_regret"].sum() / 5
