"""A column of states: names, or numbers in bands."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np
import polars as pl

from nswhittle.core.arrays import UNSEEN, Floats, Ints
from nswhittle.service.errors import Refusal, TooLarge
from nswhittle.service.files import limits
from nswhittle.service.files.amounts import MONEY
from nswhittle.service.files.faults import Way, as_meaning, read_as, refused, remark
from nswhittle.service.files.names import (
    folded,
    in_natural_order,
    meaning,
    number_in,
    position_of,
    refuse_repeats,
)
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.remarks import Ask, Choice
from nswhittle.service.traces.cells.bands import BELOW, banded, bands_text, below_the_bands, proposed_bands
from nswhittle.service.traces.cells.plain import (
    as_unseen,
    cell_names,
    cell_numbers,
    error_codes,
    is_unseen,
    meanings,
    remark_on_errors,
)
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.lookalikes import is_one_slip, lookalike_groups

_CODE = re.compile(r"9|-[1-9]|-?(9+[5-9]|88+|77+|66+|55+)")  # how surveys write "refused" or "not asked"
_MOST_CODES = 4
_MOST_RESCALED = 500
_IF_UNSEEN = "if it means not seen, say so"
NUMERAL = rf"^\s*[-+−]?[0-9.,' ]*[0-9][.,]?([eE][-+]?[0-9]+)? ?%?\s*$|{MONEY}"


def states_in(
    column: Column, allowed: Sequence[str] | None, reading: Reading, remarks: Remarks
) -> tuple[list[str], Ints]:
    """The states in order, and each row's position among them or UNSEEN."""
    missing, errors = meanings(reading.missing), error_codes(column)
    cells = cell_names(column).clone().scatter(errors, "")
    looked_up = cells.clone().scatter(errors, column.cells.gather(errors)).str.to_uppercase() == "#N/A"
    remark_on_errors(column, errors[~looked_up.to_numpy()[errors]], remarks, is_doubt=not column.letter)
    if reading.bands:
        names = list(allowed or reading.bands)
        return names, _banded(column, cells, names, reading.bands, missing, remarks)[column.codes]
    names = list(allowed or _states_found(cells.to_list(), np.bincount(column.codes, minlength=len(cells)), missing))
    if len(names) > limits.MAX_STATES:
        raise too_many_states(column, reading, allowed)
    refuse_repeats(names, "state")
    positions = _named(column, cells, np.arange(len(cells)), names, missing)
    if len(unknown := np.flatnonzero(positions == BELOW)):
        raise _not_states(column, unknown, names, reading)
    if not names:
        raise column.refusal("empty_cell", 0, "holds no state, and no other row has one")
    numbers = [number_in(name) for name in names]
    if not allowed and None not in numbers:
        _doubt_far_numbers(column, np.array([*numbers, np.nan], np.float64)[positions], remarks, is_banded=False)
    elif not allowed:
        _doubt_slips(column, names, positions, remarks)
    return names, positions[column.codes]


def _doubt_slips(column: Column, names: Sequence[str], positions: Ints, remarks: Remarks) -> None:
    """A rare state that is a letter away from a common one. positions[code]"""
    counts = np.bincount(positions[column.codes] - UNSEEN, minlength=len(names) + 1)[1:]
    for state, name in enumerate(names):
        common = [other for other, count in zip(names, counts, strict=True) if count >= 5 * counts[state]]
        for _, like in lookalike_groups([name], common):
            codes = np.flatnonzero(positions == state)
            complaint = f"would be a state of its own, but looks like {quoted(like)}; if they are one, spell them alike"
            same = read_as("state", dict.fromkeys(column.texts(codes), like))
            remarks.doubt_cells("lookalike_state", column, codes, complaint, same)


def _named(column: Column, cells: pl.Series, codes: Ints, names: list[str], missing: Collection[object]) -> Ints:
    """For these cells a state, UNSEEN, or BELOW if they name none."""
    positions = np.full(len(codes), UNSEEN, np.int16)
    for at, (cell, raw) in enumerate(zip(cells.gather(codes), column.cells.gather(codes), strict=True)):
        if meaning(cell) not in missing:
            position = position_of(raw if raw in names and cell not in names else cell, names)
            positions[at] = position if position is not None else UNSEEN if is_unseen(cell) else BELOW
    return positions


def _banded(
    column: Column,
    cells: pl.Series,
    names: list[str],
    bands: Mapping[str, float],
    missing: Collection[str | float],
    remarks: Remarks,
) -> Ints:
    """A cell may also name its state, as exports do."""
    words = (~cells.str.normalize("NFKC").str.contains(NUMERAL)).arg_true().to_numpy()
    complaint = f"is neither a number nor one of the states: {listed(names)}"
    if len(words) > 32 * limits.MAX_STATES:
        raise column.refusal("not_a_state", words, complaint)
    positions = np.full(len(cells), UNSEEN, np.int16)
    positions[words] = _named(column, cells, words, names, missing)
    if len(unknown := np.flatnonzero(positions == BELOW)):
        raise column.refusal("not_a_state", unknown, f"{complaint}; {_IF_UNSEEN}", *as_unseen(column, unknown))
    numbers = cell_numbers(column, missing, words)
    known = np.flatnonzero(~np.isnan(numbers))
    _warn_of_shares(column, numbers, remarks)
    positions[known] = banded(numbers[known], bands, names)
    if len(low := np.flatnonzero(positions == BELOW)):
        complaint = f"{below_the_bands(bands)}; lower that bound, or {_IF_UNSEEN}"
        raise column.refusal("not_a_state", low, complaint, *as_unseen(column, low), Ask(option="bands"))
    if 0 < len(known) <= len(names):
        as_names = _named(column, cells, known, names, missing)
        if (as_names != BELOW).all() and (as_names != positions[known]).any():
            message = f"the {column.role} cells all name states, but the bands would make other states of them"
            remarks.doubt("banded_names", f"{message}; give the numbers that were measured", column=column.header)
    if len(bands) > 1 and len(known) and not np.ptp(positions[known]):
        _doubt_unit(column, known, numbers[known], bands, remarks)
    _doubt_far_numbers(column, numbers, remarks, is_banded=True)
    return positions


def _warn_of_shares(column: Column, numbers: Floats, remarks: Remarks) -> None:
    if column.cells.str.contains("%", literal=True).any():
        written = column.tidy().str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
        if len(shares := np.flatnonzero((written <= 1) & (numbers > written))):
            complaint = "stands among percentages, and was multiplied by 100"
            remarks.warnings.append(column.remark("", shares, complaint).message)


def _doubt_unit(column: Column, codes: Ints, numbers: Floats, bands: Mapping[str, float], remarks: Remarks) -> None:
    """For different numbers that all fall in one band. A workbook keeps 55% as 0.55, where a CSV file has 55."""
    message = f"every {column.role}, from {numbers.min():g} to {numbers.max():g}, falls in one band"
    highest = max(bands.values())
    are_shares = 0 <= numbers.min() <= numbers.max() <= 1 and 10 < highest <= 100 and (numbers % 1).any()
    are_percentages = highest < 1 and column.cells.str.contains("%").any()
    if are_shares or are_percentages:
        scaled = bands_text({name: bound / 100 if are_shares else bound * 100 for name, bound in bands.items()})
        ways = [Choice(option="bands", value=scaled, label=f"Use the bands {scaled} from now on")]
        if len(codes) <= _MOST_RESCALED and not column.verbatim:
            meant = (f"{number * 100 if are_shares else number / 100:.12g}" for number in numbers)
            cells = dict(zip(column.cells.gather(codes).str.strip_chars(), meant, strict=True))
            ways.insert(0, read_as(column.role, cells, "Read this file's numbers in the bands' unit"))
        cause = "a workbook keeps 55% as 0.55, and a text file as 55"
        remarks.doubt("band_unit", f"{message}; {cause}, so check the bands' unit", *ways, column=column.header)
    elif len(numbers) >= 20:
        remarks.warnings.append(f"{message}; check the bands' unit")


def _states_found(cells: Sequence[str], counts: Ints, missing: Collection[object]) -> list[str]:
    """One name for each meaning. Of several spellings the plainest wins, unless it is rare. counts[cell]"""
    spelled: Counter[str] = Counter()
    meant: Counter[str | float] = Counter()
    for cell, count in zip(cells, counts.tolist(), strict=True):
        spelled[cell] += count
        meant[meaning(cell)] += count

    def oddness(cell: str) -> tuple[bool, int, int, str]:
        return spelled[cell] < meant[meaning(cell)] / 10, len(cell), sum(map(str.isupper, cell)), cell

    names: dict[str | float, str] = {}
    for cell in sorted(cells, key=oddness):
        if not is_unseen(cell) and meaning(cell) not in missing:
            number = number_in(cell)
            is_respelled = number is not None and re.search("[.,eE]", cell)
            names.setdefault(meaning(cell), f"{number:.15g}" if is_respelled else cell.strip())
    return in_natural_order(names.values())


def _not_states(column: Column, unknown: Ints, names: list[str], reading: Reading) -> Refusal:
    complaint = f"is not one of the states: {listed(names, len(names))}"
    if len(unknown) > 2 and (ways := _as_bands(column, reading, names)):
        return column.refusal("not_a_state", unknown, f"{complaint}; turn numbers into states", *ways)
    likely = [name for name in names if len(name) > 2 and any(map(str.isalpha, name))]  # 70% is no slip for 90%
    slips = {cell: name for cell in column.texts(unknown) for name in likely if is_one_slip(folded(cell), folded(name))}
    if slips:
        return column.refusal("not_a_state", unknown, complaint, read_as("state", slips), allowed=names)
    if unseen := as_unseen(column, unknown):
        return column.refusal("not_a_state", unknown, f"{complaint}; {_IF_UNSEEN}", *unseen, allowed=names)
    return column.refusal("not_a_state", unknown, complaint, allowed=names)


def _as_bands(column: Column, reading: Reading, names: Sequence[str] | None) -> list[Way]:
    """Bands that would suit the column, if it holds numbers, perhaps with a few words among them."""
    words = (~column.cells.str.contains(NUMERAL)).arg_true().to_numpy()
    try:
        numbers = cell_numbers(column, meanings(reading.missing), words)
    except Refusal:
        return []
    if (known := ~np.isnan(numbers)).sum() <= len(words):
        return []
    bands = bands_text(proposed_bands(numbers[known], np.bincount(column.codes, minlength=len(numbers))[known], names))
    return [Choice(option="bands", value=bands, label=f"Use the bands {bands}"), Ask(option="bands")]


def too_many_states(column: Column, reading: Reading, names: Sequence[str] | None) -> Refusal:
    ways = _as_bands(column, reading, names)
    advice = "turn its numbers into a few states" if ways else "name another column"
    message = f"the table has more than {limits.MAX_STATES} different states; {advice}"
    fault = remark("too_many_states", message, *ways or [Ask(option="column", role="state")], column=column.header)
    return refused(fault, TooLarge, limit=limits.MAX_STATES)


def far_numbers(numbers: Floats, is_banded: bool) -> list[float]:
    """Those of these sorted, different numbers that look like codes for "not seen": a few at either end, or both."""
    if (
        is_banded
        and len(numbers) > 2
        and _CODE.fullmatch(f"{numbers[-1]:g}")
        and numbers[-1] > max(900, 9 * numbers[-2])
    ):
        return [*far_numbers(numbers[:-1], is_banded), float(numbers[-1])]
    ends = sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True)
    for low, high in ends[:-1]:
        rest = numbers[low : max(low, len(numbers) - high)]
        if len(rest) < (6 if is_banded else 1 if len(numbers) == 2 else 2):
            continue
        far, span = [*numbers[:low], *numbers[low + len(rest) :]], rest[-1] - rest[0]
        gap = min(max(number - rest[-1], rest[0] - number) for number in far)
        if all(_CODE.fullmatch(f"{number:g}") for number in far):
            if gap > max(span, 2) and (span or abs(far[0]) > 9):
                return [float(number) for number in far]
        elif len(far) == 1 and gap > (50 if is_banded else 10) * span > 0:
            return [float(far[0])]
        elif len(far) <= 2 and len(rest) >= 10 and gap > 2 * span and 0.25 < (np.median(rest) - rest[0]) / span < 0.75:
            return [float(number) for number in far]  # the rest fill a scale, as scores do, and have no long tail
    return []


def _doubt_far_numbers(column: Column, numbers: Floats, remarks: Remarks, is_banded: bool) -> None:
    """numbers[code]"""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if far := far_numbers(distinct, is_banded):
        rest, codes = distinct[~np.isin(distinct, far)], np.flatnonzero(np.isin(numbers, far))
        complaint = f"is far from the other values, {rest[0]:g} to {rest[-1]:g}; mend it, or {_IF_UNSEEN}"
        unseen = as_meaning("missing", [f"{number:.15g}" for number in far], "not seen")
        remarks.doubt_cells("far_number", column, codes, complaint, unseen)
