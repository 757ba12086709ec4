"""Using the dashboard in Chromium by keyboard alone, with a check of each page that is reached."""

import re
import shutil
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
DESKTOP, PHONE = 1200, 360

_LAYOUT = """() => {
    const closed = [...document.querySelectorAll("details:not([open])")];
    closed.forEach((each) => (each.open = true));
    const broken = [], range = document.createRange();
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) {
        if (texts.currentNode.parentElement.closest(".long, svg")) continue;
        for (const word of texts.currentNode.data.matchAll(/\\b[a-z0-9]{2,16}\\b/gi)) {
            range.setStart(texts.currentNode, word.index);
            range.setEnd(texts.currentNode, word.index + word[0].length);
            if (range.getClientRects().length > 1) broken.push(word[0]);
        }
    }
    window.closeAgain = () => closed.forEach((each) => (each.open = false));
    const page = document.documentElement;
    const markup = document.querySelectorAll("main img, main i:not(.lane i)").length;
    return {overflow: page.scrollWidth - page.clientWidth, broken, markup};
}"""


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


class Person:
    """Each page must fit the window and keep its words whole. The first of each kind must also satisfy axe-core."""

    def __init__(self, page, audited):
        self.page, self._audited = page, audited

    def reach(self, control):
        """By the Tab key."""
        control.first.evaluate("(control) => { window.wanted = control }")
        for _ in range(150):
            if self.page.evaluate("document.activeElement === wanted"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the Tab key never reaches {control}")

    def press(self, name):
        """A button or a link that leads to another page."""
        self.reach(self._control(name))
        with self.page.expect_navigation(timeout=240_000):  # a first step may have to compile its kernels
            self.page.keyboard.press("Enter")
        self.check()

    def go(self, address):
        self.page.goto(address)
        self.check()

    def type(self, label, text):
        """Into a field, or to choose from a menu."""
        field = self.page.get_by_label(label)
        self.reach(field)
        if field.first.evaluate("(field) => field.tagName") == "INPUT":
            self.page.keyboard.press("ControlOrMeta+a")
            self.page.keyboard.press("Delete")
        self.page.keyboard.type(text)

    def choose_file(self, path):
        with self.page.expect_file_chooser() as chooser:
            self.reach(self.page.locator("[type=file]"))
            self.page.keyboard.press("Space")
        chooser.value.set_files(path)

    def download(self, name):
        self.reach(self._control(name))
        with self.page.expect_download() as download:
            self.page.keyboard.press("Enter")
        return download.value.path().read_bytes()

    def check(self):
        layout = self.page.evaluate(_LAYOUT)
        assert layout == {"overflow": 0, "broken": [], "markup": 0}, (self.page.url, layout)
        kind = re.sub(r"[0-9a-f]{32}|\?.*", "", self.page.url), self.page.locator("[role=alert]").count()
        if kind not in self._audited:
            self._audited.add(kind)
            found = Axe().run(self.page).response["violations"]
            assert not found, [(self.page.url, each["id"], each["nodes"][0]["html"]) for each in found]
        self.page.evaluate("closeAgain()")

    def _control(self, name):
        by_role = [self.page.get_by_role(role, name=name, exact=True) for role in ("button", "link")]
        return by_role[0].or_(by_role[1])
