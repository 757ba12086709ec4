"""The inbox: events that wait for a step, and those that the latest steps took.

Writers of one cohort number their events under one row's lock, so numbers are committed in order. A step changes no
event: in its own transaction it records a *take*, which says how far it read. An event therefore belongs to exactly one
step whenever it arrives, and a void, which deletes the take with its step, gives the events back.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from nswhittle.core.arrays import Ints
from nswhittle.service.errors import Raced, TooLarge
from nswhittle.service.schemas.observations import NAMED_COLUMNS
from nswhittle.service.store import tables
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database, now
from nswhittle.service.store.tables import inbox_events, inbox_takes

KEPT_STEPS, KEPT_TIME = 10, timedelta(days=35)  # a taken event stays until both have passed
EARLIEST, LATEST = -(2**62), 2**62

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_ROWS_PER_SWEEP, _NAMES_PER_QUERY = 5000, 500
_events, _takes = inbox_events.c, inbox_takes.c
_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode

# Both databases read these alike, and an event takes too little time to build a statement for it.
_RESERVE = sa.text(
    "INSERT INTO inboxes (cohort_id, last) SELECT id, :count FROM cohorts "
    "WHERE id = :cohort_id AND uid = :uid AND (:at_any_version OR version = :version) "
    "ON CONFLICT (cohort_id) DO UPDATE SET last = inboxes.last + :count"
)
_LAST = sa.text("SELECT last FROM inboxes WHERE cohort_id = :cohort_id")
_ADD = sa.text(
    "INSERT INTO inbox_events (cohort_id, number, event_id, arm, at, state, facts) "
    "VALUES (:cohort_id, :number, :event_id, :arm, :at, :state, :facts) ON CONFLICT (cohort_id, event_id) DO NOTHING"
)


class StoredEvent(NamedTuple):
    """One event. Times here are microseconds since 1970."""

    id: str | None
    arm: str
    at: int
    state: str | float | None
    facts: dict[str, Any]  # its other fields


class EventColumns(NamedTuple):
    """Many events as columns, earliest first."""

    numbers: Ints
    at: Ints
    arms: list[str]
    states: list[str | float | None]
    facts: dict[int, dict[str, Any]]  # by row, where there are any


class Take(NamedTuple):
    """A step took the events that were waiting, up to the number `last` and the time `until`."""

    last: int = 0
    until: int = LATEST
    first_left: int = 1  # every event with a lower number has been taken
    late_before: int = EARLIEST  # an event dated earlier belongs to this step or an older one


def microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def moment_of(at: int) -> datetime:
    return _EPOCH + at * _MICROSECOND


def add(database: Database, cohort: Cohort, events: Sequence[StoredEvent], limit: int, if_unchanged: bool) -> int:
    """Store them all or none, and say how many had a new id. Raises Raced if the cohort is not as required."""
    own = {"cohort_id": cohort.id}
    rows: list[dict[str, Any]] = [
        own
        | {"event_id": id and _encode(id), "arm": _encode(arm), "at": at, "state": _encode(state)}
        | {"facts": _encode(facts) if facts else None}
        for id, arm, at, state, facts in events
    ]
    try:
        with database.write() as connection:
            asked = {
                "count": len(rows),
                "uid": cohort.uid,
                "version": cohort.version,
                "at_any_version": not if_unchanged,
            }
            if not connection.execute(_RESERVE, own | asked).rowcount:
                raise Raced(cohort.name)
            last = connection.execute(_LAST, own).scalar_one()
            for number, row in enumerate(rows, last - len(rows) + 1):
                row["number"] = number
            added = connection.execute(_ADD, rows).rowcount
            if added and last > limit:
                _check_room(connection, cohort, last, limit)
            return added
    except sa.exc.IntegrityError:  # the cohort has just been deleted
        raise Raced(cohort.name) from None


def take_of(database: Database, cohort: Cohort, step: int) -> tuple[int, Take]:
    """The latest take at or before this step, and its step; 0 if there is none."""
    with database.read() as connection:
        return _take_of(connection, cohort, step)


def read_waiting(database: Database, cohort: Cohort, until: int) -> tuple[EventColumns, Take]:
    """The events that the cohort's next step would take, and the take that says so, but for its `late_before`."""
    with database.read() as connection:
        _, before = _take_of(connection, cohort, cohort.step)
        last = connection.execute(_LAST, {"cohort_id": cohort.id}).scalar() or 0
        if before.first_left <= before.last:  # or events that the take before it took would count as left
            until = max(until, before.until)
        waiting = sa.and_(_waiting(cohort, before), _events.number <= last)
        taken, left = sa.and_(waiting, _events.at <= until), sa.and_(waiting, _events.at > until)
        columns = (_events.number, _events.at, _events.arm, _events.state)
        joined = sa.select(*(sa.func.aggregate_strings(sa.cast(column, sa.Text), ",") for column in columns))
        texts: Any = connection.execute(joined.where(taken)).one()  # far quicker than a row for each
        with_facts = sa.select(_events.number, _events.facts).where(taken, _events.facts.is_not(None))
        facts = {row.number: row.facts for row in connection.execute(with_facts)}
        first_left = None if until == LATEST else connection.scalar(sa.select(sa.func.min(_events.number)).where(left))
    numbers, at = (np.fromstring(text or "", np.int64, sep=",") for text in texts[:2])
    arms, states = (json.loads(f"[{text or ''}]") for text in texts[2:])
    if (np.diff(order := np.lexsort((numbers, at))) != 1).any():
        arms, states = (np.array(column, object)[order].tolist() for column in (arms, states))
    numbers = numbers[order]
    rows = np.flatnonzero(np.isin(numbers, list(facts)))
    parsed = json.loads(f"[{','.join(facts[number] for number in numbers[rows].tolist())}]")
    events = EventColumns(numbers, at[order], arms, states, dict(zip(rows.tolist(), parsed, strict=True)))
    return events, Take(last, until, first_left or last + 1)


def record_take(transaction: Transaction, step: int, take: Take) -> None:
    transaction.insert(inbox_takes, [take._asdict() | {"step": step}])


def read_page(
    database: Database, cohort: Cohort, step: int, dated_before: int, offset: int, limit: int
) -> tuple[list[StoredEvent], int]:
    """The events of a step, or those that wait for the next one, in the order of their arrival; and their number."""
    with database.read() as connection:
        chosen = sa.and_(_waiting(cohort, _take_of(connection, cohort, step - 1)[1]), _events.at < dated_before)
        if step <= cohort.step:
            chosen &= sa.not_(_waiting(cohort, _take_of(connection, cohort, step)[1]))
        query = sa.select(inbox_events).where(chosen).order_by(_events.number).offset(offset).limit(limit)
        events = [
            StoredEvent(*map(json.loads, (row.event_id or "null", row.arm, str(row.at), row.state, row.facts or "{}")))
            for row in (connection.execute(query) if limit else ())
        ]
        return events, _count(connection, chosen)


def erase(transaction: Transaction, names: Collection[str]) -> bool:
    """Delete these arms' events, and say whether there were any."""
    theirs = transaction.own(inbox_events, _events.arm.in_([_encode(name) for name in names]))
    return bool(transaction.connection.execute(inbox_events.delete().where(theirs)).rowcount)


def rename(transaction: Transaction, old: str, new: str) -> None:
    theirs = transaction.own(inbox_events, _events.arm == _encode(old))
    transaction.connection.execute(inbox_events.update().where(theirs).values(arm=_encode(new)))


def overrule(transaction: Transaction, entries: Sequence[Mapping[str, Any]]) -> None:
    """Take what the register has just set out of these arms' events, or a step would bring the older values back."""
    by_arm = {entry["arm"]: entry for entry in entries}
    for row in _with_facts(transaction, by_arm if len(by_arm) <= _NAMES_PER_QUERY else None):
        _drop_fields(transaction, row, by_arm.get(json.loads(row.arm), {}))


def drop_details(transaction: Transaction, names: Collection[str]) -> None:
    """Take these details, which the cohort keeps no longer, out of its events."""
    for row in _with_facts(transaction):
        _drop_fields(transaction, row, {"details": dict.fromkeys(names, "")})


def sweep(database: Database) -> bool:
    """Delete some of the events that are kept no longer, and say whether any were found."""
    cohorts, steps = tables.cohorts.c, tables.steps.c
    old = (
        sa.select(_takes.cohort_id, sa.func.max(_takes.first_left))
        .join(tables.cohorts, cohorts.id == _takes.cohort_id)
        .join(tables.steps, sa.and_(steps.cohort_id == _takes.cohort_id, steps.step == _takes.step))
        .where(_takes.step <= cohorts.step - KEPT_STEPS, steps.at < now() - KEPT_TIME)
        .group_by(_takes.cohort_id)
    )
    with database.read() as connection:
        firsts = sa.select(sa.func.min(_events.number)).where(_events.cohort_id == sa.bindparam("own"))
        kept = [(own, connection.scalar(firsts, {"own": own}), end) for own, end in connection.execute(old).all()]
    spans = [(own, min(end, first + _ROWS_PER_SWEEP)) for own, first, end in kept if first and first < end]
    for own, end in spans:
        with database.write() as connection:
            connection.execute(inbox_events.delete().where(_events.cohort_id == own, _events.number < end))
    return bool(spans)


def _take_of(connection: sa.Connection, cohort: Cohort, step: int) -> tuple[int, Take]:
    query = sa.select(inbox_takes).where(_takes.cohort_id == cohort.id, _takes.step <= step)
    found = connection.execute(query.order_by(_takes.step.desc()).limit(1)).first()
    return (found.step, Take(found.last, found.until, found.first_left, found.late_before)) if found else (0, Take())


def _waiting(cohort: Cohort, after: Take) -> sa.ColumnElement[bool]:
    passed_over = sa.or_(_events.number > after.last, _events.at > after.until)
    return sa.and_(_events.cohort_id == cohort.id, _events.number >= after.first_left, passed_over)


def _count(connection: sa.Connection, chosen: sa.ColumnElement[bool]) -> int:
    return connection.execute(sa.select(sa.func.count()).where(chosen)).scalar_one()


def _check_room(connection: sa.Connection, cohort: Cohort, last: int, limit: int) -> None:
    _, take = _take_of(connection, cohort, 2**31 - 1)
    if last - take.first_left >= limit and _count(connection, _waiting(cohort, take)) > limit:
        raise TooLarge(
            f"the inbox would pass its limit of {limit:,} waiting events (NSWHITTLE_MAX_INBOX_EVENTS); take a step"
        )


def _with_facts(transaction: Transaction, arms: Collection[str] | None = None) -> Sequence[Any]:
    query = sa.select(_events.number, _events.arm, _events.facts).where(
        transaction.own(inbox_events, _events.facts.is_not(None))
    )
    return transaction.connection.execute(
        query if arms is None else query.where(_events.arm.in_([_encode(arm) for arm in arms]))
    ).all()


def _drop_fields(transaction: Transaction, row: sa.Row[Any], given: Mapping[str, Any]) -> None:
    facts = json.loads(row.facts)
    for field in [field for field in facts if given.get(field) is not None]:
        held = facts.pop(field)
        if field in NAMED_COLUMNS and (rest := {key: held[key] for key in held if given[field].get(key) is None}):
            facts[field] = rest
    if facts != json.loads(row.facts):
        own = transaction.own(inbox_events, _events.number == row.number)
        transaction.connection.execute(inbox_events.update().where(own).values(facts=_encode(facts) if facts else None))
