"""What a line or interval chart shows. `drawing` draws it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Line:
    """`low` and `high` bound a shaded interval around it. None or NaN in `y` leaves a gap."""

    label: str
    x: ArrayLike
    y: ArrayLike | Sequence[float | None]
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    stepped: bool = False


@dataclass(frozen=True, eq=False)
class LineChart:
    """`title` heads the panel in a file; on a page it is the text alternative, with `description`."""

    title: str
    lines: Sequence[Line]
    x_label: str = "step"
    y_label: str = ""
    description: str = ""
    marks: Sequence[float] = ()  # x positions that get a vertical rule
    mark_label: str = "change"
    x_names: Mapping[int, str] = field(default_factory=dict)  # names for x positions; a few become the ticks
    y_names: Mapping[int, str] = field(default_factory=dict)
    from_zero: bool = False
    log_scale: bool = False  # of y

    @property
    def height(self) -> float:
        return 2.7 + 0.22 * math.ceil((len(self.lines) + bool(len(self.marks))) / 2)


@dataclass(frozen=True)
class Interval:
    label: str
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class IntervalChart:
    """A dot and its whiskers for each interval, the first on top. `reference` gets a vertical rule."""

    title: str
    intervals: Sequence[Interval]
    x_label: str = ""
    description: str = ""
    reference: float | None = None

    @property
    def height(self) -> float:
        return 0.9 + 0.3 * max(len(self.intervals), 2)


Chart: TypeAlias = LineChart | IntervalChart
