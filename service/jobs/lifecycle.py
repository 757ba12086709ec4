"""Submitting, following and cancelling jobs, and taking back those of dead workers."""

import json
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import ClassVar, TypeVar

from pydantic import BaseModel, Field

from nswhittle.service.errors import TooBusy, Unavailable
from nswhittle.service.schemas.views import Page, page_of
from nswhittle.service.store.jobs.states import UNFINISHED, Job, Kind, Status, unknown_job
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores

MOST_ATTEMPTS = 5


class JobView(BaseModel):
    """Each kind of job adds its `result`."""

    kind: ClassVar[Kind]

    id: str = Field(description="The job's own, for its address")
    cohort: str | None = Field(description="Null for an uploaded file")
    status: Status = Field(description="It is finished once this is done, failed or cancelled")
    progress: float = Field(description="The fraction done, from 0 to 1")
    created_at: datetime = Field(description="When it was asked for")
    key: str | None = Field(description="The name of the API key that asked for it")
    error: str | None = Field(description="Why it failed")


View = TypeVar("View", bound=JobView)


def check_room(stores: Stores) -> None:
    """Also raises if the queue is down. Call it before an upload is read."""
    reclaim(stores)
    if len(stores.jobs.unfinished()) >= (limit := stores.settings.max_queued_jobs):
        raise TooBusy(
            f"{limit} replays and outlooks are waiting or running, which is the limit (NSWHITTLE_MAX_QUEUED_JOBS)"
        )


def submit(
    stores: Stores, view: type[View], options: BaseModel, key: str | None, cohort_id: int | None, file: Path | None
) -> View:
    job = stores.jobs.create(view.kind, options.model_dump_json(), key, cohort_id, file)
    with suppress(Unavailable):  # the job is in SQL, and the next `reclaim` queues it
        stores.queue.add(job.id)
    return view(**vars(job))


def visible(stores: Stores, kind: Kind, identifier: str, key: str | None, only: Collection[str] | None) -> Job:
    """With `only`, a job of one of those cohorts or one that the key asked for."""
    with suppress(Unavailable):
        reclaim(stores)
    job = stores.jobs.find(identifier)
    if job is None or job.kind != kind or not (only is None or job.cohort in only or (key and job.key == key)):
        raise unknown_job(kind, identifier)
    return job


def described(stores: Stores, view: type[View], job: Job) -> View:
    result = stores.jobs.result(job) if job.status == "done" else None
    document = json.loads(view(**vars(job)).model_dump_json()) | {"result": result and json.loads(result)}
    return view.model_validate_json(json.dumps(document))


def listed(
    stores: Stores, view: type[View], key: str | None, only: Collection[str] | None, offset: int, limit: int
) -> Page[View]:
    with suppress(Unavailable):
        reclaim(stores)
    jobs, total = stores.jobs.page(view.kind, key, only, offset, limit)
    return page_of([view(**vars(job)) for job in jobs], total, offset)


def cancelled(stores: Stores, job: Job) -> Job:
    """Its worker stops within seconds. A finished job stays as it is."""
    while job.status in UNFINISHED:
        stores.jobs.move(job, "cancelled")
        if (found := stores.jobs.find(job.id)) is None:
            raise unknown_job(job.kind, job.id)
        job = found
    return job


def reclaim(stores: Stores) -> None:
    """Retry or fail the jobs whose workers have gone silent, and queue again any that Redis has lost.

    Workers call it between jobs, and the API when it is asked about one, so no job shows as running for ever.
    """
    silent_since = now() - timedelta(seconds=stores.settings.job_silence_seconds)
    for job in stores.jobs.unfinished():
        if job.status == "receiving" and job.touched_at < silent_since:
            stores.jobs.delete(job, if_unchanged=True)  # it was never acknowledged, so its sender sends it again
        elif job.status == "running" and job.touched_at < silent_since:
            if job.attempts < MOST_ATTEMPTS:
                stores.jobs.move(job, "queued", progress=0)
            else:
                stores.jobs.move(job, "failed", f"its worker died {job.attempts} times, perhaps for want of memory")
    waiting = stores.queue.waiting()
    for job in stores.jobs.unfinished():
        if job.status == "queued" and job.id not in waiting:
            stores.queue.add(job.id)
