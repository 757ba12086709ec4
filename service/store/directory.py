"""Which arm has which position in a cohort's arrays."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nswhittle.core.arrays import Ints


def new_revision() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True, eq=False)
class Directory:
    """The arms' names by position, who is retired or has opted out, and the labels' values. Never changed in place.

    A position that the audit refers to is never used again. It has no name if its arm was erased, left with a voided
    step, or was merged into another.
    """

    names: list[str | None]
    positions: dict[str, int]
    retired: frozenset[int] = frozenset()
    revision: str = field(default_factory=new_revision)
    merged: Mapping[int, int] = field(default_factory=dict)  # the position that now holds each merged one's history
    opted_out: frozenset[int] = frozenset()
    reinstated: Mapping[int, int] = field(default_factory=dict)  # the step from which each counts for `retire_after`
    label_values: Sequence[str | None] = ()  # by code, for all labels; None where no arm has it any more

    @classmethod
    def of(cls, names: list[str | None], retired: frozenset[int], merged: Mapping[int, int] = {}) -> "Directory":
        positions = {name: position for position, name in enumerate(names) if name is not None}
        return cls(names, positions, retired, merged=merged)

    @property
    def arm_count(self) -> int:
        return len(self.positions) - len(self.retired)

    @cached_property
    def label_codes(self) -> dict[str, int]:
        return {text: code for code, text in enumerate(self.label_values) if text is not None}

    @cached_property
    def retired_positions(self) -> Ints:
        return np.sort(np.fromiter(self.retired, np.int64, len(self.retired)))

    def changed(self, **fields: Any) -> "Directory":
        return replace(self, **fields, revision=new_revision())

    def joined(self, names: list[str]) -> "Directory":
        joining = dict(zip(names, range(len(self.names), len(self.names) + len(names)), strict=True))
        return self.changed(names=[*self.names, *names], positions=self.positions | joining)

    def flagged(self, flag: str, values: Mapping[int, bool], step: int) -> "Directory":
        """With `retired` or `opted_out` set for some positions, from this step on."""
        before: frozenset[int] = getattr(self, flag)
        if not (flipped := {position for position, value in values.items() if value != (position in before)}):
            return self
        back = dict.fromkeys(flipped & before, step) if flag == "retired" else {}
        return self.changed(**{flag: before ^ flipped}, reinstated={**self.reinstated, **back})

    def with_label_values(self, texts: Iterable[str | None]) -> "Directory":
        news = [text for text in dict.fromkeys(texts) if text and text not in self.label_codes]
        return self.changed(label_values=[*self.label_values, *news]) if news else self

    def renamed(self, news: Mapping[int, str | None]) -> "Directory":
        return self.with_names([news.get(position, name) for position, name in enumerate(self.names)])

    def with_names(self, names: list[str | None]) -> "Directory":
        """The directory with these names. Nothing is kept of a position that has none."""
        positions = {name: position for position, name in enumerate(names) if name is not None}
        named = frozenset(positions.values())
        reinstated = {position: step for position, step in self.reinstated.items() if position in named}
        flags = {"retired": self.retired & named, "opted_out": self.opted_out & named}
        return self.changed(names=names, positions=positions, reinstated=reinstated, **flags)

    def first_flagged(self, before: "Directory") -> int:
        """The lowest position that is new, or flagged otherwise than before."""
        pairs = (self.retired, before.retired), (self.opted_out, before.opted_out)
        return min(
            [len(before.names), *(position for now, then in pairs if now is not then for position in now ^ then)]
        )

    def name_at(self, position: int) -> str | None:
        return self.names[self.merged.get(position, position)]

    def with_merged(self, position: int) -> list[int]:
        """The position, and those whose arms were merged into it."""
        return [position, *(gone for gone, kept in self.merged.items() if kept == position)]

    def named(self, positions: Ints) -> list[str]:
        names: list[Any] = list(map(self.names.__getitem__, positions.tolist()))
        return names if None not in names else [self.name_at(position) or "" for position in positions.tolist()]

    def active(self) -> Ints:
        """The positions of the arms that are neither retired nor erased."""
        positions = np.fromiter(self.positions.values(), np.int64, len(self.positions))
        return positions[~np.isin(positions, self.retired_positions)] if self.retired else positions
