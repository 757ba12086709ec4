"""What a cohort's history adds up to."""

from nswhittle.core.evidence.benefit import Benefit
from nswhittle.service.cohorts.learners.loading import load_directory, reading, retried
from nswhittle.service.cohorts.stepping.recording import step_view
from nswhittle.service.errors import Conflict
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import AgreementView, EventView, Page, StepView, page_of
from nswhittle.service.store.stores import Stores


def list_steps(stores: Stores, name: str, offset: int, limit: int) -> Page[StepView]:
    cohort = stores.audit.cohort(name)
    headers = stores.audit.headers(cohort, offset + 1, min(offset + limit, cohort.step))
    return page_of([step_view(header) for header in headers], cohort.step, offset)


@retried
def list_events(stores: Stores, name: str, offset: int, limit: int) -> Page[EventView]:
    """An event holds an arm's position, so that it gives the arm's present name."""
    cohort = stores.audit.cohort(name)
    events, total = stores.audit.events(cohort, offset, limit)
    directory = load_directory(stores, cohort)
    for event in events:
        if (position := event.detail.pop("position", None)) is not None:
            event.detail["arm"] = directory.name_at(position) if position < len(directory.names) else None
    return page_of(events, total, offset)


def measure_agreement(stores: Stores, name: str, since: int = 1) -> AgreementView:
    totals = stores.audit.agreement(stores.audit.cohort(name), since)
    return AgreementView(**vars(totals), rate=totals.agreed / totals.activated if totals.activated else None)


@retried
def measure_benefit(stores: Stores, name: str, level: float = 0.95) -> Benefit:
    with reading(stores, name) as (cohort, learner):
        if cohort.control_period is None:
            raise Conflict(f"cohort {quoted(name)} has no control share; set its `control` to start one")
        return learner.benefit(level)
