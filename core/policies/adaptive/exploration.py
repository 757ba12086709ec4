"""Optimism about what activation does, in proportion to the doubt that activating could remove."""

import numpy as np

from nswhittle.core.arrays import ACTION_COUNT, Bools, Floats, Ints
from nswhittle.core.kernels import kernel
from nswhittle.core.policies.adaptive.state import Cohort

_BOLDNESS = 0.9  # in posterior standard deviations, for a row about which little is known
_SHARED_DOUBT = 2.5  # over the cohort's visits to a row: a trial of such a row teaches every arm
FEATURE_HOPE = 1.5  # in standard deviations of what features do to an activation: a trial teaches every arm
_TRIALS = 10.0  # how often a row can be tried while what is learned still holds, at the usual rate of change
_YOUTH = 25  # steps in which a trial is worth more, since it also teaches the cohort's prior
_CURIOSITY = 0.15  # in standard deviations of an unseen arm's index, per root of the steps that it has gone unseen


def prior_doubt(cohort: Cohort) -> Floats:
    """The doubt[row] in the types themselves: large only in a row that the whole cohort has seldom tried."""
    doubt: Floats = _SHARED_DOUBT / (cohort.types.visits.ravel() + 3)
    return doubt


def hopes(doubt: Floats, cohort: Cohort, step: int) -> Floats:
    """By how many standard deviations of the next state's value to move each row. doubt[arm, row] -> [arm, row].

    As in a Gittins index, the bonus falls from the posterior's standard deviation to its variance once more trials
    would add little. An arm's own doubt about resting earns none, since resting removes it for free.
    """
    doubt = doubt * (np.arange(doubt.shape[1]) % ACTION_COUNT) + prior_doubt(cohort)
    trials = _TRIALS * np.sqrt(0.004 / (cohort.changes.rate + 0.0002))
    boldness = _BOLDNESS * (1 + _YOUTH / (step + _YOUTH))
    return np.asarray(boldness * doubt * np.sqrt(trials / (1 + trials * doubt)))


@kernel
def optimistic_rows(means: Floats, hope: Floats, values: Floats) -> Floats:
    """Move means[arm, row, next_state] along values[arm or 1, state]: up if activated, and down if resting."""
    rows = means.copy()
    for arm in range(len(rows)):
        own = min(arm, len(values) - 1)
        for row in range(rows.shape[1]):
            centre, variance, total = 0.0, 1e-12, 0.0
            for following in range(rows.shape[2]):
                centre += rows[arm, row, following] * values[own, following]
            for following in range(rows.shape[2]):
                variance += rows[arm, row, following] * (values[own, following] - centre) ** 2
            slope = (1 if row % ACTION_COUNT else -1) * hope[arm, row] / np.sqrt(variance)
            for following in range(rows.shape[2]):
                rows[arm, row, following] *= max(1 + slope * (values[own, following] - centre), 1e-3)
                total += rows[arm, row, following]
            for following in range(rows.shape[2]):
                rows[arm, row, following] /= total
    return rows


def curiosity(indices: Floats, beliefs: Floats, waits: Ints) -> Floats:
    """A bonus[arm] for arms long unseen, which stands in for the value of looking where the plan leaves that out.

    indices[arm, state], beliefs[arm, state], waits[arm] in steps
    """
    centre = np.einsum("is,is->i", beliefs, indices)
    variance = np.einsum("is,is->i", beliefs, (indices - centre[:, None]) ** 2)
    return np.asarray(_CURIOSITY * np.sqrt(waits * variance))


def is_due_a_look(waits: Ints, step: int) -> Bools:
    """Whether spare budget should go to an arm, though its index is negative, where only activations show states.

    A policy that has stopped looking could never learn that it was wrong to. The wait grows with the cohort's age.
    """
    return np.asarray(waits >= np.sqrt(step))
