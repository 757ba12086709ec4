import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from nswhittle.service.rendering.drawing import inline_svg
from nswhittle.service.replays.report import render_report
from nswhittle.service.replays.run import replay

STATE, POLICY = "<img src=x onerror=alert(1)>", "</svg><script>$x$"


def test_report_fits_a_phone_loads_nothing_and_shows_names_as_text(tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    rows = [
        (step, arm, [STATE, "well"][(step + arm) % 2], int(arm == step % 3)) for step in range(9) for arm in range(3)
    ]
    frame = pl.DataFrame(rows, schema=["step", "arm", "state", "action"], orient="row")
    result = replay(frame, rewards={STATE: 0, "well": 1}, policies={POLICY: "random"}, draws=2, accept=True)
    (path := tmp_path / "report.html").write_text(render_report(result, inline_svg), encoding="utf-8")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page, requests = browser.new_page(viewport={"width": 375, "height": 700}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert requests == [path.as_uri()]
        assert page.locator("script, img").count() == 0
        assert {STATE, POLICY} <= set(page.get_by_role("rowheader").all_inner_texts())
        assert "model-based" in page.locator(".verdict").inner_text()
        assert page.get_by_role("img").count() == 3 + result.variation.is_clear
        assert page.evaluate("document.documentElement.scrollWidth") == 375
