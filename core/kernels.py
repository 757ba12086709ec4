"""How per-arm loops are compiled and spread over cores.

Kernels are serial and release the GIL; a thread pool gives each a slice of the arms. numba's own `parallel=True`
is avoided: one of its threading layers is unsafe from two threads, and another across a fork.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_WORK_PER_THREAD = 200_000  # arithmetic operations below which handing over to a thread costs more than it saves
_BARE = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile on first use and cache on disk. Without fastmath, so that a rebuild repeats every bit."""
    function.__qualname__ += f"_{_digest_of_imports(function)}"  # names the cache's files
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # there is no folder that this user can write: each process then compiles for itself
        compiled._cache = _OptionalCache(function)
    return cast(Callable[Parameters, Result], compiled)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's own fails the call when its files are unreadable or damaged, or when the disk is full."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def inlined(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Callable[Parameters, Result], numba.njit(inline="always", error_model="numpy")(function))


def helper(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Like `inlined`, for one that makes no arrays. It compiles far sooner, and counts no references as it runs."""
    return cast(Callable[Parameters, Result], numba.njit(forceinline=True, **_BARE)(function))


def stage(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A `helper` that is too long to be worth a copy in each caller."""
    return cast(Callable[Parameters, Result], numba.njit(**_BARE)(function))


def _digest_of_imports(function: Callable[..., object]) -> str:
    """numba compiles in the helpers and constants of other files, but sees changes only in the kernel's own."""
    digest = hashlib.sha256()
    for name, value in sorted(function.__globals__.items()):
        if is_jitted(value) and value.__module__ != function.__module__:
            digest.update(inspect.getsource(sys.modules[value.__module__]).encode())
        elif isinstance(value, int | float | np.generic | np.ndarray):
            digest.update(name.encode() + np.asarray(value).tobytes())
    return digest.hexdigest()[:8]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_CORES, thread_name_prefix="kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def over_arms(run: Callable[[slice], object], arm_count: int, work_per_arm: int) -> None:
    """Call `run` on slices that cover the arms. The slicing varies by machine, so no result may depend on it."""
    parts = max(1, min(_CORES, arm_count, arm_count * work_per_arm // _WORK_PER_THREAD))
    slices = [slice(arm_count * part // parts, arm_count * (part + 1) // parts) for part in range(parts)]
    others = [(_pool().submit(run, arms), arms) for arms in slices[1:]]
    run(slices[0])
    for future, arms in others:
        if future.cancel():  # the pool is busy with another cohort: do not queue behind it
            run(arms)
        else:
            future.result()
