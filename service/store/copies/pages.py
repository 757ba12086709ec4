"""A learner's state, cut into pages under a manifest of checksums. Redis and SQL snapshots both hold this form.

The checksums are what make a torn, evicted or rolled-back copy harmless: it fails to assemble, and is rebuilt.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xxhash
from pydantic import BaseModel, ValidationError

from nswhittle.core.arrays import Arrays

_PAGE_BYTES, _SMALL_BYTES = 1 << 20, 1 << 16
_SMALL = "small"


class Stamp(NamedTuple):
    """Which history, and which code, a state came from."""

    step: int
    revision: str
    epoch: int
    layout: str


class Manifest(BaseModel):
    stamp: Stamp
    arrays: dict[str, tuple[str, tuple[int, ...]]]  # dtype and shape
    checksums: dict[str, int]  # by page
    small_bytes: int = 0  # arrays of fewer bytes share one page, in the order of their names


def read_manifest(data: bytes | None) -> Manifest | None:
    try:
        return Manifest.model_validate_json(data) if data else None
    except ValidationError:
        return None


def cut(arrays: Arrays, stamp: Stamp) -> tuple[Manifest, dict[str, memoryview]]:
    pages = _views({name: np.ascontiguousarray(each) for name, each in arrays.items() if each.nbytes >= _SMALL_BYTES})
    pages[_SMALL] = memoryview(b"".join([array.tobytes() for array in _small(arrays, _SMALL_BYTES)]))
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    checksums = {page: xxhash.xxh3_64_intdigest(data) for page, data in pages.items()}
    return Manifest.model_construct(stamp=stamp, arrays=layout, checksums=checksums, small_bytes=_SMALL_BYTES), pages


def assemble(manifest: Manifest, pages: Iterable[tuple[str, bytes | None]]) -> Arrays | None:
    """The arrays in the pages, or None unless every page is there and intact."""
    arrays = {name: np.empty(shape, dtype) for name, (dtype, shape) in manifest.arrays.items()}
    small = [_bytes_of(array) for array in _small(arrays, manifest.small_bytes)]
    unfilled = _views({name: array for name, array in arrays.items() if array.nbytes >= manifest.small_bytes})
    shared = memoryview(bytearray(sum(map(len, small))))
    if manifest.small_bytes:
        unfilled[_SMALL] = shared
    for page, data in pages:
        if data is None or xxhash.xxh3_64_intdigest(data) != manifest.checksums.get(page):
            return None
        if len(unfilled.get(page, b"")) != len(data):
            return None
        unfilled.pop(page)[:] = data
    for view in small:
        view[:], shared = shared[: len(view)], shared[len(view) :]
    return None if unfilled else arrays


def _small(arrays: Arrays, small_bytes: int) -> list[np.ndarray]:
    return [arrays[name] for name in sorted(arrays) if arrays[name].nbytes < small_bytes]


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _views(arrays: Arrays) -> dict[str, memoryview]:
    views = {}
    for name, array in arrays.items():
        data = _bytes_of(array)
        for number in range(math.ceil(len(data) / _PAGE_BYTES)):
            views[f"{name}:{number}"] = data[number * _PAGE_BYTES : (number + 1) * _PAGE_BYTES]
    return views
