"""What one step cell may mean."""

import re
from datetime import date
from typing import NamedTuple

from nswhittle.service.files.names import folded, number_in
from nswhittle.service.traces.calendar.times import FISCAL_YEAR, QUARTER, Kind, month_name

DATE_ORDERS = ("dmy", "mdy", "ymd")
BASELINE = "baseline"

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
MONTHS = {
    name[:length]: month
    for names in _MONTH_NAMES
    for month, name in enumerate(names.split(), 1)
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
} | {"mrz": 3, "mrt": 3}
_NOISE = re.compile(
    r"^(w/?[ce]|week (of|commencing|beginning|starting|ending))\b|\b(mon|tue|wed|thu|fri|sat|sun)(s|rs?|[a-z]*day)?\b"
    r"|^[a-z-]+\.?,(?= \d+[-/.]\d+[-/.]\d+$)"  # a day of the week in any language
    r"|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]"
)
_ERAS = {"令和": 2018, "平成": 1988}  # Japan counts Gregorian years from these
_SEVERAL_YEARS = re.compile(r"\d{4}[-/–]\d\d(\d\d)?$")
_WEEK, _QUARTER, _MONTH = {"w", "wk", "week", "cw", "kw"}, {"q", "qtr", "quarter"}, {"m", "month"}
# DHIS2 writes 2024SunW47 for a week from Sunday, 2024BiW3 for a fortnight, 2024S2 and 202403B for six and two months.
_OTHER_WEEKS = {
    "sunw": "sun",
    "satw": "sat",
    "wedw": "wed",
    "thuw": "thu",
    "friw": "fri",
    "epiweek": "sun",
    "ew": "sun",
}
_EVENT = re.compile(r"(.+?)(?:_arm_[0-9]+[a-z]?| \(arm [0-9]+.*\))")  # as REDCap names its events
_DATE = r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
_RANGE = re.compile(rf"(?:(?:bi-?)?week [0-9]+ )?({_DATE}) ?(?:-|–|to|/) ?{_DATE}")
_TWO_YEARS = re.compile(r"(?:[a-z]{2} ?)?((?:19|20)?[0-9]{2}) ?[-/–_] ?((?:19|20)?[0-9]{2})(?:年度)?")
_FIRST_VISIT = re.compile(r"(baseline|enroll?ment)([ _]visit)?")


class Moment(NamedTuple):
    """A number; a day's ordinal; 54 × a week's year + its number; or months since the year 0."""

    kind: Kind
    value: int
    word: str = ""  # as in Times


def moment(text: str, order: str) -> Moment | None:
    """None if the text is no step. `order` decides only where the date is all digits and the year is not first."""
    text = _in_plain_digits(folded(text))
    if event := _EVENT.fullmatch(text):
        text = event[1]
        if len(numbers := re.findall("[0-9]{1,18}", text)) == 1:
            return Moment("number", int(numbers[0]), " ".join(re.findall(r"[^\W0-9_]+", text)).removesuffix("s"))
    if _FIRST_VISIT.fullmatch(text):
        return Moment("number", 0, BASELINE)
    if quarter := _fiscal_quarter(text):
        return quarter
    text = span[1] if (span := _RANGE.fullmatch(text)) else text
    if re.fullmatch(r"[+-]?[0-9]{1,18}", text):
        return Moment("number", int(text))
    if (number := number_in(text)) is not None and not re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])|\d\d\.\d{4}", text):
        return Moment("number", int(number)) if number.is_integer() and abs(number) < 2**53 else None
    try:
        return _from_parts(text, order)
    except (ValueError, OverflowError):
        return None


def _in_plain_digits(text: str) -> str:
    if text.isascii():
        return text
    text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    return re.sub(rf"({'|'.join(_ERAS)}) ?([0-9]{{1,2}})", lambda era: str(_ERAS[era[1]] + int(era[2])), text)


def days_meant(text: str, order: str | None) -> list[date]:
    """The days that a typed date may be: two for 03/04/2026, unless the order is given."""
    found = (moment(text, each) for each in ([order] if order else DATE_ORDERS[:2]))
    return [date.fromordinal(day) for day in sorted({each.value for each in found if each and each.kind == "day"})]


def fiscal_year(text: str) -> Moment | None:
    """2016/17, FY16-17 or 2016-2017, by its first year. Some, such as 2011-12, are months too."""
    if (found := _TWO_YEARS.fullmatch(folded(text))) and (int(found[1]) + 1 - int(found[2])) % 100 == 0:
        return Moment("number", _year(found[1]), FISCAL_YEAR)
    return None


def _fiscal_quarter(text: str) -> Moment | None:
    """2016/17 Q1 or Q1 FY23. Its months are not known, so it is only counted."""
    if not (quarter := re.search(r"(?<![a-z])q([1-4])(?![0-9])", text)):
        return None
    year = text.replace(quarter[0], "").strip(" -_,")
    if both := fiscal_year(year):
        return Moment("number", 4 * both.value + int(quarter[1]) - 1, f"{FISCAL_YEAR} {QUARTER}")
    named = re.fullmatch(r"fy ?((?:19|20)?[0-9]{2})", year)
    return named and Moment("number", 4 * _year(named[1]) + int(quarter[1]) - 1, f"FY{{year}} {QUARTER}")


def impossible_date(text: str, order: str) -> str | None:
    """Why three numbers are no date, if they would be one in another calendar."""
    if len(digits := re.findall("[0-9]{1,4}", text)) != 3:
        return None
    named = dict(zip("ymd" if len(digits[0]) == 4 else order, map(int, digits), strict=True))
    if 1 <= named["m"] <= 12 and 29 <= named["d"] <= 32:
        return f"{month_name(named['m'])} has no such day"
    return "a year has no 13th month" if named["m"] == 13 else None


def compact_moments(numbers: list[int]) -> list[Moment] | None:
    """20240131, 202401 or 20241 as days, months, weeks or quarters, if every number fits one of those."""
    for digits, read in ((4, _compact_day), (2, _month), (2, _week), (1, _quarter)):
        parts = [divmod(number, 10**digits) for number in numbers]
        if all(1900 <= year < 2200 for year, _ in parts):
            try:
                return [read(year, rest) for year, rest in parts]
            except ValueError:
                continue
    return None


def _from_parts(text: str, order: str) -> Moment | None:
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", _NOISE.sub(" ", text))
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    words = [part for part in parts if part not in digits]
    if len(words) > 1 or any(len(part) > 18 for part in digits):
        return None
    word = words[0] if words else ""
    is_counted = len(digits) == 1 and len(digits[0]) < 4 and word in ("set", "gen", "out", "mag") and "-" not in text
    if word in MONTHS and not is_counted:
        return _with_month_name(MONTHS[word], digits, text, order)
    if len(digits) == 3 and not word:
        named = dict(zip("ymd" if len(digits[0]) == 4 else order, digits, strict=True))
        return _day(_year(named["y"]), int(named["m"]), int(named["d"]))
    if len(digits) == 3 and word == "w" and len(digits[0]) == 4:
        return Moment("day", date.fromisocalendar(*map(int, digits)).toordinal())
    if len(digits) == 2:
        year, part = sorted(digits, key=len, reverse=True)
        if word in _QUARTER:
            return _quarter(_year(year), int(part))
        if len(year) == 4 and word in _OTHER_WEEKS:
            return _week(int(year), int(part))._replace(word=_OTHER_WEEKS[word])
        if len(year) == 4 and word in ("biw", "s", "h"):
            return _week(int(year), 2 * int(part) - 1) if word == "biw" else _month(int(year), 6 * int(part) - 5)
        if len(year) == 4 and word in _WEEK and not int(part):  # the days before a year's first whole week
            return Moment("week", 54 * int(year))
        if len(year) == 4 and (not word or word in _MONTH | _WEEK):
            return (_week if word in _WEEK else _month)(int(year), int(part))
    if word == "b" and re.fullmatch("[0-9]{6}b", text):
        return _month(int(text[:4]), 2 * int(text[4:6]) - 1)
    if len(digits) == 1 and word and re.fullmatch(r"[^\W0-9_]+[ _#-]{0,2}[0-9]+", text):
        return Moment("number", int(digits[0]), word)
    return None


def _with_month_name(month: int, digits: list[str], text: str, order: str) -> Moment | None:
    if not digits:
        return Moment("month without a year", month)
    # Excel shows January 2024 as Jan-24, while "Jan 24" is as likely a day.
    if len(digits) == 1 and (len(digits[0]) == 4 or re.fullmatch(r"[a-z]+(-| ?')\d\d", text)):
        return _month(_year(digits[0]), month)
    if len(digits) == 2 and not _SEVERAL_YEARS.search(text):  # Jan 2022/23 is in a fiscal year, and not the 23rd
        is_year_first = len(digits[0]) == 4 or (order == "ymd" and len(digits[1]) < 4 and text[0].isdigit())
        year, day = digits if is_year_first else reversed(digits)
        return _day(_year(year), month, int(day))
    return None


def _year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (2000 if int(digits) < 69 else 1900)
    if len(digits) != 4 or digits < "1000":
        raise ValueError(digits)
    return int(digits)


def _day(year: int, month: int, day: int) -> Moment:
    return Moment("day", date(year, month, day).toordinal())


def _compact_day(year: int, month_and_day: int) -> Moment:
    return _day(year, *divmod(month_and_day, 100))


def _week(year: int, week: int) -> Moment:
    if not (1 <= week <= 53 and 1000 <= year < 9999):
        raise ValueError(week)
    return Moment("week", 54 * year + week)


def _month(year: int, month: int) -> Moment:
    if not 1 <= month <= 12:
        raise ValueError(month)
    return Moment("month", 12 * year + month - 1)


def _quarter(year: int, quarter: int) -> Moment:
    return _month(year, 3 * quarter - 2)
