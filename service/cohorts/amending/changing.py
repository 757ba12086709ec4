"""Changing a cohort's settings in place, from its next step on."""

from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import ABSENT
from nswhittle.core.batch import Batch
from nswhittle.core.roster import Roster
from nswhittle.service.cohorts.amending.new_settings import changed_settings
from nswhittle.service.cohorts.cautions import check_control_share
from nswhittle.service.cohorts.learners.loading import load_directory, reading, relearn, retried
from nswhittle.service.cohorts.lifecycle import check_rules, describe_cohort
from nswhittle.service.cohorts.limits import check_arm_count, check_windows, with_groups
from nswhittle.service.cohorts.register.entries import drop_details
from nswhittle.service.cohorts.unattended.keeping import keep_settings, with_checked_webhook
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings, ControlPeriod
from nswhittle.service.schemas.views import CohortView
from nswhittle.service.store.audit.transaction import changing
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores

_LEARNED_WITH = {"states", "rewards", "discount", "features", "prior"}


def change_cohort(stores: Stores, name: str, change: CohortChange, key: str | None) -> CohortView:
    """Where the learner depends on what changed, it learns the whole history again under the new settings."""
    if _change(stores, name, change, key):
        relearn(stores, name)
    return describe_cohort(stores, name)


@retried
def _change(stores: Stores, name: str, change: CohortChange, key: str | None) -> bool:
    """Store the change, and say whether the learner must be rebuilt."""
    with reading(stores, name) as (cohort, learner):
        settings = changed_settings(cohort.settings, change, has_past=cohort.step > 0)
        settings = with_checked_webhook(stores, settings, cohort)
        if not (news := {field for field, value in settings if value != getattr(cohort.settings, field)}):
            return False
        changed = replace(cohort, settings=settings, groups=with_groups(cohort.groups, list(settings.rules.groups)))
        if news & {"budget", "rules", "actions"}:
            _check_rules(changed, learner.roster, load_directory(stores, cohort))
        if "control" in news:
            changed = replace(changed, control_period=_control_period(changed))
            check_control_share(changed, load_directory(stores, cohort).active())
        if news & {"states", "control", "actions"}:
            _check_size(stores, changed, len(learner.roster))
        before, after = (each.model_dump(mode="json", include=news) for each in (cohort.settings, settings))
        relearns = bool(news & _LEARNED_WITH) or _known_effects(settings) != _known_effects(cohort.settings)
        amends = relearns or "control" in news
        with changing(stores.database, cohort, key) as transaction:
            if amends:
                only_ends_control = not relearns and settings.control is None
                transaction.amend_settings(changed, first_step=cohort.step + 1 if only_ends_control else 1)
            else:
                transaction.set_settings(settings)
            transaction.set_groups(changed.groups)
            drop_details(transaction, cohort.settings, settings)
            keep_settings(transaction, settings, cohort.settings)
            transaction.note("changed", {"from": before, "to": after})
        return amends


def _check_rules(changed: Cohort, roster: Roster, directory: Directory) -> None:
    """Refuse rules that cannot be kept among the arms that could be chosen as things stand."""
    arms = directory.active()
    arms = arms[(arms < len(roster)) & ~np.isin(arms, list(directory.opted_out))]
    arms = arms[(roster.states[arms] != ABSENT) & ~np.isin(roster.last_states[arms], list(changed.rules().never_in))]
    own_costs = roster.arrays["costs"][arms, 1:] if "costs" in roster.arrays else np.empty(0)
    own_costs = own_costs[~np.isnan(own_costs)]
    check_rules(changed.settings, roster.groups[arms], changed.groups, own_costs.min() if len(own_costs) else None)


def _known_effects(settings: CohortSettings) -> list[tuple[str, str | None]]:
    """All that a policy's learning takes from the actions. The rest bears only on the lists."""
    return [(name, action.leads_to) for name, action in settings.actions.items()]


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
