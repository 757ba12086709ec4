import numpy as np
import pytest
from numba.core.errors import TypingError
from scipy.special import softmax as plain_softmax

from nswhittle.core.kernels import kernel
from nswhittle.core.lanes import LANE_COUNT, add, get, highest, larger, log, put, softmax, total


@kernel
def worked(numbers, found):
    for row in range(len(numbers)):
        lanes = get(numbers, row)
        put(log(lanes), found, 0, row)
        put(softmax(lanes), found, 1, row)
        put(larger(2 - lanes, 0) / total(lanes), found, 2, row)
        add(lanes * highest(lanes), found, 2, row)


def test_lanes_compute_what_numpy_does():
    numbers = np.exp(np.random.default_rng(0).uniform(-20, 3, (50, LANE_COUNT))).astype(np.float32)
    found = np.empty((3, *numbers.shape), np.float32)
    worked(numbers, found)
    np.testing.assert_allclose(found[0], np.log(numbers), atol=1e-5)
    np.testing.assert_allclose(found[1], plain_softmax(numbers, 1), atol=1e-4)
    expected = (2 - numbers).clip(0) / numbers.sum(1, keepdims=True) + numbers * numbers.max(1, keepdims=True)
    np.testing.assert_allclose(found[2], expected, rtol=1e-5)


def test_an_array_whose_lanes_do_not_lie_side_by_side_is_refused():
    numbers = np.ones((2, 2 * LANE_COUNT), np.float32)[:, ::2]
    with pytest.raises(TypingError):
        worked(numbers, np.empty((3, 2, LANE_COUNT), np.float32))
