"""Columns of yes and no, and what a blank means among them."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.faults import as_meaning
from nswhittle.service.files.names import folded, meaning
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.cells.plain import (
    BLANKS,
    EMPTY,
    TICK_MARKS,
    UNKNOWNS,
    YES_OR_NO,
    cell_names,
    error_codes,
    meanings,
    remark_on_errors,
)
from nswhittle.service.traces.doubts import Remarks

BLANK, UNKNOWN, ERROR, OTHER = -1, -2, -3, -4  # what a cell may be that is neither 1 nor 0
TURNED = {"yes": "no", "no": "yes"}  # in `Reading.read_as`, for a column that asks the opposite question

_FLAGS = dict.fromkeys(BLANKS, BLANK) | dict.fromkeys(UNKNOWNS, UNKNOWN) | YES_OR_NO
# Under a header such as "opted out", the day on which it happened is a yes.
_HAPPENED = (
    r"(?i)^\s*(\d{1,4}[-/. ]\w{1,9}[-/. ,]+\d{1,4}.*|[a-z]{3,9}[-. ]+\d.*|\d{4}-\d\d|\d{5}(\d{3})?"
    r"|opt(ed)?[- _]?out|dnc|stop|unsubscribed|withdrawn|refused|declined|retired|do[- _]?not[- _]?(call|contact))\s*$"
)
_FEW_BLANKS = 5
_MOST_SPELLINGS = 1000


def is_yes_or_no(cells: pl.Series) -> bool:
    """Whether some cells are a yes or a no, and the rest say nothing."""
    flags = {_FLAGS.get(meaning(cell)) for cell in cells.drop_nulls().unique().head(len(_FLAGS))}
    return None not in flags and bool(flags & {0, 1})


def is_mostly_yes_or_no(cells: pl.Series) -> bool:
    """As in a column that is ticked by hand, with a "no answer" here and there."""
    rows: Counter[int] = Counter()
    for cell, count in cells.drop_nulls().alias("cell").value_counts(sort=True).head(_MOST_SPELLINGS).iter_rows():
        if isinstance(said := meaning(cell), float) and said not in _FLAGS:  # so the 0 and 1 are counts
            return False
        rows[_FLAGS.get(said, OTHER)] += count
    return rows[0] + rows[1] > 3 * rows[OTHER]


def plain_flags(column: Column, missing: Collection[str | float] = ()) -> Ints:
    """For each different cell 1, 0, BLANK, UNKNOWN, ERROR or OTHER."""
    flags = np.full(len(column.cells), OTHER, np.int8)
    # Codes follow the rows closely, so a column of something else is refused without reading all of it.
    for code, cell in enumerate(column.tidy().head(_MOST_SPELLINGS)):
        flags[code] = _FLAGS.get(meaning(cell), UNKNOWN if meaning(cell) in missing else OTHER)
    flags[error_codes(column)] = ERROR
    return flags


def with_own_words(column: Column, reading: Reading, remarks: Remarks, *, is_action: bool = False) -> Column:
    """With the reading's words for yes and no replaced by those two."""
    ones, zeros = meanings(reading.yes), meanings(reading.no)
    if ones & zeros:
        raise Invalid("yes and no: the same word is given for both; give each word once")
    if not (ones or zeros) or len(column.cells) > _MOST_SPELLINGS:
        return column
    names, plain = [meaning(name) for name in cell_names(column)], plain_flags(column)
    own = np.array([1 if name in ones else 0 if name in zeros else OTHER for name in names])
    is_own, is_kept = own != OTHER, (own == OTHER) & (plain >= 0)
    is_turned = is_own & (plain >= 0) & (plain != own)
    if not is_action and is_turned.any() and is_kept.any() and OTHER not in plain:
        return column  # the words are meant for another column, such as one of 1 and 2, where this has 0 and 1
    flags = np.where(is_own, own, plain)
    is_code = np.array([not isinstance(name, str) for name in names])
    if len(answers := set(flags[flags >= 0].tolist())) == 1 and (is_own & is_code).any() and (is_kept & is_code).any():
        answer, other = ("yes", "no") if 1 in answers else ("no", "yes")
        cells = column.texts(np.flatnonzero(is_kept & is_code))
        complaint = f"would be read as {answer}, like every other cell of its column; if it means {other}, say so"
        remarks.doubt_cells(
            "one_answer", column, np.flatnonzero(is_kept & is_code), complaint, as_meaning(other, cells, other)
        )
    elif not is_action and is_turned.any() and answers == {0}:
        complaint = "would be read as no, by the words given for no; if it means yes here, write yes"
        remarks.doubt_cells("one_answer", column, np.flatnonzero(is_turned), complaint)
    cells = [("no", "yes")[flag] if flag >= 0 else cell for flag, cell in zip(own.tolist(), column.cells, strict=True)]
    return replace(column, cells=pl.Series(cells, dtype=pl.String))


def written_flags(column: Column, missing: Collection[str | float], remarks: Remarks) -> Ints:
    """As `plain_flags`, but a cell that is none of them raises Invalid."""
    flags = plain_flags(column, missing)
    if len(others := np.flatnonzero(flags == OTHER)):
        cells = column.texts(others)
        ways = [as_meaning(word, [cell], word) for cell in cells[:4] if "," not in cell for word in ("yes", "no")]
        complaint = "is neither yes nor no; write 1 or 0, yes or no, true or false, or say what it means"
        raise column.refusal("not_yes_or_no", others, complaint, *ways)
    remark_on_errors(column, np.flatnonzero(flags == ERROR), remarks, is_doubt=True)
    return flags


def stated_flags(column: Column, missing: Collection[str | float], remarks: Remarks) -> Ints:
    """1, 0 or EMPTY for each row. A blank says nothing."""
    return np.maximum(written_flags(column, missing, remarks), EMPTY)[column.codes]


def with_dates_as_yes(column: Column) -> Column:
    has_happened = column.cells.str.contains(_HAPPENED)
    if not has_happened.any():
        return column
    return column.with_texts(column.cells.clone().scatter(has_happened.arg_true(), "yes").gather(column.codes))


def activations_in(column: Column, missing: Collection[str | float], remarks: Remarks, is_idle: Bools | None) -> Ints:
    """1, 0 or EMPTY for each row. Where only one of the two is ever written, a blank is the other.

    A blank is never an activation in the rows that are `is_idle`: a newcomer's, or one with nothing recorded.
    """
    flags = written_flags(column, missing, remarks)
    written = set(flags[flags >= 0].tolist())
    found = np.maximum(np.where(flags == BLANK, 1 - min(written) if len(written) == 1 else EMPTY, flags), EMPTY)
    found = found.astype(np.int8)[column.codes]
    if written != {0}:
        return found
    if is_idle is not None:
        found[is_idle & (found == 1)] = EMPTY
    if count := int(np.count_nonzero(found == 1)):
        rows = column.rows[found == 1][:20].tolist()
        cause = f"row {rows[0]}: only no is written under {column.role}, so its {counted(count, 'blank')}"
        if count > max(_FEW_BLANKS, len(found) / 2):
            message = f"{cause} would be read as activations; write yes where there was one"
            remarks.doubt("blanks", message, column=column.header, role=column.role, rows=rows, count=count)
        else:
            remarks.warnings.append(f"{cause} counted as yes")
    return found


def eligibility_in(column: Column, missing: Collection[str | float], remarks: Remarks, is_excused: Bools) -> Ints:
    """1, 0 or EMPTY for each row. Where only yes is written, a blank is no among ticks, or if it is as common.

    Otherwise it was more likely forgotten, and so it was in the rows that are `is_excused`.
    """
    flags = written_flags(column, missing, remarks)
    written, found = set(flags[flags >= 0].tolist()), np.maximum(flags, EMPTY)[column.codes]
    if len(unknown := np.flatnonzero(flags == UNKNOWN)):
        remarks.warnings.append(column.remark("", unknown, "is not a no, and counted as eligible").message)
    if len(written) != 1 or not (is_blank := (flags == BLANK)[column.codes]).any():
        return found
    if written == {0} or {folded(cell) for cell in column.texts(np.flatnonzero(flags == 1))} <= TICK_MARKS:
        return np.where(is_blank, 1 - min(written), found).astype(np.int8)
    is_judged = ~is_excused
    if len(rows := column.rows[is_blank & is_judged]):
        is_no = 2 * len(rows) >= is_judged.sum()
        found[is_blank & is_judged & is_no] = 0
        remarks.warnings.append(
            f"only yes is written under {quoted(column.header)}, and {counted(len(rows), 'blank')} counted as "
            f"{'no' if is_no else 'yes'}, from row {rows[0]}; write yes or no to be sure"
        )
    return found
