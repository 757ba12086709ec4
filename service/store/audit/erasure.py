"""Scrubbing one arm out of all that a cohort has stored."""

import json
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from nswhittle.service.quoting import quoted
from nswhittle.service.store.audit import rows
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.columns import blank_column
from nswhittle.service.store.packing import ARMS_PER_CHUNK, compress, decompress, pack, unpack
from nswhittle.service.store.register.facts import among
from nswhittle.service.store.tables import amendments, corrections, events, step_chunks, steps, voided_steps

_NAMES_IN_EVENTS = ("from", "to")
_RETIREMENTS = ("retired", "reinstated")
_BY_ARM = ("activate", "indices", "reasons", "actions", "costs", "workers")  # in a decision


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
    for row in _select(transaction, events, events.c.kind.in_(_RETIREMENTS)):
        if (detail := json.loads(row["detail"])).get("former_position") in positions:
            _update(transaction, events, row, {"detail": json.dumps(detail | {"arm": None})})
    return names - {None}


def disown_retirements(transaction: Transaction, positions: Collection[int], name: str) -> None:
    """A duplicate's retirements keep its name, as they were never those of the arm that it is merged into."""
    for row in _select(transaction, events, events.c.kind.in_(_RETIREMENTS)):
        if (position := json.loads(row["detail"]).get("position")) in positions:
            _update(transaction, events, row, {"detail": json.dumps({"arm": name, "former_position": position})})


def scrub_merges(transaction: Transaction, positions: Collection[int]) -> None:
    for row in _select(transaction, amendments, amendments.c.kind == "merge"):
        if (detail := json.loads(row["detail"]))["kept"] in positions:
            _update(transaction, amendments, row, {"detail": json.dumps(detail | {"facts": {}})})


def scrub_voided(transaction: Transaction, arm: str, positions: Collection[int], groups: Collection[str]) -> bool:
    """Take the arm out of the voided steps that the audit keeps, and say whether any held it. Before `scrub_events`."""
    found, query = False, sa.select(voided_steps.c.id).where(transaction.own(voided_steps))
    numbers = list(transaction.connection.scalars(query.order_by(voided_steps.c.id.desc())))
    for number, names in zip(numbers, _names_at_voids(transaction, arm, positions), strict=True):
        (row,) = _select(transaction, voided_steps, voided_steps.c.id == number)
        document = json.loads(before := decompress(row["data"]))
        observations, decision = document["observations"], document["decision"]
        for name in names:
            found |= _drop(name, observations["arm"], list(observations.values()))
            _drop(name, decision["activate"], [decision[column] for column in _BY_ARM if decision.get(column)])
        for part in (decision, decision.get("receipt")):
            _drop_warnings(part, [*names, *groups])
        if document != json.loads(before):
            _update(transaction, voided_steps, row, {"data": compress(json.dumps(document).encode())})
    return found


def _names_at_voids(transaction: Transaction, arm: str, positions: Collection[int]) -> Iterator[set[str]]:
    """The names that meant this arm at each void, latest first.

    A name means the arm that has it, or else the next to take it. So going back in time, the arm gains each name
    that it gave up, and loses one where another arm gave that up.
    """
    names, made = {arm}, _select(transaction, events, events.c.kind.in_(["renamed", "merged", "voided"]))
    for row in sorted(made, key=lambda row: -row["id"]):
        if row["kind"] == "voided":
            yield names
        elif (detail := json.loads(row["detail"]))["from"] is not None:
            names = names | {detail["from"]} if detail["position"] in positions else names - {detail["from"]}


def scrub_receipts(transaction: Transaction, names: Collection[str]) -> None:
    """Drop the stored warnings that quote one of these names."""
    for row in _select(transaction, steps, steps.c.summary.contains('\\"', autoescape=True), only="summary"):
        summary = json.loads(row["summary"])
        if _drop_warnings(summary.get("receipt"), names):
            _update(transaction, steps, row, {"summary": json.dumps(summary)})


def _step_without(row: sa.RowMapping, positions: Sequence[int]) -> rows.Row:
    return {
        "activations": pack(rows.activations_from(row).without(positions).arrays()),
        "profiles": rows.pack_profiles(among(rows.unpack_profiles(row["profiles"]), positions, invert=True)),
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
