"""Creating, describing and deleting cohorts."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.arrays import Ints
from nswhittle.service.cohorts.cautions import cohort_cautions
from nswhittle.service.cohorts.learners.loading import load_directory, retried
from nswhittle.service.cohorts.learners.long_rebuilds import progress_of
from nswhittle.service.cohorts.stepping.step_warnings import warnings_of
from nswhittle.service.cohorts.unattended.keeping import keep_settings, with_checked_webhook
from nswhittle.service.errors import Conflict, Invalid, NotFound, Unavailable
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import CohortView, Page, RebuildView, page_of
from nswhittle.service.store.audit.transaction import changing, creating
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.sql.database import now
from nswhittle.service.store.stores import Stores

_SURELY_SOME = 20  # arms expected in a share; then it is empty once in 500 million draws


@retried
def create_cohort(stores: Stores, name: str, settings: CohortSettings, key: str | None) -> tuple[CohortView, bool]:
    """The cohort, and whether it is new. The settings it was created with still count as a repeat after a change."""
    try:
        cohort = stores.audit.cohort(name)
    except NotFound:
        check_rules(settings, np.empty(0, np.int16), list(settings.rules.groups))
        _insert(stores, name, with_checked_webhook(stores, settings), key)
        return describe_cohort(stores, name), True
    settings = with_checked_webhook(stores, settings, cohort)
    if settings != cohort.settings and settings != _first_settings(stores, cohort):
        differing = ", ".join(field for field, value in settings if value != getattr(cohort.settings, field))
        raise Conflict(
            f"cohort {quoted(name)} exists, and differs in {differing}; change it with PATCH, or delete it first"
        )
    return _view(stores, cohort), False


def _insert(stores: Stores, name: str, settings: CohortSettings, key: str | None) -> None:
    row = {"settings": settings.model_dump_json(), "groups": json.dumps(list(settings.rules.groups))}
    with creating(stores.database, name, row | {"created_at": now(), "step": 0, "arm_count": 0}, key) as transaction:
        transaction.note("created", settings.model_dump(mode="json"))
        keep_settings(transaction, settings)


@retried
def delete_cohort(stores: Stores, name: str) -> None:
    """Delete the cohort with its whole audit."""
    with stores.memory.turn(name):
        try:
            cohort = stores.audit.cohort(name)
        except NotFound:
            clear_deleted(stores, "there is no such cohort")  # this may repeat a deletion that could not
            raise
        stores.windows.ping()
        with changing(stores.database, cohort, None) as transaction:
            transaction.delete_cohort()
        stores.memory.forget(cohort.uid)
        with suppress(Unavailable):  # Redis holds no names, and nothing reads these keys again
            stores.windows.delete(cohort.uid)
        clear_deleted(stores, "the cohort is deleted")


def clear_deleted(stores: Stores, done: str) -> None:
    """After a deletion is committed, clear what remains of it in the database's files, or say that some does."""
    if stores.database.forget_deleted() is False:
        raise Unavailable(
            f"{done}, but SQLite's files still hold deleted data while another program reads them; "
            "repeat the request once it has finished"
        )


@retried
def describe_cohort(stores: Stores, name: str) -> CohortView:
    return _view(stores, stores.audit.cohort(name))


@retried
def list_cohorts(stores: Stores, only: Collection[str] | None, offset: int, limit: int) -> Page[CohortView]:
    cohorts, total = stores.audit.cohorts(only, offset, limit)
    return page_of([_view(stores, cohort) for cohort in cohorts], total, offset)


def _view(stores: Stores, cohort: Cohort) -> CohortView:
    latest = next((header.summary for header in stores.audit.headers(cohort, cohort.step, cohort.step)), None)
    progress = progress_of(stores, cohort)
    control = cohort.settings.control
    is_doubtful = control and min(control.share, 1 - control.share) * cohort.arm_count < _SURELY_SOME
    active = load_directory(stores, cohort).active() if is_doubtful else None
    return CohortView(
        **vars(cohort.settings),
        cohort=cohort.name,
        step=cohort.step,
        arm_count=cohort.arm_count,
        created_at=cohort.created_at,
        control_period=cohort.control_period,
        rebuild=RebuildView(step=progress.step, seconds_left=progress.seconds_left) if progress else None,
        effective_window=latest.effective_window if latest else None,
        changed_at=latest.changed_at if latest else None,
        warnings=[*(warnings_of(latest) if latest else ()), *cohort_cautions(cohort, active)],
    )


def _first_settings(stores: Stores, cohort: Cohort) -> CohortSettings:
    return CohortSettings.model_validate(stores.audit.events(cohort, 0, 1)[0][0].detail)


def check_rules(
    settings: CohortSettings, arm_groups: Ints, groups: Sequence[str], least_cost: float | None = None
) -> None:
    """`least_cost` is the least of the arms' own costs."""
    try:
        rules = settings.rules.coded(groups, states=settings.states)
        check_feasible(rules, settings.budget, arm_groups, groups, settings.problem().actions, least_cost)
    except ValueError as error:
        raise Invalid(f"rules: {error}", field="rules") from None
