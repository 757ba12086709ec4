"""Which of a cohort's groups the audit still refers to. The names of the others are not kept."""

from collections.abc import Sequence

from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores


def groups_in_use(stores: Stores, cohort: Cohort, without: Sequence[int] = ()) -> tuple[str, ...]:
    """The cohort's groups under the same codes, with "" for each that no rule and no arm, but for these, ever had."""
    if not cohort.groups:
        return ()
    codes, ruled = stores.audit.group_uses(cohort, without)
    ruled |= set(cohort.settings.rules.groups)
    groups = [name if code in codes or name in ruled else "" for code, name in enumerate(cohort.groups)]
    while groups and not groups[-1]:
        groups.pop()
    return tuple(groups)
