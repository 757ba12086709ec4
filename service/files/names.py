"""How a name is written in a cell, and when two cells mean the same."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import polars as pl

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted

# In a Parquet file's metadata: its names are exact, so a reader must not tidy them.
VERBATIM_KEY = "nswhittle.verbatim"

_PADDING = r"[\s\x00\u200b\ufeff]"
_FORMULA = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
# Excel splits a line at each semicolon in many countries, and then heeds no quotes that began before it.
_BREAK = r'[;\t\r\n][ "]*'
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def trimmed(cells: pl.Expr) -> pl.Expr:
    return cells.str.replace_all(f"^{_PADDING}+|{_PADDING}+$", "")


def escaped(names: pl.Expr) -> pl.Expr:
    """Cells that no spreadsheet takes for formulas, and that `unescaped` turns back into exactly these names.

    A name that tidying would change is wrapped in apostrophes; one that starts like a formula gets one in front.
    So does such a start after a semicolon, a tab or a line break.
    """
    names = names.str.replace_all(f"({_BREAK})('*{_FORMULA})", "${1}'${2}")
    risky = names.str.contains(f"^'*{_FORMULA}") & ~names.str.contains(r"^-[0-9]+(\.[0-9]+)?$")
    return pl.when(_is_untidy(names)).then("'" + names + "'").when(risky).then("'" + names).otherwise(names)


def unescaped(cells: pl.Series) -> pl.Series:
    """The names in these cells: without padding, accents composed, and `escaped` undone."""
    cell, inner = pl.first(), f"({_BREAK})'('*{_FORMULA})"
    name = (
        pl.when(cell.str.contains("(?s)^'.+'$") & _is_untidy(cell))
        .then(cell.str.slice(1).str.head(-1))
        .when(cell.str.contains(f"^'+{_FORMULA}"))
        .then(_composed(cell.str.slice(1)))
        .otherwise(_composed(cell))
    )
    return cells.to_frame().select(trimmed(cell)).select(name.str.replace_all(inner, "${1}${2}")).to_series()


def as_shown(cells: pl.Series) -> pl.Series:
    """A workbook's dates come with a time of day, and its times with the day from which it counts."""
    times = r"^(?:1899-12-3[01]|1904-01-01) (\d\d:\d\d)(?::00(?:\.0+)?|(:\d\d)(?:\.\d+)?)$"
    return cells.str.replace(times, "${1}${2}").str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")


def _is_untidy(names: pl.Expr) -> pl.Expr:
    return names.str.contains(f"^'*{_PADDING}|{_PADDING}'*$") | (names != _composed(names))


def _composed(names: pl.Expr) -> pl.Expr:
    """One spelling for what looks the same: accents composed, and plain spaces for no-break ones."""
    return names.str.normalize("NFC").str.replace_all(r"[\u00a0\u202f]", " ")


def folded(text: str) -> str:
    """The same for texts that differ only in letter case, spacing or the width of their letters."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def number_in(text: str) -> float | None:
    """The finite number written with a decimal point or comma. 1,234 could be either of two, so it is none."""
    text = folded(text).replace("−", "-")
    if len(text) > 40 or not _NUMBER.fullmatch(text) or _THOUSANDS.fullmatch(text):
        return None
    return float(text.replace(",", "."))


def meaning(text: str) -> str | float:
    """The same for cells that name one state: `Lapsed.` and `lapsed`, `2` and `2.0`."""
    number = number_in(text)
    return folded(text).removesuffix(".") if number is None else number


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Numbers by value; otherwise as text, with runs of digits by value: 0-50k, 50-100k, 100-150k."""

    def key(name: str) -> tuple[float, list[str], str]:
        number = number_in(name)
        parts = re.split(r"([0-9]+)", folded(name))
        parts[1::2] = [digits.zfill(40) for digits in parts[1::2]]
        return float("inf") if number is None else number, parts, name

    return sorted(names, key=key)


def position_of(name: str, names: Sequence[str]) -> int | None:
    """Where the name is: exactly, or else the only one with its meaning."""
    if name in names:
        return names.index(name)
    wanted = meaning(name)
    alike = [position for position, other in enumerate(names) if meaning(other) == wanted]
    return alike[0] if len(alike) == 1 else None


def refuse_repeats(names: Sequence[str], what: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise Invalid(f"{what} {quoted(name)} is given twice; give it once")
        seen.add(name)
