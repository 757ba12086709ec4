"""How a file is read. Every command, route and page that takes a file shares these settings."""

import json
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic.json_schema import SkipJsonSchema

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import MAX_STATES, Input, Name, when_set
from nswhittle.service.schemas.parsing import validate

NUMBER = r"\s*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*"
TICKS = 10**6  # in one unit of a step column whose numbers have fractions

# Each is the help of a flag, and the description of a query parameter and of a field.
HELP = {
    "columns": "The header of the column that plays a role, such as patient_id for the role arm",
    "bands": "Turns numbers into states. Each state runs from its lower bound up to the next, as in low=0,high=50",
    "missing": "More ways to write that a value was not seen, as in 99,-88",
    "yes": "More ways to write that an arm was activated, as in phoned,visited. With several actions, "
    "say which each means, as in phoned=call",
    "no": "More ways to write that an arm was not activated, as in none,skipped",
    "period": "The length of a step in a history: a number in the step column's unit (days for dates), or such as "
    "12h, 2w, 1mo or 1y. By default it is found from the rows",
    "timezone": "The zone whose days count, such as Asia/Kolkata. It is needed for times in UTC",
    "date_order": "dmy, mdy or ymd, for dates that could be read in more than one way",
    "encoding": "The encoding of a text file, such as cp1252. By default it is detected",
    "sheet": "The sheet to read, in a workbook that has several",
    "where": "Keeps only the rows with this value in this column, as in ReviewState=approved",
    "unread": "The header of a column to leave unread, whatever it is called, and with no doubt about it",
    "hidden_rows": "read or skip: what to do with a workbook's hidden and filtered rows",
    "no_header": "The first row is data. The columns are then called column A, column B and so on",
    "year_starts": "The month (or week) with which the years in the year column start, as in 4 for April",
    "read_as": "By role, cells to read as others. A row whose cell is given null is left out, and a cell given "
    '"(as above)" repeats the row above. As JSON, such as '
    '{"state": {"Lapsd": "lapsed"}}',
    "accept": "Go on despite doubts about the file. They become warnings",
}

_UNITS = {
    **dict.fromkeys(["s", "sec", "second"], ("second", 1)),
    **dict.fromkeys(["min", "minute"], ("second", 60)),
    **dict.fromkeys(["h", "hr", "hour"], ("second", 3600)),
    **dict.fromkeys(["d", "day"], ("day", 1)),
    **dict.fromkeys(["w", "wk", "week"], ("day", 7)),
    **dict.fromkeys(["mo", "month"], ("month", 1)),
    **dict.fromkeys(["q", "quarter"], ("month", 3)),
    **dict.fromkeys(["y", "yr", "year"], ("month", 12)),
}


class Length(NamedTuple):
    """Of a step."""

    size: int
    unit: str  # second, day, month, "" for the step column's own, or tick for a fraction of that

    @classmethod
    def of(cls, text: str) -> "Length":
        found = re.fullmatch(r"([1-9][0-9]{0,8})?\s*([a-z]*)", text.strip().lower())
        if found and found[1] and not found[2]:
            return cls(int(found[1]), "")
        if re.fullmatch(r"[0-9]{1,9}\.[0-9]{1,9}", text.strip()) and (size := float(text)):
            return cls(int(size), "") if size.is_integer() else cls(max(1, round(size * TICKS)), "tick")
        if found and found[2] != "ms" and (unit := _UNITS.get(found[2]) or _UNITS.get(found[2].removesuffix("s"))):
            return cls(int(found[1] or 1) * unit[1], unit[0])
        raise ValueError(f"cannot read {quoted(text)}; write a number, or such as 30min, 12h, 7d, 2w, 1mo or 1y")


def _period(text: str) -> str:
    Length.of(text)
    return text


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise ValueError(f"there is no time zone {quoted(name)}; write such as Asia/Kolkata or UTC") from None
    return name


def _bands_in(text: object) -> object:
    if not isinstance(text, str):
        return text
    bands: dict[str, float] = {}
    for entry in re.split("[,;]", text):
        name, _, bound = (part.strip() for part in entry.rpartition("="))
        if not name or name in bands or not re.fullmatch(NUMBER, bound):
            raise ValueError(f"cannot read {quoted(entry)}; give each state once with its lower bound: low=0,high=50")
        bands[name] = float(bound)
    return bands


def _ascending(bands: dict[str, float]) -> dict[str, float]:
    if len(set(bands.values())) < len(bands):
        raise ValueError("two bands have the same lower bound; give each its own")
    return dict(sorted(bands.items(), key=lambda band: band[1]))


def _codes_in(codes: object) -> object:
    return [code.strip() for code in codes.split(",") if code.strip()] if isinstance(codes, str) else codes


Words = Annotated[list[Name], Field(max_length=100), BeforeValidator(_codes_in)]
Values = Annotated[list[Annotated[str, Field(max_length=256)]], Field(min_length=1, max_length=100)]
Cell = Annotated[str, Field(max_length=1024)]
Replacements = Annotated[dict[Cell, Cell | None], Field(max_length=1000)]
Bands = Annotated[
    dict[Name, float],
    Field(min_length=1, max_length=MAX_STATES),
    AfterValidator(_ascending),
    BeforeValidator(_bands_in),
]


class Remembered(Input):
    """What a cohort keeps of how its files were read, so that the next file needs no options."""

    columns: dict[Name, Name] = Field(default_factory=dict, max_length=120, description=HELP["columns"])
    missing: Words = Field(default_factory=list, description=HELP["missing"])
    yes: Words = Field(default_factory=list, description=HELP["yes"])
    no: Words = Field(default_factory=list, description=HELP["no"])
    timezone: Annotated[Name, AfterValidator(_zone)] | None = Field(None, description=HELP["timezone"])
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description=HELP["date_order"])
    where: dict[Name, Values] = when_set(HELP["where"], dict, max_length=20)
    unread: list[Name] = when_set(HELP["unread"], list, max_length=100)


class Reading(Remembered):
    """How one file is read."""

    bands: Bands | None = Field(None, description=HELP["bands"])
    period: Annotated[Name, AfterValidator(_period)] | None = Field(None, description=HELP["period"])
    encoding: Name | None = Field(None, description=HELP["encoding"])
    sheet: Name | None = Field(None, description=HELP["sheet"])
    hidden_rows: Literal["read", "skip"] | None = when_set(HELP["hidden_rows"])
    no_header: bool = when_set(HELP["no_header"], False)
    year_starts: int | None = when_set(HELP["year_starts"], ge=1, le=53, strict=False)
    read_as: dict[Name, Replacements] = when_set(HELP["read_as"], dict, max_length=120)
    accept: bool = Field(False, description=HELP["accept"])
    # On a page, where someone is there to answer. She is asked some things of which a script is only warned.
    is_attended: SkipJsonSchema[bool] = Field(False, exclude=True)

    @classmethod
    def from_text(cls, column: Iterable[str] | None = None, missing: Iterable[str] | None = None, **rest: Any) -> Self:
        """From flags, query parameters or a form. Settings that are lists may be repeated. Raises Invalid."""
        given = {name: value for name, value in rest.items() if value not in (None, "")}
        given |= {name: ",".join(given[name]) for name in ("yes", "no") if isinstance(given.get(name), list)}
        given["where"] = _values_by_header(given.get("where", ()))
        given["read_as"] = _replacements_in(given.get("read_as", "{}"))
        return validate(cls, given | {"columns": parse_columns(column or ()), "missing": ",".join(missing or ())})

    def as_text(self) -> dict[str, Any]:
        """The query parameters that `from_text` reads back."""
        given = self.model_dump(include=set(Reading.model_fields), exclude_defaults=True)
        if given.pop("columns", None):
            given["column"] = [f"{role}={header}" for role, header in self.columns.items()]
        if self.bands:
            given["bands"] = ",".join(f"{name}={bound!r}" for name, bound in self.bands.items())
        if self.read_as:
            given["read_as"] = json.dumps(self.read_as)
        if self.where:
            given["where"] = [f"{header}={value}" for header, values in self.where.items() for value in values]
        return given

    def answered(self, option: str, value: str) -> Self:
        """With the setting that settles a remark. A list gains the value, and a header loses its former role."""
        if option == "read_as":
            more = Reading.from_text(read_as=value).read_as
            both = {role: self.read_as.get(role, {}) | more.get(role, {}) for role in self.read_as | more}
            return self.model_copy(update={"read_as": both})
        given = self.as_text()
        if option == "column":
            named = parse_columns([value])
            replaced = {*named, *(("state", "outcome") if named.keys() & {"state", "outcome"} else ())}
            kept = {role: header for role, header in self.columns.items() if header not in named.values()}
            given[option] = [f"{role}={header}" for role, header in kept.items() if role.lower() not in replaced]
            given["unread"] = [header for header in self.unread if header not in named.values()]
        if option in ("column", "missing", "yes", "no", "where", "unread"):
            given[option] = [*given.get(option, ()), value]
        else:
            given[option] = value == "true" if option in ("accept", "no_header") else value
        return self.model_copy(update=dict(Reading.from_text(**given)))


def _replacements_in(text: object) -> object:
    try:
        return json.loads(text) if isinstance(text, str) else text
    except (ValueError, RecursionError):
        raise Invalid(f"read_as: {quoted(text)} is not JSON", field="read_as") from None


def _values_by_header(entries: Iterable[str]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for entry in entries:
        header, equals, value = (part.strip() for part in entry.partition("="))
        if not header or not equals:
            raise Invalid(f"where: cannot read {quoted(entry)}; write HEADER=VALUE, as in status=approved")
        values.setdefault(header, []).append(value)
    return values


def parse_columns(entries: Iterable[str]) -> dict[str, str]:
    """`["arm=patient_id"]` -> the header of each role's column."""
    columns: dict[str, str] = {}
    for entry in entries:
        role, _, header = (part.strip() for part in entry.partition("="))
        if not role or not header:
            raise Invalid(f"column: cannot read {quoted(entry)}; write ROLE=HEADER, as in arm=patient_id")
        kind, colon, action = role.partition(":")
        if (role := kind.lower() + colon + action) in columns:
            raise Invalid(f"column: role {quoted(role)} is given twice; give it once")
        columns[role] = header
    return columns
