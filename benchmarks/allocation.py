"""Spending a budget on three actions, against SciPy's HiGHS on the same gains; and the cost of 200 workers.

    python benchmarks/allocation.py [--arms 10000] [--largest 1000000]

Our side is `Learner.decide` with gains given, so it includes exact money, ties and the decision's order.
HiGHS solves only the linear relaxation, whose value bounds every list.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse

from nswhittle.core import Action, Batch, Learner, Policy, Problem, Profile, Ranking, Roster, Worker
from nswhittle.core.arrays import Floats

COSTS = np.array([1.0, 4.0, 10.0])
TURNS = 9


def programme(count: int, capped: bool) -> tuple[Learner, Batch, Floats]:
    random = np.random.default_rng(0)
    gains = random.gamma(1, 1, (count, 1)) * [0, 0.5, 1.1, 1.6] * random.lognormal(0, 0.4, (count, 4))
    ranking = Ranking(np.repeat(gains[:, 1:2], 2, axis=1), gains=gains)

    class Given(Policy):
        several_actions = True

        def rank(self, roster: Roster, budget: float) -> Ranking:
            return ranking

    actions = (
        Action("text", COSTS[0]),
        Action("call", COSTS[1], count // 40 if capped else None),
        Action("visit", COSTS[2]),
    )
    learner, batch = (
        Learner(Problem(np.array([0, 1.0]), actions=actions), Given),
        Batch(np.zeros(count, int), 0.8 * count),
    )
    learner.observe(batch)
    return learner, batch, gains[:, 1:]


def highs(gains: Floats, budget: float, cap: int | None) -> Callable[[], float]:
    count = len(gains)
    shared = np.tile([COSTS, [0, 1, 0]], count)[: 1 if cap is None else 2]
    rows = sparse.vstack([sparse.csr_array(shared), sparse.kron(sparse.eye(count), np.ones((1, 3)))])
    limits = np.concatenate([[budget, cap or 0][: len(shared)], np.ones(count)])
    return lambda: float(-optimize.linprog(-gains.ravel(), rows, limits, method="highs").fun)


def medians(*sides: Callable[[], Any]) -> list[float]:
    """The sides take turns."""
    seconds = np.zeros((TURNS, len(sides)))
    for turn, side in np.ndindex(seconds.shape):
        started = time.perf_counter()
        sides[side]()
        seconds[turn, side] = time.perf_counter() - started
    return np.median(seconds, axis=0).tolist()


def against_highs(count: int, capped: bool) -> str:
    learner, batch, gains = programme(count, capped)
    bound, decision = highs(gains, batch.budget, learner.problem.actions[1].cap), learner.decide(batch)
    ours, theirs = medians(lambda: learner.decide(batch), bound)
    short = 1 - gains[decision.activate, decision.actions - 1].sum() / bound()
    return f"{ours * 1e3:.1f} ms, {theirs / ours:.0f} times as fast as HiGHS, {short:.5%} below its bound"


def per_arm(count: int) -> str:
    learner, batch, _ = programme(count, capped=True)
    return f"{medians(lambda: learner.decide(batch))[0] / count * 1e9:.0f} ns an arm"


def with_workers(count: int) -> str:
    """Whole steps of the default policy. Each worker speaks one to three of 12 languages, and has little time spare."""
    random, budget = np.random.default_rng(0), count // 10
    languages = Profile(np.arange(count), random.zipf(1.5, count) % 12)
    spoken = [random.choice(12, random.integers(1, 4), replace=False).tolist() for _ in range(200)]
    workers = [Worker(-(-budget // 190), serves={"language": codes}) for codes in spoken]

    def stepper(staff: list[Worker]) -> Callable[[], object]:
        learner = Learner(Problem(np.array([0, 1.0])), "adaptive")
        for _ in range(10):
            learner.step(
                Batch(random.integers(2, size=count), budget, profiles={"label:language": languages}, workers=staff)
            )
        return lambda: learner.step(Batch(random.integers(2, size=count), budget, workers=staff))

    plain, staffed = medians(stepper([]), stepper(workers))
    return f"{staffed * 1e3:.0f} ms, {staffed / plain:.2f} times the step without workers"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--arms", type=int, default=10_000)
    parser.add_argument("--largest", type=int, default=1_000_000)
    options = parser.parse_args()
    for capped in (False, True):
        print(f"{options.arms:,} arms{', one cap' * capped}: {against_highs(options.arms, capped)}")
    for count in (options.largest // 100, options.largest // 10, options.largest):
        print(f"{count:,} arms, one cap: {per_arm(count)}")
    print(f"{options.largest // 10:,} arms, 200 workers: {with_workers(options.largest // 10)}")


if __name__ == "__main__":
    main()
