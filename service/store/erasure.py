"""Scrubbing one arm out of all that a cohort has stored."""

import json
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from nswhittle.core.batch import Profile
from nswhittle.service.quoting import quoted
from nswhittle.service.store import rows
from nswhittle.service.store.packing import ARMS_PER_CHUNK, compress, decompress, pack, unpack
from nswhittle.service.store.records import blank_column
from nswhittle.service.store.tables import corrections, events, step_chunks, steps, voided_steps
from nswhittle.service.store.transaction import Transaction

_NAMES_IN_EVENTS = ("from", "to")


def scrub_step(transaction: Transaction, step: int, positions: Sequence[int]) -> None:
    """Leave the step as if the arms had been absent, and mark it if they could have swayed it. Safe to repeat."""
    for row in _select(transaction, corrections, corrections.c.step == step):
        made = rows.corrections_from(row)
        others = made.of(np.flatnonzero(~np.isin(made.arms, positions)))
        _update(transaction, corrections, row, rows.corrections_row(others))
    for row in _select(transaction, steps, steps.c.step == step, steps.c.position_count > min(positions)):
        _update(transaction, steps, row, _step_without(row, positions))
        for position in (position for position in positions if position < row["position_count"]):
            number, place = divmod(position, ARMS_PER_CHUNK)
            (chunk,) = _select(transaction, step_chunks, step_chunks.c.step == step, step_chunks.c.chunk == number)
            columns = unpack(chunk["data"])
            for name, values in columns.items():
                values[place] = blank_column(name, 1)[0]
            _update(transaction, step_chunks, chunk, {"data": pack(columns)})


def scrub_events(transaction: Transaction, positions: Collection[int]) -> set[str]:
    """Take the arms' names out of their renamings and merges, and return those names."""
    names = set()
    for row in _select(transaction, events, events.c.kind.in_(["renamed", "merged"])):
        if (detail := json.loads(row["detail"]))["position"] in positions:
            names |= {detail[field] for field in _NAMES_IN_EVENTS}
            _update(transaction, events, row, {"detail": json.dumps(detail | dict.fromkeys(_NAMES_IN_EVENTS))})
    return names - {None}


def scrub_voided(transaction: Transaction, arms: Collection[str], groups: Collection[str]) -> bool:
    """Take these names out of the voided steps that the audit keeps; say whether any held one of the arms."""
    found = False
    for number in list(
        transaction.connection.scalars(sa.select(voided_steps.c.id).where(transaction.own(voided_steps)))
    ):
        (row,) = _select(transaction, voided_steps, voided_steps.c.id == number)
        document = json.loads(before := decompress(row["data"]))
        observations, decision = document["observations"], document["decision"]
        for arm in arms:
            found |= _drop(arm, observations["arm"], list(observations.values()))
            _drop(arm, decision["activate"], [decision["activate"], decision["indices"], decision["reasons"]])
        for part in (decision, decision.get("receipt")):
            _drop_warnings(part, [*arms, *groups])
        if document != json.loads(before):
            _update(transaction, voided_steps, row, {"data": compress(json.dumps(document).encode())})
    return found


def scrub_receipts(transaction: Transaction, names: Collection[str]) -> None:
    """Drop the stored warnings that quote one of these names."""
    for row in _select(transaction, steps, steps.c.summary.contains('\\"', autoescape=True), only="summary"):
        summary = json.loads(row["summary"])
        if _drop_warnings(summary.get("receipt"), names):
            _update(transaction, steps, row, {"summary": json.dumps(summary)})


def _step_without(row: sa.RowMapping, positions: Sequence[int]) -> rows.Row:
    profiles = {}
    for name, (arms, values) in rows.unpack_profiles(row["profiles"]).items():
        others = ~np.isin(arms, positions)
        profiles[name] = Profile(arms[others], values[others])
    return {
        "activations": pack(rows.activations_from(row).without(positions)._asdict()),
        "profiles": rows.pack_profiles(profiles),
        "source": "erased" if row["source"] == "live" else row["source"],
        "fingerprint": "",
    }


def _drop(arm: str, arms: list[str], columns: list[list[Any]]) -> bool:
    places = [place for place, each in enumerate(arms) if each == arm]
    for place in reversed(places):
        for column in columns:
            del column[place : place + 1]
    return bool(places)


def _drop_warnings(holder: dict[str, Any] | None, names: Collection[str]) -> bool:
    if holder is None:
        return False
    before = holder["warnings"]
    holder["warnings"] = [warning for warning in before if not any(quoted(name) in warning for name in names)]
    return bool(holder["warnings"] != before)


def _select(
    transaction: Transaction, table: sa.Table, *where: sa.ColumnElement[bool], only: str | None = None
) -> list[sa.RowMapping]:
    query = sa.select(table) if only is None else sa.select(*table.primary_key, table.c[only])
    return list(transaction.connection.execute(query.where(transaction.own(table, *where))).mappings())


def _update(transaction: Transaction, table: sa.Table, row: sa.RowMapping, values: rows.Row) -> None:
    same = [column == row[column.name] for column in table.primary_key]
    transaction.connection.execute(table.update().where(*same), values)
