"""Settings that are valid, but will not do what they seem to. A cohort and its decisions say so in `warnings`."""

from collections.abc import Iterator, Sequence

import numpy as np

from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.evidence.control_share import control_arms
from nswhittle.core.learner import Learner
from nswhittle.service.cohorts.phrases import money, one, several
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings, lookalikes
from nswhittle.service.store.records import Cohort

_SHORT_SIGHTED = {"random", "round-robin", "worst-first", "myopic"}  # these never read the discount
_SETTLED_COHORT = 20  # arms; a smaller one may be about to grow into its control share


def cohort_cautions(cohort: Cohort, active: Ints | None) -> list[str]:
    """The cautions for a cohort. `active` holds its active arms, or None if its control share is surely large."""
    settings = cohort.settings
    found = [*_no_future(settings), *_too_dear(settings, settings.budget, settings.problem().costs.tolist())]
    found += [
        f"the states {quoted(other)} and {quoted(name)} differ only in case or spacing, and count as two"
        for name, other in lookalikes(settings.states)
    ]
    return found if active is None else found + list(_one_sided(settings, _in_control(cohort, active)))


def step_cautions(cohort: Cohort, learner: Learner, batch: Batch) -> list[str]:
    """The cautions for a step that the learner has observed. They name no arm, so an erasure leaves them."""
    settings, roster = cohort.settings, learner.roster
    found, present = list(_no_future(settings)), roster.states != ABSENT
    if settings.actions and present.any():
        least = roster.costs[present].min(0) if "costs" in roster.arrays else roster.problem.costs
        found += _too_dear(settings, batch.budget, least.tolist())
    if learner.running_trial:
        found += _one_sided(settings, learner.in_control[present])
    return found


def check_control_share(cohort: Cohort, active: Ints) -> None:
    """Refuse to start a control share that is too small for a cohort of this size."""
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
