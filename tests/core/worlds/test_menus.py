from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from nswhittle.core import ABSENT, Action, Learner, Rules
from nswhittle.core.worlds import MENU_WORLDS, WorldSpec
from nswhittle.core.worlds.compare_policies import simulate
from nswhittle.core.worlds.oracles import oracle
from nswhittle.core.worlds.single_run import Scale, as_trace, play


@pytest.mark.parametrize("name", MENU_WORLDS)
def test_world_has_distributions_and_its_oracle_keeps_the_limits_and_beats_chance(name):
    spec = MENU_WORLDS[name]
    world = replace(spec, arms=spec.arms // 3, budget=spec.budget / 3, steps=12, missing=0, lifetime=40).draw(1)
    assert world.moves(11).min() >= 0
    np.testing.assert_allclose(world.moves(11).sum(3), 1)
    best = list(play(world, Learner(world.problem, partial(oracle, world=world))))
    assert all(turn.decision.spent <= spec.budget / 3 and not turn.decision.conflicts for turn in best)
    assert sum(turn.reward for turn in best) > 1.05 * sum(
        turn.reward for turn in play(world, Learner(world.problem, "random"))
    )


def test_with_one_action_the_priced_oracle_does_as_well_as_whittle_indices():
    counted = WorldSpec("ladder", states=4, arms=100, budget=15, steps=40).draw(0)
    paid = replace(counted, problem=replace(counted.problem, actions=[Action("call", 2)]), budgets=2 * counted.budgets)
    turns = play(paid, Learner(paid.problem, partial(oracle, world=paid)))
    assert Scale.of(counted).score(np.mean([turn.reward for turn in turns])) == pytest.approx(1, abs=0.03)


def test_reward_is_weighted_and_the_trace_keeps_actions_costs_and_chances():
    world = WorldSpec("wear", states=4, arms=200, budget=150, steps=30, menu="works").draw(0)
    turns = list(play(world, Learner(world.problem, "myopic"), Rules(exploration_share=0.3)))
    earned = [
        (world.problem.rewards[turn.states, 0] * world.weights)[turn.states != ABSENT].sum() for turn in turns[1:]
    ]
    assert np.mean([turn.reward for turn in turns[:-1]]) == pytest.approx(np.mean(earned), rel=0.015)
    trace = as_trace(world, turns)
    rows, renewed = np.arange(len(trace.steps)), np.flatnonzero(trace.actions[:-200] == 3)
    assert trace.action_names == ["patch", "repair", "renew"]
    assert np.bincount(trace.steps, trace.costs[rows, trace.actions]) == pytest.approx(
        [turn.decision.spent for turn in turns]
    )
    assert (trace.probabilities[rows, trace.actions] > 0).all()
    assert (set(trace.states[renewed]), set(trace.states[renewed + 200])) == ({0, 1}, {3})


def test_simulate_scores_money_without_regret_and_refuses_a_policy_of_one_action():
    small = replace(MENU_WORLDS["helpline"], arms=30, budget=20, steps=10)
    summary = simulate(small, ["oracle"], seeds=1).summary()["oracle"]
    assert (list(summary), summary["score"].mean) == (["score", "reward", "shortfall"], 1)
    with pytest.raises(ValueError, match="the policy paper knows one action"):
        simulate("helpline", ["random", "paper"])
