"""When states get reported, and arms that have stopped reporting.

`reports[action, outcome]` are fading counts of moves, among arms that are not silent, by what was then reported.
"""

import numpy as np

from nswhittle.core.arrays import ABSENT, Bools, Floats, Ints
from nswhittle.core.policies.adaptive.planning import Sight
from nswhittle.core.policies.adaptive.state import Arms
from nswhittle.core.roster import Moves, Roster

NOTHING, AFTER, BEFORE = range(3)  # no state; the state that the move led to; only the one that it started from
_FADE = 0.95
_ONSET, _NEVER_HEARD = 0.01, 0.1  # the odds that an arm has gone silent, before its misses are counted
_LIKELIEST_MISS = 0.5  # however seldom activations are answered, each that is not doubles the odds
_MOST_UNANSWERED = 10  # from here on the wait stops doubling
_HIGHEST_ODDS = 30.0


def blank_reports() -> Floats:
    return np.zeros((2, 3))


def note_reports(reports: Floats, arms: Arms, moves: Moves, found: Bools, roster: Roster) -> Floats:
    """Follow each arm's silence, and return the new counts. found[arm]: its previous state has just been learned."""
    present = (moves.before != ABSENT) & (moves.after != ABSENT)
    outcomes = np.where(moves.after >= 0, AFTER, found * BEFORE)
    # An activation that finds a state which was known already may or may not have been answered.
    told = present & ~((moves.before >= 0) & (outcomes == NOTHING) & (moves.action == 1))
    answering = (arms.silence < -np.log(_ONSET)) & (roster.last_states >= 0)
    counted = told & (answering | ((moves.action == 1) & (arms.unanswered == 0)))
    reports = _FADE * reports + np.bincount(3 * moves.action[counted] + outcomes[counted], minlength=6).reshape(2, 3)
    misses = ((reports[:, NOTHING] + 0.5) / (reports.sum(1) + 1)).clip(max=[1, _LIKELIEST_MISS])
    missed = np.flatnonzero(told & (outcomes == NOTHING))
    actions = moves.action[missed]
    arms.silence[missed] = np.minimum(arms.silence[missed] - np.log(misses)[actions], _HIGHEST_ODDS)
    arms.unanswered[missed] = np.minimum(arms.unanswered[missed] + actions, _MOST_UNANSWERED)
    heard = outcomes != NOTHING
    arms.silence[heard], arms.unanswered[heard] = 0, 0
    return reports


def sight_of(reports: Floats) -> Sight:
    resting, activated = reports / (reports.sum(1, keepdims=True) + 1)
    freely = resting[AFTER] + resting[BEFORE]
    if freely > 0.35 or activated[AFTER] + activated[BEFORE] < freely + 0.25:
        return "always"
    return "after" if activated[AFTER] >= activated[BEFORE] else "before"


def silence_chances(arms: Arms, members: Ints, reports: Floats, roster: Roster) -> Floats:
    """[place]: the chance that each of these unseen arms has stopped answering."""
    if not reports[:, AFTER:].any():  # nothing tells one arm from another, so all wait their turn
        return np.full(len(members), float(reports[1, NOTHING] > 0))
    odds = np.where(roster.last_states[members] >= 0, _ONSET, _NEVER_HEARD) * np.expm1(
        arms.silence[members], dtype=np.float64
    )
    return np.asarray(odds / (1 + odds))


def overdue(arms: Arms, members: Ints, pace: float, roster: Roster) -> Floats:
    """[place]: how long each arm has waited, as a share of a wait that doubles with each unanswered activation.

    `pace` is the share of the arms that are activated at a step.
    """
    waits = roster.step - np.maximum(
        np.maximum(roster.activated_at[members], roster.seen_at[members]), roster.joined_at[members] - 1
    )
    return np.asarray(waits * max(pace, 1 / len(roster)) / 2.0 ** (arms.unanswered[members] + 1))
