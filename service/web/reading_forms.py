"""The fields that say how a file is read, and a refused file as a page shows it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nswhittle.service.errors import Refusal
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.traces.doubts import in_plain_words
from nswhittle.service.web.forms import Typed

OPTIONS = ("missing", "yes", "no", "period", "timezone", "date_order", "encoding", "sheet")

_FLAGS = {
    r"Say which column holds the (.+?) with the setting column \(.*?=HEADER\)": r"Choose the column of the \1",
    r"Nothing was changed\. If the file is right.*": "",
    r"--([a-z-]+) \(in the API, [^)]*\)": r"the setting \1",
    r"(?<![\w\"-])--([a-z][a-z-]+)": r"the setting \1",
    r"^(observations|corrections)\[\d+\][\w.]*(?: \(arm .*?\))?: ": "",
    r"^force_(?:in|out): (arm .*) must be among the observations.*": r"\1 is not in this sheet, or is not eligible",
    r"^force_(?:in|out): ": "",
    r"^force_in names (\d+) arms": r"that would force in \1",
}


@dataclass(frozen=True)
class Trouble:
    """A refusal without a word of flags. Doubts are causes that the sender may overrule."""

    lines: list[str]
    are_doubts: bool = False
    remedies: dict[str, str] = field(default_factory=dict)  # a button's value -> what it does

    @classmethod
    def of(cls, refusal: Refusal) -> "Trouble":
        facts: dict[str, Any] = refusal.facts
        lines = in_plain_words(refusal)
        for pattern, words in _FLAGS.items():
            lines = [re.sub(pattern, words, line) for line in lines]
        ways = filter(None, [facts.get("remedy"), *(doubt["remedy"] for doubt in facts.get("doubts", ()))])
        remedies = {f"{way['option']}={way['value']}": does for way in ways if (does := _remedy_in_words(**way))}
        return cls(list(filter(None, lines)), "doubts" in facts, remedies)


def reading_of(typed: Typed, **more: Any) -> Reading:
    columns = typed.under("column:")
    if typed["timing"] == "outcome" and "state" in columns:
        columns["outcome"] = columns.pop("state")
    options: dict[str, Any] = {name: typed[name] for name in OPTIONS} | {"missing": [typed["missing"]]}
    named = [f"{role}={header}" for role, header in columns.items()]
    return Reading.from_text(named, **options | more, accept=bool(typed["accept"]))


def column_fields(columns: Mapping[str, str]) -> Typed:
    """The menus, set to these headers."""
    typed = Typed({f"column:{'state' if role == 'outcome' else role}": header for role, header in columns.items()})
    if columns.keys() & {"state", "outcome"}:
        typed["timing"] = "outcome" if "outcome" in columns else "state"
    return typed


def answered(typed: Typed, answer: Typed) -> Typed:
    """After a press on "go on anyway", or on a remedy. A remedy makes a new reading, whose doubts are shown anew."""
    option, _, value = answer["remedy"].partition("=")
    changes = {"accept": answer["accept"]}
    if option == "column":
        changes |= column_fields(dict([value.partition("=")[::2]]))
    elif option in OPTIONS:
        changes[option] = ",".join(filter(None, [typed[option], value])) if option == "missing" else value
    return Typed(typed | changes)


def _remedy_in_words(option: str, value: str) -> str | None:
    """None where the value is only a pattern to fill in."""
    role, _, header = value.partition("=")
    if re.fullmatch(r"(.*=)?(HEADER|ZONE|NAME)", value):
        return None
    if option == "column":
        return f"Read {quoted(header)} as {role.replace('_', ' ')}"
    if option == "missing":
        return f"Read {value} as not seen"
    return f"Set the {option.replace('_', ' ')} to {value}" if option in OPTIONS else None
