"""Retiring an arm, renaming it, and merging two arms that are one."""

import numpy as np

from nswhittle.core.arrays import Arrays
from nswhittle.service.cohorts.explaining.arms import position_of, present_name
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, relearn, retried
from nswhittle.service.errors import Conflict, NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import ArmChange
from nswhittle.service.store.amendments import Merge
from nswhittle.service.store.records import Cohort, Directory, found_states
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import changing


def change_arm(stores: Stores, name: str, arm: str, change: ArmChange, key: str | None) -> None:
    """All of the change, or none. Repeating the latest renaming or merge of an arm changes nothing."""
    if _change(stores, name, arm, change, key):
        relearn(stores, name)


@retried
def _change(stores: Stores, name: str, arm: str, change: ArmChange, key: str | None) -> bool:
    """Whether two arms were merged."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        before = directory = load_directory(stores, cohort)
        if arm not in directory.positions and change.name:
            arm = change.name if present_name(stores, cohort, directory, arm) == change.name else arm
        position, merge, events = position_of(cohort, directory, arm), None, []
        if change.name is not None and change.name != arm:
            if merge := _merge(stores, cohort, directory, arm, change.name, change.merge):
                position, directory = merge.kept, _merged(directory, merge, change.name)
            else:
                directory = directory.renamed({position: change.name})
            events.append(("merged" if merge else "renamed", {"from": arm, "to": change.name}))
        if change.retired is not None and change.retired != (position in directory.retired):
            directory = directory.retiring(position, change.retired)
            events.append(("retired" if change.retired else "reinstated", {}))
        if directory is not before:
            with changing(stores.database, cohort, key) as transaction:
                transaction.set_directory(directory, changed_from=position)
                if merge:
                    transaction.merge(merge, stores.audit.first_step_with(cohort, merge.gone))
                for kind, detail in events:
                    transaction.note(kind, {"position": position} | detail)
            stores.memory.keep_directory(cohort.uid, directory)
        return merge is not None


def _merge(stores: Stores, cohort: Cohort, directory: Directory, arm: str, other: str, wanted: bool) -> Merge | None:
    """None for a plain renaming."""
    if other not in directory.positions:
        if wanted:
            raise NotFound(f"cohort {quoted(cohort.name)} has no arm {quoted(other)} to merge into", field="name")
        return None
    if not wanted:
        raise Conflict(
            f"there is already an arm {quoted(other)}; if the two are one, merge them", field="name", arm=other
        )
    positions = [directory.positions[arm], directory.positions[other]]
    histories = (stores.audit.arm_columns(cohort, directory.with_merged(each), 1) for each in positions)
    if clash := _first_clash(cohort, *histories):
        step, *states = clash
        first, second = (quoted(cohort.settings.states[state]) for state in states)
        raise Conflict(
            f"at step {step} arm {quoted(arm)} was {first} and arm {quoted(other)} was {second}, so they cannot be "
            "merged; if they are one, correct the wrong state first",
            field="name",
            arm=arm,
        )
    return Merge(gone=max(positions), kept=min(positions))


def _first_clash(cohort: Cohort, one: dict[int, Arrays], other: dict[int, Arrays]) -> tuple[int, int, int] | None:
    """A step at which the two arms were in different states, and those states."""
    for step in range(1, cohort.step + 1):
        posted, found = np.array(
            [[arm[step]["state"][0], found_states(arm[step], arm.get(step + 1))[0]] for arm in (one, other)]
        ).T.tolist()
        for first, second in (posted, found):
            if min(first, second) >= 0 and first != second:
                return step, first, second
    return None


def _merged(directory: Directory, merge: Merge, name: str) -> Directory:
    """The merged arm is retired if either was: a person who withdrew must not be chosen under another id."""
    renamed = directory.renamed({merge.kept: name, merge.gone: None})
    retired = renamed.retired | {merge.kept} if merge.gone in directory.retired else renamed.retired
    merged = {**directory.merged, **dict.fromkeys(directory.with_merged(merge.gone), merge.kept)}
    return Directory(renamed.names, renamed.positions, retired, merged=merged)
