"""An arm's lasting facts, such as its group, features and costs. The audit stores each only when it changes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Ints
from nswhittle.core.batch import Profile
from nswhittle.core.roster import Roster
from nswhittle.service.cohorts.limits import with_groups
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.observations import Columns, Tuning
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import USUAL_COST, combined

Given = TypeVar("Given")

_FACTS = ("group", "features", "rewards", "tuning", "costs", "weight", "barred")


def given_profiles(
    columns: Columns, positions: Ints, cohort: Cohort, within: str = "observations"
) -> tuple[tuple[str, ...], dict[str, Profile]]:
    """The cohort's groups with any new ones, and the profiles in the request."""
    if columns.keys().isdisjoint(_FACTS):
        return cohort.groups, {}
    settings = cohort.settings

    def profile(field: str, values: Sequence[Given | None], code: Callable[[Given], Any], dtype: DTypeLike) -> Profile:
        rows, coded = [], []
        for row, value in enumerate(values):
            if value is not None:
                try:
                    coded.append(code(value))
                except ValueError as error:
                    arm, place = columns["arm"][row], f"{within}[{row}]"
                    raise Invalid(f"{place}: arm {quoted(arm)}: {error}", field=f"{place}.{field}", arm=arm) from None
                rows.append(row)
        return Profile(positions[rows].astype(np.int32), np.array(coded, dtype))

    def tuning_row(tuning: Tuning) -> list[float | None]:
        if settings.policy.kind != "paper":
            raise ValueError(f"tuning is for the paper policy, and this cohort's is {settings.policy.kind}")
        return [tuning.window, tuning.widening, tuning.variation_budget]

    def barred_row(actions: list[str]) -> list[bool]:
        if any(settings.action_code(action) == REST for action in actions):
            raise ValueError("rest cannot be barred; force the arm in instead")
        return [action in actions for action in settings.action_names]

    def by_cell(given: Mapping[str, Sequence[float | None]], names: list[str], dtype: DTypeLike) -> Profile:
        table = np.full((len(positions) if given else 0, len(names)), np.nan, dtype)
        for name, values in given.items():
            table[:, names.index(name)] = np.array(values, dtype)
        said = ~np.isnan(table).all(1)
        return Profile(positions[: len(table)][said].astype(np.int32), table[said])

    features, costs = columns.get("features") or {}, columns.get("costs") or {}
    check_declared(features, settings.features, "feature", f"{within}.features")
    check_declared(costs, list(settings.actions), "action", f"{within}.costs")
    weights = by_cell({"": weight} if (weight := columns.get("weight")) else {}, [""], np.float64)
    named = columns.get("group") or []
    groups = with_groups(cohort.groups, [name for name in dict.fromkeys(named) if name is not None])
    codes = {name: code for code, name in enumerate(groups)}
    profiles = {
        "group": profile("group", named, codes.__getitem__, np.int16),
        "features": by_cell(features, settings.features, np.float32),
        "rewards": profile("rewards", columns.get("rewards") or [], settings.reward_table, np.float64),
        "tuning": profile("tuning", columns.get("tuning") or [], tuning_row, np.float64),
        "costs": by_cell(
            {action: _coded_costs(own) for action, own in costs.items()}, settings.action_names, np.float64
        ),
        "weight": Profile(weights.arms, weights.values[:, 0]),
        "barred": profile("barred", columns.get("barred") or [], barred_row, np.bool_),
    }
    return groups, {name: profile for name, profile in profiles.items() if len(profile.arms)}


def changed_profiles(profiles: dict[str, Profile], roster: Roster, directory: Directory) -> dict[str, Profile]:
    """Drop what the roster already holds. A value that is NaN stays as it was."""
    changed = {}
    for name, (arms, values) in profiles.items():
        known, news, merged = arms < len(roster), np.ones(len(arms), np.bool_), values.copy()
        if name in roster.arrays and known.any():
            held = roster.arrays[name][arms[known]]
            merged[known] = combined(held, values[known])
            news[known] = ((merged[known] != held) & ~np.isnan(merged[known])).reshape(len(held), -1).any(1)
        if name == "tuning" and (retuned := directory.named(arms[known & news][:1])):
            raise Invalid(
                f"arm {quoted(retuned[0])}: tuning is fixed when an arm joins", field="tuning", arm=retuned[0]
            )
        if news.any():
            changed[name] = Profile(arms[news], merged[news])
    return changed


def _coded_costs(costs: Sequence[float | str | None]) -> Sequence[float | None]:
    return [USUAL_COST if isinstance(cost, str) else cost for cost in costs]


def check_declared(names: Iterable[str], declared: list[str], noun: str, field: str) -> None:
    if unknown := [name for name in names if name not in declared]:
        raise Invalid(
            f"{field}: no {noun} {quoted(unknown[0])}; a cohort names its {noun}s in its settings, "
            f"and this one has {listed(declared) or 'none'}",
            field=field,
            allowed=declared,
        )
