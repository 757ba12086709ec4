"""Using the dashboard in process, as a browser without JavaScript would."""

import html
import re
from functools import lru_cache
from html.parser import HTMLParser
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def words(response, status=200):
    assert response.status_code == status, re.sub(r"\s*(<[^>]+>\s*)+", " ", response.text)
    assert response.headers["content-type"].startswith("text/html")
    assert "frame-ancestors 'none'" in response.headers["content-security-policy"]
    text = re.sub(r"</?(b|bdi|a)\b[^>]*>", "", response.text)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", text)).split())


class _Forms(HTMLParser):
    """By each button's label: its form's address, and the fields that pressing it sends."""

    def __init__(self, text):
        super().__init__()
        self.buttons, self._label = {}, None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self._action, self._fields = given["action"], {}
        elif tag == "input" and given.get("type") != "file":
            is_on = given.get("type") not in ("checkbox", "radio") or "checked" in given
            self._fields[given["name"]] = given.get("value", "") if is_on else self._fields.get(given["name"], "")
        elif tag == "select":
            self._menu = given["name"]
        elif tag == "option" and self._menu and ("selected" in given or self._menu not in self._fields):
            self._fields[self._menu] = given["value"]
        elif tag == "button" and given.get("type") != "button":
            self._button, self._label = given, ""
        elif tag == "datalist":
            self._menu = None

    def handle_data(self, text):
        if self._label is not None:
            self._label += text

    def handle_endtag(self, tag):
        if tag == "button" and self._label is not None:
            own = {self._button["name"]: self._button["value"]} if "name" in self._button else {}
            self.buttons[self._button.get("aria-label", self._label.strip())] = self._action, self._fields, own
            self._label = None


@lru_cache(4)
def _buttons(text):
    return _Forms(text).buttons


def buttons(page):
    return list(_buttons(page.text))


def fields(page, button):
    return dict(_buttons(page.text)[button][1])


def press(api, page, button, typed=None, file=None):
    """`typed` may name only fields that the form has. `file` is a path, or the text of a CSV file."""
    assert button in buttons(page), words(page, page.status_code)
    address, shown, own = _buttons(page.text)[button]
    assert set(typed or {}) <= set(shown)
    upload = (file.name, file.read_bytes()) if isinstance(file, Path) else ("sheet.csv", (file or "").encode())
    return api.post(address, data=shown | own | (typed or {}), files=None if file is None else {"file": upload})


def follow(api, page, label):
    found = re.search(rf'<a [^>]*href="([^"]+)"[^>]*>{re.escape(label)}</a>', page.text)
    assert found, words(page)
    return api.get(html.unescape(found[1]))
