"""Fill the kernels' cache before the tests start, or each of their processes would compile the same kernels at once.

Two processes share the work. Both need the allocation, so `the_others` compiles it first.
"""

from concurrent.futures import ProcessPoolExecutor

import nswhittle
from nswhittle.core import POLICIES, Batch, Learner, Problem, WorldSpec
from nswhittle.core.replay.effort import ReplayEffort
from nswhittle.core.replay.judge import judge
from nswhittle.service.cohorts.learners.warming import rehearsal, rehearsal_of_actions


def default_policy() -> None:
    list(rehearsal(["adaptive"]))
    learner = Learner(Problem([0, 1]), "adaptive")
    learner.step(Batch([0, 1], 1))
    learner.forecast()


def the_others() -> None:
    list(rehearsal(["random"]))
    nswhittle.simulate(WorldSpec("rare", arms=10, budget=5, steps=4, menu="tiers"), "myopic", seeds=1)
    list(rehearsal(["paper"]))
    world = WorldSpec("rare", arms=10, budget=2, steps=8, missing=0.2)
    trace = nswhittle.simulate(world, "random", seeds=1).trace("random", 0)
    judge(trace, world.draw(0).problem, {"random": POLICIES["random"]}, effort=ReplayEffort(10, 8, 2, 6, 2))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for work in [pool.submit(default_policy), pool.submit(the_others)]:
            work.result()
    list(rehearsal_of_actions())
