"""A first look at a file: what each column holds, and a guess at the role that it plays."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import BaseModel

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Refusal
from nswhittle.service.files import limits
from nswhittle.service.files.headers import ROW, Wanted
from nswhittle.service.files.names import as_shown, folded, in_natural_order, meaning, number_in
from nswhittle.service.files.table import SUMMARY, TOTALS, Column, column_of
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.calendar.cells import times_in
from nswhittle.service.traces.cells.actions import names_found
from nswhittle.service.traces.cells.bands import proposed_bands
from nswhittle.service.traces.cells.flags import is_yes_or_no
from nswhittle.service.traces.cells.plain import cell_numbers, is_unseen, meanings
from nswhittle.service.traces.cells.states import NUMERAL, far_numbers, states_in
from nswhittle.service.traces.columns.guessing import ColumnPreview, Kind, guess_stems, guessed_roles, ticked_actions
from nswhittle.service.traces.columns.opening import filled_down, is_unit, open_table, replaced
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.vocabulary import Vocabulary

__all__ = ["ColumnPreview", "Preview", "preview", "table_cells"]

_FEW_STATES = 10  # a column with more different numbers is better banded
_FEW_WORDS = 10  # in a column that still is one of numbers


class Preview(BaseModel):
    rows: int
    columns: list[ColumnPreview]
    first_rows: list[list[str]]
    repeated_rows: int = 0  # that are the same as an earlier one in every cell
    has_column_for_each_period: bool  # then state and action are guessed as the start of their headers, and step is not
    actions: list[str] = []  # that a history names; none where its action is a plain yes or no
    guess: Reading  # the reading that was given, with guessed columns and bands


def preview(
    source: Path,
    reading: Reading,
    *,
    kind: Kind = "history",
    states: Sequence[str] = (),
    actions: Sequence[str] = (),
    usual: Mapping[str, str] = {},
    guess_header: bool = True,
) -> Preview:
    """Raises Invalid or TooLarge only if the file holds no table. A role with no likely column is left out.

    `states`, `actions` and the `usual` headers are those of the cohort that the file is for, if there is one yet.
    """
    cells = table_cells(source, reading)
    if guess_header and not (reading.no_header or reading.columns) and _lacks_header(cells):
        reading = reading.model_copy(update={"no_header": True})
        cells = table_cells(source, reading)
    read = {each.name: column_of(each, np.arange(cells.height)) for each in cells} if cells.height else {}
    columns = [_described(column, reading) for column in read.values()]
    guessed = dict(reading.columns)
    is_wide = kind == "history" and guess_stems(cells.columns, guessed)
    guessed = guessed_roles(
        [each for each in columns if each.header not in reading.unread],
        "wide" if is_wide else kind,
        guessed,
        Vocabulary(states, (), actions, usual=usual),
    )
    found = ticked_actions(guessed)
    if guessed.get("action") in read and not found:
        said = meanings([*reading.missing, *reading.no, *(word.partition("=")[0] for word in reading.yes)])
        meant = [word.partition("=")[2] for word in reading.yes if "=" in word]
        names = names_found(read[guessed["action"]], said)
        are_codes = all(number_in(name) is not None for name in names) and len(names) < 2  # such as 1 and 2
        found = list(dict.fromkeys([*names * (not are_codes), *meant]))[: limits.MAX_STATES]
    state = next((each for each in columns if each.header == guessed.get("state", guessed.get("outcome"))), None)
    bands = reading.bands or (state.bands if state and not states else None)
    return Preview(
        rows=cells.height,
        repeated_rows=cells.height - cells.n_unique() if cells.width else 0,
        columns=columns,
        first_rows=[[cell[:100] for cell in row] for row in pl.DataFrame(map(as_shown, cells.head(5))).rows()],
        has_column_for_each_period=is_wide,
        actions=found,
        guess=reading.model_copy(update={"columns": guessed, "bands": bands}),
    )


def table_cells(source: Path, reading: Reading) -> pl.DataFrame:
    """Without blank rows, repeats of the header, units, totals or notes."""
    everything = Wanted({}, keeps_others=True)
    kept = open_table(source, everything, reading.model_copy(update={"hidden_rows": "read"}), Vocabulary(), Remarks())
    if reading.where:  # whose own columns are to be shown too
        every_row = open_table(source, everything, reading.model_copy(update={"where": {}}), Vocabulary(), Remarks())
        kept.others = every_row.others.filter(pl.col(ROW).is_in(kept.others[ROW].implode()))
    cells = kept.others.filter(~pl.col(ROW).is_in(kept.hidden.tolist()) | (reading.hidden_rows != "skip"))
    if not (cells := cells.drop(ROW).fill_null("")).width:
        return cells
    tidy = (pl.nth(at).str.strip_chars(" \ufeff").str.replace_all(r"\s*[\r\n]\s*", " ") for at in range(cells.width))
    repeats = pl.sum_horizontal(cell == header for cell, header in zip(tidy, cells.columns, strict=True))
    cells = cells.filter(pl.any_horizontal(pl.all().str.contains(r"\S")) & (repeats < max(2, 0.7 * cells.width)))
    if cells.width > 2:
        written = pl.all().replace("", None)
        leading, count = pl.coalesce(written), pl.sum_horizontal(written.is_not_null())
        is_note = (leading.str.contains(SUMMARY) & (count < cells.width)) | (
            leading.str.contains(r"\pL:? \S+ ") & (count == 1)
        )
        cells = cells.filter(~is_note)
    for role, replacements in reading.read_as.items():
        header = reading.columns.get(role, reading.columns.get("outcome", role) if role == "state" else role)
        if header in cells.columns:
            cells = cells.with_columns(filled_down(replaced(cells[header], replacements))).drop_nulls()
    if cells.height < 3:
        return cells
    first, last = ([cell for cell in cells.row(row) if not is_unseen(cell)] for row in (0, -1))
    has_units = all(is_unit(cell) or cell.isalpha() for cell in first) and (not first or any(map(is_unit, first)))
    has_total = bool(last) and folded(last[0]).rstrip(":") in TOTALS
    return cells[int(has_units) : cells.height - has_total]


def _lacks_header(cells: pl.DataFrame) -> bool:
    """Whether at least half of the headers could be cells of their own columns."""

    def is_like_its_cells(column: pl.Series) -> bool:
        header = re.sub(r" \(\d+\)$", "", column.name)  # as one that repeats is marked
        shapes = pl.concat([pl.Series([header]), column.head(1000)]).str.replace_all(r"\d+", "0")
        return header in column or ("0" in shapes[0] and (shapes == shapes[0]).sum() > len(shapes) / 2 + 0.5)

    return bool(cells.height) and 2 * sum(map(is_like_its_cells, cells)) >= cells.width


def _described(column: Column, reading: Reading) -> ColumnPreview:
    distinct, counts = column.cells, np.bincount(column.codes)
    short = (distinct.str.len_chars() < 12).arg_true().to_list()[:5000]
    is_seen = ~np.isin(column.every, [code for code in short if is_unseen(distinct[code])])
    values = distinct.filter(pl.Series(is_seen))
    found = ColumnPreview(
        header=column.header,
        kind="text" if len(values) else "empty",
        distinct=len(values),
        values=in_natural_order(values.head(_FEW_STATES)),
        unseen=int(counts[~is_seen].sum()),
    )
    if 0 < len(values) <= limits.MAX_STATES:
        try:
            found.values = states_in(column, None, Reading(missing=reading.missing), Remarks())[0]
            found.distinct = len(found.values)
        except Refusal:
            found.kind = "empty"
    if found.kind == "empty" or is_yes_or_no(distinct):
        return found.model_copy(update={"kind": "empty" if found.kind == "empty" else "yes or no"})
    words = np.flatnonzero(is_seen & ~distinct.str.contains(NUMERAL).to_numpy())
    if len(words) <= _FEW_WORDS and 2 * len(words) < len(values) and (numbers := _as_numbers(column, words, reading)):
        return found.model_copy(update=numbers)
    sample = values.head(200)
    try:
        times = times_in(column_of(sample, np.arange(len(sample))), None)
        found.kind = "text" if times.kind == "number" else "dates"
    except Refusal as refusal:
        found.kind = "dates" if "allowed" in refusal.facts else "text"  # dates that could be read in two ways
    return found


def _as_numbers(column: Column, words: Ints, reading: Reading) -> dict[str, object] | None:
    """The fields that describe a column of numbers."""
    missing = meanings(reading.missing)
    try:
        numbers = cell_numbers(column, missing, words)
    except Refusal:
        return None
    if not len(known := np.unique(numbers[~np.isnan(numbers)])):
        return None
    is_banded = len(known) > (2 if column.cells.str.contains("%", literal=True).any() else _FEW_STATES)
    far = far_numbers(known, is_banded=is_banded)
    usual = ~np.isnan(numbers) & ~np.isin(numbers, far)
    return {
        "kind": "numbers",
        "lowest": float(known[0]),
        "highest": float(known[-1]),
        "missing": [f"{number:.15g}" for number in far],
        "odd": [cell for cell in column.texts(words) if meaning(cell) not in missing],
        "bands": proposed_bands(numbers[usual], np.bincount(column.codes)[usual]) if is_banded else None,
    }
