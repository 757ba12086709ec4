"""The arms that a step served otherwise than its settings meant: those it gave no rest, and those no worker serves."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from nswhittle.core.actions import Worker
from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.roster import NEVER, Roster
from nswhittle.service.cohorts.phrases import several
from nswhittle.service.cohorts.register.looking_up import label_texts
from nswhittle.service.cohorts.stepping.mentions import MOST_NAMED, Mention
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import as_read
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, Terms


def cooling_arms(cohort: Cohort, roster: Roster) -> Bools:
    """The arms that the cooldown keeps off this step's list. Ask between observing the batch and deciding."""
    activated_at = roster.activated_at.astype(np.int64)
    return np.asarray((activated_at != NEVER) & (roster.step - activated_at <= cohort.settings.rules.cooldown))


def cut_short(is_cooling: Bools, chosen: Ints) -> list[Mention]:
    """The cooldown's conflict, with the arms that it is about."""
    found = np.sort(chosen[is_cooling[chosen]]).tolist()
    return [Mention(f"the rule cooldown gave way by {len(found)}", len(found), found[:MOST_NAMED])] if found else []


def unserved_arms(
    settings: CohortSettings, roster: Roster, workers: Sequence[Worker], terms: Terms, directory: Directory
) -> list[Mention]:
    """A warning about the arms of this step that no worker serves. `workers` are those of `terms`, in codes."""
    if not workers or not all(worker.serves for worker in workers):
        return []
    labels = sorted({label for worker in workers for label in worker.serves})
    arms = np.flatnonzero((roster.states != ABSENT) & ~roster.opted_out)
    kinds = firsts = np.zeros(len(arms), np.int64)  # arms with the same values are one kind, and are looked at once
    for label in labels:
        codes = roster.labels(label)[arms].astype(np.int64) + 1
        _, firsts, kinds = np.unique(kinds * (codes.max(initial=0) + 1) + codes, return_index=True, return_inverse=True)
    values, is_served = {label: roster.labels(label)[arms[firsts]] for label in labels}, np.zeros(len(firsts), np.bool_)
    for worker in workers:
        is_served |= np.all([np.isin(values[label], list(codes)) for label, codes in worker.serves.items()], 0)
    if not len(found := arms[~is_served[kinds]]):
        return []
    count = several(settings.words, len(found), "arm")
    theirs = {label: label_texts(np.unique(codes[~is_served]), directory) for label, codes in values.items()}
    advice = f"check, letter for letter, their {listed(labels)} against what each worker serves"
    if slips := list(islice(_misspelt(theirs, terms), MOST_NAMED)):
        advice = f"{'; '.join(slips)}. Spell them alike. Left out"
    return [Mention(f"no worker serves {count}; {advice}", len(found), found[:MOST_NAMED].tolist())]


def _misspelt(theirs: Mapping[str, Sequence[str | None]], terms: Terms) -> Iterator[str]:
    """Only values that a worker has too, but for case or spacing: any other could outlast its arm's erasure."""
    for label, values in theirs.items():
        served = [value for worker in terms.workers.values() for value in worker.serves.get(label, ())]
        spellings = {as_read(value): value for value in served}
        for value in filter(None, values):
            if value not in served and (other := spellings.get(as_read(value))):
                yield f"some have the {label} {quoted(value)}, and a worker serves {quoted(other)}"
