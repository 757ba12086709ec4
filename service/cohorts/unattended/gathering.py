"""From the events in the inbox to one step's observations."""

from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Any, cast

import numpy as np

from nswhittle.service.cohorts.limits import check_arm_count
from nswhittle.service.cohorts.register.leaving import without_expired
from nswhittle.service.cohorts.unattended.checking import drop_misfits
from nswhittle.service.cohorts.unattended.lateness import end_of_step, late_before, late_now
from nswhittle.service.errors import TooLarge
from nswhittle.service.quoting import counted, listed
from nswhittle.service.schemas.observations import NAMED_COLUMNS, ArmFacts, Columns, StepRequest, as_columns
from nswhittle.service.store.columns import widened
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox
from nswhittle.service.store.unattended.inbox import LATEST, EventColumns, Take, microseconds

_OF_ONE_STEP = ("previous_state", "was_activated", "eligible")

Facts = dict[str, dict[str, Any]]  # by arm, the fields other than its state


class ScheduledRequest(StepRequest):
    """The step that the schedule takes. No route takes it as JSON."""

    due: datetime
    missed: bool  # the next one is due too, so this one gets no list


@dataclass(frozen=True)
class Intake:
    """A step's request with its observations, wherever they came from."""

    request: StepRequest
    columns: Columns
    take: Take | None = None
    event_count: int = 0
    notes: list[str] = field(default_factory=list)


def gather(stores: Stores, cohort: Cohort, directory: Directory, request: StepRequest) -> Intake:
    """The request's own observations, or the inbox's. There, an active arm with no event counts as unseen."""
    if not request.inbox:
        return Intake(request, request.columns())
    due = request.due if isinstance(request, ScheduledRequest) else None
    events, take = inbox.read_waiting(stores.database, cohort, microseconds(due) if due else LATEST)
    late_count = int(np.searchsorted(events.at, late_now(stores, cohort)))

    current = islice(zip(events.arms, events.states, strict=True), late_count, None)
    states = {arm: state for arm, state in current if state is not None}
    facts, notes = _latest_facts(events, late_count, directory), []
    if late_count:
        notes.append(_about_late(late_count, _fill_gaps(stores, cohort, directory, events, late_count, facts)))
    arms = _arms(stores, cohort, without_expired(stores, cohort, directory), events, notes)
    columns: dict[str, Any] = {}
    if facts:
        columns |= as_columns([cast(ArmFacts, facts.get(arm, {})) for arm in arms])
    columns |= {"arm": arms, "state": list(map(states.get, arms))}
    if dropped := drop_misfits(stores, cohort, columns):
        notes.append(
            f"{counted(dropped.total(), 'value')} in the inbox no longer fit the cohort, and were left out: "
            + listed(dropped)
        )

    newest = int(events.at[-1]) if len(events.at) > late_count else None
    ends = end_of_step(cohort, due, None, None) if due else end_of_step(cohort, now(), request.date, newest)
    take = take._replace(late_before=max(ends, late_now(stores, cohort)) if request.date is None else ends)
    return Intake(request, cast(Columns, columns), take, len(events.arms) - late_count, notes)


def _latest_facts(events: EventColumns, late_count: int, directory: Directory) -> Facts:
    """A late event may be older than what the cohort holds. So it describes only a newcomer, or opts an arm out."""
    facts: Facts = {}
    for row, given in events.facts.items():
        arm = events.arms[row]
        if row < late_count and arm in directory.positions:
            given = {"opted_out": True} if given.get("opted_out") else {}
        elif row < late_count:
            given = {name: value for name, value in given.items() if name not in _OF_ONE_STEP}
        held = facts.setdefault(arm, {})
        for name, value in given.items():
            if name in NAMED_COLUMNS:
                value = held.get(name, {}) | {key: each for key, each in value.items() if each is not None}
            held[name] = value
    return facts


def _fill_gaps(
    stores: Stores, cohort: Cohort, directory: Directory, events: EventColumns, late_count: int, facts: Facts
) -> int:
    """A state dated in the latest step, for an arm that it did not see, becomes that arm's `previous_state`."""
    rows = range(int(np.searchsorted(events.at, late_before(stores, cohort, cohort.step - 1))), late_count)
    found = {events.arms[row]: events.states[row] for row in rows if events.states[row] is not None}
    if cohort.step < 2 or not found:  # nothing says when the first step's time began
        return 0
    held, filled = widened(stores.audit.latest(cohort).columns, len(directory.names))["state"], 0
    for arm, state in found.items():
        if arm in directory.positions and held[directory.positions[arm]] < 0:
            filled += "previous_state" not in facts.setdefault(arm, {})
            facts[arm].setdefault("previous_state", state)
    return filled


def _about_late(count: int, filled: int) -> str:
    were = "1 event was" if count == 1 else f"{count:,} events were"
    used = f" {filled:,} gave a state that the previous step had not seen." * bool(filled)
    return (
        f"{were} late: dated before the previous step, and so not taken for the present state.{used} "
        "GET …/observations with this step and late=true lists them, for corrections"
    )


def _arms(stores: Stores, cohort: Cohort, directory: Directory, events: EventColumns, notes: list[str]) -> list[str]:
    """The active arms, then the others that have an event."""
    is_whole = directory.arm_count == len(directory.names)
    active = cast(list[str], directory.names) if is_whole else directory.named(np.sort(directory.active()))
    known = directory.positions.keys() if is_whole else set(active)
    others = list(dict.fromkeys(arm for arm in events.arms if arm not in known))
    newcomers = {arm for arm in others if arm not in directory.positions}
    try:
        check_arm_count(len(directory.names) + len(newcomers), cohort, stores.settings)
    except TooLarge as refusal:
        notes.append(f"{counted(len(newcomers), 'new arm')} in the inbox could not join: {refusal}")
        others = [arm for arm in others if arm not in newcomers]
    return [*active, *others]
