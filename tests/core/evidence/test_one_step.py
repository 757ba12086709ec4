import numpy as np
import pytest

from nswhittle.core.arrays import UNSEEN
from nswhittle.core.evidence.one_step import OneStep, fits_the_actions

ARMS, STEPS = 40, 12
REWARDS = np.broadcast_to([[0.1, 0.0], [1.0, 0.9]], (ARMS, 2, 2))


def trial(seed, missing=0.0):
    """The log favours arms that are doing well, and only the others respond. Also each row's true effect."""
    random = np.random.default_rng(seed)
    levels, states, actions = random.uniform(0.1, 0.5, ARMS), *np.zeros((2, STEPS + 1, ARMS), int)
    for step in range(STEPS):
        actions[step] = random.random(ARMS) < 0.2 + 0.6 * states[step]
        states[step + 1] = random.random(ARMS) < levels + np.where(states[step], 0.45, 0.4 * actions[step])
    seen = np.where(random.random(states.shape) < missing * np.roll(actions, 1, axis=0), UNSEEN, states)
    return seen, actions, np.dstack([0.8 - 0.6 * states, 0.2 + 0.6 * states]), 0.9 * 0.4 * (1 - states[:-1]) - 0.1


@pytest.mark.parametrize("missing", [0, 0.3])
def test_estimates_are_unbiased_and_their_intervals_cover(missing):
    errors, held = [], []
    for seed in range(200):
        seen, actions, probability, effects = trial(seed, missing)
        one_step, chosen = OneStep.of(seen, actions, seen > -9, probability, REWARDS), seen == 0
        gain = ((chosen - chosen.mean(1, keepdims=True))[:-1] * effects).mean()
        found = [(one_step.average_effect(0.9), effects.mean()), (one_step.gain(chosen, 0.9), gain)]
        errors.append([estimate.value - truth for estimate, truth in found])
        held.append([estimate.interval[0] <= truth <= estimate.interval[1] for estimate, truth in found])
    assert (abs(np.mean(errors, 0)) < 3 * np.std(errors, 0) / 200**0.5).all()
    assert np.mean(held, 0) == pytest.approx(0.9, abs=0.06)


def test_only_rows_where_either_action_was_possible_are_covered():
    seen, actions, probability, _ = trial(0)
    eligible = np.tile(np.arange(ARMS) >= 10, (STEPS + 1, 1))
    probability[:, 10:15], probability[:, 15:20] = [0, 1], np.nan
    one_step = OneStep.of(seen, actions, eligible, probability, REWARDS)
    assert one_step.coverage(seen >= 0) == 0.5
    assert one_step.gain(~eligible, 0.9) is None


def test_chance_of_the_action_taken_is_not_mistaken_for_the_chance_of_activation():
    seen, actions, probability = (part[:-1] for part in trial(0)[:3])
    assert fits_the_actions(probability, actions, seen >= 0)
    assert not fits_the_actions(np.where(actions[..., None], probability, 1 - probability), actions, seen >= 0)


def test_log_that_never_shows_what_resting_does_gives_nothing():
    seen, actions, probability, _ = trial(0)
    seen = np.where(np.roll(actions, 1, axis=0), seen, UNSEEN)
    assert OneStep.of(seen, actions, seen > -9, probability, REWARDS) is None
