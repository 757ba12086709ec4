"""A number as a spreadsheet shows it, for the formats that add to its meaning: money, percentages, codes and hours."""

import re
from collections.abc import Iterable, Mapping

_BUILT_IN = {9: "0%", 10: "0.00%"}  # those for money have the sign of whichever computer opens the file
EASTERN_DATES = frozenset([*range(27, 37), *range(50, 59), *range(71, 82)])  # built in, in East Asia and Thailand
PLAIN_DATE = 22

_PART = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<sign>[^\]-]*)[^\]]*\]'
    r"|\[[^\]]*\]|[_*].|(?P<plain>.)"  # colours and padding show no text
)
_NUMBER = re.compile(r"[#0,]*0(\.0*#*)?")
_TEXT = "\0"  # stands for text in a format


def telling_formats(defined: Mapping[int, str], styles: Iterable[int]) -> dict[int, str]:
    """By style, the formats that show more than the number. `styles` are numbers of formats, defined or built in."""
    codes = {**_BUILT_IN, **defined}
    telling = {at: code for at, code in codes.items() if not re.fullmatch(r"1(\.0*)?", as_formatted(1, code) or "1")}
    return {style: telling[number] for style, number in enumerate(styles) if number in telling}


def as_formatted(number: float, code: str) -> str | None:
    """None for a format that is not understood."""
    if not abs(number) < 1e15 or len(code) > 255 or re.search(r"\[[<>=]", code):
        return None
    if re.match(r"(?i)\[hh?\]:mm", code):  # a length of time, which the parsers take for a date in 1900
        return "{}:{:02}".format(*divmod(round(number * 24 * 60), 60)) if number >= 0 else None
    pattern, texts = _parsed(code)
    if set(pattern) - {*"#0,.%", _TEXT} or not (digits := _digits(abs(number) * 100 ** pattern.count("%"), pattern)):
        return None
    shown = re.sub(_TEXT, lambda _: texts.pop(0), digits)
    return "-" * (number < 0) + " ".join(shown.split())


def _parsed(code: str) -> tuple[str, list[str]]:
    """The format for positive numbers, with a mark for each text in it; and those texts."""
    pattern, texts = "", []
    for part in _PART.finditer(code):
        plain = part["plain"]
        if plain == ";":
            break
        if plain and (plain in "#0,.%?@/" or (plain.isascii() and plain.isalpha())):
            pattern += plain
        elif text := plain or part["quoted"] or part["escaped"] or part["sign"]:
            pattern += _TEXT
            texts.append(text)
    return pattern, texts


def _digits(number: float, pattern: str) -> str | None:
    """The pattern, with the number in place of its zeros."""
    if _NUMBER.fullmatch(bare := pattern.strip(f"{_TEXT}%")) and not bare.startswith("00"):
        decimals = len(bare.partition(".")[2].rstrip("#"))
        return pattern.replace(bare, f"{number:{',' * (',' in bare)}.{decimals}f}")
    if set(pattern) - {"0", "#", _TEXT} or number % 1:
        return None
    places = pattern.replace(_TEXT, "")  # of a code such as 00000 or (000) 000-0000
    digits = list(f"{number:.0f}".zfill(len(places.lstrip("#"))))
    if len(digits) > len(places):
        return None
    shown = [each if each == _TEXT else digits.pop() if digits else "" for each in reversed(pattern)]
    return "".join(reversed(shown))
