"""Taking back all that a cohort holds of one arm."""

from nswhittle.service.cohorts.amending.names_in_use import names_in_use
from nswhittle.service.cohorts.drafts import forget_arms
from nswhittle.service.cohorts.explaining.arms import present_name, unknown_arm
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, relearn, retried
from nswhittle.service.cohorts.lifecycle import clear_deleted
from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.store.audit.erasure import scrub_events, scrub_merges, scrub_receipts, scrub_voided
from nswhittle.service.store.audit.transaction import beside, changing
from nswhittle.service.store.register.details import erase_details
from nswhittle.service.store.register.facts import among
from nswhittle.service.store.register.registered import rewrite_facts
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.unattended import inbox


def erase_arm(stores: Stores, name: str, arm: str, key: str | None) -> None:
    """Remove the arm's names and all that was observed of it. The learner is rebuilt as if it had never been seen.

    The names go in one transaction. The steps follow in short ones, which whoever next loads the cohort completes.
    """
    _erase_names(stores, name, arm, key)
    finish_erasure(stores, name)
    relearn(stores, name)


@retried
def _erase_names(stores: Stores, name: str, arm: str, key: str | None) -> None:
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        directory = load_directory(stores, cohort)
        position = directory.positions.get(arm)
        positions = [] if position is None else directory.with_merged(position)
        present = present_name(stores, cohort, directory, arm) if position is None else None
        groups, remaining = names_in_use(stores, cohort, directory, without=positions)
        freed = {*cohort.groups, *filter(None, directory.label_values)} - {"", *groups, *remaining.label_values}
        stores.windows.ping()
        if not present:
            formers = [name for name, known in stores.audit.former_names(cohort).items() if known in positions]
            forget_arms(stores, cohort, {arm, *(name for name in formers if name not in directory.positions)})
        with changing(stores.database, cohort, key) as transaction:
            found = inbox.erase(transaction, [arm]), scrub_voided(transaction, arm, positions, freed)
            if not any(found) and position is None:
                if present:
                    raise NotFound(
                        f"{unknown_arm(cohort, arm)}; it is a former name of {quoted(present)}, so erase that"
                    )
                if cohort.erasing is None:
                    raise unknown_arm(cohort, arm)
                return  # a repeat of an erasure that did not get to its end
            names = {arm, *scrub_events(transaction, positions)}
            if position is not None:
                inbox.erase(transaction, [name for name in names if name not in directory.positions])
                remaining = remaining.renamed({position: None})
                erase_details(transaction, positions)
                rewrite_facts(transaction, lambda profiles: among(profiles, positions, invert=True))
                scrub_merges(transaction, positions)
                transaction.end_epoch(1)
            scrub_receipts(transaction, names | freed)
            transaction.set_directory(remaining, changed_from=position or 0)
            transaction.set_groups(groups)
            transaction.set_erasing(positions)
            transaction.note("erased", {})


@retried
def finish_erasure(stores: Stores, name: str) -> None:
    """Scrub the steps, and then the copies outside the tables."""
    with stores.memory.turn(name):
        cohort = load_cohort(stores, name)
        stores.memory.forget(cohort.uid)
        stores.windows.delete(cohort.uid)
        clear_deleted(stores, "the arm is erased")
        with beside(stores.database, cohort) as transaction:
            transaction.set_erasing(None)
