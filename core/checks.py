"""Checks that several entry points of the core share."""

import numpy as np


def check_discount(discount: float) -> None:
    if not 0 <= discount < 1:
        raise ValueError(f"discount is {discount}; it must be at least 0 and below 1")


def check_count(name: str, count: object) -> None:
    if not isinstance(count, int | np.integer) or count < 0:
        raise ValueError(f"{name} is {count}; it must be a whole number, 0 or more")
