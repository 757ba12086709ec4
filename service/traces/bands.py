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


def proposed_bands(numbers: Floats, counts: Ints) -> dict[str, float]:
    """Up to three bands with round bounds that hold about as many rows each. counts[number]"""
    thirds = np.quantile(numbers, [1 / 3, 2 / 3], weights=counts, method="inverted_cdf")
    lowest, highest = float(numbers.min()), float(numbers.max())
    # Where a third of the rows share the lowest value, such as 0, that value is a band of its own.
    cuts = {float(cut if cut > lowest else numbers[numbers > lowest].min(initial=highest)) for cut in thirds}
    bounds = sorted({rounded for cut in cuts if lowest < (rounded := float(f"{cut:.2g}")) <= highest})
    bounds = bounds if len(bounds) == len(cuts) else sorted(cuts - {lowest})
    names = (["all"], ["low", "high"], ["low", "middle", "high"])[len(bounds)]
    return dict(zip(names, [min(0.0, float(np.floor(lowest))), *bounds], strict=True))
