"""Array types and the two codes that stand in place of a state."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]

ACTION_COUNT = 2  # rest and one action: what a problem has unless it names more
UNSEEN = -1  # the arm is present, but its state was not seen
ABSENT = -2  # the arm was left out of the batch


def extended(arrays: Arrays, more: Arrays) -> Arrays:
    """Each per-arm array with the rows of `more` appended."""
    return {name: np.concatenate([rows, more[name]]) for name, rows in arrays.items()}


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
