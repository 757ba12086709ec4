"""What the cells of a column mean: names, yes or no, and numbers. A blank means the same in every kind of file."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.grids import UNCOMPUTED
from nswhittle.service.files.names import folded, meaning, unescaped
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import counted
from nswhittle.service.traces.doubts import Remarks

EMPTY = -1
# Written by R, pandas, SQL clients and CommCare for an empty cell.
BLANKS = frozenset({"", ".", "na", "n/a", "<na>", "nan", "null", "\\n", "-", "--", "---", "–", "—"})
# Written by people who do not know, and by a spreadsheet's failed look-up.
UNKNOWNS = frozenset({"?", "??", "???", "unknown", "unk", "not known", "don't know", "missing", "not seen", "#n/a"})

_BLANK, _UNKNOWN, _ERROR = -1, -2, -3
_ERROR_CELL = (
    r"(?i)^\s*(#¡?¿?(ref|value|div/0|name|num|null|spill|calc|error|formula|bezug|wert|zahl|valeur|nom|nombre|valor)[!?]"
    r"|#(n/a|nv|n/d)|err:[0-9]{3})\s*$"
)
_YES_OR_NO: dict[str | float, int] = {
    **dict.fromkeys([1.0, "yes", "y", "true", "t", "x", "✓", "✔", "☑", "activate", "activated", "active"], 1),
    **dict.fromkeys(["checked", "ja", "oui", "sí", "si", "sim", "wahr", "vrai", "verdadero", "vero"], 1),
    **dict.fromkeys([0.0, "no", "n", "false", "f", "☐", "rest", "rested", "passive"], 0),
    **dict.fromkeys(["unchecked", "nein", "nee", "non", "não", "falsch", "faux", "falso"], 0),
}
_FLAGS = dict.fromkeys(BLANKS, _BLANK) | dict.fromkeys(UNKNOWNS, _UNKNOWN) | _YES_OR_NO
_WITH_POINT = re.compile(r"[+-]?(\d{1,3}([, ']\d{3})+|\d*)(\.\d*)?(e[+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?(\d{1,3}([. ']\d{3})+|\d*)(,\d*)?(e[+-]?\d+)?")
_FEW_BLANKS = 5


def meanings(texts: Iterable[str]) -> frozenset[str | float]:
    return frozenset(map(meaning, texts))


def is_unseen(text: str) -> bool:
    return folded(text) in BLANKS or folded(text) in UNKNOWNS


def cell_names(column: Column) -> pl.Series:
    return column.cells if column.verbatim else unescaped(column.cells)


def error_codes(column: Column) -> Ints:
    """The cells that hold a spreadsheet's error, such as #REF!."""
    return column.cells.str.contains(_ERROR_CELL).arg_true().to_numpy()


def remark_on_errors(column: Column, codes: Ints, remarks: Remarks, is_doubt: bool) -> None:
    """Each is then read as not known. A formula that was never computed is always a doubt."""
    if not len(codes):
        return
    rows, texts = column.having(codes), column.cells.gather(codes)
    first = int(rows[0])
    problem = "is an error; mend the formula, or type the value"
    if is_uncomputed := UNCOMPUTED in texts:
        first = column.first(int(codes[texts.index_of(UNCOMPUTED)]))
        problem = "is a formula that was never computed; open the file in a spreadsheet, and save it again"
    row, more = int(column.rows[first]), f" ({len(rows):,} such cells)" * (len(rows) > 1)
    if is_doubt or is_uncomputed:
        remarks.doubt("cell", f"row {row}: {column.subject(first)}{more} {problem}", row)
    else:
        remarks.warnings.append(f"row {row}: {column.subject(first)}{more} is an error, and was read as not known")


def groups_in(column: Column, remarks: Remarks) -> tuple[list[str], Ints]:
    """The different names, sorted, and each row's position among them or EMPTY."""
    errors = error_codes(column)
    remark_on_errors(column, errors, remarks, is_doubt=False)
    return _ranked(cell_names(column).clone().scatter(errors, "").replace("---", ""), column.codes)


def _ranked(names: pl.Series, codes: Ints) -> tuple[list[str], Ints]:
    names = names.replace("", None)
    positions = (names.rank("dense").cast(pl.Int32) - 1).fill_null(EMPTY).to_numpy()
    return names.drop_nulls().unique().sort().to_list(), positions[codes]


def too_many_arms() -> TooLarge:
    message = f"the table has more than {limits.MAX_ARMS:,} different arms; split it by arm"
    return TooLarge(message, limit=limits.MAX_ARMS)


def arms_in(column: Column, remarks: Remarks) -> tuple[list[str], Ints]:
    cells = cell_names(column)
    if cells.n_unique() > limits.MAX_ARMS:
        raise too_many_arms()
    names, arms = _ranked(cells, column.codes)
    if arms.min() == EMPTY:
        raise column.refusal((cells == "").arg_true().to_numpy(), "is empty; name the arm, or delete the row")
    if column.letter and len(errors := error_codes(column)):
        raise column.refusal(errors, "is an error or a formula without a value; name the arm, or delete the row")
    remark_on_errors(column, error_codes(column), remarks, is_doubt=True)
    return names, arms


def in_plain_flags(column: Column, yes: Iterable[str], no: Iterable[str]) -> Column:
    """With the user's own words for yes and no replaced by those two."""
    ones, zeros = meanings(yes), meanings(no)
    if ones & zeros:
        raise Invalid("yes and no: the same word is given for both; give each word once")
    words = dict.fromkeys(ones, "yes") | dict.fromkeys(zeros, "no")
    if not words or len(column.cells) > 1000:
        return column
    cells = [words.get(meaning(name), cell) for name, cell in zip(cell_names(column), column.cells, strict=True)]
    return replace(column, cells=pl.Series(cells, dtype=pl.String))


def is_yes_or_no(cells: pl.Series) -> bool:
    """Whether some cells are a yes or a no, and the rest say nothing."""
    flags = {_FLAGS.get(meaning(cell)) for cell in cells.drop_nulls().unique().head(len(_FLAGS))}
    return None not in flags and bool(flags & {0, 1})


def written_flags(column: Column, missing: Collection[str | float] = ()) -> Ints:
    """For each different cell 1, 0, or a negative number if it says neither."""
    flags = np.full(len(column.cells), _BLANK, np.int8)
    flags[error_codes(column)] = _ERROR
    # Codes follow the rows closely, so a column of something else is refused without reading all of it.
    unknown: list[int] = []
    for code, cell in enumerate(column.tidy()):
        if flags[code] == _ERROR:
            continue
        if (flag := _FLAGS.get(meaning(cell), _UNKNOWN if meaning(cell) in missing else None)) is not None:
            flags[code] = flag
        elif len(unknown) < 1000:
            unknown.append(code)
        else:
            break
    if unknown:
        raise column.refusal(unknown, "is neither yes nor no; write 1 or 0, yes or no, true or false")
    return flags


def checked_flags(column: Column, missing: Collection[str | float], remarks: Remarks) -> Ints:
    flags = written_flags(column, missing)
    remark_on_errors(column, np.flatnonzero(flags == _ERROR), remarks, is_doubt=True)
    return flags


def flags_in(column: Column, missing: Collection[str | float], remarks: Remarks, is_idle: Bools | None = None) -> Ints:
    """1, 0 or EMPTY for each row. Where only one of the two is ever written, a blank is the other.

    A blank is never an activation in the rows that are `is_idle`, where nothing at all was recorded.
    """
    flags = checked_flags(column, missing, remarks)
    written, blanks = set(flags[flags >= 0].tolist()), np.flatnonzero(flags == _BLANK)
    if len(written) == 1:
        flags[blanks] = 1 - min(written)
    found = np.maximum(flags, EMPTY)[column.codes]
    if column.role == "eligible" and len(unknown := np.flatnonzero(flags == _UNKNOWN)):
        rows = column.having(unknown)
        subject = f"row {column.rows[rows[0]]}: {column.subject(int(rows[0]))}"
        remarks.warnings.append(f"{subject} is not a no, so {counted(len(rows), 'such row')} counted as eligible")
    if written == {0} and len(blanks) and column.role != "eligible":
        if is_idle is not None:
            found[is_idle & (found == 1)] = EMPTY
        if count := int(np.count_nonzero(found == 1)):
            row = int(column.rows[np.argmax(found == 1)])
            cause = f"row {row}: only no is written under {column.role}, so its {counted(count, 'blank')}"
            if count > max(_FEW_BLANKS, len(found) / 2):
                remarks.doubt("blank", f"{cause} would be read as activations; write yes where there was one", row)
            else:
                remarks.warnings.append(f"{cause} counted as yes")
    return found


def numbers_in(column: Column, missing: Collection[str | float], remarks: Remarks) -> Floats:
    """A number or NaN for each row. A code for "not seen" that is 0 or 1 is meant for the states alone."""
    errors = error_codes(column)
    remark_on_errors(column, errors, remarks, is_doubt=False)
    return cell_numbers(column, set(missing) - {0, 1}, errors)[column.codes]


def cell_numbers(column: Column, missing: Collection[str | float], skipped: Ints) -> Floats:
    """A number or NaN for each different cell. The whole column has one decimal mark, a point or a comma."""
    cells = column.tidy().scatter(skipped, "").str.replace(r"(\d) ?%$", "$1")
    numbers = cells.cast(pl.Float64, strict=False).to_numpy().copy()
    odd = {code: folded(cells[code]).replace("−", "-") for code in np.flatnonzero(~np.isfinite(numbers)).tolist()}
    commas = [code for code, text in odd.items() if "," in text]
    has_decimal_comma = any(not _WITH_POINT.fullmatch(odd[code]) or odd[code].startswith("0,") for code in commas)
    if has_decimal_comma:
        odd |= {code: cells[code] for code in cells.str.contains(".", literal=True).arg_true() if code not in odd}
    elif commas and not cells.str.contains(r"\.|,.*,").any():
        raise column.refusal(commas, "may have a decimal comma or a thousands comma; write it as 1.234 or as 1234")
    for code, text in odd.items():
        numbers[code] = np.nan if is_unseen(text) or meaning(text) in missing else _number(text, has_decimal_comma)
    if len(unknown := np.flatnonzero(np.isinf(numbers))):
        mark = "comma, as in other rows" if has_decimal_comma else "point"
        raise column.refusal(unknown, f"is not a finite number; write digits with a decimal {mark}, or nothing")
    numbers[np.isin(numbers, [code for code in missing if not isinstance(code, str)])] = np.nan
    return numbers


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
