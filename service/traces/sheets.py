"""One step's spreadsheet as the columns that the API takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.headers import ROW, Wanted
from nswhittle.service.files.names import folded, unescaped
from nswhittle.service.files.table import TOTALS, Column, Table
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces import roles
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.opening import open_table
from nswhittle.service.traces.panel import refuse_conflicts, repeats
from nswhittle.service.traces.values import meanings_of

_SUMMARIES = TOTALS | {"mean", "average"}


@dataclass(frozen=True)
class Sheet:
    """Each list has a value for each arm, in the file's order."""

    observations: dict[str, Any]  # None for an empty cell
    rows: list[int]
    others: pl.DataFrame  # the columns that a call sheet passes on
    step: Column | None
    receipt: Receipt
    remarks: Remarks  # not yet settled, since the cohort may add to them


def read_sheet(
    source: Path,
    reading: Reading,
    *,
    states: Sequence[str],
    features: Sequence[str] = (),
    usual: Mapping[str, str] = {},
) -> Sheet:
    """Raises Invalid or TooLarge. `usual` are the headers that the cohort remembers."""
    wanted = replace(roles.wanted_columns(roles.SHEET, roles.SHEET_EXTRAS, features, reading, usual), keeps_others=True)
    table, remarks = open_table(source, wanted, reading, states), Remarks()
    _check_features(table, wanted)
    roles.check_ignored(table, wanted, remarks, usual)
    found = meanings_of(table, wanted, reading, states, remarks)
    if reading.bands and folded(last := found.arm_names[found.arms[-1]]).rstrip(":") in _SUMMARIES:
        row = int(table.rows[-1])  # its sum would pass for a measurement
        remarks.doubt("arm", f"row {row}: {quoted(last)} looks like a summary and not an arm; delete the row", row)
    receipt = Receipt(columns=roles.used_headers(table, wanted), ignored_columns=table.ignored, rows=len(table.rows))
    step, kept = table.pop("step", None), np.arange(len(table.rows))
    if len(found.arm_names) < len(found.arms):
        pairs = repeats(found.arms, np.argsort(found.arms, kind="stable"))
        refuse_conflicts(table, pairs, found.values, "a step takes one row for each arm")
        kept = np.delete(kept, pairs[1])
    found = found.only(kept)
    names: dict[str, Sequence[object]] = {"state": states, "previous_state": states, "group": found.group_names}
    observations: dict[str, Any] = {"arm": named(found.arm_names, found.arms)}
    for role, values in found.values.items():
        if role in wanted.features:
            numbers = [None if math.isnan(number) else number for number in values.tolist()]
            observations.setdefault("features", {})[wanted.features[role]] = numbers
        else:
            observations[role] = named(names.get(role, [False, True]), values)
    passed = [role for role in table if role in ("group", *wanted.features) or (role == "state" and reading.bands)]
    return Sheet(observations, table.rows[kept].tolist(), _others(table, passed, kept), step, receipt, remarks)


def named(names: Sequence[object], positions: Ints) -> list[Any]:
    return [names[position] if position >= 0 else None for position in positions.tolist()]


def _check_features(table: Table, wanted: Wanted) -> None:
    lacking = [role for role in wanted.features if role not in table]
    if 0 < len(lacking) < len(wanted.features):
        raise Invalid(
            f"the file has some of the features, but no column {quoted(wanted.usual_header(lacking[0]))}. "
            + wanted.how_to_name(lacking[0])
        )


def _others(table: Table, passed: Sequence[str], kept: Ints) -> pl.DataFrame:
    rows = pl.DataFrame({ROW: table.rows[kept]}).cast(table.others[ROW].dtype)
    frame = rows.join(table.others, ROW, "left", maintain_order="left").with_columns(
        *{
            table.headers[role]: table[role].cells.gather(table[role].codes[kept]).alias(table.headers[role])
            for role in passed
        }.values()
    )
    # A workbook's dates come with a time of day.
    tidied = [unescaped(cells.cast(pl.String)).str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1") for cells in frame]
    return pl.DataFrame(
        [cells.replace("", None).alias(name) for cells, name in zip(tidied, frame.columns, strict=True)]
    )
