"""Each Gibbs step against a closed form, or against every case written out."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from nswhittle.core.actions import REST
from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.replay.hidden import filled
from nswhittle.core.replay.history import LONGEST_BRIDGE, History
from nswhittle.core.replay.posterior import fit
from nswhittle.core.replay.rungs import answers, next_chances
from nswhittle.core.replay.scales import MAIN, SCALES, Scales, evidence
from nswhittle.core.replay.stretches import HAZARDS, Epochs, draw_beginnings, stretch_likelihood


def log_density(residuals, covariance, mean=None):
    """Against pure noise."""
    noise = np.eye(len(residuals))
    return multivariate_normal(mean, covariance + noise).logpdf(residuals) - multivariate_normal(cov=noise).logpdf(
        residuals
    )


@pytest.mark.parametrize("size", [2, 3, 6])
def test_chance_of_a_move_is_the_product_of_its_answers(size):
    yes = np.random.default_rng(0).random((size, size - 1))
    before, after = np.indices((size, size)).reshape(2, -1)
    moves, rungs, signs = answers(before, after, size)
    each = np.where(signs > 0, yes[before[moves], rungs], 1 - yes[before[moves], rungs])
    products = np.exp(np.bincount(moves, np.log(each))).reshape(size, size)
    assert products.sum(1) == pytest.approx(1)
    assert next_chances(yes, np.arange(size)) == pytest.approx(products)


def test_stretch_likelihoods_are_those_of_a_mixture_of_normals():
    random = np.random.default_rng(1)
    sides, residuals = random.integers(1, 3, (3, 5)), random.normal(size=(3, 5))
    columns = np.array([np.ones((3, 5)), *(random.random((3, 5)) * (sides == side) for side in (1, 2))])
    means, variances, shares = random.normal(size=(3, 4)), np.array([0.3, 0.7, 1.2]), random.dirichlet(np.ones(4))

    def log_evidence(began, end):
        design = columns[:, began:end].reshape(3, -1).T
        seen, covariance = residuals[began:end].ravel(), design * variances @ design.T
        return (
            logsumexp([log_density(seen, covariance, design @ mean) for mean in means.T], b=shares) if len(seen) else 0
        )

    sums = np.array([columns, columns**2, columns * residuals]).sum(3, keepdims=True)
    expected = np.array([log_evidence(began, 3) - (began < 2 and log_evidence(began, 2)) for began in range(3)])
    assert stretch_likelihood(sums, means, variances, shares)[2, 0] == pytest.approx(np.exp(expected - expected.max()))


def test_scale_and_coefficients_of_tied_terms_have_their_exact_posterior():
    random = np.random.default_rng(2)
    design = random.normal(size=(12, 4)) + 1
    seen, fixed, free = design @ [1, 0, 0.6, -0.6] + random.normal(size=12), (REST, "fixed"), (REST, "free")
    scales = Scales({fixed: 1.0, free: 0.0}, {fixed}, random)
    prior = np.bincount([SCALES.tolist().index(scales.draw(free, 0 * SCALES)) for _ in range(20_000)])
    priors = [np.diag([1, 1, scale**2, scale**2]) for scale in SCALES]
    exact = softmax(np.log(prior) + [log_density(seen, design @ each @ design.T) for each in priors])
    means = [each @ design.T @ np.linalg.solve(design @ each @ design.T + np.eye(12), seen) for each in priors]
    blocks = {fixed: np.arange(2), free: np.arange(2, 4)}
    drawn = np.array([scales.together(blocks, seen @ design, design.T @ design) for _ in range(1500)])
    assert (drawn[:, 2] == 0).mean() == pytest.approx(exact[0], abs=0.04)
    assert drawn.mean(0) == pytest.approx(exact @ means, abs=0.04)


def test_odds_of_no_effect_are_its_prior_odds_over_the_evidence_for_one():
    """With no evidence they are the prior's, which doubts any effect; and they fall as the evidence grows."""
    found = []
    for score in (0, 2, 5):
        scales = Scales({(1, MAIN): 0.3, (1, "other"): 0.0}, set(), np.random.default_rng(3))
        for _ in range(1500):
            scales.draw((1, MAIN), evidence(np.array([score * 20.0]), np.array([400.0 * bool(score)])))
            scales.draw((1, "other"), 0 * SCALES)
        found.append(np.mean(scales.no_effect_odds))
    nothing = 0.5 * 3 / 3.15
    assert found[0] == pytest.approx(nothing / (1 - nothing), rel=0.1)
    assert found[2] < 0.001 < 0.3 < found[1]


def test_stretches_are_drawn_with_the_chances_of_all_cuts_written_out():
    random, copies, levels = np.random.default_rng(2), 20_000, np.array([0, 8, 7, 9])
    likelihood = random.uniform(0.1, 1, (4, 4))
    epochs = Epochs(np.arange(5), np.zeros(copies, int), np.full(copies, 3))
    began = draw_beginnings(np.repeat(likelihood[:, None], copies, axis=1), epochs, levels, False, random)
    exact, drawn = [], []
    for cuts in itertools.product((0, 1), repeat=3):
        path = np.maximum.accumulate(np.array([0, *cuts]) * np.arange(4))
        exact.append(
            likelihood[range(4), path].prod() * np.where(cuts, HAZARDS[levels[1:]], 1 - HAZARDS[levels[1:]]).prod()
        )
        drawn.append((path == began.T).all(1).mean())
    assert drawn == pytest.approx(exact / np.sum(exact), abs=0.01)


def test_unseen_states_are_drawn_with_the_chances_of_all_paths_written_out():
    random, copies = np.random.default_rng(3), 20_000
    rows = random.dirichlet(np.ones(3), (3, 3))
    seen = np.tile(np.int16([[2], [UNSEEN], [UNSEEN], [0]]), copies)
    states = filled(seen, rows.repeat(copies, axis=0), np.full(3, 1 / 3), random)
    exact = rows[0, 2, :, None] * rows[1] * rows[2, :, 0]
    assert np.bincount(states[1] * 3 + states[2]) / copies == pytest.approx(exact.ravel() / exact.sum(), abs=0.01)


def test_only_a_short_absence_between_two_rows_is_bridged():
    away = [ABSENT] * LONGEST_BRIDGE
    seen = np.int16([[ABSENT, 0, *away, 1, *away, ABSENT, 0, ABSENT]]).T
    expected = [ABSENT, 0, *[UNSEEN] * LONGEST_BRIDGE, 1, *away, ABSENT, 0, ABSENT]
    assert History(np.eye(2), seen, 0 * seen, seen < ABSENT, seen > ABSENT).bridged[:, 0].tolist() == expected


def test_effect_is_found_in_the_one_state_where_each_arm_is_stuck():
    """Few activations show it. What gives it away is that the arm seldom leaves that state at rest."""
    random, arms = np.random.default_rng(0), np.arange(60)
    states, actions = np.zeros((60, 60), np.int16), (random.random((60, 60)) < 0.12).astype(np.int8)
    for step in range(59):
        onward = random.random(60) < np.where(states[step] == arms % 2, 0.05 + 0.65 * actions[step], 0.6)
        states[step + 1] = np.where(random.random(60) < 0.2, 0, np.minimum(states[step] + onward, 2))
    history = History(np.tile([[0], [0.5], [1]], 2), states, actions, states < 0, states >= 0)
    moves = np.mean([model.transitions(8) for model in fit(history, 60, 8, random, lambda: None).models], axis=0)
    stuck, free = (np.diff(moves[arms, state, :, state + 1]).mean() for state in (arms % 2, 1 - arms % 2))
    assert (stuck, free) == pytest.approx((0.8 * 0.65, 0), abs=0.15)
