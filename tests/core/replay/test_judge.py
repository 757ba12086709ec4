from dataclasses import replace

import numpy as np
import pytest

from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import UNSEEN
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.learner import Learner
from nswhittle.core.policies import POLICIES
from nswhittle.core.policy import Policy, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.replay.effort import ReplayEffort
from nswhittle.core.replay.findings import Draws, verdict
from nswhittle.core.replay.judge import NotReplayable, judge
from nswhittle.core.replay.posterior import fit
from nswhittle.core.worlds import World, WorldSpec
from nswhittle.core.worlds.single_run import as_trace, play

ARMS, STEPS = 60, 41
RANDOM = {"random": POLICIES["random"]}


def two_state_world(rise, budget=20):
    """rise(step)[arm, action] is the chance that the next state is the good one, whatever the state now."""

    def transitions(step):
        good = np.broadcast_to(rise(step), (ARMS, 2))[:, None, :].repeat(2, axis=1)
        return np.stack([1 - good, good], axis=-1)

    return World(Problem([0, 1], seed=5), np.full(STEPS, budget), transitions, lambda step: np.arange(ARMS) % 2)


def log_of(world, policy="random"):
    return as_trace(world, play(world, Learner(world.problem, POLICIES[policy])))


def judged(world, policies=RANDOM, trace=None, arms=10**6, steps=10**6, draws=4, sweeps=12, **settings):
    effort = ReplayEffort(arms, steps, draws, sweeps, regret_steps=10)
    return judge(trace or log_of(world), world.problem, policies, effort=effort, **settings)


def preferring(arms):
    class Preferring(Policy):
        def rank(self, roster, budget):
            return Ranking(np.isin(np.arange(len(roster)), arms)[:, None] * np.ones(2))

    return Preferring


def watching(sights):
    class Watching(POLICIES["random"]):
        def observe(self, moves, roster):
            sights.append((moves, roster.groups.copy(), roster.features.copy()))

    return {"watching": Watching}


def test_arms_that_respond_stay_apart_from_those_that_do_not():
    responds = np.arange(ARMS) < 20
    world = two_state_world(lambda step: 0.2 + 0.6 * responds[:, None] * [0, 1])
    policies = {"right": preferring(range(20)), "wrong": preferring(range(20, 40))}
    found = judged(world, policies, draws=8, sweeps=90)
    for name, true_gain in (("right", 0.6 * (1 / 3 - 1 / 9)), ("wrong", -0.6 / 9)):
        assert found.even.outcomes[name].gain == pytest.approx(true_gain, abs=0.025)
    assert (
        found.even.outcomes["right"].regret < found.even.outcomes["logged"].regret < found.even.outcomes["wrong"].regret
    )
    assert not found.variation.is_clear


def test_noise_is_not_mistaken_for_differences_between_arms():
    world = two_state_world(lambda step: [0.3, 0.6])
    trace = log_of(world)
    rose = trace.actions[:-ARMS] * (trace.states[ARMS:] - 0.6)
    luckiest = np.argsort(-np.bincount(trace.arms[:-ARMS], rose))[:20]
    found = judged(world, {"luckiest": preferring(luckiest)}, trace, draws=8, sweeps=90)
    apparent_gain = 0.04  # their rate of rising in the log is about 0.13 above the truth, on a third of the arms
    assert abs(found.even.outcomes["luckiest"].gain) < apparent_gain * 0.75


def test_activation_that_does_nothing_is_believed_to_do_nothing():
    levels = np.random.default_rng(0).beta(1, 1, (ARMS, 1))
    found = judged(two_state_world(lambda step: levels), {"worst": POLICIES["worst-first"]}, sweeps=60)
    assert found.effect_chance < 0.5
    assert found.verdict == "unclear"
    assert abs(found.even.outcomes["worst"].gain) < 0.002
    assert found.placebo.passed
    assert found.forecast.loss < 0.9 * found.forecast.baseline


def test_log_with_no_sign_of_an_effect_gets_by_default_the_replay_of_four_draws():
    world, effort = two_state_world(lambda step: [0.3, 0.3]).draw(7), ReplayEffort(ARMS, STEPS, 8, 30, 2)
    default, asked = (judge(log_of(world), world.problem, RANDOM, effort=effort, draws=draws) for draws in (None, 4))
    assert default.effect_chance < 0.5
    assert default.draws == 4
    assert default.even.outcomes == asked.even.outcomes


def test_arms_that_tire_make_it_a_loss_to_choose_the_same_ones():
    random, actions = np.random.default_rng(0), np.random.default_rng(1).random((STEPS, ARMS)) < 1 / 3
    fresh = actions & ~np.roll(actions, 1, axis=0)
    states = random.random((STEPS, ARMS)) < 0.2 + 0.6 * np.roll(fresh, 1, axis=0)
    world = two_state_world(lambda step: [0, 0])
    trace = replace(log_of(world), states=states.ravel().astype(np.int16), actions=actions.ravel().astype(np.int8))
    found = judged(
        world, {"same": preferring(range(20)), "turns": POLICIES["round-robin"]}, trace, sweeps=60, budget=20
    )
    assert found.at_budget.outcomes["same"].gain == pytest.approx(-0.6 * fresh.mean(), abs=0.035)
    assert found.at_budget.outcomes["turns"].gain == pytest.approx(0.6 * (1 / 3 - fresh.mean()), abs=0.02)
    assert (found.best, found.verdict) == ("turns", "better")


def test_arms_that_differ_when_ineligible_do_not_pass_for_an_effect():
    random, world = np.random.default_rng(0), two_state_world(lambda step: [0, 0])
    eligible = random.random((STEPS, ARMS)) < 0.6
    states = random.random((STEPS, ARMS)) < 0.3 + 0.4 * np.roll(eligible, 1, axis=0)
    actions, sights = eligible & (random.random((STEPS, ARMS)) < 0.5), []
    columns = {"states": states.astype(np.int16), "actions": actions.astype(np.int8), "eligible": eligible}
    trace = replace(log_of(world), **{name: column.ravel() for name, column in columns.items()})
    assert judged(world, watching(sights), trace, sweeps=45).effect_chance < 0.5
    assert not (np.array([moves.action for moves, *_ in sights[1:STEPS]]) & ~eligible[:-1]).any()


def test_policy_learns_what_its_own_visits_found_where_the_log_did():
    world, sights = two_state_world(lambda step: [0.3, 0.6]), []
    whole = log_of(world)
    found = np.roll(np.where(whole.actions, whole.states, UNSEEN), ARMS)
    found[:ARMS] = UNSEEN
    judged(world, watching(sights), replace(whole, states=0 * whole.states + UNSEEN, previous_state=found), draws=2)
    assert all(((moves.before >= 0) == moves.action).all() for moves, *_ in sights[1:STEPS])
    assert all((moves.after == UNSEEN).all() for moves, *_ in sights[:STEPS])


def test_arms_own_rewards_count_in_the_log_and_in_the_gain():
    world = two_state_world(lambda step: [0.2, 0.8])
    own = np.full((ARMS, 2, 2), np.nan)
    own[:20] = [[0, 0], [10, 10]]
    trace = replace(log_of(world), rewards=own)
    found = judged(world, {"dear": preferring(range(20))}, trace, sweeps=30).even.outcomes
    assert found["logged"].reward == pytest.approx((trace.states * np.where(trace.arms < 20, 10, 1)).mean())
    assert found["dear"].gain == pytest.approx(0.6 * (10 * 20 * 2 / 3 - 40 / 3) / ARMS, rel=0.2)


def test_trace_with_no_transition_is_refused():
    world = two_state_world(lambda step: [0.3, 0.6])
    trace = log_of(world)
    with pytest.raises(NotReplayable, match="no transition"):
        judged(world, trace=replace(trace, states=np.where(trace.steps % 2, trace.states, UNSEEN)))


def test_checks_fail_when_the_model_invents_an_effect(monkeypatch):
    def credulous(*arguments):
        posterior = fit(*arguments)
        models = [replace(model, by_rung=model.by_rung + np.reshape([0, 2], (2, 1, 1))) for model in posterior.models]
        return replace(posterior, models=models, effect_chance=1.0)

    world = two_state_world(lambda step: [0.3, 0.3])
    monkeypatch.setattr("nswhittle.core.replay.checks.fit", credulous)
    found = judged(world, budget=40)
    assert not found.placebo.passed
    assert not found.forecast.passed


@pytest.mark.parametrize(
    ("means", "chance", "expected"),
    [
        ([2.0], 1, (0, "better")),
        ([1, 1, 2.0, 1, 1], 1, (2, "unclear")),
        ([-9, -9, 2.0, -9, -9], 1, (2, "better")),
        ([2, 2, 3.0, 2, 2], 1, (2, "better")),
        ([9], 0.7, (0, "unclear")),
        ([-9, -3], 1, (1, "worse")),
    ],
)
def test_verdict_allows_for_the_policies_in_the_running_and_for_the_chance_of_no_effect(means, chance, expected):
    spread = np.tile([-1.0, 1.0], 50)
    assert verdict({name: Draws(np.append(mean + spread, 0), chance) for name, mean in enumerate(means)}) == expected


def test_sudden_change_is_dated_and_sized():
    world = two_state_world(lambda step: [0.2, 0.5] if step < 24 else [0.7, 0.9])
    found = judged(world, sweeps=90).variation
    assert found.changes == [24]
    assert found.budget == pytest.approx(world.variation(), rel=0.35)


def test_the_logged_actions_repeat_the_log_in_every_model():
    world = WorldSpec("ladder", states=4, arms=30, budget=6, steps=20, cost=0.2).draw(0)
    trace = log_of(world)

    class Copying(Policy):
        def rank(self, roster, budget):
            return Ranking(trace.actions[trace.steps == roster.step - 1, None] * np.ones(4))

    found = judged(world, {"copy": Copying}, trace).even.outcomes
    assert found["copy"].gain_interval == pytest.approx((0, 0))
    assert found["copy"].action_regret == pytest.approx(found["logged"].action_regret)
    assert found["logged"].reward == pytest.approx(world.problem.rewards[trace.states, trace.actions].mean())


def test_policy_that_made_the_log_agrees_with_all_of_it():
    world = WorldSpec("personas", arms=30, budget=3, steps=20, lifetime=8, missing=0.2, groups=2, features=1).draw(0)
    policies = {name: POLICIES[name] for name in ("adaptive", "random")}
    found = judged(world, policies, log_of(world, "adaptive"), draws=2, budget=3).even.outcomes
    assert found["adaptive"].agreement == 1
    assert found["random"].agreement < 0.8


def test_policy_sees_the_arms_it_activates_where_the_log_saw_only_those():
    world, sights = WorldSpec("personas", arms=20, budget=4, steps=12, seen_on_activation=True).draw(0), []
    judged(world, watching(sights), draws=2)
    assert all(((moves.after != UNSEEN) == moves.action).all() for moves, *_ in sights[1:12])


def test_policy_meets_the_logs_joins_departures_gaps_groups_and_features():
    world, sights = WorldSpec("personas", arms=20, budget=4, steps=12, lifetime=6, groups=3, features=2).draw(0), []
    whole = log_of(world)
    kept = whole.steps != 5
    trace = replace(whole, **{name: getattr(whole, name)[kept] for name in ("steps", "arms", "states", "actions")})
    judged(world, watching(sights), trace, draws=2)
    for (moves, *_), rows in zip(sights[:12], trace.rows_by_step(), strict=True):
        assert np.flatnonzero(moves.after >= 0).tolist() == trace.arms[rows].tolist()
    assert sights[11][1].tolist() == trace.groups.tolist()
    assert sights[11][2] == pytest.approx(trace.features)


def test_rules_bind_the_policies():
    world, sights = WorldSpec("personas", arms=20, budget=3, steps=12, groups=2).draw(0), []
    judged(world, watching(sights), draws=2, rules=Rules(cooldown=1, caps={0: 0}))
    actions = np.array([moves.action for moves, *_ in sights[1:12]])
    assert (actions.sum(1) == 3).all()
    assert not (actions[1:] & actions[:-1]).any()
    assert not actions[:, world.groups == 0].any()


def test_control_share_dilutes_a_good_policy():
    world = two_state_world(lambda step: 0.2 + 0.7 * (np.arange(ARMS) < 20)[:, None] * [0, 1])
    alone, diluted = (
        judged(world, {"right": preferring(range(20))}, sweeps=40, control=control).even.outcomes["right"].gain
        for control in (None, Control(0.7, POLICIES["random"]))
    )
    assert 0 < diluted < 0.7 * alone


def test_sample_of_arms_and_steps_gets_its_share_of_the_budget_and_stands_for_all():
    found = judged(two_state_world(lambda step: [0.2, 0.8]), arms=20, steps=30, budget=40, sweeps=30)
    assert (found.sampled_arms, found.first_step, found.curve_steps[-1]) == (20, STEPS - 30, STEPS - 1)
    assert found.at_budget.outcomes["random"].activations == 40 * 30
    assert found.at_budget.outcomes["random"].gain == pytest.approx(0.6 * (40 - 20) / ARMS, abs=0.06)


def test_same_seed_gives_the_same_findings_whatever_else_is_judged():
    world = two_state_world(lambda step: [0.3, 0.6])
    trace = log_of(world)
    alone, together = judged(world), judged(world, {"paper": POLICIES["paper"]} | RANDOM)
    reseeded = judged(replace(world, problem=replace(world.problem, seed=6)), trace=trace)
    assert (
        alone.even.outcomes["random"].gain
        == together.even.outcomes["random"].gain
        != reseeded.even.outcomes["random"].gain
    )


def test_progress_rises_to_one_and_can_stop_the_replay():
    world, fractions = two_state_world(lambda step: [0.3, 0.6]), []
    judged(world, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[-2:] == pytest.approx([1, 1])

    def stop(fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        judged(world, progress=stop)


@pytest.mark.parametrize(
    ("arms", "steps", "states"), [(100_000, 100, 2), (100, 100_000, 2), (10, 10**6, 5), (5000, 2000, 128)]
)
def test_effort_on_ten_million_rows_models_a_part_that_fits_in_memory(arms, steps, states):
    effort = ReplayEffort.for_shape(arms, steps, states, arms * steps)
    assert 100 <= effort.arms * effort.steps <= 2_000_000
    assert effort.arms * states**2 <= 2_000_000


def test_effort_on_a_small_trace_models_all_of_it():
    effort = ReplayEffort.for_shape(200, 200, 2, 40_000)
    assert (effort.arms, effort.steps) == (200, 200)
