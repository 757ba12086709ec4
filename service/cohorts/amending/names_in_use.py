"""Which groups and labels' values the audit still refers to. The names of the others are not kept."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain

import numpy as np

from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import is_label
from nswhittle.service.store.stores import Stores


def names_in_use(
    stores: Stores, cohort: Cohort, directory: Directory, without: Sequence[int] = ()
) -> tuple[tuple[str, ...], Directory]:
    """The cohort's groups, and the directory's labels' values, under the same codes.

    Those that no rule and no arm, but for these, ever had are blank.
    """
    if not (cohort.groups or directory.label_values):
        return (), directory
    used: dict[bool, set[int]] = {False: set(), True: set()}
    for of_label, codes in _codes_given(stores, cohort, without):
        used[of_label].update(codes)
    ruled = stores.audit.ruled_groups(cohort) | set(cohort.settings.rules.groups)
    used[False].update(code for code, name in enumerate(cohort.groups) if name in ruled)
    values = _only(directory.label_values, used[True])
    kept = directory if values == list(directory.label_values) else directory.changed(label_values=values)
    return tuple(name or "" for name in _only(cohort.groups, used[False])), kept


def _codes_given(stores: Stores, cohort: Cohort, without: Sequence[int]) -> Iterator[tuple[bool, list[int]]]:
    for profiles in chain(stores.audit.profiles(cohort), stores.audit.registered(cohort)):
        for name, (arms, values) in profiles.items():
            if name == "group" or is_label(name):
                yield is_label(name), np.unique(values[~np.isin(arms, without)]).tolist()


def _only(names: Sequence[str | None], codes: Collection[int]) -> list[str | None]:
    return [name if code in codes else None for code, name in enumerate(names[: max(codes, default=-1) + 1])]
