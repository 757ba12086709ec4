"""Outlooks as jobs."""

from collections.abc import Callable

from pydantic import Field

from nswhittle.core.outlook.grounds import FEWEST_STEPS
from nswhittle.service.errors import Conflict
from nswhittle.service.jobs import lifecycle
from nswhittle.service.jobs.lifecycle import JobView
from nswhittle.service.outlooks.request import OutlookRequest
from nswhittle.service.outlooks.result import OutlookResult
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.views import Page
from nswhittle.service.store.jobs.states import Job
from nswhittle.service.store.stores import Stores


class OutlookView(JobView):
    """An outlook as a job."""

    kind = "outlook"
    result: OutlookResult | None = Field(None, description="Once done; left out of lists")


def submit_outlook(stores: Stores, name: str, request: OutlookRequest, key: str | None) -> OutlookView:
    """The job reads the cohort as it is when its turn comes."""
    cohort = stores.audit.cohort(name)
    request.checked(cohort.settings.states, bool(cohort.settings.actions), cohort.settings.budget)
    if cohort.step < FEWEST_STEPS:
        raise Conflict(
            f"there is too little history for an outlook: it needs at least {FEWEST_STEPS} steps, and cohort "
            f"{quoted(name)} has taken {counted(cohort.step, 'step')}"
        )
    lifecycle.check_room(stores)
    return lifecycle.submit(stores, OutlookView, request, key, cohort.id, None)


def run_outlook(stores: Stores, job: Job, progress: Callable[[float], None]) -> OutlookResult:
    from nswhittle.service.outlooks.run import cohort_outlook  # slow to load, and only a job worker needs it

    assert job.cohort is not None
    return cohort_outlook(stores, job.cohort, OutlookRequest.model_validate_json(job.options), progress)


def describe_outlook(stores: Stores, name: str, identifier: str) -> OutlookView:
    return lifecycle.described(stores, OutlookView, _job(stores, name, identifier))


def finished_outlook(stores: Stores, name: str, identifier: str) -> OutlookResult:
    if (view := describe_outlook(stores, name, identifier)).result is None:
        raise Conflict(f"outlook {identifier} is {view.status}, so it has no report")
    return view.result


def list_outlooks(stores: Stores, name: str, offset: int, limit: int) -> Page[OutlookView]:
    return lifecycle.listed(stores, OutlookView, None, [stores.audit.cohort(name).name], offset, limit)


def cancel_outlook(stores: Stores, name: str, identifier: str) -> OutlookView:
    return lifecycle.described(stores, OutlookView, lifecycle.cancelled(stores, _job(stores, name, identifier)))


def delete_outlook(stores: Stores, name: str, identifier: str) -> None:
    stores.jobs.delete(_job(stores, name, identifier))


def _job(stores: Stores, name: str, identifier: str) -> Job:
    return lifecycle.visible(stores, "outlook", identifier, None, [name])
