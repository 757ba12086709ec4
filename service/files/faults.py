"""Refusals of a file. Each is a message for a person at a terminal, and also remarks from which a page is made."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from nswhittle.service.errors import Invalid, Refusal
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.remarks import Ask, Choice, Remark, Remedy

MOST_LISTED = 20

Way = Choice | Ask  # to settle a remark

_BLANK_VALUES = {"column": "HEADER", "timezone": "ZONE", "period": "LENGTH", "yes": "WORD=ACTION", "no": "WORD"}


def as_role(header: str, role: str) -> Choice:
    return Choice(option="column", value=f"{role}={header}", label=f"Read {quoted(header)} as {role.replace('_', ' ')}")


def as_unread(header: str) -> Choice:
    return Choice(option="unread", value=header, label=f"Always leave {quoted(header)} unread")


def as_meaning(setting: str, cells: Sequence[str], meaning: str) -> Choice:
    """For the settings that list words: missing, yes and no."""
    label = f"Read {listed([quoted(cell) for cell in cells])} as {meaning}"
    return Choice(option=setting, value=",".join(cells), label=label)


def read_as(role: str, cells: Mapping[str, str | None], label: str = "") -> Choice:
    """Each of these cells as another. None leaves its rows out."""
    pairs = listed([f"{quoted(cell)} as {quoted(other)}" for cell, other in cells.items()], 3)
    return Choice(option="read_as", value=json.dumps({role: cells}), label=label or f"Read {pairs}")


def remark(code: str, message: str, *ways: Way, **about: Any) -> Remark:
    choices, asks = [way for way in ways if isinstance(way, Choice)], (way for way in ways if isinstance(way, Ask))
    return Remark(code=code, message=message, choices=choices, ask=next(asks, None), **about)


def remedies(about: Remark) -> list[Remedy]:
    """Its choices, and the form that its open question takes. At a terminal, a cell is best mended in the file."""
    ways = [Remedy(option=each.option, value=each.value) for each in about.choices if each.option != "read_as"]
    if (ask := about.ask) and all(way.option != ask.option for way in ways):
        ways.append(
            Remedy(option=ask.option, value=f"{ask.role}=" * bool(ask.role) + _BLANK_VALUES.get(ask.option, "NAME"))
        )
    return ways


def option(name: str, value: str) -> str:
    """One setting, as the command and the API each spell it."""
    return f"--{name.replace('_', '-')} {value} (in the API, {name}={value})"


def flags(about: Remark) -> str:
    """What follows a remark's message where settings are flags and query parameters."""
    ways = " or ".join(option(way.option, way.value) for way in remedies(about)[:3])
    return ways and f": {ways}"


def refused(fault: Remark, kind: type[Refusal] = Invalid, **facts: object) -> Refusal:
    return kind(fault.message + flags(fault), **_facts([fault]) | facts)


def _facts(faults: Sequence[Remark]) -> dict[str, Any]:
    facts: dict[str, Any] = {"faults": [fault.model_dump() for fault in faults]}
    way = next((way for fault in faults if fault.choices for way in remedies(fault)), None)
    return facts | ({"remedy": way.model_dump()} if way else {})


class BadRow(NamedTuple):
    row: int
    subject: str
    complaint: str
    earlier: int | None = None  # a row that it clashes with

    def __str__(self) -> str:
        place = f"row {self.row}" if self.earlier in (None, self.row) else f"rows {self.earlier} and {self.row}"
        return f"{place}: {self.subject} {self.complaint}"


class BadRows(Invalid):
    """A line for each of the first bad rows, so that a file can be mended in one go."""

    def __init__(self, bad: Iterable[BadRow], faults: Sequence[Remark], /, **facts: object) -> None:
        self.bad, self.faults = sorted(bad, key=lambda each: each.row)[:MOST_LISTED], faults
        self.count = sum(fault.count for fault in faults)
        lines, told = [], set()
        for each in self.bad:  # the advice after the semicolon is given once
            cause, _, advice = each.complaint.partition("; ")
            lines.append(str(each._replace(complaint=cause) if advice in told else each))
            told.add(advice)
        lines += [f"and {self.count - len(self.bad):,} more"] * (self.count > len(self.bad))
        rows = list(dict.fromkeys(each.row for each in self.bad))
        super().__init__("\n".join(lines), **facts | _facts(faults) | {"row": rows[0], "rows": rows})

    @classmethod
    def alike(cls, code: str, bad: Sequence[BadRow], count: int, *ways: Way, **about: Any) -> "BadRows":
        """`bad` are the first of `count` rows that share a fault."""
        fault = remark_on_rows(code, bad, count, *ways, **about)
        return cls([each._replace(complaint=each.complaint + flags(fault)) for each in bad], [fault])


def remark_on_rows(code: str, bad: Sequence[BadRow], count: int, *ways: Way, **about: Any) -> Remark:
    """It tells of the first row, and counts the rest."""
    first, rows = min(bad, key=lambda each: each.row), sorted({each.row for each in bad})[:MOST_LISTED]
    message = str(first).replace(": ", f" (and {count - 1:,} more): " if count > 1 else ": ", 1)
    return remark(code, message, *ways, rows=rows, count=count, **about)


class Faults:
    """Gathers the bad rows of several columns."""

    def __init__(self) -> None:
        self.found: list[BadRows] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except BadRows as refusal:
            self.found.append(refusal)

    def refuse_any(self) -> None:
        if self.found:
            facts = {name: fact for each in reversed(self.found) for name, fact in each.facts.items()}
            bad = [row for each in self.found for row in each.bad]
            raise BadRows(bad, [fault for each in self.found for fault in each.faults], **facts)
