"""Logs with a fixed number of rows a day at each arm's own hours, such as a prompt each morning and each evening."""

import numpy as np

from nswhittle.core.arrays import Ints
from nswhittle.service.schemas.reading import Length
from nswhittle.service.traces.periods import DAY, Periods, time_label

_FEWEST_DAYS = 10
_SMALL_HOURS = 3 * 3600
_REGULAR = 0.8  # the share of arms' days that must have all their rows


def of_daily_rounds(clock: Ints, arms: Ints) -> Periods | None:
    """clock[row] and arms[row] -> the period of each row: its day and its place in that day. None if irregular."""
    order = np.lexsort((clock, arms))
    arms, (days, seconds) = arms[order], np.divmod(clock[order], DAY)
    starts = np.flatnonzero(np.append(True, (np.diff(arms) != 0) | (np.diff(days) != 0)))
    counts = np.diff(starts, append=len(arms))
    rounds = int(counts.max())
    if rounds < 2 or len(counts) < _FEWEST_DAYS or DAY % rounds or np.mean(counts == rounds) < _REGULAR:
        return None
    if seconds.min() < _SMALL_HOURS:  # such a row may as well be its day's last as its first
        return None
    places, is_whole = np.arange(len(arms)) - np.repeat(starts, counts), np.repeat(counts == rounds, counts)
    usual = np.array([np.median(seconds[is_whole & (places == place)]) for place in range(rounds)])
    # On a day that lacks some rows, each takes the place whose hour is nearest, by its own arm's whole days.
    slots = arms[is_whole].astype(np.int64) * rounds + places[is_whole]
    size = (int(arms.max()) + 1) * rounds
    totals, seen = (np.bincount(slots, weights, size).reshape(-1, rounds) for weights in (seconds[is_whole], None))
    hours = np.where(seen > 0, totals / np.maximum(seen, 1), usual)
    places[~is_whole] = abs(hours[arms[~is_whole]] - seconds[~is_whole, None]).argmin(1)
    numbers = np.empty(len(arms), np.int64)
    numbers[order] = days * rounds + places

    def label(number: int) -> str:
        return time_label(number // rounds * DAY + int(usual[number % rounds]))

    return Periods(numbers, label, Length(DAY // rounds, "second"))
