"""Optimism about what each action does, in proportion to the doubt that trying it could remove."""

import math

import numpy as np

from nswhittle.core.arrays import Floats
from nswhittle.core.kernels import kernel
from nswhittle.core.model.state import Common
from nswhittle.core.problem import Problem

_BOLDNESS = 1.1  # in posterior standard deviations, for a row about which little is known
_SHARED_DOUBT = 2.5  # over the cohort's visits to a row: a trial of such a row teaches every arm
FEATURE_HOPE = 1.5  # in standard deviations of what features do to an activation: a trial teaches every arm
_SHARED_TRIALS, _TRIAL_BUDGETS = 100.0, 1.5  # an action's first trials: at most so many, or so many steps' budgets
_TRIALS = 10.0  # how often a row can be tried while what is learned still holds, at the usual rate of change


def prior_doubt(cohort: Common) -> Floats:
    """The doubt[row] in the types themselves: large in a row that the whole cohort has seldom tried."""
    doubt: Floats = _SHARED_DOUBT / (cohort.types.visits.ravel() + 3)
    return doubt


def make_hopeful(rows: Floats, doubt: Floats, values: Floats, cohort: Common) -> None:
    """Move rows[arm, row, next_state] along values[arm or 1, state], by the arms' doubt[arm, row] and the cohort's.

    As in a Gittins index, the bonus falls from the posterior's standard deviation to its variance once more trials
    would add little. Resting rows move down; an arm's own doubt about them earns none,
    since resting removes it for free.
    """
    acting = np.arange(doubt.shape[1]) % cohort.types.visits.shape[1] > 0
    trials = _TRIALS * np.sqrt(0.004 / (cohort.changes.rate + 0.0002))
    several = cohort.types.visits.shape[1] - 1
    boldness = _BOLDNESS / several ** (2 / 3)  # the best of several hopes is higher than any one
    _move(rows, doubt, prior_doubt(cohort), np.where(acting, boldness, -boldness), float(trials), values)


@kernel
def _move(rows: Floats, own_doubt: Floats, prior: Floats, boldness: Floats, trials: float, values: Floats) -> None:
    for arm in range(len(rows)):
        own = min(arm, len(values) - 1)
        for row in range(rows.shape[1]):
            centre, variance, total = 0.0, 1e-12, 0.0
            for following in range(rows.shape[2]):
                centre += rows[arm, row, following] * values[own, following]
            for following in range(rows.shape[2]):
                variance += rows[arm, row, following] * (values[own, following] - centre) ** 2
            doubt = own_doubt[arm, row] * (boldness[row] > 0) + prior[row]
            slope = boldness[row] * doubt * math.sqrt(trials / (1 + trials * doubt)) / math.sqrt(variance)
            for following in range(rows.shape[2]):
                rows[arm, row, following] *= max(1 + slope * (values[own, following] - centre), 1e-3)
                total += rows[arm, row, following]
            for following in range(rows.shape[2]):
                rows[arm, row, following] /= total


def trial_factors(cohort: Common, problem: Problem, costs: Floats, budget: float) -> Floats:
    """What each gain[place, action] is multiplied by, so that a dear action gets its trials too.

    A trial teaches every arm, which is worth more than any one arm's optimism can say. So an untried action competes as
    if it cost no more than the cheapest. That favour fades with its trials, and sooner if they take much of the budget.
    """
    offered = np.array([False, *(action.offered for action in problem.actions)])
    learned = np.array([False, *(action.leads_to is None for action in problem.actions)])
    least = np.where(offered & (costs > 0), costs, np.inf).min(1, keepdims=True)
    trials = _TRIAL_BUDGETS * budget / np.maximum(costs, _TRIAL_BUDGETS * budget / _SHARED_TRIALS + 1e-300)
    return np.asarray((costs / least).clip(1) ** (learned * trials / (trials + cohort.types.visits.sum(0) + 1e-9)))
