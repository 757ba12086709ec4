"""Replays as jobs."""

import json
from collections.abc import Callable, Collection
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import Field, model_validator

from nswhittle.service.errors import Conflict
from nswhittle.service.jobs import lifecycle
from nswhittle.service.jobs.lifecycle import JobView
from nswhittle.service.quoting import quoted
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.replays.result import ReplayResult
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.fields import COHORT_NAME, MAX_NAME_LENGTH, when_set
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.views import Page
from nswhittle.service.store.jobs.states import UNFINISHED, Job
from nswhittle.service.store.stores import Stores


class CohortReplay(ReplayOptions):
    """A replay of a cohort's own history. Rewards, actions, discount, rules and features default to the cohort's."""

    cohort: str = Field(max_length=MAX_NAME_LENGTH, pattern=COHORT_NAME, description="The cohort's name")


class ReplayView(JobView):
    """A replay as a job."""

    kind = "replay"
    result: ReplayResult | None = Field(None, description="Once done; left out of lists")
    name: str | None = when_set("What a history that was uploaded in the dashboard was called there")

    @model_validator(mode="before")
    @classmethod
    def _named(cls, job: object) -> object:
        if isinstance(job, dict) and "options" in job:
            return job | {"name": json.loads(job["options"]).get("name")}
        return job


def submit_file(stores: Stores, file: Path, options: ReplayOptions, key: str | None) -> ReplayView:
    """The caller has asked `check_room` before it read the upload."""
    return lifecycle.submit(stores, ReplayView, options, key, None, file)


def submit_cohort(stores: Stores, request: CohortReplay, key: str | None) -> ReplayView:
    cohort = stores.audit.cohort(request.cohort)
    if not cohort.step:
        raise Conflict(f"cohort {quoted(cohort.name)} has taken no step, so there is nothing to replay")
    given = {field: getattr(request, field) for field in request.model_fields_set - {"cohort"}}
    options = validate(ReplayOptions, ReplayOptions.of(cohort.settings) | given)
    lifecycle.check_room(stores)
    return lifecycle.submit(stores, ReplayView, options, key, cohort.id, None)


def hand_to_cohort(stores: Stores, identifier: str, name: str) -> None:
    """An upload's replay becomes that of the cohort made from the upload, and so goes when the cohort goes.

    One that is unfinished still holds the file, with columns that the cohort does not keep. It starts anew without it.
    """
    if (job := stores.jobs.find(identifier)) is None:
        return
    if stored := stores.jobs.result(job):
        result = ReplayResult.model_validate_json(stored).model_copy(update={"cohort": name})
        stores.jobs.move(job, "done", result=result.model_dump_json(), cohort_id=stores.audit.cohort(name).id)
        return
    stores.jobs.delete(job)
    if job.status in UNFINISHED:
        policies = ReplayOptions.model_validate_json(job.options).policies
        submit_cohort(stores, CohortReplay(cohort=name, policies=policies), job.key)


def words_of(stores: Stores, replay: ReplayView) -> Words:
    if replay.cohort:
        return stores.audit.cohort(replay.cohort).settings.words
    job = stores.jobs.find(replay.id)
    return (job and ReplayOptions.model_validate_json(job.options).words) or Words()


def run_replay(stores: Stores, job: Job, progress: Callable[[float], None]) -> ReplayResult:
    from nswhittle.service.replays import run  # slow to load, and only a job worker needs it

    options = ReplayOptions.model_validate_json(job.options)
    if job.cohort is not None:
        return run.replay_cohort(stores, job.cohort, options, progress)
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        stores.jobs.fetch_upload(job, file := Path(folder, "trace"))
        return run.replay(file, options, progress=progress)


def describe_replay(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> ReplayView:
    return lifecycle.described(stores, ReplayView, lifecycle.visible(stores, "replay", identifier, key, only))


def list_replays(
    stores: Stores, key: str | None, only: Collection[str] | None, offset: int, limit: int
) -> Page[ReplayView]:
    return lifecycle.listed(stores, ReplayView, key, only, offset, limit)


def cancel_replay(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> ReplayView:
    job = lifecycle.cancelled(stores, lifecycle.visible(stores, "replay", identifier, key, only))
    return lifecycle.described(stores, ReplayView, job)


def delete_replay(stores: Stores, identifier: str, key: str | None, only: Collection[str] | None) -> None:
    stores.jobs.delete(lifecycle.visible(stores, "replay", identifier, key, only))
