"""Sums of money as people write them, such as $12,500, 1.200,50 € or Rs. 1,20,000."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from nswhittle.service.files.names import folded
from nswhittle.service.quoting import quoted

_CODES = (
    "usd|eur|euros?|gbp|inr|rs|chf|fr|cad|aud|nzd|jpy|cny|rmb|krw|sek|nok|dkk|kr|pln|zł|czk|kč|huf|ft|ron|lei|try|tl|rub|"
    "brl|mxn|ars|clp|cop|zar|r|kes|kshs?|tzs|tsh|ugx|ush|ngn|ghs|etb|xof|xaf|f?cfa|egp|aed|sar|pkr|bdt|tk|npr|lkr|"
    "idr|rp|myr|rm|php|sgd|hkd|thb|vnd|dollars?|pounds?|rupees?|円|元|원"
)
_SIGN = "[a-z]{0,3}[$¢£¥฿₠-₿]"
CURRENCY = rf"(?:{_SIGN}|(?:{_CODES})\.?)"
# A cell that is plainly money, in any column. R12 is as likely an id.
MONEY = (
    rf"(?i)^[-(]?\s*(({_SIGN}\s*|({_CODES})(\.\s*|\s+))[-(]?[0-9.,' ]*[0-9]"
    rf"|[0-9][0-9.,' ]*({_SIGN}|[円元원]|\s({_CODES})\.?))\)?$"
)
_TIMES = {"k": 1e3, "m": 1e6, "mn": 1e6, "mio": 1e6, "million": 1e6, "bn": 1e9, "lakh": 1e5, "crore": 1e7, "万": 1e4}
_AMOUNT = re.compile(
    rf"(?P<minus>[-(] ?)?(?P<before>{CURRENCY})? ?(?P<inner>[-(] ?)?\+?"
    r"(?P<digits>[0-9.,' ]*[0-9](?:e[-+]?[0-9]{1,3})?)"
    rf"(?:[.,]-{{0,2}}|/[-=])? ?(?:(?P<times>{'|'.join(_TIMES)})\b\.?)? ?(?P<after>{CURRENCY})?(?P<closing> ?[-)])?"
)
_NOTHING = re.compile(rf"free|{CURRENCY} ?-|- ?{CURRENCY}")  # as accountants show 0
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WITH_MARK = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}' ])([0-9]{{2,3}}\2)*[0-9]{{3}})([{mark}][0-9]+)?(e.*)?")
    for mark, other in (".,", ",.")
}


class _Written(NamedTuple):
    digits: str
    factor: float
    currency: str
    marks: str  # the decimal marks with which its digits are a number


def amount_in(text: str) -> float:
    """Raises ValueError, in words for the person who typed it."""
    [amount], _ = amounts_in([text])
    if math.isnan(amount):
        raise ValueError(f"{quoted(text)} {UNCLEAR}")
    if not 0 <= amount < math.inf:
        raise ValueError(f"{quoted(text)} is not an amount; write a number that is 0 or more, such as 12500 or $12,500")
    return amount


UNCLEAR = "may have a decimal point or a point for thousands; write it as 12.5 or as 12500"


def amounts_in(texts: Sequence[str], shows_point: bool = False) -> tuple[list[float], set[str]]:
    """Each text's amount, and the currencies named. It is infinite if it is none, and NaN if it could be either of two.

    12,500 and 12.500 follow the decimal mark that others of their currency show; `shows_point` is for no currency.
    """
    written = [_written(text) for text in texts]
    shown: defaultdict[str, set[str]] = defaultdict(set, {"": {"."} if shows_point else set()})
    for each in filter(None, written):
        if len(each.marks) == 1:
            shown[each.currency].add(each.marks)
    # A program that writes a decimal number leaves no 0 at its end.
    is_padded = any(each and each.marks == ".," and re.fullmatch(r"\d+\.\d\d0", each.digits) for each in written)
    amounts = [_amount(each, shown[each.currency], is_padded) if each else math.inf for each in written]
    return amounts, {each.currency for each in written if each and each.currency}


def _written(text: str) -> _Written | None:
    text = folded(text[:100]).translate(str.maketrans("−–’", "--'"))
    if _NOTHING.fullmatch(text):
        return _Written("0", 1, "", ".,")
    if not (found := _AMOUNT.fullmatch(text)):
        return None
    digits, sign = found["digits"].strip(), -1 if found["minus"] or found["inner"] or found["closing"] else 1
    marks = "".join(mark for mark, form in _WITH_MARK.items() if form.fullmatch(digits))
    if found["times"] and _EITHER_WAY.fullmatch(digits) and "." in digits:
        marks = "."
    currency = (found["before"] or found["after"] or "").rstrip(".")
    return _Written(digits, sign * _TIMES.get(found["times"], 1), currency, marks) if marks else None


def _amount(written: _Written, shown: set[str], is_padded: bool) -> float:
    digits, factor, currency, marks = written
    mark = marks[0]
    if len(marks) > 1 and (found := _EITHER_WAY.fullmatch(digits)):
        if len(shown) == 1:
            [mark] = shown
        elif found[1] == "." and re.fullmatch(
            "€|eur.*|r\\$|kr|rp|zł|kč|ft|lei|tl|₺|₫|vnd|idr|brl|dkk|ars|clp|cop", currency
        ):
            mark = ","
        elif found[1] == "." and (is_padded or currency):
            return math.nan
    plain = re.sub(f"[' {'.' if mark == ',' else ','}]", "", digits).replace(",", ".")
    return float(plain) if factor == 1 else float(f"{float(plain) * factor:.15g}")
