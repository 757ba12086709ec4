"""Reading an arm's window again under the latest model: its type, when it last changed, and what it teaches."""

from nswhittle.core.arrays import ABSENT, UNSEEN, Floats
from nswhittle.core.kernels import helper, kernel, stage
from nswhittle.core.lanes import Lanes, add, all_lanes, get, log, put, softmax, total
from nswhittle.core.model.chances import (
    Tables,
    evidence_of,
    keep_evidence,
    visits_of,
    worth,
)
from nswhittle.core.model.history import Window
from nswhittle.core.model.lessons import Lessons, teach
from nswhittle.core.model.smoothing import Pass, smooth, weigh_moves
from nswhittle.core.model.state import WINDOW, Arms

LIVE = WINDOW - 16  # moves that a review leaves in the window; older slots only give the later ones their past
_SURE_OF_CHANGE = 300.0  # a Bayes factor


def review(window: Window, tables: Tables, arms: Arms, lessons: Lessons) -> None:
    """Renew what `arms` holds of the window's arms, and add to `lessons`."""
    review_arms(window, tables, arms, lessons, Pass.blank(tables))


@kernel
def review_arms(window: Window, tables: Tables, arms: Arms, lessons: Lessons, work: Pass) -> None:
    for place in range(len(window.arms)):
        _review_arm(window, place, tables, arms, lessons, work)


@stage
def _review_arm(window: Window, place: int, tables: Tables, arms: Arms, lessons: Lessons, work: Pass) -> None:
    arm, first = window.arms[place], 0
    while first < WINDOW - 1 and window.states[place, first] == ABSENT:
        first += 1
    begin = max(first, arms.since[arm] - (window.step - WINDOW + 1))
    weigh_moves(window, place, first, tables, work)
    for row in range(len(work.logs) - 1):
        put(all_lanes(0), work.logs, row)
    before = softmax(
        log(get(tables.shares))
        + _tempered(tables, arms.old_moves, arm, 1.0, arms.old_moves, work)
        + evidence_of(arms.old_evidence, arm)
    )
    kept = smooth(window.hazards, begin, before, get(tables.shares), work)
    if len(lessons.arm_weights):
        teach(window, place, first, begin, tables, arms, lessons, work)
    _note_change(window, arm, begin, arms, work)
    _remember(window, place, begin, kept, tables, arms, work)


@helper
def _tempered(tables: Tables, old_moves: Floats, arm: int, kept: float, moves: Floats, work: Pass) -> Lanes:
    """The log-likelihood of each type: `work.logs` and the old moves, each row at the worth of its `moves`."""
    evidence = all_lanes(0)
    for state in range(len(tables.levels)):
        for action in range(tables.layout.actions):
            row = state * tables.layout.actions + action
            logs = get(work.logs, row)
            for following in range(moves.shape[2]):
                count = old_moves[arm, row, following]
                if count != 0:
                    logs += get(tables.logs, state, action, following) * (count * kept)
            evidence += logs * worth(tables, action, visits_of(moves, arm, row))
    return evidence


@helper
def _note_change(window: Window, arm: int, begin: int, arms: Arms, work: Pass) -> None:
    """Mark an arm whose own moves show a change since the last one marked."""
    start = max(begin, arms.changed_at[arm] - (window.step - WINDOW + 1))
    if start < WINDOW - 1:
        expected = 1.0
        for slot in range(start + 1, WINDOW - 1):
            expected *= 1 - window.hazards[slot]
        if (1 - work.survival[start]) * expected > _SURE_OF_CHANGE * work.survival[start] * (1 - expected) > 0:
            arms.changed_at[arm] = window.step


@stage
def _remember(window: Window, place: int, begin: int, kept: float, tables: Tables, arms: Arms, work: Pass) -> None:
    """Renew the arm's moves and evidence, and fold those that are about to leave the window into the old ones."""
    arm, edge = window.arms[place], max(begin, WINDOW - 1 - LIVE)
    if edge > begin:
        whole = work.survival[edge - 1]
        span = _tally(window, place, begin, edge, kept / whole, 1 / whole, arms.old_moves, tables, arms, work)
        arms.old_span[arm], arms.since[arm], kept = span, edge + window.step - WINDOW + 1, whole
        keep_evidence(get(work.logs, len(work.logs) - 1), arms.old_evidence, arm)
    arms.span[arm] = _tally(window, place, edge, WINDOW - 1, kept, 1.0, arms.moves, tables, arms, work)
    evidence = _tempered(tables, arms.old_moves, arm, kept, arms.moves, work) + get(work.logs, len(work.logs) - 1)
    keep_evidence(evidence, arms.evidence, arm)
    if window.states[place, WINDOW - 1] == UNSEEN:
        types = softmax(log(get(tables.shares)) + evidence)
        for state in range(len(tables.levels)):
            arms.beliefs[arm, state] = total(types * get(work.beliefs, WINDOW - 1, state))


@stage
def _tally(
    window: Window,
    place: int,
    begin: int,
    end: int,
    kept: float,
    scale: float,
    moves: Floats,
    tables: Tables,
    arms: Arms,
    work: Pass,
) -> float:
    """Fill moves[arm] and `work.logs` from the old moves and these slots. Returns the steps that they stand for."""
    arm, state_count = window.arms[place], len(tables.levels)
    span, gaps = kept * arms.old_span[arm], evidence_of(arms.old_evidence, arm) * kept
    for row in range(state_count * tables.layout.actions):
        put(all_lanes(0), work.logs, row)
        for following in range(state_count):
            old = arms.old_moves[arm, row, following] * kept
            moves[arm, row, following] = old if abs(old) > 1e-6 else 0
            put(all_lanes(0), work.bends, row, following)
    for slot in range(begin, end):
        now, after, weight = window.states[place, slot], window.states[place, slot + 1], work.survival[slot] * scale
        span += weight
        if now == ABSENT or after < 0 or weight < 1e-6:
            continue
        logs = log(get(work.likelihoods, slot)) * weight
        if now < 0:
            gaps += logs
            continue
        action, types = tables.nearest[now, work.cases[slot]], get(work.types, slot) * weight
        row = now * tables.layout.actions + action
        add(logs, work.logs, row)
        moves[arm, row, after] += weight
        for following in range(state_count):
            bend = get(work.chances, slot, following) - get(tables.chances, now, action, following)
            add(types * bend, work.bends, row, following)
    for row in range(state_count * tables.layout.actions):
        for following in range(state_count):
            moves[arm, row, following] -= total(get(work.bends, row, following))
    put(gaps, work.logs, len(work.logs) - 1)
    return float(span)
