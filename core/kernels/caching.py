"""Kernels on disk. numba's own cache misses a change to a helper in another file, and trusts its files too far."""

import hashlib
import linecache
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.extending import _Intrinsic
from numba.extending import is_jitted

_DIGEST = "__kernel_digest__"  # kept in each module that has compiled functions
_COMPILER = hashlib.sha256(numba.__version__.encode())  # all that makes the machine code, this folder included
for _file in sorted(Path(__file__).parent.glob("*.py")):
    _COMPILER.update(_file.read_bytes())


def note_source(function: Callable[..., object]) -> None:
    """Call it when the function is defined, since its file may change before it is compiled."""
    function.__globals__[_DIGEST] = _digest_of_module(function)


def _digest_of_module(function: Callable[..., object]) -> str:
    """Of all that numba may compile into the module's kernels: its source, and what it imports from others."""
    digest = _COMPILER.copy()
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


class OptionalCache(FunctionCache):  # type: ignore[misc]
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


def awaits_caching(kernel: Any) -> bool:
    """Whether the kernel has a cache that holds nothing yet, as after an install."""
    with suppress(Exception):
        return isinstance(kernel._cache, OptionalCache) and not kernel._cache._cache_file._load_index()
    return False


class _Entries(IndexDataCacheFile):  # type: ignore[misc]
    """numba writes its index before the code, and reuses files' names. After a failed write, or a race between two
    processes, the index names other code. So each entry says what it was compiled from, and counts only for that."""

    def save(self, key: object, code: object) -> None:
        super().save(key, ((self._source_stamp, key), code))

    def load(self, key: object) -> object:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == (self._source_stamp, key) else None
