"""How per-arm loops are compiled, by numba. Python calls a `kernel`; only kernels call the other kinds."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba

from nswhittle.core.kernels.caching import OptionalCache, note_source
from nswhittle.core.kernels.parts import PartCompiler, with_plain_integers
from nswhittle.core.kernels.references import by_reference
from nswhittle.core.kernels.threads import over_arms

__all__ = ["by_reference", "helper", "inlined", "kernel", "over_arms", "stage"]

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile on first use and cache on disk. Without fastmath, so that a rebuild repeats every bit."""
    compiled = _compiled(function, nogil=True)
    with suppress(RuntimeError):  # there is no folder that this user can write: each process then compiles for itself
        compiled._cache = OptionalCache(function)
    return cast(Callable[Parameters, Result], compiled)


def inlined(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Callable[Parameters, Result], _compiled(function, inline="always"))


def helper(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Like `inlined`, for one that makes no arrays. It compiles far sooner, and counts no references as it runs."""
    return cast(Callable[Parameters, Result], _part(function, forceinline=True))


def stage(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A `helper` that is too long to be worth a copy in each caller."""
    return cast(Callable[Parameters, Result], _part(function))


def _part(function: Callable[..., object], **options: object) -> Any:
    part = _compiled(function, pipeline_class=PartCompiler, _nrt=False, no_cpython_wrapper=True, **options)
    return with_plain_integers(part)


def _compiled(function: Callable[..., object], **options: object) -> Any:
    note_source(function)
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
