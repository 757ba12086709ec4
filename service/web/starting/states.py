"""A cohort in the making: from the answers about its states, actions and budget to its settings."""

from collections.abc import Iterable
from typing import Any

from pydantic import Field

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted, shown
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words, lookalikes
from nswhittle.service.schemas.fields import MAX_ACTIONS, MAX_NAME_LENGTH, MAX_STATES
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.settings import programme_forms, settings_forms
from nswhittle.service.web.starting import guesses
from nswhittle.service.web.starting.columns import MatchedColumns

UNSEEN = "unseen"  # in place of a worth: the value is no state
SAME_AS = "as:"  # in place of a worth, or of yes or no: the value is another word for the one that follows
_OF_A_STATE = ("state", "from", "worth")
_OF_AN_ACTION = ("acted", "called", "cost", "most")
_OTHERS = ("word:", "name", "budget", "control", *(f"{part}:new" for part in ("action", "cost", "most")))

Row = dict[str, str]


class NewCohort(MatchedColumns):
    """Each answer is kept under what it is about, so that it outlasts another file, sheet or column.

    In the form, states are the rows `state:N`, `from:N` and `worth:N`, and actions `acted:N`, `cost:N` and `most:N`,
    with `called:N` for one that the file gives as a code.
    """

    fields: dict[str, str] = Field(default_factory=dict)  # the name, the budget, the words and such
    worths: dict[str, str] = Field(default_factory=dict)  # by a value of the state's column
    typed_states: dict[str, list[Row]] = Field(default_factory=dict)  # bands, by their column's header
    banded: dict[str, bool] = Field(default_factory=dict)  # by a column's header
    meanings: dict[str, Row] = Field(default_factory=dict)  # by a value of the action's column

    def follow_headers(self) -> None:
        super().follow_headers()
        self.typed_states, self.banded = self.by_present_header(self.typed_states), self.by_present_header(self.banded)

    def is_banded(self) -> bool:
        column = self.column("state")
        return bool(column and self.banded.get(column.header, bool(column.bands)))

    def listed_states(self) -> list[str]:
        """The file's own values, unless the states are typed."""
        column = self.column("state")
        values = [] if self.is_banded() else column.values if column else list(self.first.counts)
        return [value for value in values if value not in self.reading.read_as.get("state", {})]

    def actions_found(self) -> list[str]:
        return self.action_values() or self.action_columns()

    def states_form(self) -> Typed:
        """Her answers, and guesses for the rest."""
        plan = guesses.plan(self.file_name or "", self.menus(), self.first.receipt)
        if self.may_have_costs():
            plan.pop("budget", None)  # a head count would pass for money
            plan["word:activation"] = "action"
        meanings = (self.meanings.get(value, self._guessed_meaning(value)) for value in self.actions_found())
        return Typed(plan | self.fields | _numbered(self._state_rows()) | _numbered(meanings))

    def may_have_costs(self) -> bool:
        """Whether the history seems to name its actions."""
        return bool(self.action_columns()) or sum(self.acted(value) != "no" for value in self.action_values()) > 1

    def is_code(self, value: str) -> bool:
        """Such as 2 or "yes", which is no name for an action."""
        return self.acted(value) != "no" and (guesses.acted(value) == "yes" or not any(map(str.isalpha, value)))

    def action_rows(self) -> list[str]:
        """In which an action can be named. A history of yes and no has had only one."""
        return [] if self.may_have_costs() else [f"new{row}" for row in range(1 if self.file_name else MAX_ACTIONS)]

    def row_count(self) -> int:
        return len(self.listed_states()) or min(max(len(self._state_rows()), 2) + 2, MAX_STATES)

    def answer_states(self, typed: Typed) -> None:
        """A row says what it is about, since the file may have changed since the form was shown."""
        rows = [{part: typed[f"{part}:{row}"] for part in _OF_A_STATE} for row in range(MAX_STATES)]
        while rows and not any(rows[-1].values()):
            rows.pop()
        if typed["listed"]:
            self.worths |= {row["state"]: row["worth"] for row in rows if not row["worth"].startswith(SAME_AS)}
            for row in rows:
                if row["worth"].startswith(SAME_AS):
                    self._merge(row["state"], row["worth"].removeprefix(SAME_AS))
        elif not (typed["unseen"] and self._are_guessed(rows)):  # which are guessed again, without that code
            column = self.named(typed["bands_of"])
            self.typed_states[column.header if column else typed["bands_of"]] = rows
        for place, value in typed.under("value:").items():
            self.meanings[value] = {part: typed[f"{part}:{place}"] for part in _OF_AN_ACTION}
        self.fields |= {name: text for name, text in typed.items() if name.startswith(_OTHERS)}

    def name(self) -> str:
        name = self.states_form()["name"]
        if not name or len(name) > MAX_NAME_LENGTH or "/" in name or not name.isprintable():
            raise Invalid(f"give it a name of up to {MAX_NAME_LENGTH} characters, without a slash")
        return name

    def settings(self) -> CohortSettings:
        typed = self.states_form()
        settings, actions = self._states(typed), self._actions(typed)
        budget = settings_forms.budget(typed, is_money=bool(actions))
        programme_forms.check_buys_one(budget, actions)
        settings |= {"actions": actions, "budget": budget, "control": settings_forms.control(typed)}
        settings |= {f"{use}s": self.kept_as(use) for use in ("feature", "detail", "label")}
        arms = self.first.receipt.new_arms if self.first.receipt else None
        if arms and (control := settings["control"]) and min(control["share"], 1 - control["share"]) * arms < 1:
            raise Invalid(f"a control share of {typed['control']}% of your {arms:,} arms leaves no one to compare")
        return validate(CohortSettings, settings | {"words": self.words()})

    def words(self) -> Words:
        """As far as they are known."""
        return validate(Words, settings_forms.words(self.states_form()))

    def full_reading(self, settings: CohortSettings) -> Reading:
        """With what the states' page has said."""
        typed, how = self.states_form(), self.reading
        unseen = [state for row, state in enumerate(self.listed_states()) if typed[f"worth:{row}"] == UNSEEN]
        lists = {"missing": [*how.missing, *unseen], "yes": [*how.yes], "no": [*how.no]}
        names = self._names(typed) if settings.actions and self.may_have_costs() else {}
        for value, meaning in self._meanings(typed).items() if self.action_values() else ():
            name = names.get(meaning.removeprefix(SAME_AS) if meaning.startswith(SAME_AS) else value)
            if meaning == "no":
                lists["no"].append(value)
            elif name != value:
                lists["yes"].append(f"{value}={name}" if name else value)
        more = {name: list(dict.fromkeys(values)) for name, values in lists.items()}
        return validate(Reading, dict(how) | more | {"bands": settings.bands})

    def _merge(self, state: str, other: str) -> None:
        """Whatever was read as the one is read as the other too."""
        cells = self.reading.read_as.get("state", {})
        if (target := cells.get(other) or other) != state:
            cells = {cell: target if each == state else each for cell, each in cells.items()} | {state: target}
            read_as = self.reading.read_as | {"state": cells}
            self.reading, self.look = validate(Reading, dict(self.reading) | {"read_as": read_as}), None

    def _are_guessed(self, rows: list[Row]) -> bool:
        return not self.typed_states and rows == self._state_rows()

    def _guessed_meaning(self, value: str) -> Row:
        """A cost of 0 may as well mean that nothing was done, so it settles nothing."""
        if self.may_have_costs() and (cost := self.first.costs.get(value)):
            return Typed.showing({"acted": "yes", "cost": f"{cost:.15g}"})
        return {"acted": self.acted(value)}

    def _state_rows(self) -> list[Row]:
        column = self.column("state")
        header = column.header if column else ""
        if states := self.listed_states():
            usual = [state for state in states if not column or state not in (*column.missing, *column.odd)]
            guessed = dict(zip(usual, guesses.worths(usual, header), strict=True))  # 99 is not taken for the best state
            return [{"state": state, "worth": (guessed | self.worths).get(state, "")} for state in states]
        of_renamed = [rows for former, rows in self.typed_states.items() if not self.named(former)]
        if not column or header in self.typed_states or of_renamed:
            return self.typed_states.get(header, of_renamed[-1] if of_renamed else [])
        lowest, highest = column.lowest or 0, column.highest or 0
        bands = column.bands or {"low": min(lowest, 0), "high": (lowest + highest) / 2}
        rows = zip(bands.items(), guesses.worths_of_bands(header, len(bands)), strict=True)
        return [Typed.showing({"state": state, "from": start, "worth": worth}) for (state, start), worth in rows]

    def _states(self, typed: Typed) -> dict[str, Any]:
        rewards: dict[str, float | None] = {}
        bands = {}
        for row in range(self.row_count()):
            state, worth = typed[f"state:{row}"], typed[f"worth:{row}"]
            if not state and typed[f"from:{row}"]:
                raise Invalid(f"the band from {shown(typed[f'from:{row}'])} needs a name")
            if not state or worth == UNSEEN:
                continue
            if state in rewards or lookalikes([*rewards, state]):
                raise Invalid(f"two states are called {quoted(state)}, or nearly so; give each its own name")
            if not worth:
                raise Invalid(f"say how good the state {quoted(state)} is")
            rewards[state] = typed.number(f"worth:{row}", f"The worth of {quoted(state)}")
            if self.is_banded() or typed.under("from:"):
                bands[state] = settings_forms.lower_bound(typed, f"from:{row}", state)
        if len(set(rewards.values())) < 2:
            raise Invalid("at least one state must be better than another, or no choice could do any good")
        return {"states": list(rewards), "rewards": rewards, "bands": bands or None}

    def _meanings(self, typed: Typed) -> dict[str, str]:
        """Of each value: yes, no, or the value that it is the same as. One with a cost is an action."""
        meanings = {}
        for row, value in enumerate(self.actions_found()):
            has_cost = bool(typed[f"cost:{row}"])
            meanings[value] = typed[f"acted:{row}"] or "yes" * (has_cost or not self.action_values())
            if not meanings[value]:
                raise Invalid(f"say whether {quoted(value)} means that you acted")
            is_her_cost = has_cost and typed[f"cost:{row}"] != self._guessed_meaning(value).get("cost")
            if is_her_cost and meanings[value] != "yes":
                raise Invalid(
                    f"{quoted(value)} has a cost, but is no action of its own; clear the cost, or choose “We acted”"
                )
        for value, meaning in meanings.items():
            if meaning.startswith(SAME_AS) and meanings.get(other := meaning.removeprefix(SAME_AS)) != "yes":
                raise Invalid(f"{quoted(value)} is the same as {quoted(other)}, so choose “We acted” for that one")
        return meanings

    def _names(self, typed: Typed) -> dict[str, str]:
        return {value: typed[f"called:{row}"] or value for row, value in enumerate(self.actions_found())}

    def _actions(self, typed: Typed) -> dict[str, dict[str, Any]]:
        """None, if no cost is given and all kinds of acting can count as one."""
        rows = {value: row for row, (value, meaning) in enumerate(self._meanings(typed).items()) if meaning == "yes"}
        has_costs = any(typed[f"{part}:{row}"] for part in ("cost", "most") for row in rows.values())
        if not (has_costs or self.action_columns()):
            return programme_forms.typed_actions(typed, self.action_rows())
        actions: dict[str, dict[str, Any]] = {}
        for value, row in rows.items():
            if self.is_code(name := self._names(typed)[value]) or name in actions:
                raise Invalid(f"give the action {quoted(value)} a name of its own, such as call or visit")
            actions[name] = programme_forms.cost_and_cap(typed, row, name)
        return actions


def _numbered(rows: Iterable[Row]) -> dict[str, str]:
    return {f"{part}:{number}": text for number, row in enumerate(rows) for part, text in row.items()}
