"""A file of corrections: what really held at past steps, and what was then done."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from nswhittle.service.errors import Invalid
from nswhittle.service.files.bad_rows import Faults
from nswhittle.service.schemas.changes import Correction
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.traces import roles
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.opening import open_table
from nswhittle.service.traces.panel import refuse_conflicts, repeats, slots_of
from nswhittle.service.traces.sheets import named
from nswhittle.service.traces.step_labels import Labels, steps_named
from nswhittle.service.traces.values import meanings_of


class Past(NamedTuple):
    """What there is to correct."""

    last_step: int
    labels: Labels
    arms: Collection[str]


def corrections_in(
    source: Path, reading: Reading, states: Sequence[str], usual: Mapping[str, str], past: Past
) -> tuple[list[Correction], Receipt]:
    """An empty cell corrects nothing. Raises Invalid, also for doubts, or TooLarge."""
    if "outcome" in map(str.lower, reading.columns):
        raise Invalid("column: a correction gives the state at its own step; name that column as the state")
    usual = {role: header for role, header in usual.items() if role != "outcome"}
    wanted = roles.wanted_columns(roles.CORRECTIONS, roles.CORRECTIONS_EXTRAS, (), reading, usual)
    table, remarks = open_table(source, wanted, reading, states), Remarks()
    if not table.keys() & set(roles.CORRECTIONS_EXTRAS):
        raise Invalid(
            f'no column is called "state" or "action", so nothing would change. {wanted.how_to_name("state")}'
        )
    roles.check_ignored(table, wanted, remarks, usual)
    found = meanings_of(table, wanted, reading, states, remarks, blanks_say_nothing=True)
    faults = Faults()
    with faults.gathered():
        steps = steps_named(table["step"], reading, past.last_step, past.labels, remarks)
    with faults.gathered():
        is_stranger = np.array([name not in past.arms for name in found.arm_names])[found.arms]
        if len(codes := np.unique(table["arm"].codes[is_stranger])):
            raise table["arm"].refusal(
                codes, "is not in the cohort; check its zeros and spelling. A new arm joins at a step"
            )
    faults.refuse_any()
    slots = slots_of(steps, found.arms, len(found.arm_names))
    pairs = repeats(slots, np.argsort(slots, kind="stable"))
    refuse_conflicts(table, pairs, found.values, "keep one row for each arm and step")
    kept = np.delete(np.arange(len(slots)), pairs[1])
    found = found.only(kept)
    columns = {"step": steps[kept].tolist(), "arm": named(found.arm_names, found.arms)}
    columns |= {role: named(states if role == "state" else [False, True], each) for role, each in found.values.items()}
    rows = (zip(columns, row, strict=True) for row in zip(*columns.values(), strict=True))
    corrections = [{field: value for field, value in row if value is not None} for row in rows]
    if empty := sum(len(correction) == 2 for correction in corrections):
        remarks.warnings.append(f"{empty:,} of the rows give neither a state nor an action, and change nothing")
    receipt = Receipt(
        columns=table.headers,
        ignored_columns=table.ignored,
        rows=len(table.rows),
        known_arms=len(found.arm_names),
        activations=sum(correction.get("action", False) for correction in corrections),
        warnings=remarks.settle(reading.accept),
    )
    return [cast(Correction, correction) for correction in corrections if len(correction) > 2], receipt
