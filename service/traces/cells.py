"""What the cells of a column mean: names, states, yes or no, and numbers."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from nswhittle.core.arrays import UNSEEN, Floats, Ints
from nswhittle.service.files.names import (
    MISSING,
    folded,
    in_natural_order,
    meaning,
    number_in,
    position_of,
    refuse_repeats,
    unescaped,
)
from nswhittle.service.files.table import Column, check_arms, check_states
from nswhittle.service.quoting import listed

EMPTY = -1
_YES_OR_NO: dict[str | float, int] = {
    **dict.fromkeys([1.0, "yes", "y", "true", "t", "x", "✓", "✔", "activate", "activated", "active"], 1),
    **dict.fromkeys(["ja", "oui", "sí", "si", "sim", "wahr", "vrai", "verdadero", "vero"], 1),
    **dict.fromkeys([0.0, "no", "n", "false", "f", "rest", "rested", "passive"], 0),
    **dict.fromkeys(["nein", "nee", "non", "não", "falsch", "faux", "falso"], 0),
    **dict.fromkeys(MISSING, EMPTY),
}
_WITH_POINT = re.compile(r"[+-]?(\d{1,3}([, ']\d{3})+|\d*)(\.\d*)?(e[+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?(\d{1,3}([. ']\d{3})+|\d*)(,\d*)?(e[+-]?\d+)?")


def _names(column: Column) -> pl.Series:
    return column.cells if column.verbatim else unescaped(column.cells)


def names_in(column: Column) -> tuple[list[str], Ints]:
    """The different names, sorted, and each row's position among them or EMPTY."""
    return _ranked(_names(column), column.codes)


def _ranked(names: pl.Series, codes: Ints) -> tuple[list[str], Ints]:
    names = names.replace("", None)
    positions = (names.rank("dense").cast(pl.Int32) - 1).fill_null(EMPTY).to_numpy()
    return names.drop_nulls().unique().sort().to_list(), positions[codes]


def arms_in(column: Column) -> tuple[list[str], Ints]:
    cells = _names(column)
    check_arms(cells.n_unique())
    names, arms = _ranked(cells, column.codes)
    if arms.min() == EMPTY:
        raise column.refusal(int(column.codes[arms.argmin()]), "is empty; name the arm, or delete the row")
    return names, arms


def states_in(column: Column, allowed: Sequence[str] | None) -> tuple[list[str], Ints]:
    """The states in order, and each row's position among them or UNSEEN."""
    cells = _names(column).to_list()
    names = _states_found(cells) if allowed is None else list(allowed)
    check_states(len(names))
    refuse_repeats(names, "state")
    positions = np.full(len(cells), UNSEEN, np.int16)
    unknown: list[int] = []
    for code, cell in enumerate(cells):
        raw = column.cells[code]
        position = position_of(raw if raw in names and cell not in names else cell, names)
        if position is not None:
            positions[code] = position
        elif folded(cell) not in MISSING:
            unknown.append(code)
    if unknown:
        raise column.refusal(unknown, f"is not one of the states: {listed(names, len(names))}")
    if not names:
        raise column.refusal(0, "holds no state, and no other row has one")
    return names, positions[column.codes]


def _states_found(cells: Sequence[str]) -> list[str]:
    """One name for each meaning. Of several spellings the plainest wins, whatever the order of the rows."""
    names: dict[str | float, str] = {}
    for cell in sorted(cells, key=lambda cell: (len(cell), sum(map(str.isupper, cell)), cell)):
        if folded(cell) not in MISSING:
            number = number_in(cell)
            is_respelled = number is not None and re.search("[.,eE]", cell)
            names.setdefault(meaning(cell), f"{number:.15g}" if is_respelled else cell.strip())
    return in_natural_order(names.values())


def flags_in(column: Column) -> Ints:
    """1, 0 or EMPTY for each row."""
    flags = np.empty(len(column.cells), np.int8)
    # Codes follow the rows closely, so a column of something else is refused without reading all of it.
    unknown: list[int] = []
    for code, cell in enumerate(column.tidy()):
        if (flag := _YES_OR_NO.get(meaning(cell))) is not None:
            flags[code] = flag
        elif len(unknown) < 1000:
            unknown.append(code)
        else:
            break
    if unknown:
        raise column.refusal(unknown, "is neither yes nor no; write 1 or 0, yes or no, true or false")
    return flags[column.codes]


def numbers_in(column: Column) -> Floats:
    """A number or NaN for each row. The whole column has one decimal mark, a point or a comma."""
    cells = column.tidy()
    numbers = cells.cast(pl.Float64, strict=False).to_numpy().copy()
    odd = {code: folded(cells[code]).replace("−", "-") for code in np.flatnonzero(~np.isfinite(numbers)).tolist()}
    commas = [code for code, text in odd.items() if "," in text]
    has_decimal_comma = any(not _WITH_POINT.fullmatch(odd[code]) or odd[code].startswith("0,") for code in commas)
    if has_decimal_comma:
        odd |= {code: cells[code] for code in cells.str.contains(".", literal=True).arg_true() if code not in odd}
    elif commas and not cells.str.contains(r"\.|,.*,").any():
        raise column.refusal(commas, "may have a decimal comma or a thousands comma; write it as 1.234 or as 1234")
    for code, text in odd.items():
        numbers[code] = np.nan if text in MISSING else _number(text, has_decimal_comma)
    if len(unknown := np.flatnonzero(np.isinf(numbers))):
        mark = "comma, as in other rows" if has_decimal_comma else "point"
        raise column.refusal(unknown, f"is not a finite number; write digits with a decimal {mark}, or nothing")
    return numbers[column.codes]


def _number(text: str, has_decimal_comma: bool) -> float:
    """Infinite if the text is not a number."""
    if text in _YES_OR_NO:
        return _YES_OR_NO[text]
    if not (_WITH_COMMA if has_decimal_comma else _WITH_POINT).fullmatch(text):
        return np.inf
    try:
        return float(re.sub("[. ']" if has_decimal_comma else "[, ']", "", text).replace(",", "."))
    except ValueError:
        return np.inf
