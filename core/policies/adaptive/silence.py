"""When states get reported, and arms that have stopped reporting.

`reports[acted, answered]` are fading counts of the moves of arms that are not silent. Each arm has the log-odds that it
is `silent`, and a count of the actions that went `unanswered` since it last reported.
"""

import numpy as np

from nswhittle.core.arrays import ABSENT, Arrays, Bools, Floats, Ints
from nswhittle.core.roster import Moves, Roster

_FADE = 0.95
_ONSET, _NEVER_HEARD = 0.003, 0.1  # the odds that an arm has gone silent, before its misses are counted
_LIKELIEST_MISS = 0.5  # however seldom actions are answered, each that is not doubles the odds
_MOST_UNANSWERED = 10  # from here on the wait stops doubling
_HIGHEST_ODDS = 30.0
_SURE = 0.99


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
    counts = [
        [np.count_nonzero(each & ~heard), np.count_nonzero(each & heard)]
        for each in (counted & ~acted, counted & acted)
    ]
    reports = _FADE * reports + counts
    misses = ((reports[:, 0] + 0.5) / (reports.sum(1) + 1)).clip(max=[1, _LIKELIEST_MISS])
    missed = np.flatnonzero(told & ~heard)
    silence[missed] = np.minimum(silence[missed] - np.log(misses)[acted[missed].astype(int)], _HIGHEST_ODDS)
    unanswered[missed] = np.minimum(unanswered[missed] + acted[missed], _MOST_UNANSWERED)
    silence[heard], unanswered[heard] = 0, 0
    return reports


def is_hidden(reports: Floats) -> bool:
    """Whether it takes an action to see an arm."""
    resting, acting = reports[:, 1] / (reports.sum(1) + 1)
    return bool(resting < 0.35 and acting > resting + 0.25)


def silent_arms(arms: Arrays, unseen: Ints, reports: Floats, roster: Roster) -> Ints:
    """Those that were acted on, did not answer, and have surely stopped."""
    return unseen[(_chances(arms, unseen, reports, roster) > _SURE) & (arms["unanswered"][unseen] > 0)]


def reach(arms: Arrays, unseen: Ints, reports: Floats, roster: Roster) -> Floats:
    """[place]: the share of its gain that an action is taken to have, since one on a silent arm does nothing.

    A silent arm may come back. Its share grows as it waits, at a pace that halves with each unanswered action.
    """
    waits = roster.step - np.maximum(np.maximum(roster.activated_at, roster.seen_at), roster.joined_at - 1)[unseen]
    pace = max(reports[1].sum() / (reports.sum() + 1e-9), 1 / len(roster))
    return np.asarray(
        1 + _chances(arms, unseen, reports, roster) * (waits * pace / 2.0 ** arms["unanswered"][unseen] - 1)
    )


def _chances(arms: Arrays, unseen: Ints, reports: Floats, roster: Roster) -> Floats:
    if not reports[:, 1].any():  # nothing tells one arm from another, so all wait their turn
        return np.full(len(unseen), float(reports[1, 0] > 0))
    onset = np.where(roster.last_states[unseen] >= 0, _ONSET, _NEVER_HEARD)
    odds = onset * np.expm1(arms["silence"][unseen], dtype=np.float64)
    return np.asarray(odds / (1 + odds))
