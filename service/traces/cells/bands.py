"""Numbers as states: each band runs from its lower bound up to the next."""

from collections.abc import Mapping, Sequence

import numpy as np

from nswhittle.core.arrays import Floats, Ints
from nswhittle.service.errors import Invalid
from nswhittle.service.files.names import position_of
from nswhittle.service.quoting import listed, quoted, shown

BELOW = -3


def banded(numbers: Floats, bands: Mapping[str, float], states: Sequence[str]) -> Ints:
    """Each number's position among the states, or BELOW."""
    names = sorted(bands, key=bands.__getitem__)
    positions = [position_of(name, states) for name in names]
    if None in positions:
        stray = names[positions.index(None)]
        raise Invalid(f"bands: {quoted(stray)} is not one of the states: {listed(states)}", field="bands")
    return np.array([BELOW, *positions], np.int16)[np.searchsorted(sorted(bands.values()), numbers, side="right")]


def below_the_bands(bands: Mapping[str, float]) -> str:
    lowest = min(bands, key=bands.__getitem__)
    return f"is below the lowest band, {shown(lowest)}, which starts at {bands[lowest]:g}"


def proposed_bands(numbers: Floats, counts: Ints, names: Sequence[str] | None = None) -> dict[str, float]:
    """Bands with round bounds that hold about as many rows each: three, or one for each name. counts[number]"""
    count = len(names) if names else 3
    cuts = np.quantile(numbers, np.arange(1, count) / count, weights=counts, method="inverted_cdf")
    lowest, highest = float(numbers.min()), float(numbers.max())
    # A value that many rows share, such as 0, is a band of its own.
    shared = [cut for cut in cuts if cut == lowest or np.count_nonzero(cuts == cut) > 1]
    exact = {float(cut) for cut in (*cuts, *(numbers[numbers > cut].min(initial=highest) for cut in shared))} - {lowest}
    rounded = {bound for cut in exact if lowest < (bound := float(f"{cut:.2g}")) <= highest}
    bounds = [min(0.0, float(np.floor(lowest))), *sorted(rounded if len(rounded) == len(exact) else exact)]
    return dict(zip(names or (["all"], ["low", "high"], ["low", "middle", "high"])[len(exact)], bounds, strict=False))


def bands_text(bands: Mapping[str, float]) -> str:
    return ",".join(f"{shown(name)}={bound:.15g}" for name, bound in bands.items())
