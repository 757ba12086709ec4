"""Whether a step's data looks broken, judged by a few counts against the same counts at the steps before it.

No policy's model is used, so every policy gets the same alerts. A count raises one only if it is both far from the
usual, in size, and beyond chance. Shares are compared as angles, 2 arcsin √share, whose variance over n independent
arms is 1/n whatever the share.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import ABSENT, Bools
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.roster import Moves

WINDOW = 26  # the steps that say what is usual

Code = Literal["frozen", "few_reports", "not_followed", "surprising"]

_LEAST_HISTORY = 4
_BEYOND_CHANCE = 5.0  # standard deviations
_COLLAPSE = 1 / 3  # of the usual
_LARGE_ANGLE = 0.35  # from a half to two thirds, or from 97% to all
_RECENT = 5
_QUARTILE = 0.6745  # of the standard normal: a median distance over this is a standard deviation
_INTAKE = 1.2  # a cohort that grows so much in a step is other people, whose shares of the states start afresh


class Vitals(NamedTuple):
    """One step's counts."""

    state_counts: Sequence[int]  # arms seen in each state
    reports: int  # states that it brought, for this step or the one before
    active: int | None = None  # arms that are not retired
    pairs: int = 0  # arms seen at this step and the one before
    changed: int = 0  # of those, the ones whose state differs
    listed: int = 0  # by the step before
    confirmed: int = 0  # of those, reported as activated
    denied: int = 0  # of those, reported as not activated
    others: int = 0  # activated without being listed
    codes: frozenset[str] = frozenset()  # the alerts that it raised

    @property
    def activated(self) -> int:
        return self.listed - self.denied + self.others


class Sign(NamedTuple):
    """`seen` of `out_of` were found, where the share or count `usual` was expected."""

    code: Code
    measure: Literal["reports", "changed", "followed", "confirmed", "state"]
    seen: int
    out_of: int
    usual: float
    state: int = 0


def counts_of(batch: Batch, moves: Moves, listed: Bools) -> dict[str, int]:
    """The fields of `Vitals` that come from the batch. `listed` is the previous step's list."""
    complete, reported = moves.complete, moves.after >= 0
    arms = {
        "reports": reported if batch.previous_state is None else reported | (batch.previous_state >= 0),
        "pairs": complete,
        "changed": complete & (moves.before != moves.after),
        "listed": (listed := listed & (moves.after != ABSENT)),
    }
    if batch.was_activated is not None:
        said, done = batch.was_activated != AS_DECIDED, moves.action != REST
        arms |= {"confirmed": listed & said & done, "denied": listed & ~done, "others": ~listed & done}
    return {name: int(np.count_nonzero(each)) for name, each in arms.items()}


def signs(history: Sequence[Vitals], now: Vitals) -> list[Sign]:
    """`history` is oldest first. Of too few reports, nothing else can be judged."""
    if sign := _few_reports(history, now):
        return [sign]
    return [sign for judge in (_frozen, _not_followed, _surprising) if (sign := judge(history, now))]


def _few_reports(history: Sequence[Vitals], now: Vitals) -> Sign | None:
    def expected(step: Vitals) -> float:
        return step.reports * (min(1, now.active / step.active) if step.active and now.active is not None else 1)

    before = _before(history, "few_reports")
    if len(before) < (2 if now.reports else 1):  # the first step is often a census
        return None
    usual = min(_low([expected(step) for step in before]), expected(before[-1]))
    is_sure = 2 * (math.sqrt(usual) - math.sqrt(now.reports)) > (_BEYOND_CHANCE if now.reports else 3)
    is_few = now.reports < _COLLAPSE * usual and is_sure
    return Sign("few_reports", "reports", now.reports, 0, usual) if is_few else None


def _frozen(history: Sequence[Vitals], now: Vitals) -> Sign | None:
    """A slow cohort may need several still steps before stillness is a surprise."""
    if now.changed or not now.pairs:
        return None
    before, still = _split(history, lambda step: not step.changed)
    if len(moving := [step for step in before if step.pairs]) < _LEAST_HISTORY:
        was_frozen = bool(history) and "frozen" in history[-1].codes
        return Sign("frozen", "changed", 0, now.pairs, math.nan) if was_frozen else None
    usual = _low([step.changed / step.pairs for step in moving])
    expected = usual * sum(step.pairs for step in (*still, now))
    return Sign("frozen", "changed", 0, now.pairs, usual) if expected > _BEYOND_CHANCE**2 / 2 else None


def _not_followed(history: Sequence[Vitals], now: Vitals) -> Sign | None:
    """A listed arm of which nothing is said counts as activated, unless activations used to be reported."""
    if not now.listed:
        return None
    done = now.listed - now.denied
    earlier = _before(history, "not_followed")
    if not now.activated and len(earlier) >= _LEAST_HISTORY:  # an imported history has no lists to go by
        usual = _low([step.activated for step in earlier[1:]])
        if 2 * math.sqrt(usual) > _BEYOND_CHANCE:
            return Sign("not_followed", "followed", 0, now.listed, math.nan)
    before = [step for step in earlier if step.listed]
    if len(before) < _LEAST_HISTORY or not any(step.activated for step in before):
        _, idle = _split(history, lambda step: not step.activated)
        is_idle = not now.activated and len(idle) >= _LEAST_HISTORY - 1
        is_sure = sum(step.listed for step in (*idle, now)) > _BEYOND_CHANCE**2
        return Sign("not_followed", "followed", 0, now.listed, math.nan) if is_idle and is_sure else None
    for measure, count, shares in (
        ("followed", done, [1 - step.denied / step.listed for step in before]),
        ("confirmed", now.confirmed + now.denied, [(step.confirmed + step.denied) / step.listed for step in before]),
    ):
        usual = _low(shares)
        fall = (_angle(usual) - _angle(count / now.listed)) * math.sqrt(now.listed)
        if count < _COLLAPSE * usual * now.listed and fall > _BEYOND_CHANCE:
            return Sign("not_followed", measure, count, now.listed, usual)  # type: ignore[arg-type]
    return None


def _surprising(history: Sequence[Vitals], now: Vitals) -> Sign | None:
    """A state's share that jumps, or far more changes of state than usual, as when two states are swapped."""
    sound = [step for step in history if not step.codes & {"few_reports", "frozen"}]
    totals, seen, found = [sum(step.state_counts) for step in sound], sum(now.state_counts), []
    sizes = enumerate(pairwise([*totals, seen]), 1)
    start = max((step for step, (before, after) in sizes if after > _INTAKE * before + 10), default=0)
    for state, count in enumerate(now.state_counts):
        # A step from before the state was added has no count for it.
        series = [(sum(sound[step].state_counts[state : state + 1]), totals[step]) for step in range(start, len(sound))]
        if jump := _jump(series, count, seen):
            found.append((count / seen - jump[0], Sign("surprising", "state", count, seen, jump[0], state)))
    if found:
        return max(found)[1]
    jump = _jump([(step.changed, step.pairs) for step in sound], now.changed, now.pairs)
    return Sign("surprising", "changed", now.changed, now.pairs, jump[0]) if jump and jump[1] > 0 else None


def _jump(series: list[tuple[int, int]], count: int, total: int) -> tuple[float, float] | None:
    """The usual share and the angle from it, if that is large beside chance and the series' own unrest."""
    series = [pair for pair in series if pair[1]]
    if len(series) < _LEAST_HISTORY or not total:
        return None
    usual = median(part / whole for part, whole in series[-_RECENT:])
    if abs(distance := _angle(count / total) - _angle(usual)) < _LARGE_ANGLE:
        return None
    angles = [_angle(part / whole) for part, whole in series]
    chance = math.sqrt(1 / total + 1 / (2 * median(whole for _, whole in series[-_RECENT:])))
    unrest = median(abs(after - before) for before, after in pairwise(angles)) / _QUARTILE / math.sqrt(2)
    is_trend = abs(_angle(count / total) - angles[-1]) < abs(angles[-1] - angles[-2]) and not _held(angles, distance)
    return (usual, distance) if abs(distance) > _BEYOND_CHANCE * max(chance, unrest) and not is_trend else None


def _held(angles: list[float], distance: float) -> bool:
    """Whether the step before made the whole jump, and this one stayed there."""
    return abs(angles[-1] - angles[-2]) > 0.75 * abs(distance)


def _before(history: Sequence[Vitals], code: Code) -> Sequence[Vitals]:
    """The steps before this alert's present run, which must not become the usual while there are others."""
    return _split(history, lambda step: code in step.codes)[0]


def _split(history: Sequence[Vitals], test: Callable[[Vitals], bool]) -> tuple[Sequence[Vitals], Sequence[Vitals]]:
    """Split into the earlier steps, and the latest ones that all pass the test."""
    start = len(history)
    while start and test(history[start - 1]):
        start -= 1
    return history[:start], history[start:]


def _low(values: list[float]) -> float:
    """The lowest value once the lowest fifth is set aside: an earlier fault is not usual, and a quiet weekend is."""
    return sorted(values)[len(values) // 5]


def _angle(share: float) -> float:
    return 2 * math.asin(math.sqrt(share))
