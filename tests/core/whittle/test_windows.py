import numpy as np
import pytest

from nswhittle.core.arrays import ABSENT, UNSEEN
from nswhittle.core.roster import Moves
from nswhittle.core.whittle.windows import empty_ring, slide


@pytest.mark.parametrize("seed", range(12))
def test_counts_equal_a_recount_with_windows_of_every_length_joins_and_gaps(seed):
    random, states = np.random.default_rng(seed), 1 + seed % 4
    ring, counts, windows, history = empty_ring(), np.zeros((0, states, 2, states), np.int32), np.zeros(0, np.int32), []
    before = np.zeros(0, np.int16)
    for step in range(1, 90):
        if random.random() < 0.15:  # a late arm may bring a longer window than the ring has had to hold
            windows = np.append(windows, random.choice([1, 2, 3, 4, 7, 8, 9, 16, 33, 1000][: 2 + step // 4]))
            counts, before = np.pad(counts, [(0, 1), (0, 0), (0, 0), (0, 0)]), np.append(before, ABSENT)
        after = random.choice([ABSENT, UNSEEN, *list(range(states)) * 4], len(before))
        history.append(Moves(before, random.integers(2, size=len(before)), after))
        ring, before = slide(ring, counts, windows, history[-1], step), after
        expected = np.zeros_like(counts)
        for arm, window in enumerate(windows):
            for moves in history[-window:]:
                if arm < len(moves.after) and min(moves.before[arm], moves.after[arm]) >= 0:
                    expected[arm, moves.before[arm], moves.action[arm], moves.after[arm]] += 1
        np.testing.assert_array_equal(counts, expected)
    assert counts.sum() > 0


@pytest.mark.parametrize(("window", "most_slots"), [(5, 5), (10**9, 64)])
def test_the_ring_is_no_longer_than_its_window_or_twice_its_history(window, most_slots):
    ring, counts, stay = empty_ring(), np.zeros((1, 1, 2, 1), np.int32), Moves(*np.zeros((3, 1), np.int16))
    for step in range(1, 41):
        ring = slide(ring, counts, np.array([window]), stay, step)
    assert len(ring) <= most_slots
    assert counts.sum() == min(window, 40)
