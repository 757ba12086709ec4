"""The model as a whole: draw from it, and see the fit find it again."""

import numpy as np
import pytest

from nswhittle.core import ABSENT, Action, Batch, Learner, Problem, Profile
from nswhittle.core.model import fitting
from nswhittle.core.model.cohort_model import CohortModel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PROBLEM = Problem([0, 1], actions=(Action("text"), Action("call"), Action("leaflet")))


def taught(problem, states, actions, **profiles):
    learner = Learner(problem, "adaptive")
    facts = {name: Profile(np.arange(states.shape[1]), values) for name, values in profiles.items()}
    for step, now in enumerate(states):
        learner.observe(Batch(now, 0, was_activated=actions[step - 1] if step else None, profiles=facts))
    return learner


def trial(lifts, steps, arms=300, problem=PROBLEM, **profiles):
    """Actions at random. lifts(step)[arm or 1, action] is what each adds to the log-odds of the good state."""
    random = np.random.default_rng(0)
    actions, states = random.choice(4, (steps, arms), p=[0.55, 0.15, 0.15, 0.15]), np.zeros((steps + 1, arms), int)
    for step in range(steps):
        odds = np.exp(states[step] - 1.3 + np.broadcast_to(lifts(step), (arms, 4))[range(arms), actions[step]])
        states[step + 1] = random.random(arms) < odds / (1 + odds)
    return taught(problem, states, actions, **profiles)


def mean_and_spread(tables):
    """Over the types, of the chance[state, action] of the good state."""
    good = tables.chances[:, :4, 1]
    mean = good @ tables.shares
    return mean, np.sqrt((good - mean[..., None]) ** 2 @ tables.shares)


def test_a_fit_to_arms_drawn_from_the_model_recovers_it():
    truth, random = CohortModel(PROBLEM), np.random.default_rng(0)
    loadings, curves = truth.cohort.types.loadings, fitting.curves_for(PROBLEM)
    loadings[:] = 0
    loadings[0, :, :, 1] = np.add.outer([-1.5, 0.3], [0, 1.5, 1.5, 0])
    loadings[1, :, 2, 1], loadings[2, :, :, 1] = 1.3, 0.5  # arms differ in what a call does, and in how well they do
    truth.cohort.memory.curves.values[curves.repeats[0, 0]] = -0.9  # a text straight after a text does little
    actions = random.choice(4, (110, 800), p=[0.76, 0.1, 0.08, 0.06])
    learner = taught(PROBLEM, truth.sample(actions, random), actions)
    found, true = mean_and_spread(learner.policy.model.tables), mean_and_spread(truth.tables)
    np.testing.assert_allclose(found[0], true[0], atol=0.04)
    np.testing.assert_allclose(found[1], true[1], atol=0.05)
    text, call, _ = learner.policy.findings(learner.roster).actions
    assert (text.repeat[0, 0], call.repeat[0, 0]) == pytest.approx((0.1, 1), abs=0.2)


def test_rounds_of_the_fit_raise_the_likelihood():
    learner = trial(lambda step: [0, 2, 1, 0], 30)
    model, arms = learner.policy.model, np.arange(300)
    model.cohort = fitting.blank_cohort(PROBLEM)
    model.tables = fitting.tables_of(model.cohort, PROBLEM)
    likelihoods = [model.fit(learner.roster, arms, np.ones(300)) for _ in range(8)]
    assert likelihoods[-1] > likelihoods[0] + 300
    assert np.diff(likelihoods).min() > -5


def test_an_action_that_stops_working_is_noticed_and_the_others_are_not_blamed():
    learner = trial(lambda step: [0, 2 * (step < 50), 2, 0], 66)
    good = learner.forecast()[:, :, 1].mean(0)
    assert abs(good[1] - good[0]) < 0.07 < 0.35 < good[2] - good[0]
    assert [each.shift < -1 for each in learner.policy.findings(learner.roster).actions] == [True, False, False]


def test_a_feature_says_who_responds_to_which_action():
    old = np.arange(300) % 2
    problem = Problem([0, 1], feature_count=1, actions=PROBLEM.actions)
    lifts = 2.0 * np.column_stack([0 * old, 1 - old, old, 0 * old])
    learner = trial(lambda step: lifts, 12, problem=problem, features=old[:, None] * 50.0)
    text, call, leaflet = (each.features[0] for each in learner.policy.findings(learner.roster).actions)
    assert text[2] < 0 < call[1]
    assert leaflet[1] < 0 < leaflet[2]


def test_an_outcome_that_is_known_is_not_learned_away():
    problem = Problem([0, 1], actions=(Action("renew", leads_to=1), Action("call"), Action("leaflet")))
    forecast = trial(lambda step: [0, -3, 2, 0], 20, problem=problem).forecast()[:, :, 1]
    assert forecast[:, 1].min() > 0.999
    assert abs(forecast[:, 3] - forecast[:, 0]).mean() < 0.06


@pytest.mark.parametrize("away", [3, 40, 200])
def test_an_absent_arm_is_left_alone_and_comes_back_with_its_moves(away):
    learner, random = Learner(Problem([0, 1]), "adaptive"), np.random.default_rng(0)

    def go(steps, present):
        for _ in range(steps):
            learner.observe(Batch(np.append(1 if present else ABSENT, random.integers(2, size=9)), 0))

    go(140, True)
    go(away, False)
    left = learner.policy.model.arms.pasts[0].copy()
    go(1, False)
    np.testing.assert_array_equal(learner.policy.model.arms.pasts[0], left)
    go(15, True)
    assert learner.policy.model.arms.moves[0, 2, 1] > 60  # only 14 of them since it came back
