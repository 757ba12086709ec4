"""Makes the manual's pictures by following the browser tutorial: `python docs/pictures/make.py`. It needs Chromium."""

import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import Page

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
sys.path.append(str(ROOT / "tests" / "support"))

from browsing import chromium  # noqa: E402
from serving import served  # noqa: E402


def picture(page: Page, target: Path) -> None:
    """Of the whole page, in few colours so that the file is small."""
    page.mouse.move(0, 0)
    height = page.evaluate("document.body.offsetHeight") - 40
    shot = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1000, "height": height})
    image = Image.open(io.BytesIO(shot)).convert("RGB")
    image.quantize(128, dither=Image.Dither.NONE).save(target, optimize=True)


def press(page: Page, name: str) -> None:
    with page.expect_navigation():
        page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).first.click()


def follow_the_tutorial(page: Page) -> None:
    picture(page, HERE / "home.png")
    page.locator("[type=file]").set_input_files(ROOT / "examples" / "calls.csv")
    press(page, "Upload the history")
    picture(page, HERE / "columns.png")
    press(page, "Next")
    page.get_by_label("One of them is a").fill("patient")
    picture(page, HERE / "states.png")
    press(page, "Next")
    page.locator("#replay .lead").wait_for()
    page.reload()
    picture(page, HERE / "check.png")
    press(page, "Create the cohort")
    press(page, "Start week 31")
    page.locator("[type=file]").set_input_files(ROOT / "service" / "web" / "static" / "next-week.csv")
    press(page, "See the list")
    picture(page, HERE / "proposal.png")
    press(page, "Confirm the list")
    picture(page, HERE / "call-sheet.png")
    press(page, "Overview")
    picture(page, HERE.parent / "dashboard.png")
    press(page, page.locator("#list tbody a").first.inner_text())
    picture(page, HERE / "patient.png")


if __name__ == "__main__":
    with TemporaryDirectory() as folder, served(Path(folder)) as (_, url), chromium() as browser:
        tab = browser.new_page(viewport={"width": 1000, "height": 400})
        tab.set_default_timeout(240_000)
        tab.goto(url)
        follow_the_tutorial(tab)
