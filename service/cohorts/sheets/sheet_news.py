"""What a step's sheet would change besides the states: who joins, who is missing, and which lasting facts differ."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.service.cohorts.learners.loading import load_directory, retried
from nswhittle.service.cohorts.register.doubles import about_doubles
from nswhittle.service.cohorts.register.looking_up import absent_arms
from nswhittle.service.cohorts.register.registering import register
from nswhittle.service.schemas.observations import ArmFacts
from nswhittle.service.schemas.register import ArmChanges
from nswhittle.service.store.stores import Stores


class News(NamedTuple):
    joining: list[str]
    missing: list[str]  # of those in the last step
    awaited: list[str]  # added or brought back, and in neither that step nor this sheet
    doubles: list[str]  # warnings
    changes: list[ArmChanges]  # of known arms, without the facts that are given for the first time


@retried
def news_of(stores: Stores, name: str, observations: Mapping[str, Any]) -> News:
    cohort = stores.audit.cohort(name)
    directory, settings, arms = load_directory(stores, cohort), cohort.settings, observations["arm"]
    expected = np.setdiff1d(directory.active(), absent_arms(stores, cohort, directory))
    last_states = stores.audit.latest(cohort).columns["state"] if cohort.step else np.empty(0)
    was_there = np.isin(expected, np.flatnonzero(last_states != ABSENT))
    missing, awaited = (sorted({*directory.named(expected[some])} - {*arms}) for some in (was_there, ~was_there))
    plain = {fact: observations[fact] for fact in ("opted_out", "retired", "weight", "barred") if fact in observations}
    named = {
        fact: {each: column for each, column in observations[fact].items() if each in known}
        for fact, known in (("details", settings.details), ("labels", settings.labels), ("costs", settings.actions))
        if fact in observations
    }
    entries = [
        {"arm": arm}
        | {fact: column[row] for fact, column in plain.items()}
        | {fact: {each: column[row] for each, column in columns.items()} for fact, columns in named.items()}
        for row, arm in enumerate(arms if plain or named else ())
        if arm in directory.positions
    ]
    found = register(stores, name, cast(list[ArmFacts], entries), None, dry_run=True).changes if entries else []
    for each in found:
        each.changes = [change for change in each.changes if change.old is not None]
    joining = [arm for arm in arms if arm not in directory.positions]
    doubles = about_doubles(stores, cohort, directory, arms, named.get("details", {}))
    return News(joining, missing, awaited, doubles, [each for each in found if each.changes])
