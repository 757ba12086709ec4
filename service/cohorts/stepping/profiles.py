"""An arm's standing facts: its group, features, rewards and tuning. The audit stores each only when it changes."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.batch import Profile
from nswhittle.core.roster import Roster
from nswhittle.service.cohorts.limits import with_groups
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.observations import Columns, Tuning
from nswhittle.service.store.records import Cohort, Directory

Given = TypeVar("Given")


def given_profiles(columns: Columns, positions: Ints, cohort: Cohort) -> tuple[tuple[str, ...], dict[str, Profile]]:
    """The cohort's groups with any new ones, and the profiles in the request."""
    settings = cohort.settings

    def profile(field: str, values: Sequence[Given | None], code: Callable[[Given], Any], dtype: DTypeLike) -> Profile:
        rows, coded = [], []
        for row, value in enumerate(values):
            if value is not None:
                try:
                    coded.append(code(value))
                except ValueError as error:
                    arm, place = columns["arm"][row], f"observations[{row}]"
                    raise Invalid(f"{place}: arm {quoted(arm)}: {error}", field=f"{place}.{field}", arm=arm) from None
                rows.append(row)
        return Profile(positions[rows].astype(np.int32), np.array(coded, dtype))

    def tuning_row(tuning: Tuning) -> list[float | None]:
        if settings.policy.kind != "paper":
            raise ValueError(f"tuning is for the paper policy, and this cohort's is {settings.policy.kind}")
        return [tuning.window, tuning.widening, tuning.variation_budget]

    named = columns.get("group") or []
    groups = with_groups(cohort.groups, [name for name in dict.fromkeys(named) if name is not None])
    codes = {name: code for code, name in enumerate(groups)}
    features = _feature_table(columns, settings.features)
    described = ~np.isnan(features).all(1)
    profiles = {
        "group": profile("group", named, codes.__getitem__, np.int16),
        "features": Profile(positions[: len(features)][described].astype(np.int32), features[described]),
        "rewards": profile("rewards", columns.get("rewards") or [], settings.reward_table, np.float64),
        "tuning": profile("tuning", columns.get("tuning") or [], tuning_row, np.float64),
    }
    return groups, {name: profile for name, profile in profiles.items() if len(profile.arms)}


def changed_profiles(profiles: dict[str, Profile], roster: Roster, directory: Directory) -> dict[str, Profile]:
    """Drop what the roster already holds. A value that is NaN stays as it was."""
    changed = {}
    for name, (arms, values) in profiles.items():
        known, news, merged = arms < len(roster), np.ones(len(arms), np.bool_), values.copy()
        if name in roster.arrays and known.any():
            held = roster.arrays[name][arms[known]]
            merged[known] = np.where(np.isnan(values[known]), held, values[known])
            news[known] = ((merged[known] != held) & ~np.isnan(merged[known])).reshape(len(held), -1).any(1)
        if name == "tuning" and (retuned := directory.named(arms[known & news][:1])):
            raise Invalid(
                f"arm {quoted(retuned[0])}: tuning is fixed when an arm joins", field="tuning", arm=retuned[0]
            )
        if news.any():
            changed[name] = Profile(arms[news], merged[news])
    return changed


def _feature_table(columns: Columns, declared: list[str]) -> Floats:
    """[row, feature]; no rows if the request has no features."""
    given = columns.get("features") or {}
    table = np.full((len(columns["arm"]) if given else 0, len(declared)), np.nan, np.float32)
    for name, values in given.items():
        if name not in declared:
            raise Invalid(
                f"observations.features: no feature {quoted(name)}; a cohort names its features when it is created, "
                f"and this one has {listed(declared) or 'none'}",
                field="observations.features",
                allowed=declared,
            )
        table[:, declared.index(name)] = np.array(values, np.float32)
    return table
