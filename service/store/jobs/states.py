"""Replays and outlooks as jobs in SQL, which alone says what state a job is in. The queue only wakes a worker."""

import json
import uuid
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import sqlalchemy as sa

from nswhittle.service.errors import Conflict, NotFound, Unavailable
from nswhittle.service.quoting import quoted
from nswhittle.service.store.packing import compress, decompress
from nswhittle.service.store.sql.database import Database, in_utc, now
from nswhittle.service.store.tables import cohorts, replay_uploads, replays

Status = Literal["receiving", "queued", "running", "done", "failed", "cancelled"]
Kind = Literal["replay", "outlook"]
UNFINISHED = ("receiving", "queued", "running")

_PART_BYTES = 1 << 20  # each part is a transaction of its own, so that a live step never waits behind an upload


@dataclass(frozen=True)
class Job:
    id: str
    kind: Kind
    cohort: str | None
    key: str | None
    created_at: datetime
    options: str
    status: Status
    attempts: int
    progress: float
    touched_at: datetime
    error: str | None


class JobStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, kind: Kind, options: str, key: str | None, cohort_id: int | None, upload: Path | None) -> Job:
        identifier = uuid.uuid4().hex
        row = {"id": identifier, "kind": kind, "cohort_id": cohort_id, "key": key, "options": options, "attempts": 0}
        row |= {"status": "receiving" if upload else "queued", "progress": 0}
        try:
            with self._database.write() as connection:
                connection.execute(replays.insert().values(**row, created_at=now(), touched_at=now()))
            if upload and (job := self.find(identifier)):
                self._store_upload(job, upload)
                self.move(job, "queued")
        except sa.exc.IntegrityError:
            pass  # what it belongs to is gone
        if job := self.find(identifier):
            return job
        if upload:
            raise Unavailable(f"the upload was interrupted, and no {kind} was started; send it again")
        raise Conflict(f"the cohort was deleted while its {kind} was being submitted")

    def move(
        self, job: Job, status: Status, error: str | None = None, result: str | None = None, **values: Any
    ) -> bool:
        """Only if the job is still as it was read, so a cancelled or reassigned job cannot be overwritten."""
        values |= {"error": error and json.dumps(error), "result": result and compress(result.encode())}
        with self._database.write() as connection:
            moved = connection.execute(
                replays.update().where(_unchanged(job)).values(status=status, touched_at=now(), **values)
            )
            if moved.rowcount and status not in UNFINISHED:
                connection.execute(replay_uploads.delete().where(replay_uploads.c.replay_id == job.id))
            return bool(moved.rowcount)

    def find(self, identifier: str) -> Job | None:
        return next(iter(self._jobs(_JOBS.where(replays.c.id == identifier))), None)

    def unfinished(self) -> list[Job]:
        return self._jobs(_JOBS.where(replays.c.status.in_(UNFINISHED)).order_by(replays.c.created_at))

    def page(
        self, kind: Kind, key: str | None, only: Collection[str] | None, offset: int, limit: int
    ) -> tuple[list[Job], int]:
        """Newest first. With `only`, the jobs of those cohorts and the key's own uploads."""
        query = _JOBS.where(replays.c.kind == kind)
        if only is not None:
            query = query.where(cohorts.c.name.in_(only) | (replays.c.key == key if key else sa.false()))
        with self._database.read() as connection:
            total = connection.execute(sa.select(sa.func.count()).select_from(query.subquery())).scalar_one()
        return self._jobs(query.order_by(replays.c.created_at.desc(), replays.c.id).offset(offset).limit(limit)), total

    def result(self, job: Job) -> bytes | None:
        with self._database.read() as connection:
            data = connection.scalar(sa.select(replays.c.result).where(replays.c.id == job.id))
        return decompress(data) if data else None

    def fetch_upload(self, job: Job, target: Path) -> None:
        query = sa.select(replay_uploads.c.data).where(replay_uploads.c.replay_id == job.id)
        with self._database.read() as connection, target.open("wb") as file:
            connection.exec_driver_sql("BEGIN")  # PostgreSQL streams rows only inside a transaction
            parts = connection.scalars(query.order_by(replay_uploads.c.part).execution_options(yield_per=8))
            file.writelines(map(decompress, parts))

    def delete(self, job: Job, if_unchanged: bool = False) -> None:
        with self._database.write() as connection:
            connection.execute(replays.delete().where(_unchanged(job) if if_unchanged else replays.c.id == job.id))

    def _store_upload(self, job: Job, upload: Path) -> None:
        with upload.open("rb") as file:
            for number, data in enumerate(map(compress, iter(lambda: file.read(_PART_BYTES), b""))):
                with self._database.write() as connection:
                    connection.execute(replay_uploads.insert().values(replay_id=job.id, part=number, data=data))
                    connection.execute(replays.update().where(replays.c.id == job.id).values(touched_at=now()))

    def _jobs(self, query: sa.Executable) -> list[Job]:
        with self._database.read() as connection:
            rows: list[dict[str, Any]] = [dict(row) for row in connection.execute(query).mappings()]
        for row in rows:
            row |= {name: in_utc(row[name]) for name in ("created_at", "touched_at")}
            row["error"] = row["error"] and json.loads(row["error"])
        return [Job(**row) for row in rows]


def unknown_job(kind: Kind, identifier: str) -> NotFound:
    return NotFound(f"there is no {kind} {quoted(identifier)}; it may have been deleted, or its cohort may")


def _unchanged(job: Job) -> sa.ColumnElement[bool]:
    return (replays.c.id == job.id) & (replays.c.status == job.status) & (replays.c.attempts == job.attempts)


_JOBS = sa.select(
    *(column for column in replays.c if column.name not in ("cohort_id", "result")), cohorts.c.name.label("cohort")
).select_from(replays.outerjoin(cohorts))
