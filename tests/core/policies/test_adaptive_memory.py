"""How `adaptive` deals with arms that remember, hide or stay silent."""

import numpy as np
import pytest
from scores import mean_scores

from nswhittle.core import POLICIES, UNSEEN, Batch, Learner, Problem, WorldSpec
from nswhittle.core.worlds.single_run import play

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ARMS = 200


def learner_of():
    return Learner(Problem([0, 1]), POLICIES["adaptive"])


def trial(now=(), later=(), at_once=1, habit=0.0, steps=100):
    """A randomised trial, in which an activation adds 1.5 to the log-odds of the good state, but for memory."""
    random, learner = np.random.default_rng(0), learner_of()
    now, later = (
        np.pad(np.array(now, float), (0, 9 - len(now)), constant_values=at_once),
        np.pad(later, (0, 9 - len(later))),
    )
    pulls, lags = random.normal(-1.2, 0.5, ARMS), np.full(ARMS, 8)
    states, before, actions = (np.zeros(ARMS, int) for _ in range(3))
    for _ in range(steps):
        learner.observe(Batch(states, 0, was_activated=actions))
        actions = (random.random(ARMS) < 0.3).astype(int)
        odds = np.exp(pulls + states + habit * (before - 0.5) + 1.5 * (later[lags] + actions * now[lags]))
        chances = odds / (1 + odds)
        before, states = states, (random.random(ARMS) < chances).astype(int)
        lags = np.where(actions, 0, np.minimum(lags + 1, 8))
    error = abs(learner.forecast()[np.arange(ARMS), actions, 1] - chances).mean()
    assert error < 0.06
    return learner.policy.findings(learner.roster)


def holds(interval, truth):
    return interval[1] <= truth <= interval[2] and interval[2] - interval[1] < 0.6


def test_where_there_is_no_memory_it_finds_none():
    findings = trial()
    assert findings.found == ()
    assert holds(findings.repeat[0], 1)
    assert holds(findings.late[0], 0)


def test_where_an_activation_does_nothing_it_finds_no_late_effect():
    assert trial(at_once=0).found == ()


def test_it_measures_fatigue():
    findings = trial(now=[0.2, 0.5, 0.8])
    assert findings.found == ("repeat",)
    assert all(holds(findings.repeat[lag], truth) for lag, truth in enumerate([0.2, 0.5, 0.8]))


def test_it_measures_an_effect_that_comes_late():
    findings = trial(later=[0, 1], at_once=0)
    assert "late" in findings.found
    assert findings.late[1, 0] == 1
    assert abs(findings.at_once[0]) < 0.2


def test_it_measures_how_the_state_before_still_pulls():
    findings = trial(habit=1.0)
    assert findings.found == ("recent",)
    assert holds(findings.recent, 1)


@pytest.mark.parametrize(
    "changes",
    [{"memory": "fatigue"}, {"memory": "delay"}, {"found_on_activation": True, "family": "rare"}],
    ids=["fatigue", "delay", "inspections"],
)
def test_it_is_well_ahead_of_taking_turns_where_the_plain_model_fails(changes):
    """Planning without memory scores about 0.1 here, and ignoring what inspections found scores 0."""
    spec = WorldSpec(**{"family": "adherence"} | changes, arms=120, budget=12, steps=100)
    adaptive, in_turn = mean_scores(spec, "adaptive", "round-robin")
    assert adaptive > max(0.25, in_turn + 0.1)


def test_arms_that_tire_are_left_to_recover_though_only_visits_show_their_states():
    world = WorldSpec("adherence", steps=120, found_on_activation=True, memory="fatigue").draw(11)
    actions = np.array([turn.actions for turn in play(world, Learner(world.problem, POLICIES["adaptive"]))])[-30:]
    assert (actions[1:] & actions[:-1]).sum() < 0.2 * actions[1:].sum()


def test_what_an_inspection_found_teaches_that_repairs_repair():
    random, learner, states, found = np.random.default_rng(0), learner_of(), np.ones(ARMS, int), None
    for _ in range(60):
        chosen = np.isin(range(ARMS), learner.step(Batch(np.full(ARMS, UNSEEN), 30, previous_state=found)).activate)
        found = np.where(chosen, states, UNSEEN)
        states = np.where(chosen, 1, states * (random.random(ARMS) > 0.1))
    forecast = learner.forecast()[:, :, 1].mean(0)
    assert forecast[1] > max(forecast[0] + 0.1, 0.7)


def test_a_silent_arm_is_counted_and_tried_ever_less_often_but_never_dropped():
    random, learner, tried = np.random.default_rng(0), learner_of(), []
    states = np.zeros(30, int)
    for step in range(200):
        decision = learner.step(Batch(np.where(np.arange(30) < 3, UNSEEN, states), 6))
        chosen = np.isin(range(30), decision.activate)
        states = (random.random(30) < 0.2 + 0.3 * states + 0.3 * chosen).astype(int)
        tried += [step] * int(chosen[0])
    assert decision.ranking.silent == 3
    assert 3 <= len(tried) <= 8
    assert np.diff(tried)[-1] > 2 * np.diff(tried)[0]
    assert tried[-1] > 80


def test_with_no_states_at_all_the_list_rotates():
    learner = learner_of()
    lists = [learner.step(Batch(np.full(20, UNSEEN), 2)).activate for _ in range(50)]
    assert sorted(np.concatenate(lists[:10])) == list(range(20))
    assert set(np.bincount(np.concatenate(lists))) <= {4, 5, 6}


def test_where_looking_has_a_cost_it_does_not_stop_looking():
    spec = WorldSpec("wear", states=4, arms=60, budget=15, steps=80, cost=0.5, seen_on_activation=True)
    assert mean_scores(spec, "adaptive")[0] > 0.4
