"""How per-arm loops are compiled and spread over cores.

Kernels are serial and release the GIL; a thread pool gives each a slice of the arms. numba's own `parallel=True`
is avoided: one of its threading layers is unsafe from two threads, and another across a fork.
"""

import hashlib
import linecache
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import Enum
from functools import cache
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.extending import _Intrinsic
from numba.extending import is_jitted

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_WORK_PER_THREAD = 200_000  # arithmetic operations below which handing over to a thread costs more than it saves
_BARE = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_DIGEST = "__kernel_digest__"  # kept in each module that has compiled functions


def kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile on first use and cache on disk. Without fastmath, so that a rebuild repeats every bit."""
    compiled = _compiled(function, nogil=True)
    with suppress(RuntimeError):  # there is no folder that this user can write: each process then compiles for itself
        compiled._cache = _OptionalCache(function)
    return cast(Callable[Parameters, Result], compiled)


def inlined(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Callable[Parameters, Result], _compiled(function, inline="always"))


def helper(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Like `inlined`, for one that makes no arrays. It compiles far sooner, and counts no references as it runs."""
    return cast(Callable[Parameters, Result], _compiled(function, forceinline=True, **_BARE))


def stage(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A `helper` that is too long to be worth a copy in each caller."""
    return cast(Callable[Parameters, Result], _compiled(function, **_BARE))


def _compiled(function: Callable[..., object], **options: object) -> Any:
    function.__globals__[_DIGEST] = _digest_of_module(function)  # now: the file may change before the first call
    return numba.njit(error_model="numpy", **options)(function)


def _digest_of_module(function: Callable[..., object]) -> str:
    """Of all that numba may compile into the module's kernels: its source, and what it imports from others."""
    digest = hashlib.sha256("".join([numba.__version__, *linecache.getlines(__file__)]).encode())
    linecache.checkcache(file := function.__code__.co_filename)
    digest.update("".join(linecache.getlines(file, function.__globals__)).encode())
    for name, value in sorted(function.__globals__.items()):
        if (is_jitted(value) or isinstance(value, _Intrinsic)) and value.__module__ != function.__module__:
            digest.update(getattr(sys.modules.get(value.__module__), _DIGEST, "").encode())
        elif isinstance(value, np.generic | np.ndarray):
            digest.update(name.encode() + value.tobytes())
        elif isinstance(value, int | float) or (isinstance(value, tuple) and all(map(np.isscalar, value))):
            digest.update(f"{name} {value!r}".encode())
        elif isinstance(value, type) and issubclass(value, tuple | Enum):
            digest.update(f"{name} {getattr(value, '_fields', None) or getattr(value, '__members__', '')}".encode())
    return digest.hexdigest()


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's own fails the call when its files are unreadable or damaged, or when the disk is full."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self._cache_path, self._impl.filename_base, function.__globals__[_DIGEST])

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


class _Entries(IndexDataCacheFile):  # type: ignore[misc]
    """numba writes its index before the code, and reuses files' names. After a failed write, or a race between two
    processes, the index names other code. So each entry says what it was compiled from, and counts only for that."""

    def save(self, key: object, code: object) -> None:
        super().save(key, ((self._source_stamp, key), code))

    def load(self, key: object) -> object:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == (self._source_stamp, key) else None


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
