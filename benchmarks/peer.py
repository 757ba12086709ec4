"""The baseline of the speed benchmarks: a loop over `markovianbandit-pkg`, one arm at a time.

Run with a number of states, it prints the seconds that `whittle_indices` takes for one arm of 10,000.
"""

import sys
import time
import timeit
from functools import partial

import numpy as np

from nswhittle.core import whittle_indices
from nswhittle.core.arrays import Floats

DISCOUNT = 0.9


def random_arms(arm_count: int, state_count: int) -> tuple[Floats, Floats]:
    random = np.random.default_rng(0)
    return random.dirichlet(np.ones(state_count), (arm_count, state_count, 2)), random.random(
        (arm_count, state_count, 2)
    )


def peer_indices(transitions: Floats, rewards: Floats) -> tuple[Floats, float]:
    """The indices, and the seconds that they took. The peer's own compilation is not counted."""
    with np.errstate():  # importing it changes NumPy's handling of floating-point errors
        from markovianbandit.whittle_computation import compute_whittle_indices

        def solve(arm: int) -> Floats:
            rows, earned = transitions[arm], rewards[arm]
            return compute_whittle_indices(rows[:, 0], rows[:, 1], earned[:, 0], earned[:, 1], DISCOUNT)[1]

        solve(0)
        started = time.perf_counter()
        indices = np.array([solve(arm) for arm in range(len(transitions))])
        return indices, time.perf_counter() - started


if __name__ == "__main__":
    solve = partial(whittle_indices, *random_arms(10_000, int(sys.argv[1])), DISCOUNT)
    solve()  # loads the kernel
    calls, _ = timeit.Timer(solve).autorange()  # enough to fill 0.2 s
    print(np.median(timeit.repeat(solve, number=1, repeat=max(5 * calls, 41))) / 10_000)
