"""Facts that hold until they are given again: costs, weights, barred actions, details and labels."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from nswhittle.core.arrays import Bools, Floats, Ints
from nswhittle.service.files.amounts import UNCLEAR, amounts_in
from nswhittle.service.files.faults import MOST_LISTED, read_as
from nswhittle.service.files.names import as_shown, folded
from nswhittle.service.files.table import Column
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH, as_read
from nswhittle.service.traces.cells.actions import is_rest, named_in
from nswhittle.service.traces.cells.flags import plain_flags
from nswhittle.service.traces.cells.plain import BLANKS, EMPTY, cell_names, error_codes, is_unseen, numbers_in, ranked
from nswhittle.service.traces.doubts import Remarks

USUAL = -np.inf  # a cost cell that takes the arm's own cost away

_LARGEST = 1e15
_LONGEST_DETAIL = 1000


def costs_in(column: Column, remarks: Remarks) -> Floats:
    """An amount, USUAL or NaN for each row."""
    usual = (column.tidy().str.to_lowercase() == "usual").arg_true().to_numpy()
    cells = column.tidy().scatter(usual, "")
    is_plain = cells.str.contains(r"^[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?$")
    costs, others = cells.cast(pl.Float64, strict=False).to_numpy().copy(), (~is_plain).arg_true().to_numpy()
    is_empty = np.array([is_unseen(cell) and cell[:1] != "#" for cell in cells.gather(others)], np.bool_)
    costs[others[is_empty]], others = np.nan, others[~is_empty]
    shows_point = bool(column.letter) or cells.filter(is_plain).str.contains(".", literal=True).any()
    costs[others], currencies = amounts_in(cells.gather(others).to_list(), shows_point)
    for codes, complaint in (
        (np.flatnonzero(costs > _LARGEST), "is not an amount; write a number, such as 12500, $12,500 or 1.200,50 €"),
        (np.flatnonzero(costs < 0), "is negative; a cost is 0 or more"),
        (others[np.isnan(costs[others])], UNCLEAR),
    ):
        if len(codes):
            raise column.refusal("bad_cost", codes, complaint)
    if len(currencies) > 1:
        remarks.warnings.append(
            f"the column {quoted(column.header)} mixes {listed(sorted(currencies))}, which count alike"
        )
    costs[usual] = USUAL
    return costs[column.codes]


def doubt_missing_costs(column: Column, is_missing: Bools, remarks: Remarks) -> None:
    if is_missing.any():
        complaint = (
            "gives no cost, where other rows have one; write it. Otherwise the arm's last cost holds, or the action's"
        )
        missing = column.where(is_missing)
        remarks.doubt_cells("missing_cost", missing, missing.every, complaint)


def weights_in(column: Column, missing: Collection[str | float], remarks: Remarks) -> Floats:
    weights = numbers_in(column, missing, remarks)
    if len(outside := np.unique(column.codes[(weights < 0) | (weights > _LARGEST)])):
        raise column.refusal("not_a_number", outside, "is not a weight; write a number that is 0 or more")
    return weights


def barred_in(column: Column, actions: Sequence[str]) -> Ints:
    """For each row EMPTY, or a number whose bit at each barred action's code is set."""
    flags, masks = plain_flags(column), np.full(len(column.cells), EMPTY, np.int64)
    unknown: list[int] = []
    for at, name in enumerate(cell_names(column)):
        if name and (codes := named_in(name, actions)):
            masks[at] = sum(1 << code for code in set(codes))
        elif flags[at] == 0 or is_rest(name) or folded(name) == "all":
            masks[at] = (2 << len(actions)) - 2 if folded(name) == "all" else 0
        elif folded(name) not in BLANKS:
            unknown.append(at)
        if len(unknown) > MOST_LISTED:
            break
    if unknown:
        complaint = f"is not a list of actions; write some of {listed(actions)} with semicolons between, all, or none"
        raise column.refusal("not_an_action", unknown, complaint)
    return masks[column.codes]


def texts_in(column: Column, remarks: Remarks, is_label: bool) -> tuple[list[str], Ints]:
    """The different texts, and each row's position among them or EMPTY."""
    texts, longest = as_shown(cell_names(column)).clone(), MAX_NAME_LENGTH if is_label else _LONGEST_DETAIL
    if len(errors := error_codes(column)):
        remarks.warnings.append(column.remark("", errors, "is an error, and was not read").message)
    if len(long := (texts.str.len_chars() > longest).arg_true().to_numpy()):
        raise column.refusal("too_long", long, f"is longer than {longest:,} characters; shorten it")
    texts = texts.scatter(errors, "")
    if is_label and not column.verbatim:  # or all those without a household would share one. NA may be a country
        texts = texts.scatter(texts.str.to_lowercase().is_in([*BLANKS - {"na"}, "?"]).arg_true(), "")
    return ranked(texts, column.codes)


def other_spellings(values: Sequence[str], rows: Ints, known: Collection[str]) -> dict[str, str]:
    """New labels that differ from another only in case or spacing, each with the known one, or else the commonest.

    rows[row] are positions among the values, or EMPTY.
    """
    counts = np.bincount(rows[rows >= 0], minlength=len(values))
    if not (new := [values[at] for at in np.argsort(-counts, kind="stable").tolist() if values[at] not in known]):
        return {}
    spellings = {as_read(folded(value)).rstrip("."): value for value in known}
    pairs = [(value, spellings.setdefault(as_read(folded(value)).rstrip("."), value)) for value in new]
    return {value: other for value, other in pairs if value != other}


def doubt_spellings(column: Column, alike: Mapping[str, str], remarks: Remarks) -> None:
    """Labels must match to the letter, so an arm under `urdu` would have no worker who serves `Urdu`."""
    if alike:
        codes = (texts := as_shown(cell_names(column))).is_in(list(alike)).arg_true().to_numpy()
        like = alike[texts[int(column.codes[column.first(codes)])]]
        complaint = f"looks like {quoted(like)}; if they are one, spell them alike"
        remarks.doubt_cells("lookalike_label", column, codes, complaint, read_as(column.role, alike))


def in_force(values: np.ndarray, is_given: Bools, arms: Ints) -> np.ndarray:
    """For rows in the order of their steps, each arm's last given value; its first row's until there is one."""
    order = np.argsort(arms, kind="stable")
    is_source = is_given[order] | np.append(True, np.diff(arms[order]) != 0)
    held = np.empty_like(values)
    held[order] = values[order[np.maximum.accumulate(np.where(is_source, np.arange(len(order)), 0))]]
    return held
