"""What activating would change for several arms at once, for a list."""

from collections.abc import Sequence

import numpy as np

from nswhittle.service.cohorts.learners.loading import load_directory, reading, retried
from nswhittle.service.cohorts.phrases import best_and_worst
from nswhittle.service.store.stores import Stores


@retried
def chances_of_best(stores: Stores, name: str, arms: Sequence[str]) -> dict[str, list[float]]:
    """Each arm's chance of the cohort's best states at the next step, as [rest, activate]. Empty without a model."""
    with reading(stores, name) as (cohort, learner):
        known, settings = load_directory(stores, cohort).positions, cohort.settings
        positions = {arm: known[arm] for arm in arms if known.get(arm, len(learner.roster)) < len(learner.roster)}
        is_best = np.isin(settings.states, best_and_worst(settings)[0])
        if not positions or is_best.all():
            return {}
        chances = learner.policy.forecast(learner.roster, np.array(list(positions.values())))
        return {} if chances is None else dict(zip(positions, (chances @ is_best).tolist(), strict=True))
