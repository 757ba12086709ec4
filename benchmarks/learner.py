"""The default policy's time for a step, without the service, beside that of another installation.

python benchmarks/learner.py [OTHER/.venv/bin/python]

Each measurement runs in a process of its own, and the two sides take turns.
"""

import subprocess
import sys
import time

import numpy as np

from nswhittle.core import POLICIES, Batch, Learner, Problem

SIZES = {200: (0, 300), 50_000: (120, 136)}  # arms: the steps timed. By step 120 an arm's window is full
TURNS = 2


def step_seconds(arm_count: int) -> float:
    first, last = SIZES[arm_count]
    for arms, end in ((20, 12), (arm_count, last)):  # the first only loads the kernels
        random, learner = np.random.default_rng(0), Learner(Problem([0, 1]), POLICIES["adaptive"])
        effects, states, times = random.uniform(0, 0.4, arms), np.zeros(arms, int), []
        for _ in range(end):
            started = time.perf_counter()
            learner.step(Batch(states, arms // 10))
            times.append(time.perf_counter() - started)
            states = (random.random(arms) < 0.15 + 0.4 * states + effects * learner.roster.chosen).astype(int)
    return float(np.mean(times[first:]))


if sys.argv[1:2] == ["--measure"]:
    print(step_seconds(int(sys.argv[2])))
else:
    for size in SIZES:
        commands = [[python, "-P", __file__, "--measure", str(size)] for python in (sys.executable, *sys.argv[1:2])]
        own, *other = np.min(
            [[float(subprocess.check_output(each)) for each in commands] for _ in range(TURNS)], axis=0
        )
        beside = f"; {own / other[0]:.2f}× the other's {other[0] * 1e3:.2f} ms" if other else ""
        print(f"{size:,} arms: {own * 1e3:.2f} ms a step, {own / size * 1e6:.2f} µs an arm{beside}", flush=True)
