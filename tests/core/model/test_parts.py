"""The mathematics of the model, each part against a slower and plainer method."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal

from nswhittle.core.arrays import UNSEEN
from nswhittle.core.model import fit_types, fitting, own_rows, shrinkage
from nswhittle.core.model.guesses import guess_rows
from nswhittle.core.model.history import Window
from nswhittle.core.model.lessons import Lessons
from nswhittle.core.model.review import review
from nswhittle.core.model.state import WINDOW, Arms
from nswhittle.core.model.traits import TERMS, TYPE_COUNT
from nswhittle.core.problem import Problem

PROBLEM = Problem(np.array([0.0, 0.3, 1.0]))
NO_TILTS = np.zeros((WINDOW, 2, 2), np.float32)


@pytest.fixture
def cohort():
    return fitting.blank_cohort(PROBLEM)


def rows_of(model):
    """[type, state, action, next_state]"""
    return (
        model.chances[:, :2].transpose(3, 0, 1, 2).astype(float)
        / model.chances[:, :2].sum(2).transpose(2, 0, 1)[..., None]
    )


def reviewed(model, states, actions, hazard):
    window = np.zeros((2, 1, WINDOW), np.int16)
    window[0] = -2
    window[:, 0, -len(states) :] = states, [*actions, 0]
    hazards, arms = np.full(WINDOW, hazard, np.float32), Arms.blank(1, 3, 2)
    lessons = Lessons.blank(model, np.ones(1), np.ones(WINDOW))
    review(Window(np.arange(1), *window, NO_TILTS[:1], NO_TILTS, hazards, WINDOW), model, arms, lessons)
    return arms, lessons


def test_a_gap_teaches_what_a_sum_over_every_path_through_it_does(cohort):
    model, actions = fitting.tables_of(cohort, PROBLEM), [1, 0, 0, 1]
    rows, expected = rows_of(model), np.zeros((3, 2, 3, TYPE_COUNT))
    for hidden in itertools.product(range(3), repeat=2):
        moves = list(zip([2, *hidden, 0], actions, [*hidden, 0, 1], strict=True))
        for move in moves:
            expected[move] += np.prod([rows[:, *each] for each in moves], axis=0)
    arms, lessons = reviewed(model, [2, UNSEEN, UNSEEN, 0, 1], actions, 0)
    seen = lessons.seen.reshape(3, -1, 2, 3, TYPE_COUNT).sum(1)
    np.testing.assert_allclose(seen, 4 * expected / expected.sum(), atol=1e-5)
    np.testing.assert_allclose(softmax(arms.evidence[0] / 512), expected.sum((0, 1, 2)) / expected.sum(), rtol=0.003)
    assert lessons.likelihoods[0] == pytest.approx(np.log(expected.sum() / 4 / TYPE_COUNT), abs=1e-4)


def test_a_move_counts_by_its_chance_of_no_change_since_as_a_sum_over_every_history_gives_it(cohort):
    model, states, actions, hazard = fitting.tables_of(cohort, PROBLEM), [0, 0, 1, 2, 2, 1], [1, 0, 1, 0, 1], 0.2
    moves = list(zip(states, actions, states[1:], strict=False))
    likelihoods, kept, whole = np.array([rows_of(model)[:, *move] for move in moves]), np.zeros(5), 0
    for changes in itertools.product([0, 1], repeat=4):
        spells = np.split(likelihoods, np.flatnonzero(changes) + 1)
        chance = np.prod([spell.prod(0).mean() for spell in spells]) * np.where(changes, hazard, 1 - hazard).prod()
        kept[-len(spells[-1]) :] += chance
        whole += chance
    arms, _ = reviewed(model, states, actions, hazard)
    np.testing.assert_allclose([arms.moves[0].reshape(3, 2, 3)[move] for move in moves], kept / whole, rtol=1e-4)


def test_a_rows_mean_and_doubt_are_those_of_draws_from_its_posterior(cohort):
    random, values, model, arms = (
        np.random.default_rng(0),
        np.array([0.0, 0.3, 1.0]),
        fitting.tables_of(cohort, PROBLEM),
        Arms.blank(1, 3, 2),
    )
    arms.moves[:], arms.evidence[:] = random.integers(3, size=(6, 3)), random.normal(0, 512, TYPE_COUNT)
    found = own_rows.plain_rows(np.arange(1), NO_TILTS[:1], values[None], model, arms)
    for row in range(6):
        types = rows_of(model)[random.choice(TYPE_COUNT, 200_000, p=softmax(arms.evidence[0] / 512)), row // 2, row % 2]
        draws = random.gamma(arms.moves[0, row] + model.loyalty[row % 2] * types)
        draws /= draws.sum(1, keepdims=True)
        variance = draws.mean(0) @ values**2 - (draws.mean(0) @ values) ** 2
        np.testing.assert_allclose(found.means[0, row], draws.mean(0), atol=0.005)
        assert found.doubt[0, row] == pytest.approx((draws @ values).var() / variance, rel=0.1)


def test_the_fit_recovers_the_types_that_made_its_counts(cohort):
    random, types = np.random.default_rng(0), cohort.types
    truth = softmax(random.normal(0, [1] + [0.4] * 6, (3, 2, 3, len(TERMS))) @ TERMS, axis=2)
    shares, parts = random.dirichlet(np.full(TYPE_COUNT, 5)), np.tile(np.eye(2)[..., None], (3, 1, 1, TYPE_COUNT))
    for _ in range(60):
        expected = 1e6 * fit_types.plain_chances(types) * shares
        fit_types.fit_types(types, PROBLEM, 1e6 * truth * shares, expected, parts, 1e5 * shares, 0.0, True)
    np.testing.assert_allclose(fit_types.plain_chances(types), truth, atol=1e-3)
    np.testing.assert_allclose(types.shares, shares, atol=1e-3)


@pytest.mark.parametrize("loyalty", [4, 64])
def test_the_fitted_loyalty_is_that_of_the_arms_spread(cohort, loyalty):
    random = np.random.default_rng(0)
    rows = random.dirichlet(np.full(3, loyalty / 3), 30_000)
    same_way = (random.multinomial(30, rows) * random.multinomial(1, rows)).sum(1)
    fit_types.fit_loyalty(cohort.types, np.column_stack([np.arange(30_000) % 2, np.full(30_000, 30), 3 * same_way]))
    np.testing.assert_allclose(cohort.types.loyalty, loyalty, rtol=0.3)


def test_a_blocks_chance_of_being_something_is_what_bayes_rule_gives():
    basis, curvature, estimate = np.array([[1, 0], [0.5, 0.8]]), np.array([[30.0, 5], [5, 20]]), np.array([0.4, -0.2])
    blocks = shrinkage.Blocks(basis, np.array([2]), np.array([0.3]), 0.0, np.zeros(1))
    found = shrinkage.newton_step(blocks.blank(), blocks, curvature @ estimate, curvature)
    noise = np.linalg.inv(curvature)
    fits = [multivariate_normal(cov=noise + scale * basis @ basis.T).pdf(estimate) for scale in shrinkage._SCALES]
    something = 0.3 * (shrinkage._SCALE_CHANCES * fits).sum()
    assert found.chances[0] == pytest.approx(something / (something + 0.7 * fits[0]), rel=1e-3)
    prior = found.scales[0] * basis @ basis.T
    np.testing.assert_allclose(found.values, prior @ np.linalg.solve(prior + noise, estimate))


def test_a_row_never_tried_is_guessed_to_reset_or_to_move_on_as_the_others_do():
    counts = np.zeros((6, 2, 6))
    counts[[0, 1, 3, 4], 0, [1, 2, 4, 5]] = counts[[0, 1, 3, 4, 5], 1, 0] = 20
    assert guess_rows(counts)[2].argmax(1).tolist() == [3, 0]


def test_fixing_the_scale_never_makes_effects_grow(cohort):
    before, curves = cohort.types.loadings.copy(), fitting.curves_for(PROBLEM)
    for _ in range(50):
        cohort.memory.curves.values[curves.courses[0, 0]] = 0.2
        fitting.fix_scale(cohort, curves)
    np.testing.assert_allclose(cohort.types.loadings, before, atol=1e-9)
    assert cohort.memory.curves.values[curves.courses[0, 0]] == 0
