"""Spreading arms over the cores. Kernels are serial and release the GIL, and a thread pool gives each a slice.

numba's own `parallel=True` is avoided: one of its threading layers is unsafe from two threads, another across a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_WORK_PER_THREAD = 200_000  # arithmetic operations below which handing over to a thread costs more than it saves


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def over_arms(run: Callable[[slice], object], arm_count: int, work_per_arm: int) -> None:
    """Call `run` on slices that cover the arms. The slicing varies by machine, so no result may depend on it."""
    parts = max(1, min(CORES, arm_count, arm_count * work_per_arm // _WORK_PER_THREAD))
    slices = [slice(arm_count * part // parts, arm_count * (part + 1) // parts) for part in range(parts)]
    others = [(_pool().submit(run, arms), arms) for arms in slices[1:]]
    run(slices[0])
    for future, arms in others:
        if future.cancel():  # the pool is busy with another cohort: do not queue behind it
            run(arms)
        else:
            future.result()
