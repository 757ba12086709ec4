"""The size and the marks of an OpenDocument workbook. A few bytes of it can repeat a cell a billion times."""

import re
from xml.parsers import expat
from zipfile import ZipFile

from nswhittle.service.errors import Invalid
from nswhittle.service.files.grids import UNCOMPUTED, Marks, check_extent, check_text

_CELLS = ("table:table-cell", "table:covered-table-cell")
_TIME = re.compile(r"PT([0-9]{1,4})H([0-9]{2})M([0-9]{2})(?:\.[0-9]+)?S")
_TELLING = re.compile(r"^0[0-9]|[0-9]-|[^-0-9.,+E#\s]")  # more than the number


def survey(archive: ZipFile, max_bytes: int) -> dict[str, Marks]:
    """Each sheet's marks. Raises TooLarge."""
    walk, parser = _Walk(max_bytes), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = walk.start, walk.end, walk.text
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    return walk.found


class _Walk:
    def __init__(self, max_bytes: int) -> None:
        self.max_bytes, self.text_size = max_bytes, 0
        self.found: dict[str, Marks] = {}
        self.marks = Marks()
        self.rows = self.columns = range(0)  # that the present cell stands for
        self.width = 0
        self.error: str | None = None  # the present cell's, as far as it is read
        self.shown: str | None = None  # the same, of a number

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.marks = self.found[attributes.get("table:name", "")] = Marks()
            self.rows, self.width = range(0), 0
        elif tag == "table:table-row":
            self.rows, self.columns = _after(self.rows, attributes.get("table:number-rows-repeated", "1")), range(0)
            if attributes.get("table:visibility") in ("collapse", "filter"):
                self.marks.hidden.append(self.rows)
        elif tag in _CELLS:
            self.columns = _after(self.columns, attributes.get("table:number-columns-repeated", "1"))
            if values := [value for name, value in attributes.items() if "value" in name or name == "table:formula"]:
                self.width = max(self.width, self.columns.stop)
                check_extent(self.width, self.rows.stop)
                self._count(len(attributes.get("office:string-value", "")))
                self.marks.long_number(self.columns.start, self.rows.start, attributes.get("office:value", ""))
            if more := len(_after(range(0), attributes.get("table:number-rows-spanned", "1"))[1:]):
                self.marks.merged.append((self.columns.start, self.rows.start, self.rows.start + more))
            is_uncomputed = "table:formula" in attributes and len(values) == 1
            self.error = "" if is_uncomputed or attributes.get("calcext:value-type") == "error" else None
            self.shown = "" if "office:value" in attributes else None
            if clock := _TIME.fullmatch(attributes.get("office:time-value", "")):  # which the parser drops
                self._mark(self.marks.texts, f"{clock[1]:0>2}:{clock[2]}:{clock[3]}".removesuffix(":00"))
        elif tag in ("office:annotation", "draw:frame"):
            self.shown = None
        elif tag == "text:s":
            self._count(len(_after(range(0), attributes.get("text:c", "1"))))

    def text(self, text: str) -> None:
        self._count(len(text))
        if self.error is not None:
            self.error = (self.error + text.strip())[:20]
        elif self.shown is not None:
            self.shown = (self.shown + text)[:100]

    def end(self, tag: str) -> None:
        if tag in _CELLS and self.error is not None:
            text = self.error if self.error.startswith(("#", "Err:")) else UNCOMPUTED
            self._mark(self.marks.texts, text)
        elif tag == "text:p" and self.shown and _TELLING.search(self.shown.strip()):
            self._mark(self.marks.shown, " ".join(self.shown.split()))
        if tag in _CELLS:
            self.error = self.shown = None

    def _mark(self, marks: dict[int, dict[int, str]], text: str) -> None:
        for column in self.columns:
            marks[column] |= dict.fromkeys(self.rows, text)

    def _count(self, length: int) -> None:
        self.text_size += length * len(self.rows) * len(self.columns)
        check_text(self.text_size, self.max_bytes)


def _after(span: range, count: str) -> range:
    if not (count.isascii() and count.isdigit() and len(count) < 10):
        raise Invalid("the workbook is damaged (a count of repeats is no number); save it again")
    return range(span.stop, span.stop + int(count))
