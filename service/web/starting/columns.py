"""A new cohort's first page: what each column of its history holds."""

from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, Field

from nswhittle.core.evidence.trace import Trace
from nswhittle.service.files.headers import header_key
from nswhittle.service.files.names import meaning
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.fields import MAX_STATES
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Remark
from nswhittle.service.traces.preview import ColumnPreview, table_cells
from nswhittle.service.traces.reading import read_history
from nswhittle.service.traces.review import reviewed
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.starting import guesses
from nswhittle.service.web.uploads import review
from nswhittle.service.web.uploads.drafts import Draft
from nswhittle.service.web.uploads.reading_forms import column_fields, timed

Answer = TypeVar("Answer")

NEEDED_COLUMNS = {"arm": "who or what a row is about", "step": "when", "state": "the state", "action": "the action"}
_SHAPES = (
    ". A history needs a row for each person and period, or else two columns for each period, such as "
    "“status 1” and “called 1”"
)
_USES = ("detail", "label", "feature")
_ANSWERS = {"digest", "reading", "uses", "has_matched", "is_timed", "overruled"}
_READ_BY_NAME = ("group", "eligible", "probability", "previous_state", "next_state", "opted_out", "stop")
_MOST_ACTIONS = 40
_ONE_BAND = {"any": -1e300}  # so that numbers can be read before their bands are known


class FirstReading(BaseModel):
    of: str = ""  # the file and the answers that gave it
    faults: list[Remark] = Field(default_factory=list)
    receipt: Receipt | None = None
    counts: dict[str, int] = Field(default_factory=dict)  # of the rows in each state
    costs: dict[str, float] = Field(default_factory=dict)  # by a value of the action's column, as `cost_column` has it


class MatchedColumns(Draft):
    """Her answers are in `reading`. A guess is shown where she has given none, and is kept only once she goes on."""

    has_matched: bool = False  # from then on, a role without a column is her answer
    is_timed: bool = False  # whether she has said which came first, the state or the action
    uses: dict[str, str] = Field(default_factory=dict)  # header -> detail, label or feature
    first: FirstReading = FirstReading()

    def is_read(self) -> bool:
        return self.first.of == self.model_dump_json(include=_ANSWERS)

    def catch_up(self, file: Path) -> None:
        """With a new file or new answers."""
        if self.look is None:
            review.look_at(self, file, kind="history")
        self.follow_headers()
        self.id_column = column.header if self.has_matched and (column := self.column("arm")) else None
        can_be_read = self.look is None or (self.has_matched and not self.unmatched())  # with no table, it says why
        self.first = self._first_reading(file) if can_be_read else FirstReading()
        self.first.of = self.model_dump_json(include=_ANSWERS)

    def follow_headers(self) -> None:
        """An answer about a column stays with it when a mended file spells its header a little differently."""
        self.uses = self.by_present_header(self.uses)

    def by_present_header(self, answers: dict[str, Answer]) -> dict[str, Answer]:
        return {column.header if (column := self.named(header)) else header: each for header, each in answers.items()}

    def named(self, header: str) -> ColumnPreview | None:
        """A browser sends a header with other line breaks, and a mended file may spell it a little differently."""
        columns = self.look.columns if self.look and header else []
        alike = (column for column in columns if header_key(column.header) == header_key(header))
        return next((column for column in columns if column.header == header), None) or next(alike, None)

    def menus(self) -> Typed:
        guessed = column_fields(self.look.guess.columns if self.look and not self.has_matched else {})
        if self.look and not self.has_matched and not guessed["column:action"] and not guessed.under("column:action:"):
            guessed["column:action"] = guesses.action_in_words(self.look)
        if guessed["timing"] == "state" and not guesses.is_a_state(guessed["column:state"]):
            del guessed["timing"]  # a result read as a state can reverse what is learned, so she says
        answered = column_fields(self.reading.columns)
        if not self.is_timed:
            answered.pop("timing", None)
        menus = Typed(guessed | answered)
        taken = {*menus.values(), *self.reading.unread, *(header for header, use in self.uses.items() if use)}
        for role in _READ_BY_NAME:
            if not menus[f"column:{role}"] and (own := self.named(role)) and own.header not in taken:
                menus[f"column:{role}"] = own.header
        return Typed(
            menus
            | {name: found.header for name, text in menus.items() if (found := self.named(text)) and name != "timing"}
        )

    def column(self, role: str) -> ColumnPreview | None:
        return self.named(self.menus()[f"column:{role}"])

    def other_columns(self) -> list[ColumnPreview]:
        taken = self.menus().under("column:").values()
        columns = self.look.columns if self.look else []
        return [column for column in columns if column.header not in taken and column.kind != "empty"]

    def further_roles(self) -> list[str]:
        """Those with a column, beside the needed ones and the actions."""
        return [role for role in self.menus().under("column:") if role.partition(":")[0] not in NEEDED_COLUMNS]

    def has_personal_columns(self) -> bool:
        return any(guesses.is_personal(column.header) for column in self.other_columns())

    def kept_as(self, use: str) -> list[str]:
        return [" ".join(each.header.split()) for each in self.other_columns() if self.uses.get(each.header) == use]

    def action_columns(self) -> list[str]:
        """The actions that each have a column of yes and no."""
        return list(self.menus().under("column:action:"))

    def action_values(self) -> list[str]:
        """Those that she must sort into acting and not acting."""
        column = self.column("action")
        return column.values if column and column.kind != "yes or no" else []

    def cost_column(self) -> str | None:
        return guesses.cost_column(column.header for column in self.other_columns())

    def acted(self, value: str) -> str:
        """`yes` or `no`, if the file's settings or the word itself say so."""
        said = (answer for answer in ("yes", "no") if meaning(value) in map(meaning, getattr(self.reading, answer)))
        return next(said, guesses.acted(value))

    def columns_form(self) -> Typed:
        typed = review.form_of(self, self.menus())
        typed |= {f"use:{row}": self.uses.get(each.header, "") for row, each in enumerate(self.other_columns())}
        return typed

    def answer_columns(self, typed: Typed) -> bool:
        """Whether they are about the table that is now read. If not, only the menus that she changed are answers."""
        shown, before = self.menus(), self.reading
        for row, header in typed.under("other:").items():
            if column := self.named(header):
                self.uses[column.header] = typed[f"use:{row}"] if typed[f"use:{row}"] in _USES else ""
        columns = self.look.columns if self.look else []
        review.take_form(self, Typed({name: text for name, text in typed.items() if not name.startswith("column:")}))
        is_same_table = bool(columns) and _table_of(before) == _table_of(self.reading)
        menus = Typed({name: text for name, text in typed.items() if name.startswith(("column:", "timing"))})
        if menus["column:action"]:
            menus |= {f"column:action:{name}": "" for name in menus.under("column:action:")}
        if columns and (is_same_table or menus.edits(shown).keys() - {"timing"}):
            mistakes = self.mistakes
            review.take_form(self, Typed(menus | timed(menus) | {"no_header": typed["no_header"]}))
            self.mistakes = mistakes | self.mistakes
            self.has_matched, self.is_timed = True, bool(typed["timing"])
            roles = [*review.taken_off(typed), "weight"]  # which is more often a body's than one of rewards
            own = [column.header for column in columns if header_key(column.header) in map(header_key, roles)]
            review.leave_unread(self, own, but=[header for header, use in self.uses.items() if use])
        return is_same_table

    def unmatched(self) -> str | None:
        """What is wrong with the menus."""
        menus, is_wide = self.menus(), bool(self.look and self.look.has_column_for_each_period)
        chosen = menus.under("column:")
        for role, what in NEEDED_COLUMNS.items():
            if (
                role not in chosen
                and not (role == "step" and is_wide)
                and not (role == "action" and self.action_columns())
            ):
                return f"choose the column that says {what}" + _SHAPES * (role == "step")
        headers = list(chosen.values())
        if not is_wide and (gone := [header for header in headers if not self.named(header)]):
            return f"this file has no column {quoted(gone[0])}; choose another in its place"
        if not menus["timing"]:
            return "say which came first in a row: the state or the action"
        if twice := [header for header in headers if headers.count(header) > 1]:
            return f"the column {quoted(twice[0])} is chosen twice; a column can mean only one thing"
        column = self.column("state")
        if column and column.kind != "numbers" and column.distinct > MAX_STATES:
            return (
                f"the column {quoted(column.header)} has {column.distinct:,} different values, which is too many for "
                "states; choose a column with a few names, or with numbers"
            )
        if (column := self.column("action")) and column.distinct > _MOST_ACTIONS:
            return (
                f"the column {quoted(column.header)} has {column.distinct:,} different values, so it does not seem to "
                "say whether you acted; choose a column of yes and no, or of a few words"
            )
        return None

    def _first_reading(self, file: Path) -> FirstReading:
        """Before the states and actions are known, so that a fault in the file is told at once."""
        state, said = self.column("state"), {"yes": [*self.reading.yes], "no": [*self.reading.no]}
        for value in self.action_values():
            said[self.acted(value) or "yes"].append(value)
        loose: dict[str, object] = {**said}
        if state and state.bands:  # the next page asks about the words among its numbers
            loose |= {"bands": _ONE_BAND, "missing": [*self.reading.missing, *state.odd]}
        kept: dict[str, Any] = {f"{use}s": self.kept_as(use) for use in _USES}
        how, actions = self.reading.model_copy(update=loose), self.action_columns()
        found = reviewed(lambda reading: read_history(file, reading, actions=actions, **kept), how, self.overruled)
        # Other doubts wait for the last page, as her answers may settle them. This one decides what she is asked.
        faults = [each for each in found.remarks if not each.is_doubt or each.code == "lookalike_state"]
        if faults or not found.result:
            return FirstReading(faults=faults)
        return FirstReading(
            receipt=found.result.receipt, counts=state_counts(found.result.trace), costs=self._costs(file)
        )

    def _costs(self, file: Path) -> dict[str, float]:
        action, cost = self.column("action"), self.cost_column()
        if not (action and cost and (values := [each for each in self.action_values() if self.acted(each) != "no"])):
            return {}
        cells = table_cells(file, self.reading)
        usual = guesses.usual_costs(cells[action.header], cells[cost])
        return {value: usual[meaning(value)] for value in values if meaning(value) in usual}


def state_counts(trace: Trace) -> dict[str, int]:
    counts = np.bincount(trace.states[trace.states >= 0], minlength=len(trace.state_names))
    return dict(zip(trace.state_names, counts.tolist(), strict=True))


def _table_of(reading: Reading) -> tuple[object, ...]:
    return reading.sheet, reading.encoding, reading.no_header
