"""One step's spreadsheet as the columns that the API takes."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.limits import MAX_BYTES
from nswhittle.service.files.opening import FileReader
from nswhittle.service.files.table import Column, Table
from nswhittle.service.quoting import quoted
from nswhittle.service.traces.cells import arms_in, flags_in, names_in, numbers_in, states_in

_FLAGS = ("was_activated", "eligible")


def read_observations(
    source: Path,
    *,
    states: Sequence[str],
    features: Sequence[str] = (),
    columns: Mapping[str, str] = {},
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> dict[str, Any]:
    """Lists in the file's order, with None for an empty cell. Raises Invalid or TooLarge.

    "arm" and "state" are always there; "was_activated", "eligible", "group" and "features" (a list for each
    feature's name) when the file has them.
    """
    wanted = Wanted.of(("arm", "state"), (*_FLAGS, "group"), features, columns)
    table = FileReader(wanted, states, encoding, sheet, max_bytes).read(Path(source))
    arm_names, arms = arms_in(table["arm"])
    if len(arm_names) < len(arms):
        raise _listed_twice(table["arm"], arms)
    found: dict[str, Any] = {"arm": _named(arm_names, arms), "state": _named(*states_in(table["state"], states))}
    for role in _FLAGS:
        if role in table:
            found[role] = _named([False, True], flags_in(table[role]))
    if "group" in table:
        found["group"] = _named(*names_in(table["group"]))
    if table.keys() & wanted.features.keys():
        found["features"] = {name: _feature(table, wanted, role) for role, name in wanted.features.items()}
    return found


def _named(names: Sequence[object], positions: Ints) -> list[Any]:
    return [names[position] if position >= 0 else None for position in positions.tolist()]


def _feature(table: Table, wanted: Wanted, role: str) -> list[float | None]:
    if role not in table:
        raise Invalid(
            f"the file has some of the features, but no column {quoted(wanted.headers[role])}. "
            + wanted.how_to_name(role)
        )
    return [None if math.isnan(number) else number for number in numbers_in(table[role]).tolist()]


def _listed_twice(column: Column, arms: Ints) -> Invalid:
    first_of_arm = np.unique(arms, return_index=True)[1][arms]
    second = int((first_of_arm != np.arange(len(arms))).argmax())
    return Invalid(
        f"rows {column.rows[first_of_arm[second]]} and {column.rows[second]}: arm {column.cell(second)} is listed "
        "twice; a step takes one row for each arm",
        row=int(column.rows[second]),
    )
