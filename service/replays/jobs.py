"""Replays as jobs: submitting, following and cancelling them, and taking back those of dead workers."""

from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import BaseModel, Field

from nswhittle.service.errors import Conflict, TooBusy, Unavailable
from nswhittle.service.quoting import quoted
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.result import ReplayResult
from nswhittle.service.schemas.fields import COHORT_NAME, MAX_NAME_LENGTH
from nswhittle.service.schemas.views import Page, page_of
from nswhittle.service.store.database import now
from nswhittle.service.store.replays import UNFINISHED, ReplayJob, Status, unknown_replay
from nswhittle.service.store.stores import Stores

MOST_ATTEMPTS = 2


class CohortReplay(ReplayOptions):
    """A replay of a cohort's own history. Rewards, discount, budget, rules and features default to the cohort's."""

    cohort: str = Field(max_length=MAX_NAME_LENGTH, pattern=COHORT_NAME, description="The cohort's name")


class ReplayView(BaseModel):
    """A replay as a job."""

    id: str = Field(description="The replay's own, for its address")
    cohort: str | None = Field(description="Null for an uploaded file")
    status: Status = Field(description="It is finished once this is done, failed or cancelled")
    progress: float = Field(description="The fraction done, from 0 to 1")
    created_at: datetime = Field(description="When it was asked for")
    key: str | None = Field(description="The name of the API key that asked for it")
    error: str | None = Field(description="Why it failed")
    result: ReplayResult | None = Field(None, description="Once done; left out of lists")


def submit_file(stores: Stores, file: Path, options: ReplayOptions, key: str | None) -> ReplayView:
    """The caller has asked `check_room` before it read the upload."""
    return _submit(stores, options, key, None, file)


def submit_cohort(stores: Stores, request: CohortReplay, key: str | None) -> ReplayView:
    cohort = stores.audit.cohort(request.cohort)
    if not cohort.step:
        raise Conflict(f"cohort {quoted(cohort.name)} has taken no step, so there is nothing to replay")
    own = {field: getattr(cohort.settings, field) for field in ("rewards", "discount", "budget", "rules", "features")}
    given = {field: getattr(request, field) for field in request.model_fields_set - {"cohort"}}
    check_room(stores)
    return _submit(stores, ReplayOptions(**(own | given)), key, cohort.id, None)


def check_room(stores: Stores) -> None:
    """Also raises if the queue is down. Call it before an upload is read."""
    reclaim(stores)
    if len(stores.replays.unfinished()) >= (limit := stores.settings.max_queued_jobs):
        raise TooBusy(f"{limit} replays are waiting or running, which is the limit (NSWHITTLE_MAX_QUEUED_JOBS)")


def describe_replay(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> ReplayView:
    return _described(stores, _visible(stores, identifier, key, only))


def list_replays(
    stores: Stores, key: str | None, only: Collection[str] | None, offset: int, limit: int
) -> Page[ReplayView]:
    with suppress(Unavailable):
        reclaim(stores)
    jobs, total = stores.replays.page(key, only, offset, limit)
    return page_of([ReplayView(**vars(job)) for job in jobs], total, offset)


def cancel_replay(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> ReplayView:
    """Its worker stops within seconds. A finished replay stays as it is."""
    job = _visible(stores, identifier, key, only)
    while job.status in UNFINISHED:
        stores.replays.move(job, "cancelled")
        job = stores.replays.get(identifier)
    return _described(stores, job)


def delete_replay(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> None:
    stores.replays.delete(_visible(stores, identifier, key, only))


def reclaim(stores: Stores) -> None:
    """Retry or fail the jobs whose workers have gone silent, and queue again any that Redis has lost.

    Workers call it between jobs, and the API when it is asked about one, so no job shows as running for ever.
    """
    silent_since = now() - timedelta(seconds=stores.settings.job_silence_seconds)
    for job in stores.replays.unfinished():
        if job.status == "receiving" and job.touched_at < silent_since:
            stores.replays.move(job, "failed", "the upload was interrupted; submit it again")
        elif job.status == "running" and job.touched_at < silent_since:
            if job.attempts < MOST_ATTEMPTS:
                stores.replays.move(job, "queued", progress=0)
            else:
                stores.replays.move(job, "failed", f"its worker died {job.attempts} times, perhaps for want of memory")
    waiting = stores.queue.waiting()
    for job in stores.replays.unfinished():
        if job.status == "queued" and job.id not in waiting:
            stores.queue.add(job.id)


def _submit(
    stores: Stores, options: ReplayOptions, key: str | None, cohort_id: int | None, file: Path | None
) -> ReplayView:
    job = stores.replays.create(options.model_dump_json(), key, cohort_id, file)
    with suppress(Unavailable):  # the job is in SQL, and the next `reclaim` queues it
        stores.queue.add(job.id)
    return ReplayView(**vars(job))


def _described(stores: Stores, job: ReplayJob) -> ReplayView:
    result = stores.replays.result(job) if job.status == "done" else None
    return ReplayView(**vars(job), result=ReplayResult.model_validate_json(result) if result else None)


def _visible(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> ReplayJob:
    with suppress(Unavailable):
        reclaim(stores)
    job = stores.replays.get(identifier)
    if only is not None and job.cohort not in only and job.key != key:
        raise unknown_replay(identifier)
    return job
