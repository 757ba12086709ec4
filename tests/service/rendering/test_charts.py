from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from nswhittle.service.errors import Invalid
from nswhittle.service.rendering import painter
from nswhittle.service.rendering.charts import Interval, IntervalChart, Line, LineChart
from nswhittle.service.rendering.drawing import inline_svg, save_figure

AWKWARD = ["<script>x</script>", r"$\frac{$", "_hidden", "患者 & co", "a\x00b"]


def lines(labels=("a", "b")):
    drawn = [Line(label, [1, 2, 3], [place, None, 2], [0, 0, 1], [3, 3, 3]) for place, label in enumerate(labels)]
    return LineChart("Reward", drawn, marks=[2], x_names={1: "Jan", 2: "Feb", 3: "Mar"}, description='It "rises".')


def intervals(labels=("a", "b")):
    return IntervalChart("Gain", [Interval(label, 1, 0, 2) for label in labels], reference=0)


@pytest.mark.parametrize("chart", [lines, intervals])
def test_labels_are_drawn_as_the_text_they_are(chart):
    svg = ElementTree.fromstring(str(inline_svg(chart(AWKWARD))))
    assert {*AWKWARD[:-1], "a b"} <= {text.text for text in svg.iter("text")}
    assert not [element for element in svg.iter() if element.tag in ("script", "style") or "style" in element.attrib]


def test_chart_scales_to_its_container_and_has_a_text_alternative():
    svg = ElementTree.fromstring(str(inline_svg(lines())))
    assert (svg.get("width"), svg.get("height"), svg.get("aria-label")) == ("100%", None, 'Reward. It "rises".')


def test_threads_draw_the_same_chart_as_one_thread():
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(inline_svg, [lines()] * 3)) == {inline_svg(lines())}


@pytest.mark.parametrize("chart", [LineChart("None", [Line("a", [], [])], from_zero=True), IntervalChart("None", [])])
def test_chart_without_data_is_still_drawn(chart):
    assert inline_svg(chart).startswith("<svg")


@pytest.mark.parametrize(("suffix", "signature"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_figure_is_saved_in_the_format_of_its_suffix(tmp_path, suffix, signature):
    save_figure([lines(), intervals(), lines()], path := tmp_path / f"figure.{suffix}")
    assert path.read_bytes().startswith(signature)


def test_unknown_figure_format_is_refused(tmp_path):
    with pytest.raises(Invalid, match=r"\.png, \.svg, \.pdf"):
        save_figure([lines()], tmp_path / "figure.doc")


def test_the_painter_draws_the_same_and_is_started_again_if_it_dies():
    chart = LineChart("Reward", [Line("<b>", [1, 2, 3], [0.5, None, 1])])
    assert painter.painted(chart) == inline_svg(chart)
    painter._child.kill()
    assert painter.painted(chart) == inline_svg(chart)
    painter._child.stdin.close()  # as when the worker ends
    assert painter._child.wait(30) == 0
    painter._child = None
