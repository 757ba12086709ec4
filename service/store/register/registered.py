"""What the register was told between two steps.

The next step takes these facts into its own record. They are kept beside it too, so that they outlast its void.
"""

from collections.abc import Callable

import sqlalchemy as sa

from nswhittle.service.store.audit.rows import pack_profiles, unpack_profiles
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import Profiles, fitted, overlaid
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.tables import registered_facts

# The directory holds these two. They stand here as profiles, so that a void can tell what was said after its step.
FLAGS = ("opted_out", "retired")
NAMED = "named"  # a profile of every arm that the register was told of


def waiting_facts(database: Database, cohort: Cohort) -> Profiles:
    """The facts that the register was told since the latest step, for the next to take."""
    if not cohort.has_registered:
        return {}
    with database.read() as connection:
        told = told_before(connection, cohort, cohort.step + 1)
    return {name: profile for name, profile in told.items() if name not in (*FLAGS, NAMED)}


def told_before(connection: sa.Connection, cohort: Cohort, step: int) -> Profiles:
    """All that the register was told between this step and the one before it."""
    table = registered_facts.c
    data = connection.scalar(sa.select(table.data).where(table.cohort_id == cohort.id, table.step == step))
    return fitted(unpack_profiles(data), cohort.settings)


def add_facts(transaction: Transaction, profiles: Profiles) -> None:
    step = transaction.cohort.step + 1
    _write(transaction, step, overlaid(told_before(transaction.connection, transaction.cohort, step), profiles))


def void_facts(transaction: Transaction) -> None:
    """What was told before the latest step, and since, now waits for the step that takes its place."""
    step = transaction.cohort.step
    before, since = (told_before(transaction.connection, transaction.cohort, each) for each in (step, step + 1))
    _write(transaction, step + 1, {})
    _write(transaction, step, overlaid(before, since))


def rewrite_facts(transaction: Transaction, change: Callable[[Profiles], Profiles]) -> None:
    query = sa.select(registered_facts.c.step).where(transaction.own(registered_facts))
    for step in list(transaction.connection.scalars(query)):
        _write(transaction, step, change(told_before(transaction.connection, transaction.cohort, step)))


def _write(transaction: Transaction, step: int, profiles: Profiles) -> None:
    transaction.delete(registered_facts, registered_facts.c.step == step)
    if data := pack_profiles(profiles):
        transaction.insert(registered_facts, [{"step": step, "data": data}])
