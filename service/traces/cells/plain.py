"""What the cells of a column mean: names and numbers. A blank means the same in every kind of file."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.service.errors import TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.amounts import MONEY, amounts_in
from nswhittle.service.files.faults import as_meaning, read_as
from nswhittle.service.files.grids import UNCOMPUTED
from nswhittle.service.files.names import folded, meaning, unescaped
from nswhittle.service.files.table import Codes, Column
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.remarks import Choice
from nswhittle.service.traces.doubts import Remarks

EMPTY = -1
ABOVE = "(as above)"  # in `Reading.read_as`
# Written by R, pandas, SQL clients and CommCare for an empty cell.
BLANKS = frozenset({"", ".", "na", "n/a", "<na>", "nan", "null", "\\n", "-", "--", "---", "–", "—"})
# Written by people who do not know, and by a spreadsheet's failed look-up.
UNKNOWNS = frozenset({"?", "??", "???", "unknown", "unk", "not known", "don't know", "missing", "not seen", "#n/a"})

_ERROR_CELL = (
    r"(?i)^\s*(#¡?¿?(ref|value|div/0|name|num|null|spill|calc|error|formula|bezug|wert|zahl|valeur|nom|nombre|valor)[!?]"
    r"|#(n/a|nv|n/d)|err:[0-9]{3})\s*$"
)
TICK_MARKS = frozenset({"x", "✓", "✔", "✔️", "☑", "☑️", "✅", "checked"})
YES_OR_NO: dict[str | float, int] = {
    **dict.fromkeys([1.0, "yes", "y", "true", "t", *TICK_MARKS, "activate", "activated", "active"], 1),
    **dict.fromkeys(["ja", "oui", "sí", "si", "sì", "sim", "tak", "да", "はい", "是", "예"], 1),
    **dict.fromkeys(["given", "granted", "consented"], 1),
    **dict.fromkeys(["wahr", "vrai", "verdadero", "vero"], 1),
    **dict.fromkeys(
        [0.0, "no", "n", "false", "f", "☐", "❌", "unchecked", "rest", "rested", "passive", "not given"], 0
    ),
    **dict.fromkeys(["nein", "nee", "nej", "non", "não", "nie", "нет", "いいえ", "否", "아니요"], 0),
    **dict.fromkeys(["falsch", "faux", "falso"], 0),
}
_WITH_POINT = re.compile(r"[+-]?(\d{1,3}([, ']\d{3})+|\d*)(\.\d*)?(e[+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?(\d{1,3}([. ']\d{3})+|\d*)(,\d*)?(e[+-]?\d+)?")


def meanings(texts: Iterable[str]) -> frozenset[str | float]:
    """A number also stands for itself with a percent sign."""
    found = frozenset(map(meaning, texts))
    return found | {f"{each:g}{sign}" for each in found if not isinstance(each, str) for sign in ("%", " %")}


def is_unseen(text: str) -> bool:
    return folded(text) in BLANKS or folded(text) in UNKNOWNS


def as_unseen(column: Column, codes: Ints) -> list[Choice]:
    """The setting that makes these cells mean "not seen", if they are few."""
    cells = column.texts(codes)
    return [as_meaning("missing", cells, "not seen")] * (len(cells) <= 5 and "," not in "".join(cells))


def as_left_out(column: Column, codes: Codes) -> list[Choice]:
    """The answer that leaves out the rows with these cells, if the cells are the file's own."""
    cells = column.texts(codes)
    label = f"Leave out the rows that say {listed([*map(quoted, cells)], 5)}"
    label = "Leave out the rows in which it is empty" if cells == [""] else label
    return [read_as(column.role, dict.fromkeys(cells), label)] * (not column.verbatim)


def as_above(column: Column, codes: Codes) -> list[Choice]:
    """The answer that fills these cells from the nearest row above."""
    cells = dict.fromkeys(column.texts(codes), ABOVE)
    return [read_as(column.role, cells, "Read each such cell as the one above it")] * (not column.verbatim)


def cell_names(column: Column) -> pl.Series:
    return column.cells if column.verbatim else unescaped(column.cells)


def error_codes(column: Column) -> Ints:
    """The cells that hold a spreadsheet's error, such as #REF!."""
    return column.cells.str.contains(_ERROR_CELL).arg_true().to_numpy()


def remark_on_errors(column: Column, codes: Ints, remarks: Remarks, is_doubt: bool) -> None:
    """Each is then read as not known. A formula that was never computed is always a doubt."""
    if not len(codes):
        return
    if len(uncomputed := codes[(column.cells.gather(codes) == UNCOMPUTED).to_numpy()]):
        complaint = "is a formula that was never computed; open the file in a spreadsheet, and save it again"
        remarks.doubt_cells("error_cell", column, uncomputed, complaint)
    elif is_doubt:
        remarks.doubt_cells("error_cell", column, codes, "is an error; mend the formula, or type the value")
    else:
        remarks.warnings.append(column.remark("error_cell", codes, "is an error, and was read as not known").message)


def groups_in(column: Column, remarks: Remarks) -> tuple[list[str], Ints]:
    """The different names, sorted, and each row's position among them or EMPTY."""
    errors = error_codes(column)
    remark_on_errors(column, errors, remarks, is_doubt=False)
    return ranked(cell_names(column).clone().scatter(errors, "").replace("---", ""), column.codes)


def ranked(names: pl.Series, codes: Ints) -> tuple[list[str], Ints]:
    names = names.replace("", None)
    positions = (names.rank("dense").cast(pl.Int32) - 1).fill_null(EMPTY).to_numpy()
    return names.drop_nulls().unique().sort().to_list(), positions[codes]


def named(names: Sequence[object], positions: Ints) -> list[Any]:
    return [names[position] if position >= 0 else None for position in positions.tolist()]


def too_many_arms() -> TooLarge:
    message = f"the table has more than {limits.MAX_ARMS:,} different arms; split it by arm"
    return TooLarge(message, limit=limits.MAX_ARMS)


def arms_in(column: Column, remarks: Remarks) -> tuple[list[str], Ints]:
    cells = cell_names(column)
    if cells.n_unique() > limits.MAX_ARMS:
        raise too_many_arms()
    names, arms = ranked(cells, column.codes)
    if arms.min() == EMPTY:
        empty = (cells == "").arg_true().to_numpy()
        ways = *as_left_out(column, empty), *as_above(column, empty)
        raise column.refusal("empty_cell", empty, "is empty; name the arm, or delete the row", *ways)
    if column.letter and len(errors := error_codes(column)):
        raise column.refusal(
            "error_cell", errors, "is an error or a formula without a value; name the arm, or delete the row"
        )
    remark_on_errors(column, error_codes(column), remarks, is_doubt=True)
    return names, arms


def numbers_in(column: Column, missing: Collection[str | float], remarks: Remarks) -> Floats:
    """A number or NaN for each row. A code for "not seen" that is 0 or 1 is meant for the states alone."""
    errors = error_codes(column)
    remark_on_errors(column, errors, remarks, is_doubt=False)
    return cell_numbers(column, set(missing) - {0, 1}, errors)[column.codes]


def cell_numbers(column: Column, missing: Collection[str | float], skipped: Ints) -> Floats:
    """A number or NaN for each different cell. The whole column has one decimal mark, a point or a comma."""
    cells = column.tidy().scatter(skipped, "").str.replace(r"(\d) ?%$", "$1")
    numbers = cells.cast(pl.Float64, strict=False).to_numpy().copy()
    words = np.flatnonzero(~np.isfinite(numbers))
    if len(sums := words[cells.gather(words).str.normalize("NFKC").str.contains(MONEY).to_numpy()]):
        numbers[sums] = np.nan_to_num(amounts_in(cells.gather(sums).to_list())[0], nan=np.inf, posinf=np.inf)
        cells, words = cells.scatter(sums, ""), np.setdiff1d(words, sums)
    odd = {code: folded(cells[code]).replace("−", "-") for code in words.tolist()}
    commas = [code for code, text in odd.items() if "," in text]
    has_decimal_comma = any(not _WITH_POINT.fullmatch(odd[code]) or odd[code].startswith("0,") for code in commas)
    if has_decimal_comma:
        odd |= {code: cells[code] for code in cells.str.contains(".", literal=True).arg_true() if code not in odd}
    elif commas and not cells.str.contains(r"\.|,.*,").any():
        complaint = "may have a decimal comma or a thousands comma; write it as 1.234 or as 1234"
        raise column.refusal("not_a_number", commas, complaint)
    for code, text in odd.items():
        numbers[code] = np.nan if is_unseen(text) or meaning(text) in missing else _number(text, has_decimal_comma)
    if len(unknown := np.flatnonzero(np.isinf(numbers))):
        mark = "comma, as in other rows" if has_decimal_comma else "point"
        complaint = f"is not a finite number; write digits with a decimal {mark}, or nothing"
        raise column.refusal("not_a_number", unknown, complaint, *as_unseen(column, unknown))
    numbers[np.isin(numbers, [code for code in missing if not isinstance(code, str)])] = np.nan
    shares = _shares_among_percentages(column, numbers)
    numbers[shares] = np.round(100 * numbers[shares], 10)
    return numbers


def _shares_among_percentages(column: Column, numbers: Floats) -> Bools:
    """[code]: cells such as 0.85 among others such as 85%, as a spreadsheet saves those that lost their format."""
    is_signed = column.cells.str.contains("%", literal=True).to_numpy() & ~np.isnan(numbers)
    is_bare: Bools = ~is_signed & ~np.isnan(numbers)
    is_small: Bools = is_bare & (abs(numbers) <= 1)
    are_most = 2 * is_small[column.codes].sum() > is_bare[column.codes].sum()  # a stray 999 changes nothing
    are_shares = is_signed.any() and are_most and (numbers[is_small] % 1).any() and np.median(numbers[is_signed]) > 5
    return is_small & bool(are_shares)


def _number(text: str, has_decimal_comma: bool) -> float:
    """Infinite if the text is not a number."""
    if text in YES_OR_NO:
        return YES_OR_NO[text]
    if not (_WITH_COMMA if has_decimal_comma else _WITH_POINT).fullmatch(text):
        return np.inf
    try:
        return float(re.sub("[. ']" if has_decimal_comma else "[, ']", "", text).replace(",", "."))
    except ValueError:
        return np.inf
