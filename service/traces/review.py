"""A reading tried before anything is stored: what came of it, and each fault or doubt once."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import chain
from typing import Any, Generic, TypeVar

from nswhittle.service.errors import Invalid, Refusal, TooLarge
from nswhittle.service.files.faults import MOST_LISTED
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Remark

Result = TypeVar("Result")

_PLACE_IN_JSON = re.compile(r"^(observations|corrections|arms|force_in|force_out)(\[\d+\])?[\w.]*( \(arm .*?\))?: ")


@dataclass(frozen=True)
class Attempt(Generic[Result]):
    result: Result | None  # None if there is a fault
    remarks: list[Remark]  # the faults, or else the doubts that are still open
    reading: Reading  # with which the file goes through, once no remark is left


def reviewed(
    attempt: Callable[[Reading], Result], reading: Reading, overruled: Collection[str] = ()
) -> Attempt[Result]:
    """`attempt` must store nothing. `overruled` are the keys of the doubts that the sender has seen and set aside."""
    doubts: list[Remark] = []
    tried = reading = reading.model_copy(update={"is_attended": True})
    while True:
        try:
            result = attempt(tried)
        except (Invalid, TooLarge) as refusal:
            if "doubts" not in refusal.facts or tried.accept:
                return Attempt(None, [*remarks_of(refusal), *doubts], reading)
            doubts = [doubt for doubt in remarks_of(refusal) if doubt.key not in overruled]
            tried = reading.model_copy(update={"accept": True})
        else:
            return Attempt(result, doubts, reading if doubts else tried)


def remarks_of(refusal: Refusal) -> list[Remark]:
    """Any refusal as remarks, of which like ones are one."""
    facts: dict[str, Any] = refusal.facts
    alike: dict[str, list[Remark]] = {}
    for remark in map(Remark.model_validate, facts.get("faults") or facts.get("doubts") or ()):
        alike.setdefault(remark.key, []).append(remark)
    return [*map(_as_one, alike.values())] or [Remark(code="other", message=_PLACE_IN_JSON.sub("", str(refusal)))]


def _as_one(alike: list[Remark]) -> Remark:
    first, *others = alike
    more = {
        "message": first.message + f" (and {len(others):,} more like it)" * bool(others),
        "cells": list(dict.fromkeys(chain(*(each.cells for each in alike))))[:MOST_LISTED],
        "rows": sorted({row for each in alike for row in each.rows})[:MOST_LISTED],
        "count": sum(each.count for each in alike),
    }
    return first.model_copy(update=more)
