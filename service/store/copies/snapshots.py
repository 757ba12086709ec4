"""Copies of each cohort's learner in SQL, from which a rebuild starts.

Besides the latest, one is kept from far enough back that a correction to a recent step needs no rebuild from step 1.
"""

from collections.abc import Collection

import sqlalchemy as sa
from zstandard import ZstdError

from nswhittle.core.arrays import Arrays
from nswhittle.service.store.audit.rows import Row
from nswhittle.service.store.audit.transaction import Transaction
from nswhittle.service.store.copies.pages import Manifest, Stamp, assemble, cut, read_manifest
from nswhittle.service.store.packing import compress, decompress
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import Database
from nswhittle.service.store.tables import snapshot_pages

RECENT_STEPS = 10

_MANIFEST = "manifest"


def snapshot_rows(stamp: Stamp, arrays: Arrays) -> list[Row]:
    manifest, pages = cut(arrays, stamp)
    parts = {_MANIFEST: memoryview(manifest.model_dump_json().encode())} | pages
    return [{"page": page, "step": stamp.step, "data": compress(data)} for page, data in parts.items()]


def oldest_needed(steps: Collection[int], latest: int) -> int:
    """The step of the oldest copy to keep, among those made at these steps."""
    return max((step for step in steps if step <= latest - RECENT_STEPS), default=0)


def is_lasting(step: int, last: int, interval: int) -> bool:
    """Whether a cohort that has taken `last` steps would hold a snapshot of this one."""
    latest = (last - 1) // interval * interval
    return step % interval == 0 and latest - RECENT_STEPS - interval < step <= last


def replace_snapshot(transaction: Transaction, snapshot: list[Row]) -> None:
    """Add this snapshot, and drop those that it makes needless."""
    step, held = snapshot[0]["step"], snapshot_pages.c.step
    oldest = oldest_needed(_steps(transaction.connection, transaction.cohort), step)
    transaction.delete(snapshot_pages, sa.or_(held < oldest, held == step))
    transaction.insert(snapshot_pages, snapshot)


def snapshot_steps(database: Database, cohort: Cohort) -> list[int]:
    """The steps of which the cohort has a snapshot, latest first."""
    with database.read() as connection:
        return _steps(connection, cohort)


def load_snapshot(database: Database, cohort: Cohort, step: int) -> tuple[Manifest, Arrays] | None:
    """The snapshot of this step, or None if it is damaged or gone."""
    query = sa.select(snapshot_pages).where(snapshot_pages.c.cohort_id == cohort.id, snapshot_pages.c.step == step)
    with database.read() as connection:
        pages = {row.page: row.data for row in connection.execute(query)}
    manifest = read_manifest(_intact(pages.pop(_MANIFEST))) if _MANIFEST in pages else None
    arrays = manifest and assemble(manifest, ((page, _intact(data)) for page, data in pages.items()))
    return (manifest, arrays) if manifest and arrays else None


def damaged_snapshots(database: Database, cohort: Cohort) -> list[int]:
    """The steps of those that do not load. One that was just replaced is not damaged, so each is tried twice."""
    failed = {step for step in snapshot_steps(database, cohort) if not load_snapshot(database, cohort, step)}
    remaining = failed.intersection(snapshot_steps(database, cohort))
    return sorted(step for step in remaining if not load_snapshot(database, cohort, step))


def drop_snapshots(transaction: Transaction, steps: Collection[int]) -> None:
    transaction.delete(snapshot_pages, snapshot_pages.c.step.in_(steps))


def _steps(connection: sa.Connection, cohort: Cohort) -> list[int]:
    query = sa.select(snapshot_pages.c.step).where(snapshot_pages.c.cohort_id == cohort.id).distinct()
    return sorted(connection.scalars(query), reverse=True)


def _intact(data: bytes) -> bytes | None:
    try:
        return decompress(data)
    except (ZstdError, MemoryError):  # a damaged header can claim any size
        return None
