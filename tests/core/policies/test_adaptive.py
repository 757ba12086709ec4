"""What `adaptive` does, seen from outside. `test_contract.py` has what it promises in common with every policy."""

import csv
import itertools
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scores import mean_scores

from nswhittle.core import Action, whittle_indices
from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.batch import Batch, Profile
from nswhittle.core.kernels import threads
from nswhittle.core.learner import Learner
from nswhittle.core.model import cohort_model
from nswhittle.core.policies.adaptive import Adaptive
from nswhittle.core.problem import Problem
from nswhittle.core.worlds import WorldSpec

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BUSES = Path(__file__).parents[4] / "shared/data/bus_engines.csv"
HELPED, UNMOVED = [[0.1, 0.8], [0.6, 0.9]], [[0.1, 0.1], [0.6, 0.6]]  # the chance[state, action] of state 1
THRIVING = [[0.7, 0.7], [0.95, 0.95]]


def two_states(**settings):
    return Learner(Problem(np.array([0.0, 1.0]), **settings), Adaptive)


def feed(learner, chances, steps, shown=lambda states, random: states, **profiles):
    """Activate arms at random, a third of the time. chances[arm, state, action] of state 1."""
    random, chances = np.random.default_rng(learner.roster.step), np.array(chances)
    arms, states = np.arange(len(chances)), np.zeros(len(chances), int)
    states[: len(learner.roster)] = learner.roster.last_states.clip(0)
    facts = {name: Profile(arms, np.array(values)) for name, values in profiles.items()}
    for _ in range(steps):
        actions = (random.random(len(arms)) < 1 / 3).astype(np.int8)
        states = (random.random(len(arms)) < chances[arms, states, actions]).astype(int)
        learner.observe(Batch(shown(states, random), 0, was_activated=actions, profiles=facts))
    return learner


def estimate(learner, arm):
    return learner.policy.estimate(learner.roster, arm)


def chances_of(learner, arm):
    return estimate(learner, arm).transitions[:, :, 1]


def untidy_run(states, arms, steps, **settings):
    """Arms join, go unseen and stay away, and have groups, features and rewards of their own."""
    random = np.random.default_rng(0)
    learner = Learner(Problem(random.random((states, 2)), feature_count=3, **settings), Adaptive)
    for step in range(steps):
        count = arms // 2 if step < 3 else arms
        features = np.where(random.random((count, 3)) < 0.2, np.nan, random.normal(size=(count, 3)) * [1, 1e30, 0])
        facts = {
            "group": random.integers(-1, 4, count),
            "features": features,
            "rewards": random.random((count, states, 2)),
        }
        profiles = {name: Profile(np.arange(count), values) for name, values in facts.items()}
        seen = random.choice([ABSENT, UNSEEN, *list(range(states)) * 3], count)
        decision = learner.step(Batch(seen, count // 4, profiles=profiles))
    return learner, decision


def test_it_is_far_ahead_of_learning_each_arm_alone():
    pooled, alone = mean_scores(WorldSpec("personas", "abrupt", steps=150), "adaptive", "thompson")
    assert pooled > max(0.5, alone + 0.15)


def test_pooling_does_not_stop_it_from_learning_an_unusual_arm():
    learner = feed(two_states(), [THRIVING] + [HELPED] * 49, 600)
    np.testing.assert_allclose(chances_of(learner, 0)[1], THRIVING[1], atol=0.15)
    assert chances_of(learner, 0)[0, 0] > 0.3  # it is seldom in this state, where the others have 0.1
    np.testing.assert_allclose(chances_of(learner, 1), HELPED, atol=0.08)


def test_how_an_arm_rests_predicts_a_response_that_was_never_tried():
    learner = feed(two_states(), [HELPED, [[0.5, 0.5], [0.2, 0.2]]] * 100, 60)
    for step in range(30):
        seen = np.array([ABSENT] * 200 + [step // 15, step % 2])
        learner.observe(Batch(seen, 0, was_activated=np.zeros(202, np.int8)))
    assert estimate(learner, 200).effect[0] > 0.4 > 0.2 > estimate(learner, 201).effect[0]


def test_an_arm_about_which_less_is_known_gets_more_optimism():
    learner = feed(two_states(), [HELPED, UNMOVED] * 50, 100)
    feed(learner, [HELPED, UNMOVED] * 50 + [UNMOVED], 1)
    old, new = estimate(learner, 1), estimate(learner, 100)
    hope = [(each.optimistic - each.transitions)[0, 1, 1] for each in (old, new)]
    assert 0 < 3 * hope[0] < hope[1]
    assert old.effect_sd[0] < new.effect_sd[0]


def test_a_break_is_reported_soon_and_empties_the_windows():
    learner = feed(two_states(), [HELPED, THRIVING] * 100, 100)
    steady = learner.policy.drift(learner.roster)
    assert steady.cohort_changed_at == 0
    assert np.mean(steady.changed_at > 0) < 0.02
    assert steady.windows.mean() > 85
    changed = feed(learner, [THRIVING, HELPED] * 100, 15).policy.drift(learner.roster)
    assert 100 < changed.cohort_changed_at <= 110
    assert changed.windows.mean() < 25
    assert np.mean([estimate(learner, arm).effect[0] for arm in range(1, 200, 2)]) > 0.5
    later = feed(learner, [THRIVING, HELPED] * 100, 185).policy.drift(learner.roster)
    assert later.windows.mean() == pytest.approx(200, abs=20)


def test_one_arm_that_changes_is_reported_but_not_its_cohort():
    learner = feed(two_states(), [UNMOVED, THRIVING] * 30, 150)
    drift = feed(learner, [THRIVING, THRIVING] + [UNMOVED, THRIVING] * 29, 60).policy.drift(learner.roster)
    assert drift.cohort_changed_at == 0
    assert np.mean(drift.changed_at[1:] > 0) < 0.05
    assert drift.changed_at[0] > 150
    assert drift.windows[0] < 100 < drift.windows[1:].mean()


def test_arms_that_have_left_do_not_shape_the_prior_of_a_newcomer():
    learner = feed(two_states(), [UNMOVED] * 500, 30)

    def only_the_last(states, random):
        return np.where(np.arange(len(states)) < 500, ABSENT, states)

    feed(learner, [HELPED] * 550, 120, only_the_last)
    feed(learner, [HELPED] * 551, 1, only_the_last)
    np.testing.assert_allclose(chances_of(learner, 550), HELPED, atol=0.1)


@pytest.mark.parametrize(
    "facts", [{"group": [3, 0] * 101}, {"features": [[7e6, np.nan], [5e6, 1.0]] * 101}], ids=["group", "features"]
)
def test_a_newcomer_starts_from_arms_like_it(facts):
    learner = two_states(feature_count=2 * ("features" in facts))
    feed(learner, [HELPED, UNMOVED] * 100, 40, **{name: values[:200] for name, values in facts.items()})
    feed(learner, [HELPED, UNMOVED] * 101, 1, **facts)
    assert estimate(learner, 200).effect[0] > 0.5 > 0.2 > estimate(learner, 201).effect[0]


def test_one_wild_value_does_not_mute_a_feature():
    ages = np.array([[70.0], [30.0]] * 101) + np.random.default_rng(0).normal(0, 3, (202, 1))
    ages[5] = 999_999
    learner = feed(two_states(feature_count=1), [HELPED, UNMOVED] * 100, 40, features=ages[:200])
    feed(learner, [HELPED, UNMOVED] * 101, 1, features=ages)
    assert estimate(learner, 200).effect[0] > estimate(learner, 201).effect[0] + 0.2
    assert learner.policy.findings(learner.roster).features[0, 1] > 0


def test_a_given_prior_is_the_start_and_yields_to_data_as_its_strength_says():
    prior = np.stack([1 - np.array(HELPED), HELPED], axis=-1)
    np.testing.assert_allclose(chances_of(feed(two_states(prior=prior), [UNMOVED], 1), 0), HELPED, atol=0.06)
    weak, strong = (feed(two_states(prior=prior, prior_strength=n), [UNMOVED] * 20, 20) for n in (4, 10_000))
    assert estimate(weak, 0).effect[0] < 0.2
    assert np.mean([estimate(strong, arm).effect[0] for arm in range(20)]) > 0.4


def test_transitions_are_learned_from_gaps_when_no_two_steps_in_a_row_are_seen():
    steps = itertools.count()

    def every_other(states, random):
        return np.where((np.arange(len(states)) + next(steps)) % 2, states, UNSEEN)

    learner = feed(two_states(), [HELPED] * 300, 150, every_other)
    assert estimate(learner, 0).counts.sum() == 0
    np.testing.assert_allclose(np.mean([chances_of(learner, arm) for arm in range(300)], 0), HELPED, atol=0.15)


def test_the_belief_about_an_unseen_arm_follows_its_actions():
    learner = feed(two_states(), [HELPED] * 100, 60)
    for states, action in [(0, 0), (UNSEEN, 1), (UNSEEN, 0)]:
        seen, actions = np.array([states] + [ABSENT] * 99), np.full(100, action, np.int8)
        beliefs = learner.step(Batch(seen, 0, was_activated=actions)).ranking.beliefs
    assert beliefs[0, 1] == pytest.approx(0.8 * 0.6 + 0.2 * 0.1, abs=0.06)


def test_it_beats_round_robin_when_arms_are_seen_only_on_activation():
    adaptive, in_turn = mean_scores(WorldSpec("rare", steps=150, seen_on_activation=True), "adaptive", "round-robin")
    assert adaptive > max(in_turn, 0) + 0.4


def test_a_feature_that_predicts_the_response_raises_the_score_of_short_lived_arms():
    spec = WorldSpec("personas", steps=80, lifetime=20)
    assert mean_scores(replace(spec, features=3), "adaptive")[0] > mean_scores(spec, "adaptive")[0] + 0.1


def test_counts_are_of_every_complete_transition_and_no_gap():
    random, learner, expected = np.random.default_rng(0), two_states(), np.zeros((2, 2, 2), int)
    states, actions = random.choice([ABSENT, UNSEEN, 0, 0, 1, 1], 200), random.integers(2, size=200)
    for step in range(200):
        learner.observe(Batch(states[step : step + 1], 0, was_activated=actions[step : step + 1]))
        if step and min(states[step - 1], states[step]) >= 0:
            expected[states[step - 1], actions[step], states[step]] += 1
    np.testing.assert_array_equal(estimate(learner, 0).counts, expected)


@pytest.mark.parametrize(("states", "discount"), [(1, 0.9), (2, 0.0), (2, 0.999), (5, 0.9), (128, 0.999)])
def test_an_estimate_is_the_model_behind_the_ranking(states, discount):
    learner, decision = untidy_run(states, *((4, 5) if states > 5 else (30, 25)), discount=discount)
    assert np.isfinite(decision.ranking.indices).all()
    for arm in np.flatnonzero(learner.roster.states != ABSENT):
        found = estimate(learner, arm)
        np.testing.assert_array_equal(found.indices, decision.ranking.indices[arm])
        assert (abs(found.optimistic - found.transitions).sum(2) <= found.radii + 1e-9).all()


def test_with_no_memory_an_index_is_the_whittle_index_of_the_optimistic_rows():
    found = estimate(feed(two_states(), [HELPED, UNMOVED] * 20, 40), 0)
    np.testing.assert_allclose(found.indices, whittle_indices(found.optimistic[None], [[0, 0], [1, 1]], 0.9)[0])


def test_a_few_activations_in_a_large_cohort_teach_the_prior(monkeypatch):
    monkeypatch.setattr(cohort_model, "_TEACHERS", 64)
    learner = two_states()
    for step in range(12):
        actions = (np.arange(5_000) // 5 == step).astype(np.int8)
        learner.observe(Batch(actions, 0, was_activated=actions))
    assert chances_of(learner, -1)[0] == pytest.approx([0, 1], abs=0.1)


def test_the_number_of_cores_changes_no_bit(monkeypatch):
    monkeypatch.setattr(cohort_model, "_MOST_ARMS", 16)
    monkeypatch.setattr(cohort_model, "_TEACHERS", 40)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1)
    runs = []
    for cores in (1, 7):
        monkeypatch.setattr(threads, "CORES", cores)
        learner, decision = untidy_run(3, 150, 12)
        runs.append(learner.dump() | {"indices": decision.ranking.indices})
    np.testing.assert_equal(*runs)


def test_state_is_small_and_does_not_grow_with_age():
    learner = feed(two_states(), [HELPED] * 10, 2, lambda states, random: np.append(states[1:], UNSEEN))
    young = {name: array.nbytes for name, array in learner.policy.dump().items()}
    twice = feed(two_states(), [HELPED] * 20, 2).dump()
    assert sum(array.nbytes for array in twice.values()) - sum(a.nbytes for a in learner.dump().values()) <= 600 * 10
    old = {name: array.nbytes for name, array in feed(learner, [HELPED] * 10, 300).policy.dump().items()}
    assert [name for name, size in young.items() if old[name] != size] == []
    assert all(array.flags.c_contiguous for array in learner.dump().values())


def test_each_further_action_takes_under_250_bytes_an_arm():
    def size(arms):
        learner = two_states(actions=tuple(Action(name) for name in "abcdefgh"))
        learner.step(Batch(np.zeros(arms, int), 3))
        return sum(array.nbytes for array in learner.dump().values())

    assert size(20) - size(10) <= (600 + 7 * 250) * 10


def test_it_spends_on_the_action_that_works_though_a_useless_one_is_cheaper():
    random, states, done = np.random.default_rng(0), np.zeros(200, int), []
    learner = two_states(actions=(Action("leaflet", 1), Action("call", 5)))
    for _ in range(50):
        decision, actions = learner.step(Batch(states, 100)), np.zeros(200, int)
        actions[decision.activate] = decision.actions
        states = (random.random(200) < 0.15 + 0.3 * states + 0.5 * (actions == 2)).astype(int)
        done.append(np.bincount(actions, minlength=3))
    assert np.mean(done[-20:], 0)[2] * 5 > 80


def test_a_step_of_a_large_cohort_needs_under_a_kilobyte_an_arm(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 2)
    learner = feed(two_states(), [HELPED] * 30_000, 3)
    tracemalloc.start()
    learner.step(Batch(np.zeros(30_000, int), 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 30_000


@pytest.mark.skipif(not BUSES.exists(), reason="the bus log is not here")
def test_on_a_real_log_it_chooses_the_buses_with_most_miles():
    with BUSES.open() as file:
        log = sorted(csv.DictReader(file), key=lambda row: row["step"])
    bands = sorted({row["state"] for row in log}, key=lambda band: int(band.split("-")[0].rstrip("k+")))
    learner, places, replaced = Learner(Problem(np.linspace(1, 0.4, 7), 0.95), Adaptive), {}, {}
    chosen, others = [], []
    for month, group in itertools.groupby(log, key=lambda row: row["step"][:7]):
        rows = {places.setdefault(row["arm"], len(places)): row for row in group}
        states = np.array([bands.index(rows[bus]["state"]) if bus in rows else ABSENT for bus in range(len(places))])
        actions = np.array([replaced.get(bus, 0) for bus in range(len(places))])
        activate = learner.step(Batch(states, 4, was_activated=actions)).activate
        replaced = {bus: int(row["action"]) for bus, row in rows.items()}
        if "1983-05" <= month <= "1985-04":
            for bus, row in rows.items():
                (chosen if bus in activate else others).append(float(row["miles"]))
    assert len(chosen) == 4 * 24
    assert np.mean(chosen) > 2 * np.mean(others)
