"""Whether events fit their cohort: when they come, and again at their step, as the cohort may have changed since."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, cast

import numpy as np

from nswhittle.service.cohorts.learners.loading import load_directory
from nswhittle.service.cohorts.stepping.batches import state_codes
from nswhittle.service.cohorts.stepping.profiles import given_profiles
from nswhittle.service.cohorts.stepping.reported_actions import AS_LISTED, action_codes
from nswhittle.service.errors import Invalid, TooLarge
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.events import Event
from nswhittle.service.schemas.observations import NAMED_COLUMNS, Columns, as_columns
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores

_PLAIN = {"id", "at", "arm", "state"}


def check_events(stores: Stores, cohort: Cohort, events: Sequence[Event]) -> None:
    """Raises for the first that does not fit, by its place, its arm and its id."""
    try:
        _check(stores, cohort, as_columns(events))
    except Invalid as refusal:
        place = str(refusal.facts.get("field")).removeprefix("observations[").partition("]")[0]
        if place.isdecimal() and (id := events[int(place)].get("id")):
            raise Invalid(f"{refusal} (the event {quoted(id)})", **refusal.facts, id=id) from None
        raise


def drop_misfits(stores: Stores, cohort: Cohort, columns: dict[str, Any]) -> Counter[str]:
    """Blank the values that a step would refuse, so that no event can stop a schedule. Counts them by field."""
    dropped, arms = Counter[str](), columns["arm"]

    def fits(field: str, name: str | None, names: list[str], values: list[Any]) -> bool:
        some = {"arm": names, "state": [None] * len(names), field: values if name is None else {name: values}}
        try:
            _check(stores, cohort, cast(Columns, some))
        except (Invalid, TooLarge):
            return False
        return True

    @cache
    def one_fits(field: str, name: str | None, value: str) -> bool:
        return fits(field, name, [""], [json.loads(value)])

    for field, name, values in list(_single_columns(columns)):
        if fits(field, name, arms, values):
            continue
        given = sum(value is not None for value in values)
        if field == "was_activated":
            for row in _unlisted(stores, cohort, arms, [value is True for value in values]):
                values[row] = None
        for row, value in enumerate(values):
            if value is not None and value is not True and not one_fits(field, name, json.dumps(value)):
                values[row] = None
        if not fits(field, name, arms, values):  # as with too many groups, or a name that the cohort has given up
            (columns if name is None else columns[field]).pop(name or field)
            values = []
        dropped[field] += given - sum(value is not None for value in values)
    return +dropped


def _single_columns(columns: dict[str, Any]) -> Iterator[tuple[str, str | None, list[Any]]]:
    for field, column in columns.items():
        if field in NAMED_COLUMNS:
            yield from ((field, name, values) for name, values in column.items())
        elif field != "arm":
            yield field, None, column


def _check(stores: Stores, cohort: Cohort, columns: Columns) -> None:
    arms, settings = columns["arm"], cohort.settings
    state_codes(columns["state"], arms, cohort)
    if columns.keys() <= _PLAIN:
        return
    state_codes(columns.get("previous_state") or [], arms, cohort, field="previous_state")
    known = {"features": settings.features, "costs": settings.actions, "details": settings.details}
    for field, names in (known | {"labels": settings.labels}).items():
        for name, values in cast(dict[str, list[Any]], columns.get(field) or {}).items():
            if name not in names:
                row = next((row for row, value in enumerate(values) if value is not None), 0)
                cause = f"has {field} {quoted(name)}; this cohort's are {listed(names) or 'none'}"
                raise _refusal(row, arms, field, cause, list(names))
    given_profiles(columns, np.arange(len(arms)), cohort)
    is_bare = action_codes(columns.get("was_activated"), arms, settings) == AS_LISTED
    for row in _unlisted(stores, cohort, arms, is_bare.tolist())[:1]:
        cause = f"is not on the latest list, so was_activated must say which action it got: {listed(settings.actions)}"
        raise _refusal(row, arms, "was_activated", cause, settings.action_names)


def _unlisted(stores: Stores, cohort: Cohort, arms: list[str], is_bare: list[bool]) -> list[int]:
    """The rows whose bare `true` names no action."""
    actions = cohort.settings.actions.values()
    if not any(is_bare) or len(actions) < 2 or sum(action.offered for action in actions) == 1:
        return []
    chosen = stores.audit.decision(cohort, cohort.step)[1].arms if cohort.step else np.empty(0, np.int32)
    on_list = set(load_directory(stores, cohort).named(chosen))
    return [row for row, arm in enumerate(arms) if is_bare[row] and arm not in on_list]


def _refusal(row: int, arms: list[str], field: str, cause: str, allowed: list[str]) -> Invalid:
    place = f"observations[{row}]"
    return Invalid(
        f"{place}: arm {quoted(arms[row])} {cause}", field=f"{place}.{field}", arm=arms[row], allowed=allowed
    )
