"""Adding and changing arms between steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import Bools, Ints
from nswhittle.core.batch import Profile
from nswhittle.service.cohorts.learners.loading import (
    load_cohort,
    load_directory,
    load_learner,
    relearn,
    retried,
    save_learner,
)
from nswhittle.service.cohorts.register.differences import Differences
from nswhittle.service.cohorts.register.doubles import about_doubles
from nswhittle.service.cohorts.register.entries import flag_profiles, read_entries, read_flags, with_flags
from nswhittle.service.cohorts.register.leaving import newly_excluded, on_latest_list, striking_off
from nswhittle.service.cohorts.register.looking_up import present_facts
from nswhittle.service.cohorts.register.namesakes import about_namesakes, find_namesakes
from nswhittle.service.cohorts.stepping.batches import positions_of, repeated_arm
from nswhittle.service.cohorts.stepping.profiles import given_profiles
from nswhittle.service.schemas.observations import ArmFacts, as_columns
from nswhittle.service.schemas.register import Registered
from nswhittle.service.store.audit.transaction import Transaction, changing
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.details import read_details, write_details
from nswhittle.service.store.register.registered import NAMED, add_facts
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox
from nswhittle.service.traces.doubts import about_arm, about_group
from nswhittle.service.traces.lookalikes import lookalike_groups, lookalike_ids


def register(
    stores: Stores,
    name: str,
    arms: Sequence[ArmFacts],
    key: str | None,
    *,
    dry_run: bool = False,
    already_done: bool = False,
) -> Registered:
    """All is applied, or none. An arm that leaves while on the latest list counts as not reached, unless it was."""
    result, corrected = _register(stores, name, arms, key, dry_run, already_done)
    if corrected:
        relearn(stores, name)
    return result


def import_entries(
    transaction: Transaction,
    directory: Directory,
    positions: Ints,
    details: Mapping[str, Sequence[str | None]] = {},
    opted_out: Bools | None = None,
) -> Directory:
    """Keep what an imported history says of the arms at these positions. The caller stores the directory."""
    arms = positions.tolist()
    said = {name: {arm: text for arm, text in zip(arms, texts, strict=True) if text} for name, texts in details.items()}
    write_details(transaction, said)
    leaving = [] if opted_out is None else positions[opted_out].tolist()
    return directory.flagged("opted_out", dict.fromkeys(leaving, True), 1)


@retried
def _register(
    stores: Stores, name: str, arms: Sequence[ArmFacts], key: str | None, dry_run: bool, already_done: bool
) -> tuple[Registered, bool]:
    """The answer, and whether the latest step was corrected."""
    with stores.memory.turn(name):
        cohort, columns = load_cohort(stores, name), as_columns(arms)
        before = load_directory(stores, cohort)
        if len(set(columns["arm"])) != len(arms):
            raise repeated_arm(columns["arm"], "arms")
        directory, positions = positions_of(columns["arm"], before, cohort, stores.settings, "arms")
        groups, profiles = given_profiles(columns, positions, cohort, "arms")
        directory, labels, details = read_entries(columns, directory, cohort.settings, "arms")
        profiles, flags = profiles | labels, read_flags(columns, directory)
        directory = with_flags(directory, flags, cohort.step + 1)

        differences = Differences(replace(cohort, groups=groups), before, directory, positions)
        differences.in_details(read_details(stores.database, cohort, positions if details else []), details)
        if profiles:  # an opt-out must not have to wait for Redis, or for a rebuild
            save_learner(stores, cohort, loaded := load_learner(stores, cohort))
            differences.in_facts(present_facts(stores, cohort, directory, loaded.learner.roster), profiles)
        warnings = _warnings(stores, cohort, before, directory, columns["arm"], groups)
        warnings += about_doubles(stores, cohort, before, columns["arm"], columns.get("details") or {})
        result = differences.summed(on_latest_list(stores, cohort, before), warnings)
        if dry_run or not len(positions):
            return result, False

        struck = {} if already_done else striking_off(stores, cohort, before, newly_excluded(before, directory))
        with changing(stores.database, cohort, key) as transaction:
            transaction.set_directory(directory, directory.first_flagged(before), len(before.label_values))
            transaction.set_groups(groups)
            write_details(transaction, details)
            named = {NAMED: Profile(positions.astype(np.int32), np.ones(len(positions), np.bool_))}
            add_facts(transaction, profiles | flag_profiles(flags) | named)
            inbox.overrule(transaction, arms)
            if struck:
                transaction.correct(struck)
            if result.added or result.changed:
                transaction.note("registered", _event(result, before, directory))
        stores.memory.keep_directory(cohort.uid, directory)
        return result, bool(struck)


def _warnings(
    stores: Stores, cohort: Cohort, before: Directory, after: Directory, arms: list[str], groups: Sequence[str]
) -> list[str]:
    """A slip in an id makes a new arm, and leaves the one that was meant as it was: perhaps not opted out."""
    new_groups, known_groups = [group for group in groups if group not in cohort.groups], [*filter(None, cohort.groups)]
    warnings = [about_group(*pair) for pair in lookalike_groups(new_groups, known_groups)]
    if not (joining := after.named(np.arange(len(before.names), len(after.names)))):
        return warnings
    named = set(arms)
    others = [arm for arm in before.positions if arm not in named]
    for new, known in lookalike_ids(joining, others, arms):
        warnings.append(about_arm(joining[new], None if known is None else others[known]))
    return warnings + about_namesakes(find_namesakes(stores, cohort, before, after), after)


def _event(result: Registered, before: Directory, after: Directory) -> dict[str, int]:
    """Only counts: an event never holds a detail."""
    counts = {
        "retired": len(after.retired - before.retired),
        "reinstated": len(before.retired - after.retired),
        "opted_out": len(after.opted_out - before.opted_out),
        "opted_in": len(before.opted_out - after.opted_out),
    }
    return {"added": result.added, "changed": result.changed} | {kind: count for kind, count in counts.items() if count}
