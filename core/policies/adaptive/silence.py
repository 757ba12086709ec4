"""When states get reported, and arms that have stopped reporting.

`reports[acted, outcome]` are fading counts of the moves of arms that are not silent. Each arm has the log-odds that it
is `silent`, and a count of the actions that went `unanswered` since it last reported.
"""

import numpy as np

from nswhittle.core.arrays import ABSENT, Arrays, Bools, Floats, Ints
from nswhittle.core.policies.adaptive.situations import Sight
from nswhittle.core.roster import Moves, Roster

NOTHING, AFTER, BEFORE = range(3)  # no state; the state that the move led to; only the one that it started from
_FADE = 0.95
_ONSET, _NEVER_HEARD = 0.003, 0.1  # the odds that an arm has gone silent, before its misses are counted
_LIKELIEST_MISS = 0.5  # however seldom actions are answered, each that is not doubles the odds
_MOST_UNANSWERED = 10  # from here on the wait stops doubling
_HIGHEST_ODDS = 30.0
_SELDOM, _SURE = 0.35, 0.99


def blank_silence(count: int) -> Arrays:
    return {"silence": np.zeros(count, np.float32), "unanswered": np.zeros(count, np.uint8)}


def note_reports(reports: Floats, arms: Arrays, moves: Moves, found: Bools, roster: Roster) -> Floats:
    """Follow each arm's silence, and return the new counts. found[arm]: its previous state has just been learned."""
    silence, unanswered, acted, heard = (
        arms["silence"],
        arms["unanswered"],
        moves.action > 0,
        found | (moves.after >= 0),
    )
    # An action that finds a state which was known already may or may not have been answered.
    told = (moves.before != ABSENT) & (moves.after != ABSENT) & ~((moves.before >= 0) & acted & ~heard)
    answering = (silence < -np.log(_ONSET)) & (roster.last_states >= 0)
    counted = told & (answering | (acted & (unanswered == 0)))
    outcomes = (3 * acted + heard + (found & (moves.after < 0)))[counted]
    reports = _FADE * reports + np.bincount(outcomes, minlength=6).reshape(2, 3)
    misses = ((reports[:, NOTHING] + 0.5) / (reports.sum(1) + 1)).clip(max=[1, _LIKELIEST_MISS])
    missed = np.flatnonzero(told & ~heard)
    silence[missed] = np.minimum(silence[missed] - np.log(misses)[acted[missed].astype(int)], _HIGHEST_ODDS)
    unanswered[missed] = np.minimum(unanswered[missed] + acted[missed], _MOST_UNANSWERED)
    silence[heard], unanswered[heard] = 0, 0
    return reports


def sight_of(reports: Floats) -> Sight:
    resting, acting = _reported(reports)
    if resting > _SELDOM or acting < resting + 0.25:
        return "always"
    return "after" if reports[1, AFTER] >= reports[1, BEFORE] else "before"


def silent_arms(arms: Arrays, unseen: Ints, reports: Floats, roster: Roster) -> Ints:
    """Those that were acted on, did not answer, and have surely stopped."""
    return unseen[(_chances(arms, unseen, reports, roster) > _SURE) & (arms["unanswered"][unseen] > 0)]


def reach(arms: Arrays, unseen: Ints, reports: Floats, roster: Roster) -> Floats:
    """[place]: the share of its gain that an action is taken to have, since one on a silent arm does nothing.

    A silent arm may come back. Its share grows as it waits, at a pace that halves with each unanswered action.
    """
    waits = _waits(unseen, roster)
    pace = max(reports[1].sum() / (reports.sum() + 1e-9), 1 / len(roster))
    return np.asarray(
        1 + _chances(arms, unseen, reports, roster) * (waits * pace / 2.0 ** (arms["unanswered"][unseen] + 1) - 1)
    )


def is_due_a_look(unseen: Ints, reports: Floats, roster: Roster) -> Bools:
    """[place]: whether spare budget should go to an arm though its index is negative, where resting shows nothing.

    A policy that has stopped looking could never learn that it was wrong to. The wait grows with the cohort's age. An
    action that costs more than the arm could ever earn is not worth a look.
    """
    if _reported(reports)[0] > _SELDOM:
        return np.zeros(len(unseen), np.bool_)
    rewards, discount = roster.arm_rewards[unseen], roster.problem.discount
    could_pay = (rewards[:, :, 0] - rewards[:, :, 1]).min(1) < np.ptp(rewards[:, :, 0], axis=1) * discount / (
        1 - discount
    )
    return np.asarray(could_pay & (_waits(unseen, roster) > np.sqrt(roster.step)))


def _waits(unseen: Ints, roster: Roster) -> Ints:
    heard_of = np.maximum(roster.activated_at[unseen], roster.seen_at[unseen])
    return roster.step - np.maximum(heard_of, roster.joined_at[unseen] - 1)


def _reported(reports: Floats) -> Floats:
    """The share of moves that show a state: at rest, and under an action."""
    return np.asarray(reports[:, AFTER:].sum(1) / (reports.sum(1) + 1))


def _chances(arms: Arrays, unseen: Ints, reports: Floats, roster: Roster) -> Floats:
    if not reports[:, AFTER:].any():  # nothing tells one arm from another, so all wait their turn
        return np.full(len(unseen), float(reports[1, NOTHING] > 0))
    onset = np.where(roster.last_states[unseen] >= 0, _ONSET, _NEVER_HEARD)
    odds = onset * np.expm1(arms["silence"][unseen], dtype=np.float64)
    return np.asarray(odds / (1 + odds))
