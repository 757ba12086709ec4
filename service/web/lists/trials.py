"""The actions that have been tried too little to judge, and what a list spends on them."""

from collections.abc import Iterator, Mapping

from nswhittle.service.cohorts.explaining.responses import FEW_ACTIVATIONS
from nswhittle.service.cohorts.learners.loading import reading, retried
from nswhittle.service.cohorts.phrases import money
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.views import DecisionView
from nswhittle.service.store.stores import Stores

_MUCH = 0.2  # of what a list costs


@retried
def little_tried(stores: Stores, name: str) -> dict[str, int]:
    """The recent uses of each such action, in a cohort that has several and a policy that models them."""
    if len(stores.audit.cohort(name).settings.actions) < 2:
        return {}
    with reading(stores, name) as (cohort, learner):
        findings = learner.policy.findings(learner.roster)
    pairs = zip(cohort.settings.actions.items(), findings.actions if findings else (), strict=False)
    return {
        action: found.activations
        for (action, terms), found in pairs
        if terms.leads_to is None and found.activations < FEW_ACTIVATIONS
    }


def trial_notes(decision: DecisionView, uses: Mapping[str, int]) -> Iterator[str]:
    """One note on those of these actions that take much of the list's money, if any do."""
    listed, spending = list(zip(decision.actions or (), decision.costs or (), strict=False)), []
    for action, count in uses.items():
        costs = [cost for each, cost in listed if each == action]
        if sum(costs) > _MUCH * (decision.spent or 0):
            tried = f"only {counted(count, 'recent use')}" if count else "no recent use"
            spending.append(f"{money(sum(costs))} on {quoted(action)}, which has {tried} on record")
    if spending:
        yield (
            f"This list spends {', and '.join(spending)}. These are trials: it is too early to say what they do. "
            "A limit on an action keeps them fewer."
        )
