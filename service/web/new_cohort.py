"""A cohort in the making: from the answers on its pages to its settings, and to the cohort itself."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from nswhittle.service.cohorts import lifecycle
from nswhittle.service.cohorts.sheets import spreadsheets
from nswhittle.service.errors import Conflict, Invalid, NotFound, Refusal, TooLarge
from nswhittle.service.http.access import Caller
from nswhittle.service.quoting import quoted, shown
from nswhittle.service.replays import jobs
from nswhittle.service.replays.options import ReplayOptions
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import MAX_NAME_LENGTH, MAX_STATES
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.preview import ColumnPreview
from nswhittle.service.traces.reading import read_history
from nswhittle.service.web import guesses, settings_forms
from nswhittle.service.web.drafts import Draft
from nswhittle.service.web.forms import Typed
from nswhittle.service.web.reading_forms import Trouble, column_fields, reading_of

UNSEEN = "unseen"  # in place of a worth: the value is no state
NEEDED_COLUMNS = {"arm": "who or what a row is about", "step": "when", "state": "the state", "action": "the action"}
_MOST_ACTIONS = 40
_STATE_FIELDS = ("state:", "from:", "worth:")


class NewCohort(Draft):
    """Its states are the rows `state:N`, `worth:N` and, for bands, `from:N`."""

    is_banded: bool = False
    states_of: str | None = None  # what the rows of states were made from
    actions_of: list[str] | None = None  # the same for the actions
    receipt: Receipt | None = None  # of the file, as the present answers read it
    replay: str | None = None
    no_replay: str | None = None  # why none was started
    claimed: str | None = None  # the name under which it is being made
    is_made: bool = False

    def column(self, role: str) -> ColumnPreview | None:
        columns = self.look.columns if self.look else []
        return next((column for column in columns if column.header == self.typed[f"column:{role}"]), None)

    def state_column(self) -> ColumnPreview | None:
        return self.column("state")

    def action_values(self) -> list[str]:
        """Those that the person must sort into yes and no, in the fields `acted:N`."""
        column = self.column("action")
        return column.values if column and column.kind != "yes or no" else []

    def lists_values(self) -> bool:
        """Whether the states are the values of a column, and so are not typed."""
        return self.state_column() is not None and not self.is_banded

    def row_count(self) -> int:
        used = [int(row) + 1 for start in _STATE_FIELDS for row in self.typed.under(start) if row in _ROWS]
        return max(used, default=0) if self.lists_values() else min(max([2, *used]) + 2, MAX_STATES)

    def guess_columns(self) -> None:
        if self.look and not self.typed.under("column:"):
            self.fields |= column_fields(self.look.guess.columns)
            if not self.typed["column:action"]:
                self.fields["column:action"] = guesses.action_in_words(self.look)
            if self.typed["timing"] == "state" and not guesses.is_a_state(self.typed["column:state"]):
                del self.fields["timing"]  # a result read as a state can reverse what is learned, so the person says

    def check_columns(self) -> None:
        chosen, is_wide = self.typed.under("column:"), bool(self.look and self.look.has_column_for_each_period)
        for role, meaning in NEEDED_COLUMNS.items():
            if role not in chosen and not (role == "step" and is_wide):
                raise Invalid(f"choose the column that says {meaning}")
        if self.typed["timing"] not in ("state", "outcome"):
            raise Invalid("say which came first in a row: the state or the action")
        headers = [*chosen.values(), *self.features()]
        if twice := [header for header in headers if headers.count(header) > 1]:
            raise Invalid(f"the column {quoted(twice[0])} is chosen twice; a column can mean only one thing")
        column = self.state_column()
        if column and column.kind != "numbers" and column.distinct > MAX_STATES:
            raise Invalid(
                f"the column {quoted(column.header)} has {column.distinct:,} different values, which is too many for "
                "states; choose a column with a few names, or with numbers"
            )
        if (column := self.column("action")) and column.distinct > _MOST_ACTIONS:
            raise Invalid(
                f"the column {quoted(column.header)} has {column.distinct:,} different values, so it does not seem to "
                "say whether you acted; choose a column of yes and no, or of a few words"
            )
        reading_of(self.typed)

    def guess_the_rest(self, file: Path) -> None:
        """What the person has answered stays, unless it was about other states."""
        column, receipt = self.state_column(), None
        source = f"{self.typed['column:state']} {column and column.values}"
        if self.states_of != source:
            self.states_of = source
            self.guess_states(is_banded=bool(column and column.bands))
        if self.actions_of != self.action_values():
            self.actions_of = self.action_values()
            self.fields = {name: text for name, text in self.fields.items() if not name.startswith("acted:")}
        with suppress(Invalid, TooLarge):  # the last page says what is wrong
            how = reading_of(Typed(self.typed | {"accept": "yes"}), bands=column and column.bands)
            history = read_history(file, how)
            receipt = history.receipt
            if column is None and not self.typed.under("state:"):  # a column for each period
                self._set_states(list(history.trace.state_names))
        self.fields = guesses.plan(self.file_name or "", self.typed, receipt) | self.fields

    def guess_states(self, is_banded: bool) -> None:
        column, self.is_banded = self.state_column(), is_banded
        if column and is_banded:
            lowest, highest = column.lowest or 0, column.highest or 0
            self._set_states([], column.bands or {"low": min(lowest, 0), "high": (lowest + highest) / 2})
        else:
            self._set_states(column.values if column else [])

    def answer_states(self, typed: Typed) -> None:
        """Names that come from the file are not the form's to change."""
        kept = self.typed.under("state:") if self.lists_values() else {}
        own = (*_STATE_FIELDS, "acted:", "word:", "name", "budget", "control")
        self.fields = {name: text for name, text in self.fields.items() if not name.startswith(own)}
        self.fields |= {name: text for name, text in typed.items() if name.startswith(own)}
        self.fields |= {f"state:{row}": name for row, name in kept.items()} | {"accept": ""}

    def features(self) -> list[str]:
        return list(self.typed.under("feature:").values())

    def name(self) -> str:
        name = self.typed["name"]
        if not name or len(name) > MAX_NAME_LENGTH or "/" in name or not name.isprintable():
            raise Invalid(f"give the cohort a name of up to {MAX_NAME_LENGTH} characters, without a slash")
        return name

    def settings(self) -> CohortSettings:
        typed, rewards, bands = self.typed, {}, {}
        for row in range(self.row_count()):
            state, worth = typed[f"state:{row}"], typed[f"worth:{row}"]
            if not state and typed[f"from:{row}"]:
                raise Invalid(f"the band from {shown(typed[f'from:{row}'])} needs a name")
            if not state or worth == UNSEEN:
                continue
            if state in rewards:
                raise Invalid(f"two states are called {quoted(state)}; give each its own name")
            if not worth:
                raise Invalid(f"say how good the state {quoted(state)} is")
            rewards[state] = typed.number(f"worth:{row}", f"The worth of {quoted(state)}")
            if self.is_banded or typed.under("from:"):
                bands[state] = settings_forms.lower_bound(typed, f"from:{row}", state)
        if len(set(rewards.values())) < 2:
            raise Invalid("at least one state must be better than another, or no choice could do any good")
        settings: dict[str, Any] = {"states": list(rewards), "rewards": rewards, "bands": bands or None}
        settings |= {"budget": settings_forms.budget(typed), "control": settings_forms.control(typed)}
        return validate(CohortSettings, settings | {"words": settings_forms.words(typed), "features": self.features()})

    def reading(self) -> Reading:
        typed = self.typed
        unseen = [typed[f"state:{row}"] for row, worth in typed.under("worth:").items() if worth == UNSEEN]
        how = reading_of(typed, bands=self.settings().bands)
        more = {"missing": [*how.missing, *filter(None, unseen)], "yes": [*how.yes], "no": [*how.no]}
        for row, value in enumerate(self.action_values()):
            if typed[f"acted:{row}"] not in ("yes", "no"):
                raise Invalid(f"say whether {quoted(value)} means that you acted")
            more[typed[f"acted:{row}"]].append(value)
        return validate(Reading, dict(how) | {name: list(dict.fromkeys(values)) for name, values in more.items()})

    def check_name(self, stores: Stores, visitor: Caller) -> None:
        visitor.check(self.name(), writes=True)
        with suppress(NotFound):
            stores.audit.cohort(self.name())
            if self.claimed != self.name():
                raise Conflict(f"there is already a cohort called {quoted(self.name())}; choose another name")

    def try_out(self, stores: Stores, visitor: Caller, file: Path) -> None:
        """Read the file as the import will, and start a replay of it."""
        self.forget_trial(stores, visitor)
        try:
            settings, how = self.settings(), self.reading()
            self.receipt = read_history(file, how, states=settings.states, features=settings.features).receipt
        except (Invalid, TooLarge) as refusal:
            self.trouble = Trouble.of(refusal)
            return
        # With the budget that the history spent, so that a larger one is not taken for better choices.
        asked = {"rewards": settings.rewards, "features": settings.features, "policies": [settings.policy.kind]}
        try:
            jobs.check_room(stores)
            self.replay = jobs.submit_file(stores, file, validate(ReplayOptions, dict(how) | asked), visitor.key).id
        except Refusal as refusal:
            self.no_replay = str(refusal)

    def forget_trial(self, stores: Stores, visitor: Caller) -> None:
        """It was made with answers that no longer hold."""
        if self.replay:
            with suppress(NotFound):
                jobs.delete_replay(stores, self.replay, visitor.key, visitor.cohorts)
        self.receipt = self.replay = self.no_replay = self.trouble = None

    def _set_states(self, values: list[str], bands: dict[str, float] | None = None) -> None:
        column = self.state_column()
        rows: dict[str, list[Any]] = {"state": values, "worth": guesses.worths(values)}
        if bands:
            rows = {"state": list(bands), "worth": guesses.rising(len(bands)), "from": list(bands.values())}
        elif column and column.missing:  # a code such as 99 is not guessed to be the best state
            usual = [value for value in values if value not in column.missing]
            rows["worth"] = list(map(dict(zip(usual, guesses.worths(usual), strict=True)).get, values))
        self.fields = {name: text for name, text in self.fields.items() if not name.startswith(_STATE_FIELDS)}
        self.fields |= Typed.showing({f"{name}:{row}": each for name in rows for row, each in enumerate(rows[name])})


_ROWS = frozenset(map(str, range(MAX_STATES)))


def make_cohort(
    stores: Stores, name: str, settings: CohortSettings, history: tuple[Path, Reading] | None, key: str | None
) -> None:
    """With its whole history, or not at all. A repeat changes nothing."""
    view, is_new = lifecycle.create_cohort(stores, name, settings, key)
    if history and not view.step:
        try:
            spreadsheets.import_file(stores, name, *history, key)
        except (Invalid, TooLarge):
            if is_new:
                lifecycle.delete_cohort(stores, name)
            raise
