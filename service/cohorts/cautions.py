"""Settings that are valid, but will not do what they seem to. A cohort and its decisions say so in `warnings`."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from nswhittle.core.actions import Worker
from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.evidence.control_share import control_arms
from nswhittle.core.learner import Learner
from nswhittle.core.roster import NEVER, Roster
from nswhittle.service.cohorts.phrases import money, one, several
from nswhittle.service.cohorts.register.looking_up import label_texts
from nswhittle.service.cohorts.stepping.surprises import Mention
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings, lookalikes
from nswhittle.service.schemas.fields import as_read
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, Terms

_SHORT_SIGHTED = {"random", "round-robin", "worst-first", "myopic"}  # these never read the discount
_MOST_NAMED = 5
_SETTLED_COHORT = 20  # arms; a smaller one may be about to grow into its control share


def cohort_cautions(cohort: Cohort, active: Ints | None) -> list[str]:
    """`active` are the positions of its active arms, or None if its control share is surely large enough."""
    settings = cohort.settings
    found = [*_no_future(settings), *_too_dear(settings, settings.budget, settings.problem().costs.tolist())]
    found += [
        f"the states {quoted(other)} and {quoted(name)} differ only in case or spacing, and count as two"
        for name, other in lookalikes(settings.states)
    ]
    return found if active is None else found + list(_one_sided(settings, _in_control(cohort, active)))


def step_cautions(cohort: Cohort, learner: Learner, batch: Batch) -> list[str]:
    """Once the learner has observed the batch. They name no arm, so an erasure leaves none in them."""
    settings, roster = cohort.settings, learner.roster
    found, present = list(_no_future(settings)), roster.states != ABSENT
    if settings.actions and present.any():
        least = roster.costs[present].min(0) if "costs" in roster.arrays else roster.problem.costs
        found += _too_dear(settings, batch.budget, least.tolist())
    if learner.running_trial:
        found += _one_sided(settings, learner.in_control[present])
    return found


def check_control_share(cohort: Cohort, active: Ints) -> None:
    """Refuse to start one that is too small for a cohort of this size."""
    control, words = cohort.settings.control, cohort.settings.words
    if control and _SETTLED_COHORT <= len(active) < 1 / control.share and not _in_control(cohort, active).any():
        raise Invalid(
            f"control: a share of {100 * control.share:g}% holds none of the {several(words, len(active), 'arm')}, so "
            "it would measure nothing; give a larger one, such as 20%",
            field="control",
        )


def _in_control(cohort: Cohort, arms: Ints) -> Bools:
    if not (period := cohort.control_period) or not len(arms):
        return np.zeros(0, np.bool_)
    return control_arms(cohort.settings.problem(), period.share, int(arms.max()) + 1, period.start)[arms]


def _one_sided(settings: CohortSettings, in_control: Bools) -> Iterator[str]:
    if len(in_control) and in_control.all() == in_control.any():
        share, arms = "all" if in_control.any() else "none", several(settings.words, len(in_control), "arm")
        yield f"the control share holds {share} of the {arms}, so no benefit can be measured"


def _no_future(settings: CohortSettings) -> Iterator[str]:
    if settings.discount == 0 and settings.policy.kind not in _SHORT_SIGHTED:
        words = settings.words
        yield (
            f"the discount is 0, so what {one(words.activation)} does to later {words.steps} counts for nothing, and "
            f"the list does not depend on who responds; raise it, such as to 0.9"
        )


def _too_dear(settings: CohortSettings, budget: float, least_costs: Sequence[float]) -> Iterator[str]:
    """`least_costs` is by action's code. A budget of 0 is a pause, and needs no word."""
    for (name, action), cost in zip(settings.actions.items(), least_costs[1:], strict=False):
        if action.offered and cost > budget > 0:
            yield (
                f"the action {quoted(name)} costs {money(cost)}, more than the whole budget of {money(budget)}, so it "
                f"is never chosen; money that is not spent is not saved up for later {settings.words.steps}"
            )


def cooling_arms(cohort: Cohort, roster: Roster) -> Bools:
    """Once the learner has observed the batch, and before it decides."""
    activated_at = roster.activated_at.astype(np.int64)
    return np.asarray((activated_at != NEVER) & (roster.step - activated_at <= cohort.settings.rules.cooldown))


def cut_short(is_cooling: Bools, chosen: Ints) -> list[Mention]:
    """The cooldown's conflict, with the arms that it is about."""
    found = np.sort(chosen[is_cooling[chosen]]).tolist()
    return [(f"the rule cooldown gave way by {len(found)}", len(found), found[:_MOST_NAMED])] if found else []


def unserved_arms(
    settings: CohortSettings, roster: Roster, workers: Sequence[Worker], terms: Terms, directory: Directory
) -> list[Mention]:
    """Those whom no worker serves, once the learner has observed the batch. `workers` are the terms', in codes."""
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
    if slips := list(islice(_misspelt(theirs, terms), _MOST_NAMED)):
        advice = f"{'; '.join(slips)}. Spell them alike. Left out"
    return [(f"no worker serves {count}; {advice}", len(found), found[:_MOST_NAMED].tolist())]


def _misspelt(theirs: Mapping[str, Sequence[str | None]], terms: Terms) -> Iterator[str]:
    """Only values that a worker has too, but for case or spacing: any other could outlast its arm's erasure."""
    for label, values in theirs.items():
        served = [value for worker in terms.workers.values() for value in worker.serves.get(label, ())]
        spellings = {as_read(value): value for value in served}
        for value in filter(None, values):
            if value not in served and (other := spellings.get(as_read(value))):
                yield f"some have the {label} {quoted(value)}, and a worker serves {quoted(other)}"
