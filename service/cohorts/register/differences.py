"""What a request to the register changes, arm by arm, in the cohort's own names."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import Arrays, Bools, Ints
from nswhittle.service.schemas.fields import MAX_PAGE_SIZE
from nswhittle.service.schemas.register import ArmChanges, FieldChange, Registered
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.details import Details
from nswhittle.service.store.register.facts import Profiles, as_posted, is_label, laid_over


class _Field(NamedTuple):
    name: str
    differs: Bools  # [row]
    old: NDArray[Any]
    new: NDArray[Any]
    shown: Callable[[Any], Any]


class Differences:
    """Over the request's rows, whose arms are at `positions`."""

    def __init__(self, cohort: Cohort, before: Directory, after: Directory, positions: Ints) -> None:
        self._cohort, self._directory, self._positions = cohort, after, positions
        self._is_new = positions >= len(before.names)
        self._fields: list[_Field] = []
        for flag in ("opted_out", "retired"):
            old, new = (np.isin(positions, list(getattr(each, flag))) for each in (before, after))
            self._add(flag, old, new, bool)

    def in_details(self, held: Mapping[str, Sequence[str | None]], details: Details) -> None:
        for name, texts in details.items():
            new = [texts.get(arm, old) or None for arm, old in zip(self._positions.tolist(), held[name], strict=True)]
            self._add(f"details.{name}", np.array(held[name], object), np.array(new, object), lambda text: text)

    def in_facts(self, held: Arrays, profiles: Profiles) -> None:
        settings = self._cohort.settings
        for name, (arms, values) in profiles.items():
            changed = held[name].copy()
            changed[arms] = laid_over(changed[arms], values)
            old, new = held[name][self._positions], changed[self._positions]
            if cells := {"features": settings.features, "costs": settings.action_names}.get(name):
                for place, cell in enumerate(cells):
                    self._add(f"{name}.{cell}", old[:, place], new[:, place], as_posted)
            else:
                self._add(name.replace("label:", "labels.", 1), old, new, partial(self._shown, name))

    def summed(self, listed: Collection[int], warnings: list[str]) -> Registered:
        differs = np.any([field.differs for field in self._fields], axis=0)
        changes = [
            ArmChanges(
                arm=self._directory.name_at(position := int(self._positions[row])) or "",
                is_new=bool(self._is_new[row]),
                on_list=position in listed,
                changes=[
                    FieldChange(field=field.name, old=field.shown(field.old[row]), new=field.shown(field.new[row]))
                    for field in self._fields
                    if field.differs[row]
                ],
            )
            for row in np.flatnonzero(differs | self._is_new)[:MAX_PAGE_SIZE]
        ]
        added, changed = int(self._is_new.sum()), int((differs & ~self._is_new).sum())
        unchanged = len(differs) - added - changed
        return Registered(added=added, changed=changed, unchanged=unchanged, changes=changes, warnings=warnings)

    def _add(self, name: str, old: NDArray[Any], new: NDArray[Any], shown: Callable[[Any], Any]) -> None:
        differs = old != new
        if new.dtype.kind == "f":
            differs &= ~(np.isnan(old) & np.isnan(new))
        self._fields.append(_Field(name, differs.any(tuple(range(1, differs.ndim))), old, new, shown))

    def _shown(self, name: str, value: Any) -> Any:
        settings = self._cohort.settings
        if name == "group" or is_label(name):
            return (
                None if value < 0 else (self._cohort.groups if name == "group" else self._directory.label_values)[value]
            )
        if name == "barred":
            return [settings.action_names[code] for code in np.flatnonzero(value)]
        if name == "rewards":
            pairs = zip(settings.states, value[:, :2].tolist(), strict=True)
            return {state: pair[0] if pair[0] == pair[1] else pair for state, pair in pairs}
        return as_posted(value)
