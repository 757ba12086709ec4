"""A step's receipt: who was in it, what was recorded, and which newcomers look like arms or groups already known."""

from collections.abc import Sequence

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import ABSENT, UNSEEN, Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.roster import Moves
from nswhittle.service.files.faults import read_as
from nswhittle.service.schemas.observations import Columns, SheetRequest, StepRequest
from nswhittle.service.schemas.receipts import KeptReceipt, Receipt
from nswhittle.service.store.directory import Directory
from nswhittle.service.traces.doubts import Remarks, about_arm, about_group
from nswhittle.service.traces.lookalikes import lookalike_groups, lookalike_ids


def step_receipt(
    request: StepRequest,
    columns: Columns,
    batch: Batch,
    positions: Ints,
    directories: tuple[Directory, Directory],
    groups: tuple[Sequence[str], Sequence[str]],
) -> KeptReceipt:
    """The pairs are the cohort's before and after the step. A sheet's doubts raise Invalid; JSON only warns."""
    (before, after), (old_groups, new_groups) = directories, groups
    is_here = batch.states != ABSENT
    lookalikes = _lookalikes(before, after, batch, columns["arm"])
    sheet = request if isinstance(request, SheetRequest) else None
    remarks = Remarks([*sheet.doubts] if sheet else [], [*sheet.receipt.warnings] if sheet else [])
    joining = [group for group in new_groups if group not in old_groups] if new_groups != old_groups else []
    for group, like in lookalike_groups(joining, list(filter(None, old_groups))):
        remarks.doubt(
            "lookalike_group", about_group(group, like), read_as("group", {group: like}), role="group", cells=[group]
        )
    if sheet and not sheet.accept:
        for new, known in lookalikes:
            row = sheet.rows[int(np.argmax(positions == new))]
            about = {"role": "arm", "cells": after.named(np.array([new])), "rows": [row]}
            remarks.doubt("lookalike_arm", f"row {row}: {_about(new, known, after)}", **about)
    warnings = remarks.settle(accept=not sheet or sheet.accept)
    retired = before.retired_positions
    if not sheet and (retired_here := int(np.count_nonzero(is_here[retired]))):  # a sheet's step names them
        warnings.append(f"retired arms are left out, and the observations hold {retired_here:,} of them")
    is_here[retired] = False
    new_count = len(after.names) - len(before.names)
    known_count = int(np.count_nonzero(is_here)) - new_count
    if sheet and not known_count and not lookalikes and new_count >= max(5, before.arm_count / 2) and before.arm_count:
        warnings.append("none of the cohort's arms is in this sheet; check that its arm column holds the usual ids")
    fields = [field for field in Columns.__annotations__ if columns.get(field) is not None]
    return KeptReceipt(
        columns=sheet.receipt.columns if sheet else dict(zip(fields, fields, strict=True)),
        ignored_columns=sheet.receipt.ignored_columns if sheet else [],
        rows=sheet.receipt.rows if sheet else len(positions),
        skipped_rows=sheet.receipt.skipped_rows if sheet else 0,
        known_arms=known_count,
        new_arms=new_count,
        absent_arms=before.arm_count - known_count,
        unseen_arms=int(np.count_nonzero(is_here & (batch.states == UNSEEN))),
        ineligible_arms=0 if batch.eligible is None else int(np.count_nonzero(is_here & ~batch.eligible)),
        warnings=warnings,
        lookalikes=lookalikes,
    )


def with_activations(receipt: KeptReceipt, batch: Batch, moves: Moves) -> KeptReceipt:
    """The receipt with its counts of activations, once the learner has observed the batch."""
    activated = (moves.action != REST) & (moves.before != ABSENT)
    assumed = activated if batch.was_activated is None else activated & (batch.was_activated == AS_DECIDED)
    counts = {"activations": activated, "assumed_activations": assumed}
    return receipt.model_copy(update={name: int(np.count_nonzero(arms)) for name, arms in counts.items()})


def shown_receipt(kept: KeptReceipt, directory: Directory) -> Receipt:
    """The receipt as an answer gives it, with the arms in its warnings named as they are now."""
    about_arms = [_about(new, known, directory) for new, known in kept.lookalikes]
    return Receipt(**vars(kept) | {"warnings": [*about_arms, *kept.warnings]})


def _about(new: int, known: int | None, directory: Directory) -> str:
    def name(position: int) -> str:
        return directory.name_at(position) or "(erased)"

    return about_arm(name(new), None if known is None else name(known))


def _lookalikes(before: Directory, after: Directory, batch: Batch, names: list[str]) -> list[tuple[int, int | None]]:
    first_new = len(before.names)
    if len(after.names) == first_new:
        return []
    missing = [arm for arm in np.flatnonzero(batch.states == ABSENT).tolist() if before.names[arm] is not None]
    new_names = after.named(np.arange(first_new, len(after.names)))
    found = lookalike_ids(new_names, before.named(np.array(missing, np.int64)), names)
    return [(first_new + new, None if known is None else missing[known]) for new, known in found]
