"""A first look at a file: what each column holds, and a guess at the role that it plays."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import BaseModel

from nswhittle.service.errors import Refusal
from nswhittle.service.files import limits
from nswhittle.service.files.headers import ROW, Wanted, header_key
from nswhittle.service.files.names import in_natural_order
from nswhittle.service.files.table import Column
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces import roles
from nswhittle.service.traces.bands import proposed_bands
from nswhittle.service.traces.cells import cell_numbers, error_codes, is_unseen, is_yes_or_no, meanings
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.opening import open_table
from nswhittle.service.traces.shapes import suggests_outcome
from nswhittle.service.traces.states import far_numbers, states_in
from nswhittle.service.traces.times import times_in

_FEW_STATES = 10  # a column with more different numbers is better banded
# For each role, the words that its header may hold, the surest first.
_WORDS = {
    "arm": [
        "(record|case|patient|participant|subject|user|client|person|unit) ?(id|index|no|number)?$",
        r"\bid\b|orgunit|organisation unit",
        r"name|serial|facility|asset",
    ],
    "step": [
        r"repeat instance|event name",
        r"\b(t|week|period|round|wave|month|day|year|start)\b|decision index",
        "date|time|visit",
    ],
    "probability": [r"\bprob|propensity"],
    "eligible": [r"(?<!in)(?<!not )eligib|\bavail"],
    "action": [r"action|activat|treat|call|contact|\bsen[dt]\b|visited|repair|replace|interven|prompt", ""],
    "stop": [r"\b(stop|end|until)\b"],
    "group": [r"\b(group|region|district|site|ward|clinic|team)\b"],
    "state": [r"stat(e|us)|condition|outcome|result|quality|score|rating|level|adher|engag", ""],
}


class ColumnPreview(BaseModel):
    header: str
    kind: str  # empty, yes or no, numbers, dates or text
    distinct: int  # different values, without those that mean "not seen"
    values: list[str]  # all of them, as they would be named as states; the first few if there are too many for that
    unseen: int  # rows without a value
    lowest: float | None = None
    highest: float | None = None
    bands: dict[str, float] | None = None  # that would suit it, if it has many different numbers
    missing: list[str] = []  # numbers that look like codes for "not seen"


class Preview(BaseModel):
    rows: int
    columns: list[ColumnPreview]
    first_rows: list[list[str]]
    has_column_for_each_period: bool  # then state and action are guessed as the start of their headers, and step is not
    guess: Reading  # the reading that was given, with guessed columns and bands


def preview(source: Path, reading: Reading, *, is_history: bool = True) -> Preview:
    """Raises Invalid or TooLarge only if the file holds no table. A role with no likely column is left out."""
    cells = open_table(source, Wanted({}, keeps_others=True), reading, None).others.drop(ROW).fill_null("")
    cells = cells.filter(pl.any_horizontal(pl.all().str.contains(r"\S"))) if cells.width else cells
    columns = [_described(column, reading) for column in cells] if cells.height else []
    guessed = dict(reading.columns)
    is_wide = is_history and _guess_stems(cells.columns, guessed)
    by_role = roles.HISTORY + roles.HISTORY_EXTRAS[:-1] if is_history else roles.SHEET + roles.SHEET_EXTRAS
    guessed |= dict(_guesses(columns, [role for role in by_role if not is_wide or role in ("arm", "group")], guessed))
    if is_history and "state" in guessed.keys() - reading.columns.keys() and suggests_outcome(guessed["state"]):
        guessed["outcome"] = guessed.pop("state")
    state = next((each for each in columns if each.header == guessed.get("state", guessed.get("outcome"))), None)
    bands = reading.bands or (state.bands if state else None)
    return Preview(
        rows=cells.height,
        columns=columns,
        first_rows=[[cell[:100] for cell in row] for row in cells.head(5).rows()],
        has_column_for_each_period=is_wide,
        guess=reading.model_copy(update={"columns": guessed, "bands": bands}),
    )


def _described(cells: pl.Series, reading: Reading) -> ColumnPreview:
    distinct, codes = cells.unique().sort(), (cells.rank("dense") - 1).to_numpy()
    column = Column("state", distinct, codes, np.arange(len(cells)), False)
    counts, short = np.bincount(codes), distinct.str.len_chars() < 12
    unseen = [code for code in short.arg_true().to_numpy().tolist()[:5000] if is_unseen(distinct[code])]
    values = distinct.filter(pl.Series(~np.isin(np.arange(len(distinct)), unseen)))
    found = ColumnPreview(
        header=cells.name,
        kind="text" if len(values) else "empty",
        distinct=len(values),
        values=in_natural_order(values.head(_FEW_STATES)),
        unseen=int(counts[unseen].sum()),
    )
    if 0 < len(values) <= limits.MAX_STATES:
        try:
            found.values = states_in(column, None, Reading(missing=reading.missing), Remarks())[0]
            found.distinct = len(found.values)
        except Refusal:
            found.kind = "empty"
    if found.kind == "empty" or is_yes_or_no(distinct):
        return found.model_copy(update={"kind": "empty" if found.kind == "empty" else "yes or no"})
    if values.head(50).str.contains(r"^\s*[-+]?[0-9.,]+([eE][-+]?[0-9]+)?\s*$").mean() > 0.5:  # type: ignore[operator]
        try:
            numbers = cell_numbers(column, meanings(reading.missing), error_codes(column))
        except Refusal:
            numbers = np.full(len(distinct), np.nan)
        if len(known := np.unique(numbers[~np.isnan(numbers)])):
            far = far_numbers(known, is_banded=len(known) > _FEW_STATES)
            usual = ~np.isnan(numbers) & ~np.isin(numbers, far)
            found.kind, found.lowest, found.highest = "numbers", float(known[0]), float(known[-1])
            found.missing = [f"{number:.15g}" for number in far]
            found.bands = proposed_bands(numbers[usual], counts[usual]) if len(known) > _FEW_STATES else None
            return found
    sample = values.head(200)
    try:
        times = times_in(Column("step", sample, np.arange(len(sample)), np.arange(len(sample)), False), None)
        found.kind = "text" if times.kind == "number" else "dates"
    except Refusal as refusal:
        found.kind = "dates" if "allowed" in refusal.facts else "text"  # dates that could be read in two ways
    return found


def _guess_stems(headers: Sequence[str], guessed: dict[str, str]) -> bool:
    """Whether two sets of headers count periods, as status_1, called_1, status_2 and called_2 do."""
    stems = [found[1] for header in headers if (found := re.fullmatch(r"([^\W\d_].*?)[\W_]*[0-9][0-9\W_]*", header))]
    repeated = [stem for stem in dict.fromkeys(stems) if stems.count(stem) > 1 and not stem.startswith("feature")]
    actions = [stem for stem in repeated if re.search(_WORDS["action"][0], stem.lower())]
    if not actions or len(repeated) < 2 or "step" in guessed or "step" in map(header_key, headers):
        return False
    others = [stem for stem in repeated if stem != actions[0]]
    guessed.setdefault("action", actions[0])
    guessed.setdefault(
        "state", next((stem for stem in others if re.search(_WORDS["state"][0], stem.lower())), others[0])
    )
    return True


def _guesses(columns: list[ColumnPreview], wanted: Sequence[str], given: dict[str, str]) -> Iterator[tuple[str, str]]:
    free = [column for column in columns if column.kind != "empty" and column.header not in given.values()]
    unfilled = [role for role in wanted if role not in given and not (role == "state" and "outcome" in given)]
    tries = [(role, f"^{role.replace('_', ' ')}$") for role in unfilled]
    for role, patterns in _WORDS.items():
        tries += [("was_activated" if role == "action" and role not in wanted else role, each) for each in patterns]
    for role, pattern in [*tries, ("arm", "")]:
        if (
            role in unfilled
            and (pattern or role != "was_activated")
            and (role != "step" or "action" in wanted or pattern[0] == "^")
        ):
            words = {each.header: " ".join(re.findall(r"[^\W_]+", each.header.lower())) for each in free}
            fitting = (each for each in free if re.search(pattern, words[each.header]) and _could_be(each, role))
            if column := next(fitting, None):
                free.remove(column)
                unfilled.remove(role)
                yield role, column.header


def _could_be(column: ColumnPreview, role: str) -> bool:
    if role in ("action", "was_activated", "eligible"):
        return column.kind == "yes or no"
    if role == "probability":
        return column.kind == "numbers" and 0 <= (column.lowest or 0) <= (column.highest or 0) <= 1
    if role in ("step", "stop"):
        return column.kind in ("numbers", "dates", "yes or no") or any(
            re.search("[0-9]", each) for each in column.values
        )
    if role == "state":
        return column.kind == "numbers" or (column.kind != "dates" and column.distinct <= limits.MAX_STATES)
    return column.kind != "dates"
