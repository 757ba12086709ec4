"""The text that a cohort keeps of its arms, for the sheets that people read."""

from nswhittle.core.actions import label_profile
from nswhittle.core.arrays import Ints
from nswhittle.service.cohorts.learners.loading import reading
from nswhittle.service.cohorts.register.looking_up import label_texts, present_facts
from nswhittle.service.errors import Raced, Unavailable
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.details import read_details
from nswhittle.service.store.stores import Stores

Columns = dict[str, list[str | None]]


def kept_texts(stores: Stores, cohort: Cohort, directory: Directory, arms: Ints) -> Columns:
    """The details, and then the labels. Those need the learner, and a sheet goes without them while it is away."""
    details = read_details(stores.database, cohort, arms)
    try:
        return details | (_labels(stores, cohort, directory, arms) if cohort.settings.labels else {})
    except Raced:
        raise
    except Unavailable:
        return details


def _labels(stores: Stores, cohort: Cohort, directory: Directory, arms: Ints) -> Columns:
    with reading(stores, cohort.name) as (now, learner):
        if now.version != cohort.version:
            raise Raced(cohort.name)
        facts = present_facts(stores, cohort, directory, learner.roster)
        return {name: label_texts(facts[label_profile(name)][arms], directory) for name in cohort.settings.labels}
