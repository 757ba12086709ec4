"""Doubts stop a file, unless its sender accepts them. Warnings only go on its receipt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from nswhittle.service.errors import Invalid, Refusal
from nswhittle.service.files import bad_rows
from nswhittle.service.files.names import option
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.receipts import Doubt, Remedy

MOST_LISTED = bad_rows.MOST_LISTED
_OPTION = re.compile(r"--[a-z-]+ .*? \(in the API, ([a-z_]+)=(.*?)\)(?=[ .,;]|$)", re.MULTILINE)


@dataclass
class Remarks:
    """What was noticed while one file was read."""

    doubts: list[Doubt] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def doubt(self, kind: str, message: str, row: int | None = None, **remedy: str) -> None:
        """`remedy` is at most one setting that would answer it, as in period="30"."""
        way = next((Remedy(option=name, value=value) for name, value in remedy.items()), None)
        self.doubts.append(Doubt(kind=kind, message=message, row=row, remedy=way))

    def settle(self, accept: bool) -> list[str]:
        """The receipt's warnings. Raises Invalid if there are doubts, unless they are accepted."""
        if self.doubts and not accept:
            raise refusal(self.doubts)
        return [*(doubt.message for doubt in self.doubts[:MOST_LISTED]), *self.warnings]


def refusal(doubts: Sequence[Doubt]) -> Invalid:
    doubts = doubts[:MOST_LISTED]
    lines = [
        doubt.message + (f": {option(doubt.remedy.option, doubt.remedy.value)}" if doubt.remedy else "")
        for doubt in doubts
    ]
    way_on = "Nothing was changed. If the file is right as it stands, go on with --accept (in the API, accept=true)"
    return Invalid("\n".join([*lines, way_on]), doubts=[doubt.model_dump() for doubt in doubts])


def in_plain_words(refusal: Refusal) -> list[str]:
    """A refusal's lines for a page, where settings are fields of a form and not flags."""
    if isinstance(doubts := refusal.facts.get("doubts"), list):
        return [doubt["message"] for doubt in doubts]
    return _OPTION.sub(lambda found: f"the setting {found[1].replace('_', ' ')} ({found[2]})", str(refusal)).split("\n")


def about_arm(new: str, known: str | None) -> str:
    if known is None or "e+" in new.lower():
        like = "" if known is None else f" from {quoted(known)}"
        return (
            f"the new arm {quoted(new)} looks like an id that a spreadsheet has rounded{like}; "
            "export the ids again, with their column formatted as text"
        )
    return (
        f"the new arm {quoted(new)} looks like the known arm {quoted(known)}, which is missing here; "
        "if they are the same, write the id as before"
    )


def about_group(new: str, known: str) -> str:
    return f"the new group {quoted(new)} looks like the group {quoted(known)}; if they are the same, spell them alike"
