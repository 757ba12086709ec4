"""An outlook as one page to send on, with no script and nothing to load."""

from collections.abc import Callable

from markupsafe import Markup

from nswhittle.service.outlooks import charts
from nswhittle.service.outlooks.result import OutlookResult
from nswhittle.service.rendering.charts import Chart
from nswhittle.service.rendering.templating import environment

_TEMPLATES = environment("nswhittle.service.outlooks")


def render_report(result: OutlookResult, draw: Callable[[Chart], Markup]) -> str:
    return _TEMPLATES.get_template("report.html").render(result=result, words=result.words, charts=charts, draw=draw)
