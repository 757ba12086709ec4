"""Doubts stop a file, unless its sender accepts them. Warnings only go on its receipt."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nswhittle.service.errors import Invalid
from nswhittle.service.files import faults
from nswhittle.service.files.faults import Way, flags, remark, remedies
from nswhittle.service.files.table import Codes, Column
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.remarks import Doubt, Remark

MOST_LISTED = faults.MOST_LISTED
_CODES = {
    "arm": ("lookalike_arm", "former_name", "summary_row", "hidden_rows", "rejected_rows", "lifted_opt_out"),
    "group": ("lookalike_group", "lookalike_label"),
    "header": ("unread_column", "negative_column", "earlier_action", "lacking_column"),
    "step": ("wrong_step", "undated_step", "far_step", "new_year", "time_zone", "other_calendar", "slot_order"),
    "cell": ("error_cell", "one_answer"),
    "blank": ("blanks", "unknown_action", "missing_cost"),
    "outcome": ("outcome_column", "next_state"),
    "transitions": ("few_transitions", "all_activated"),
    "state": ("far_number", "banded_names", "band_unit", "lookalike_state", "no_states"),
}
_KINDS = {code: kind for kind, codes in _CODES.items() for code in codes}


@dataclass
class Remarks:
    """What was noticed while one file was read."""

    doubts: list[Doubt] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def doubt(self, code: str, message: str, *ways: Way, **about: Any) -> None:
        """`about` are more fields of the remark, such as its column and its rows."""
        self.add(remark(code, message, *ways, **about))

    def doubt_cells(self, code: str, column: Column, codes: Codes, complaint: str, *ways: Way) -> None:
        """About the rows that have one of these codes."""
        self.add(column.remark(code, codes, complaint, *ways))

    def add(self, doubt: Remark) -> None:
        brief = {"row": next(iter(doubt.rows), None), "remedy": next(iter(remedies(doubt)), None), "is_doubt": True}
        self.doubts.append(Doubt(**dict(doubt) | brief, kind=_KINDS.get(doubt.code, doubt.code)))

    def has(self, kind: str) -> bool:
        return any(doubt.kind == kind for doubt in self.doubts)

    def settle(self, accept: bool) -> list[str]:
        """The receipt's warnings. Raises Invalid if there are doubts, unless they are accepted."""
        if self.doubts and not accept:
            raise refusal(self.doubts)
        return [*(doubt.message for doubt in self.doubts[:MOST_LISTED]), *self.warnings]


def refusal(doubts: Sequence[Doubt]) -> Invalid:
    lines = [doubt.message + flags(doubt) for doubt in doubts[:MOST_LISTED]]
    way_on = "Nothing was changed. If the file is right as it stands, go on with --accept (in the API, accept=true)"
    # A page goes on once every doubt is overruled, so each kind must be among those that it is shown.
    shown = [doubt for at, doubt in enumerate(doubts) if at < MOST_LISTED or doubt.key != doubts[at - 1].key]
    return Invalid("\n".join([*lines, way_on]), doubts=[doubt.model_dump() for doubt in shown])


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
