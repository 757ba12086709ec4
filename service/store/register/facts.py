"""Arms' lasting facts as profiles: their defaults, and how a later word is laid over an earlier one.

In a profile of features or costs, NaN says nothing of that cell. Any other profile gives whole rows.
A cost of USUAL_COST takes the arm's own cost away, so that the action's holds again.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import NO_LABEL, label_profile
from nswhittle.core.arrays import Arrays, Ints
from nswhittle.core.batch import Profile
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.schemas.cohort_settings import CohortSettings

Profiles = dict[str, Profile]

USUAL_COST = -np.inf  # part of the stored format

# Where each fact's bits start in a step's column `given`. Part of the stored format.
_FIRST_BITS = {"group": 0, "rewards": 1, "tuning": 2, "weight": 3, "barred": 4, "features": 5, "costs": 21}
_FIRST_LABEL_BIT = 30
_BY_CELL = ("features", "costs")


def is_label(name: str) -> bool:
    return name.startswith(label_profile(""))


def unset_facts(settings: CohortSettings) -> Arrays:
    """Each fact's value for an arm of which nothing has been said."""
    return {
        "group": np.array(NO_GROUP, np.int16),
        "features": np.full(len(settings.features), np.nan, np.float32),
        "rewards": settings.reward_table(settings.rewards),
        "weight": np.array(1.0),
        "costs": np.full(settings.action_count, np.nan),
        "barred": np.zeros(settings.action_count, np.bool_),
        **{label_profile(label): np.array(NO_LABEL, np.int32) for label in settings.labels},
    }


def given_bits(name: str, settings: CohortSettings) -> Ints:
    """The bit that stands for the fact, or for each of its cells."""
    if is_label(name):
        return np.array(1 << (_FIRST_LABEL_BIT + settings.labels.index(name.partition(":")[2])))
    cells = {"features": len(settings.features), "costs": settings.action_count}
    return np.asarray(1 << (_FIRST_BITS[name] + (np.arange(cells[name]) if name in cells else 0)))


def given_column(profiles: Profiles, settings: CohortSettings, count: int) -> Ints:
    """Which facts a step gave for each arm. It stores only those that changed, but a merge needs the others too."""
    given = np.zeros(count, np.int64)
    for name, (arms, values) in profiles.items():
        bits = given_bits(name, settings)
        given[arms] |= ~np.isnan(values) @ bits if name in _BY_CELL else bits
    return given


def combined(earlier: NDArray[Any], later: NDArray[Any]) -> NDArray[Any]:
    """Two profiles' rows as one profile's. The later wins wherever it says anything."""
    return np.where(np.isnan(later), earlier, later) if later.dtype.kind == "f" else later


def laid_over(held: NDArray[Any], given: NDArray[Any]) -> NDArray[Any]:
    """What holds of some arms once a profile has given these rows."""
    return _without_usual(combined(held, given))


def for_learner(profiles: Profiles) -> Profiles:
    """A step's stored profiles as the core takes them: it writes NaN for a cost that is the action's."""
    if "costs" not in profiles:
        return profiles
    return profiles | {"costs": Profile(profiles["costs"].arms, _without_usual(profiles["costs"].values))}


def overlaid(earlier: Profiles, later: Profiles) -> Profiles:
    """All that either profile says, with the later winning. Both must fit the same settings."""
    both = earlier | later
    for name in earlier.keys() & later.keys():
        (first, old), (second, new) = earlier[name], later[name]
        _, in_first, in_second = np.intersect1d(first, second, assume_unique=True, return_indices=True)
        new = new.copy()
        new[in_second] = combined(old[in_first], new[in_second])
        arms = np.concatenate([np.delete(first, in_first), second])
        both[name] = Profile(arms, np.concatenate([np.delete(old, in_first, axis=0), new]))
    return both


def among(profiles: Profiles, positions: Collection[int], invert: bool = False) -> Profiles:
    """What the profiles say of these arms, or with `invert` of all others."""
    masks = {name: np.isin(each.arms, list(positions), invert=invert) for name, each in profiles.items()}
    return {name: Profile(*(part[rows] for part in profiles[name])) for name, rows in masks.items() if rows.any()}


def of_arm(position: int, facts: Mapping[str, NDArray[Any]]) -> Profiles:
    return {name: Profile(np.array([position], np.int32), value[None]) for name, value in facts.items()}


def merged_arms(profiles: Profiles, gone: int, kept: int) -> Profiles:
    """With what they say of one arm said of the other, which keeps its own word where it has one."""
    moved = of_arm(kept, {name: each.values[0] for name, each in among(profiles, [gone]).items() if name != "tuning"})
    return overlaid(moved, among(profiles, [gone], invert=True))


def fitted(profiles: Profiles, settings: CohortSettings) -> Profiles:
    """With the features, states and actions added since. An own reward holds for a new action as for the first."""
    return {name: Profile(arms, _fitted(name, values, settings)) for name, (arms, values) in profiles.items()}


def _without_usual(values: NDArray[Any]) -> NDArray[Any]:
    return np.where(values == USUAL_COST, np.nan, values) if values.dtype.kind == "f" else values


def _fitted(name: str, values: NDArray[Any], settings: CohortSettings) -> NDArray[Any]:
    if name == "rewards":
        values = _padded(values, settings.action_count, values[:, :, 1:2], axis=2)
        if (known := values.shape[1]) < len(settings.states):
            return _padded(values, len(settings.states), settings.reward_table(settings.rewards)[known:])
    elif name in ("features", "costs", "barred"):
        width = len(settings.features) if name == "features" else settings.action_count
        return _padded(values, width, np.array(False if name == "barred" else np.nan, values.dtype))
    return values


def _padded(values: NDArray[Any], length: int, filling: NDArray[Any], axis: int = 1) -> NDArray[Any]:
    if not (more := length - values.shape[axis]):
        return values
    shape = (*values.shape[:axis], more, *values.shape[axis + 1 :])
    return np.concatenate([values, np.broadcast_to(filling, shape)], axis=axis)


def as_posted(value: float) -> float | None:
    """The shortest decimal that gives the stored value, so that a 32-bit feature reads back as it was posted."""
    return None if math.isnan(value) else float(str(value))
