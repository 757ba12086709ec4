"""Changing a cohort's settings in place, from its next step on."""

from dataclasses import replace
from typing import Any

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.core.batch import Batch
from nswhittle.service.cohorts.learners.loading import load_directory, reading, relearn, retried
from nswhittle.service.cohorts.lifecycle import check_rules, describe_cohort
from nswhittle.service.cohorts.limits import check_arm_count, check_windows, with_groups
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod, PriorSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.views import CohortView
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.store.transaction import changing

_LEARNED_WITH = {"states", "rewards", "discount", "features", "prior"}
_REMOVABLE = {"control", "bands", "retire_after", "schedule", "webhook"}


def change_cohort(stores: Stores, name: str, change: CohortChange, key: str | None) -> CohortView:
    """Where the learner depends on what changed, it learns the whole history again under the new settings."""
    if _change(stores, name, change, key):
        relearn(stores, name)
    return describe_cohort(stores, name)


@retried
def _change(stores: Stores, name: str, change: CohortChange, key: str | None) -> bool:
    """Whether the learner must be rebuilt."""
    with reading(stores, name) as (cohort, learner):
        settings = _changed_settings(cohort.settings, change)
        if not (news := {field for field, value in settings if value != getattr(cohort.settings, field)}):
            return False
        changed = replace(cohort, settings=settings, groups=with_groups(cohort.groups, list(settings.rules.groups)))
        if news & {"budget", "rules"}:
            roster, arms = learner.roster, load_directory(stores, cohort).active()
            arms = arms[arms < len(roster)]
            closed = np.isin(roster.last_states[arms], list(changed.rules().never_in))
            check_rules(settings, roster.groups[arms[(roster.states[arms] != ABSENT) & ~closed]], changed.groups)
        if "control" in news:
            changed = replace(changed, control_period=_control_period(changed))
        if news & {"states", "control"}:
            _check_size(stores, changed, len(learner.roster))
        before, after = (each.model_dump(mode="json", include=news) for each in (cohort.settings, settings))
        amends = bool(news & {*_LEARNED_WITH, "control"})
        with changing(stores.database, cohort, key) as transaction:
            if amends:
                only_ends_control = not news & _LEARNED_WITH and settings.control is None
                transaction.amend_settings(changed, first_step=cohort.step + 1 if only_ends_control else 1)
            else:
                transaction.set_settings(settings)
            transaction.set_groups(changed.groups)
            transaction.note("changed", {"from": before, "to": after})
        return amends


def _changed_settings(settings: CohortSettings, change: CohortChange) -> CohortSettings:
    given = change.model_fields_set
    news: dict[str, Any] = {field: value for field, value in change if value is not None or field in given & _REMOVABLE}
    news.pop("past_action", None)
    for field in ("states", "features", "labels"):
        present = getattr(settings, field)
        if news.get(field, present)[: len(present)] != present:
            raise Invalid(
                f"{field}: they can only be added, at the end; the list must start with {listed(present)}",
                field=field,
                allowed=present,
            )
    news["rewards"] = settings.rewards | (change.rewards or {})
    if settings.prior and change.states and not change.prior:
        news["prior"] = _extended(settings.prior, len(change.states))
    return validate(CohortSettings, vars(settings) | news)


def _extended(prior: PriorSettings, state_count: int) -> PriorSettings:
    """The guess led to no new state, and says nothing of where one leads."""
    known = len(prior.transitions)
    transitions = np.full((state_count, 2, state_count), 1 / state_count)
    transitions[:known] = np.pad(prior.transitions, ((0, 0), (0, 0), (0, state_count - known)))
    return PriorSettings(transitions=transitions.tolist(), strength=prior.strength)


def _control_period(changed: Cohort) -> ControlPeriod | None:
    if control := changed.settings.control:
        return ControlPeriod(**vars(control), start=changed.step + 1)
    return changed.control_period and changed.control_period.model_copy(update={"end": changed.step + 1})


def _check_size(stores: Stores, changed: Cohort, arm_count: int) -> None:
    check_arm_count(arm_count, changed, stores.settings)
    if changed.settings.control and changed.settings.control.policy.kind == "paper":
        learner = changed.learner()
        learner.observe(Batch(np.full(arm_count, ABSENT), 0))
        check_windows(learner, stores.settings)
