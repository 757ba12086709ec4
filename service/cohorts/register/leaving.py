"""Arms that leave: when their time is up, or while they are on the latest list."""

from collections.abc import Collection

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.batch import AS_DECIDED
from nswhittle.service.store.audit.amendments import Corrections
from nswhittle.service.store.columns import decided_actions
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores


def without_expired(stores: Stores, cohort: Cohort, directory: Directory) -> Directory:
    """For the next step, with those arms retired that have had `retire_after` steps."""
    if (term := cohort.settings.retire_after) is None or (last_start := cohort.step + 1 - term) < 1:
        return directory
    old = np.zeros(len(directory.names), np.bool_)
    old[: stores.audit.position_count(cohort, last_start)] = True
    old[directory.retired_positions] = False
    due = [
        arm
        for arm in np.flatnonzero(old).tolist()
        if directory.names[arm] is not None and directory.reinstated.get(arm, 0) <= last_start
    ]
    return directory.flagged("retired", dict.fromkeys(due, True), cohort.step + 1)


def on_latest_list(stores: Stores, cohort: Cohort, directory: Directory) -> set[int]:
    """An imported step's list is what was done, and so asks for nothing."""
    if not cohort.step:
        return set()
    header, activations = stores.audit.decision(cohort, cohort.step)
    return (
        set() if header.source == "imported" else {directory.merged.get(arm, arm) for arm in activations.arms.tolist()}
    )


def striking_off(stores: Stores, cohort: Cohort, directory: Directory, arms: Collection[int]) -> dict[int, Corrections]:
    """By step, the corrections that keep these arms from counting as activated just because they were listed."""
    if not arms or not (listed := on_latest_list(stores, cohort, directory).intersection(arms)):
        return {}
    columns, struck = stores.audit.latest(cohort).columns, np.array(sorted(listed), np.int32)
    if "action" in columns:  # someone has said what was done
        struck = struck[columns["action"][struck] == AS_DECIDED]
    states, rest = columns["state"][struck], np.full(len(struck), REST, np.int8)
    corrections = Corrections(struck, states, rest, np.zeros_like(rest), states, decided_actions(columns)[struck])
    return {cohort.step: corrections} if len(struck) else {}


def newly_excluded(before: Directory, after: Directory) -> frozenset[int]:
    return (after.retired | after.opted_out) - before.retired - before.opted_out
