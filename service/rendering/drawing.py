"""Drawing charts, as inline SVG for pages or as a figure in a file.

A chart is drawn about as wide as a phone, so that its text stays legible there: give it a container of at most
36rem. Lines differ by dash and marker as well as by colour. All text is taken literally.
"""

import io
import math
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nswhittle.service.errors import Invalid
from nswhittle.service.rendering.charts import Chart, IntervalChart, Line, LineChart

FORMATS = ("png", "svg", "pdf")

_WIDTH = 4.8  # inches
_INK = "#1f2933"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#8a5fbf", "#b8860b", "#cc79a7", "#6b7280")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX"
_LONGEST_LABEL = 22
_SETTINGS = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.alpha": 0.35,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), _INK),
}
_drawing = threading.Lock()  # matplotlib's settings are global


def inline_svg(chart: Chart) -> Markup:
    """An <svg class="chart"> as wide as its container, in the page's text colour, with no style or script."""
    drawn = io.BytesIO()
    with _settings(salt=chart.title):
        figure = Figure(figsize=(_WIDTH, chart.height), layout="constrained")
        _draw(chart, figure.add_subplot())
        figure.savefig(drawn, format="svg", transparent=True)
    svg = ElementTree.fromstring(drawn.getvalue())
    for element in list(svg.iter()):
        _make_inline(element)
    alternative = _printable(f"{chart.title}. {chart.description}".strip())
    svg.attrib = {"class": "chart", "role": "img", "aria-label": alternative, "viewBox": svg.attrib["viewBox"]}
    svg.attrib |= {"width": "100%", "stroke-linejoin": "round", "fill": "currentColor"}
    return Markup(ElementTree.tostring(svg, encoding="unicode"))


def save_figure(charts: Sequence[Chart], path: Path, columns: int = 2) -> None:
    """One titled panel for each chart, in the format that the path's suffix names."""
    if path.suffix.lower().removeprefix(".") not in FORMATS:
        raise Invalid(f"{path.name}: a figure's name must end in {', '.join(f'.{name}' for name in FORMATS)}")
    columns = min(columns, len(charts))
    rows, height = math.ceil(len(charts) / columns), max(chart.height for chart in charts) + 0.4
    with _settings(salt=path.name):
        figure = Figure(figsize=(1.15 * _WIDTH * columns, height * rows), layout="constrained")
        for chart, panel in zip(charts, figure.subfigures(rows, columns, squeeze=False).flat, strict=False):
            panel.suptitle(_printable(chart.title), fontweight="bold")
            _draw(chart, panel.add_subplot())
        figure.savefig(path, dpi=140)


@contextmanager
def _settings(salt: str) -> Iterator[None]:
    """The salt keeps the ids of two charts on one page apart, and the same from run to run."""
    settings = _SETTINGS | {"svg.hashsalt": _printable(salt)}
    with _drawing, matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser draws the text, with its own fonts
        yield


def _draw(chart: Chart, axes: Axes) -> None:
    if isinstance(chart, LineChart):
        _draw_lines(chart, axes)
    else:
        _draw_intervals(chart, axes)


def _draw_lines(chart: LineChart, axes: Axes) -> None:
    for place, line in enumerate(chart.lines):
        _draw_line(axes, line, place)
    for place, mark in enumerate(chart.marks):
        axes.axvline(mark, color=_INK, linewidth=0.9, linestyle=(0, (1, 2)), label="" if place else chart.mark_label)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if axes.get_xlim()[1] >= 10_000:
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_formatter("{x:,.10g}")
    if chart.x_names:
        longest = min(max(map(len, chart.x_names.values())), _LONGEST_LABEL)
        axes.set_xticks(*_ticks(chart.x_names, min(6, 36 // (longest + 3) + 1)))
    if chart.log_scale:
        axes.set_yscale("log", nonpositive="mask")
        axes.minorticks_off()
    if chart.log_scale or np.abs(axes.get_ylim()).max() >= 1000:
        axes.yaxis.set_major_formatter("{x:,.10g}")
    if chart.y_names:
        axes.set_yticks(*_ticks(chart.y_names, 8))
    if chart.from_zero and not chart.log_scale and 0 <= axes.dataLim.ymin < axes.dataLim.ymax:
        axes.set_ylim(0, 1.06 * axes.dataLim.ymax)
    axes.set(xlabel=_printable(chart.x_label), ylabel=_printable(chart.y_label))
    axes.grid(axis="y")
    if len(shown := axes.get_lines()[: len(chart.lines) + 1]) > 1:
        labels = [_short(str(line.get_label())) for line in shown]
        wide = 3 if max(map(len, labels)) <= 9 else 2
        axes.legend(shown, labels, ncols=wide, loc="lower left", bbox_to_anchor=(0, 1))


def _draw_intervals(chart: IntervalChart, axes: Axes) -> None:
    for row, interval in enumerate(chart.intervals):
        axes.plot([interval.low, interval.high], [row, row], color=_COLOURS[0], marker="|", markersize=8)
        axes.plot([interval.value], [row], color=_COLOURS[0], marker="o")
    if chart.reference is not None:
        axes.axvline(chart.reference, color=_INK, linewidth=0.9, linestyle="--")
    axes.set_yticks(range(len(chart.intervals)), [_short(interval.label) for interval in chart.intervals])
    axes.set(xlabel=_printable(chart.x_label), ylim=(max(len(chart.intervals), 1) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.grid(axis="x")


def _draw_line(axes: Axes, line: Line, place: int) -> None:
    x, y = np.asarray(line.x, dtype=float), np.asarray(line.y, dtype=float)
    colour = _COLOURS[place % len(_COLOURS)]
    spacing = max(1, len(x) // 6)
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(
        x,
        y,
        label=line.label or " ",
        color=colour,
        linestyle=_DASHES[place % len(_DASHES)],
        drawstyle="steps-mid" if line.stepped else "default",
        marker=_MARKERS[place % len(_MARKERS)],
        markersize=4,
        markevery=np.flatnonzero(alone | ((np.arange(len(x)) + place * spacing // 4) % spacing == 0)).tolist(),
    )
    if line.low is not None and line.high is not None:
        axes.fill_between(x, line.low, line.high, color=colour, alpha=0.16, linewidth=0)


def _ticks(names: Mapping[int, str], most: int) -> tuple[list[int], list[str]]:
    positions = sorted(names)[:: math.ceil(len(names) / most)]
    return positions, [_short(names[position]) for position in positions]


def _make_inline(element: ElementTree.Element) -> None:
    """Drop namespaces and what would clash on a page; turn styles into attributes, which any page policy allows."""
    element.tag = element.tag.rpartition("}")[2]
    element[:] = [child for child in element if child.tag.rpartition("}")[2] not in ("metadata", "style")]
    attributes = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    for declaration in attributes.pop("style", "").split(";"):
        name, _, value = (part.strip() for part in declaration.partition(":"))
        if value and name != "font-family":
            attributes[name] = "currentColor" if value == _INK else value
    if element.tag == "g":
        attributes.pop("id", None)
    element.attrib = attributes


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _short(label: str) -> str:
    return _printable(label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…")
