"""Retiring an arm, opting it out, renaming it, and merging two arms that are one."""

from nswhittle.service.cohorts.amending.merging import merged_directory, plan_merge, store_merge
from nswhittle.service.cohorts.explaining.arms import position_of, present_name
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, relearn, retried
from nswhittle.service.cohorts.register.entries import flag_profiles, with_flags
from nswhittle.service.cohorts.register.leaving import striking_off
from nswhittle.service.errors import Conflict, NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import ArmChange
from nswhittle.service.store.audit.transaction import changing
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.registered import FLAGS, add_facts
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox

_EVENTS = {"retired": ("reinstated", "retired"), "opted_out": ("opted_in", "opted_out")}  # by the flag's new value


def change_arm(stores: Stores, name: str, arm: str, change: ArmChange, key: str | None) -> None:
    """All of the change, or none. Repeating the latest renaming or merge of an arm changes nothing."""
    if _change(stores, name, arm, change, key):
        relearn(stores, name)


@retried
def _change(stores: Stores, name: str, arm: str, change: ArmChange, key: str | None) -> bool:
    """Store the change, and say whether it changed the cohort's past."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        before = directory = load_directory(stores, cohort)
        if arm not in directory.positions and change.name:
            arm = change.name if present_name(stores, cohort, directory, arm) == change.name else arm
        position, merge, events = position_of(cohort, directory, arm), None, []
        if change.name is not None and change.name != arm:
            if _is_merge(cohort, directory, change.name, change.merge):
                merge = plan_merge(stores, cohort, directory, arm, change.name)
                position, directory = merge.kept, merged_directory(directory, merge, change.name)
            else:
                directory = directory.renamed({position: change.name})
            events.append(("merged" if merge else "renamed", {"from": arm, "to": change.name}))
        held = {flag: position in getattr(directory, flag) for flag in FLAGS}
        said = {flag: value for flag in FLAGS if (value := getattr(change, flag)) is not None}
        events += [(_EVENTS[flag][value], {}) for flag, value in said.items() if value != held[flag]]
        flags = {flag: {position: value} for flag, value in ((held if merge else {}) | said).items()}
        directory = with_flags(directory, flags, cohort.step + 1)
        if not (events or flags):
            return False

        leaving = {merge.gone, merge.kept} if merge else {position}
        leaving -= before.retired | before.opted_out
        stays = change.already_done or not any((held | said).values())
        struck = {} if stays else striking_off(stores, cohort, before, leaving)
        first_step = stores.audit.first_step_with(cohort, merge.gone) if merge else 0
        with changing(stores.database, cohort, key) as transaction:
            transaction.set_directory(directory, position, len(directory.label_values))
            if struck:
                transaction.correct(struck)
            if merge:
                store_merge(transaction, before, merge, arm, first_step)
            add_facts(transaction, flag_profiles(flags))
            if change.name and change.name != arm:
                inbox.rename(transaction, arm, change.name)
            inbox.overrule(transaction, [{"arm": change.name or arm} | said])
            for kind, detail in events:
                transaction.note(kind, {"position": position} | detail)
        stores.memory.keep_directory(cohort.uid, directory)
        return bool(merge or struck)


def _is_merge(cohort: Cohort, directory: Directory, other: str, wanted: bool) -> bool:
    if wanted and other not in directory.positions:
        raise NotFound(f"cohort {quoted(cohort.name)} has no arm {quoted(other)} to merge into", field="name")
    if not wanted and other in directory.positions:
        raise Conflict(
            f"there is already an arm {quoted(other)}; if the two are one, merge them", field="name", arm=other
        )
    return wanted
