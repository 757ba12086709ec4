"""One action, where workers meet households or groups' caps. Best first is then no longer best.

A household's second member may speak the language of an idle worker. With one of the two, the choice is a flow, so
its linear programme has a whole optimum. It only suggests an order: the list itself still checks every limit.
"""

import numpy as np
from scipy import sparse

from nswhittle.core.allocation.shortlist import Picks
from nswhittle.core.allocation.staffing import Staff
from nswhittle.core.arrays import Floats, Ints

MOST_ARMS = 10_000  # beyond this it would take most of a step's time
_NUDGE = 1e-6  # of a typical gain: enough to settle ties, and to prefer using a worker's time to leaving it
_LARGEST = 1e6  # typical gains


def worth(gains: Floats, ties: Floats) -> Floats:
    """The gains on a scale that the solver can trust."""
    typical = np.median(positive) if len(positive := gains[gains > 0]) else 1.0
    scaled: Floats = np.minimum(gains / typical, _LARGEST) + _NUDGE * (2 - ties)
    return scaled


def best_order(picks: Picks, staff: Staff, arms: Ints, values: Floats, count: int) -> Ints:
    """`arms`, led by the `count` or fewer that add most to the list. None of them may be shut out or chosen yet."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    def members(codes: Ints, size: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))), shape=(size, len(codes)))

    tally, kind_count = picks.tally, len(staff.serves)
    kinds, workers = np.nonzero(staff.serves & staff.does[1])  # a flow for each pair, after a share for each arm
    rows = [
        [members(staff.kinds[arms], kind_count), -members(kinds, kind_count)],
        [None, members(workers, len(staff.capacity))],
        [members(tally.groups[arms], len(tally.ceilings)), None],
        [members(tally.households[arms], len(tally.in_household))[1:], None],
        [members(np.zeros_like(arms), 1), None],
    ]
    seated = np.bincount(staff.kinds[picks.chosen], minlength=kind_count)
    limits = np.concatenate([-seated, staff.capacity, picks.room, np.ones(len(tally.in_household) - 1), [count]])
    bounds = np.repeat([[0, 1], [0, np.inf]], [len(arms), len(kinds)], axis=0)
    objective, options = np.append(-values, np.zeros(len(kinds))), {"dual_feasibility_tolerance": 1e-10}
    found = linprog(objective, sparse.block_array(rows), limits, bounds=bounds, method="highs-ds", options=options)
    return arms[np.argsort(-found.x[: len(arms)].round(6), kind="stable")] if found.success else arms
