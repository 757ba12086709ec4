"""A step's warnings about some of its arms. They are stored with positions, so an erasure leaves no name in them."""

from typing import NamedTuple

import numpy as np

from nswhittle.core.arrays import Bools
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.store.directory import Directory

MOST_NAMED = 5


class Mention(NamedTuple):
    warning: str
    arm_count: int
    first_arms: list[int]


def mention(warning: str, arms: Bools, most_named: int = MOST_NAMED) -> list[Mention]:
    """Empty if no arm is marked. Their number takes the place of `{}` in the warning."""
    if not len(found := np.flatnonzero(arms)):
        return []
    return [Mention(warning.format(counted(len(found), "arm")), len(found), found[:most_named].tolist())]


def about_mentions(mentions: list[tuple[str, int, list[int]]], directory: Directory) -> list[str]:
    """The warnings, with the arms named as they are now."""
    warnings = []
    for warning, count, arms in mentions:
        names = [quoted(name) for name in map(directory.name_at, arms) if name]
        more = f" and {count - len(names):,} more" if count > len(names) else ""
        warnings.append(f"{warning}: {', '.join(names)}{more}" if names else warning)
    return warnings
