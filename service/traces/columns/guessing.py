"""A guess at the role of each of a file's columns, from its header and from what it holds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

from nswhittle.service.files import limits
from nswhittle.service.files.headers import header_key
from nswhittle.service.files.names import position_of
from nswhittle.service.schemas.fields import MAX_ACTIONS
from nswhittle.service.traces.cells.actions import ACTIVATED, DONE, action_code, is_rest
from nswhittle.service.traces.cells.plain import YES_OR_NO
from nswhittle.service.traces.columns import roles
from nswhittle.service.traces.columns.header_words import is_newer, is_opt_out, suggests_outcome, words_of
from nswhittle.service.traces.vocabulary import Vocabulary

Kind = Literal["history", "sheet", "corrections", "register"]

_ROLES = {
    "history": (*roles.HISTORY, *(role for role in roles.HISTORY_EXTRAS if role != "slot")),
    "wide": ("arm", "group"),
    "sheet": (*roles.SHEET, "was_activated", "eligible", "group", "previous_state", "step", "opted_out"),
    "corrections": (*roles.CORRECTIONS, "state", "action"),
    "register": roles.REGISTER + roles.REGISTER_EXTRAS,
}
# Roles that are not guessed from the words of a header (True), or for want of a likelier column (False).
_UNGUESSED = {"sheet": [("step", True), ("was_activated", False)], "corrections": [("state", False), ("action", False)]}
_ARMS = "record|case|patient|\\bpt|participant|subject|user|client|person|member|customer|student|unit|asset"
_FEW_ARMS = 10
# For each role, the words that its header may hold, the surest first.
_WORDS = {
    "arm": [
        rf"({_ARMS}|study|hospital|nhs) ?(id|index|no|number|ref|code)$",
        r"^(id|mrn|ref|reference|uid|uuid|code)$",
        r"^(?!.*(site|clinic|ward|group|team|worker|visit|house)).*(\bid\b|identifier|\bmrn\b)",
        r"orgunit|organisation unit|\bid\b",
        rf"({_ARMS})$",
        r"serial|facility|asset",
        r"^(?!.*(phone|tel|mobile|row|week|visit|house|room)).*\b(no|nr|num|number)$",
        r"name",
    ],
    "step": [
        r"repeat instance|event name",
        r"\b(t|weeks?|wk|period|round|wave|months?|days?|t?start)\b|^decision( index)?$",
        r"\byears?\b",
        "date|time|visit",
    ],
    "probability": [r"\bprob|propensity"],
    "eligible": [r"(?<!in)(?<!not )eligib|\bavail"],
    "action": [ACTIVATED, r"\b(work|done|type|activity)\b", ""],
    "stop": [r"\b(t?stop|end|until)\b"],
    "group": [r"\b(group|region|district|site|ward|clinic|team)\b"],
    "state": [r"stat(e|us)|condition|outcome|result|quality|score|rating|level|adher|engag", ""],
}


class ColumnPreview(BaseModel):
    header: str
    kind: str  # empty, yes or no, numbers, dates or text
    distinct: int  # different values, without those that mean "not seen"
    values: list[str]  # all of them, as they would be named as states; the first few if there are too many for that
    unseen: int  # rows without a value
    lowest: float | None = None
    highest: float | None = None
    bands: dict[str, float] | None = None  # that would suit it, if it has many different numbers
    missing: list[str] = []  # numbers that look like codes for "not seen"
    odd: list[str] = []  # the few words in a column of numbers


def guessed_roles(
    columns: Sequence[ColumnPreview], kind: Kind | Literal["wide"], given: Mapping[str, str], cohort: Vocabulary
) -> dict[str, str]:
    """The header of each role, with those that were given."""
    guess = _Guess(columns, kind, dict(given), cohort)
    guess.by_own_headers()
    guess.by_cells()
    for role, patterns in _WORDS.items():
        if role == "group":  # which may be the arm, if nothing else is
            guess.arm_by_variety()
        for pattern in patterns:
            guess.by_words(guess.done if role == "action" else role, pattern)
    guess.by_words("arm", "")
    guess.step_by_dates()
    guess.year()
    headers = guess.headers
    if kind == "history" and "state" in headers.keys() - given.keys() and suggests_outcome(headers["state"]):
        headers["outcome"] = headers.pop("state")
    return headers


@dataclass
class _Guess:
    columns: Sequence[ColumnPreview]
    kind: str
    headers: dict[str, str]
    cohort: Vocabulary

    @property
    def done(self) -> str:
        return "was_activated" if self.kind == "sheet" else "action"

    def free(self, pattern: str = "") -> list[ColumnPreview]:
        """Those without a role whose headers have these words."""
        filled = (each for each in self.columns if each.kind != "empty" and each.header not in self.headers.values())
        unnamed = (each for each in filled if not re.match("(?i)(cost|probability|reward) ?:", each.header))
        return [each for each in unnamed if re.search(pattern, words_of(each.header))]

    def is_open(self, role: str) -> bool:
        is_taken = "outcome" in self.headers if role == "state" else role == self.done and ticked_actions(self.headers)
        return role in _ROLES[self.kind] and role not in self.headers and not is_taken

    def take(self, role: str, fitting: Iterable[ColumnPreview]) -> None:
        if self.is_open(role) and (column := next(iter(fitting), None)):
            self.headers[role] = column.header

    def by_own_headers(self) -> None:
        for role in [role for role in _ROLES[self.kind] if role != "year"]:
            usual = header_key(self.cohort.usual.get(role, "\0"))
            self.take(role, (each for each in self.free() if header_key(each.header) == usual))
            own = (each for each in self.free() if header_key(each.header) == header_key(role))
            self.take(role, (each for each in own if role == self.done or _could_be(each, role, self.cohort)))

    def by_cells(self) -> None:
        states, actions = self.cohort.states, self.cohort.actions or ()
        newest_first = sorted(self.free(), key=lambda each: not is_newer(each.header))
        self.take("state", (each for each in newest_first if states and _are_states(each, states)))
        marks = (each for each in self.free() if each.kind in ("yes or no", "dates"))
        self.take("opted_out", (each for each in marks if is_opt_out(each.header)))
        if self.is_open(self.done) and (actions or not states):
            self.headers |= _ticks(self.free(), actions)

    def by_words(self, role: str, pattern: str) -> None:
        """An empty pattern takes any column that could be the role."""
        if (role, bool(pattern)) in _UNGUESSED.get(self.kind, ()):
            return
        fitting = [each for each in self.free(pattern) if _could_be(each, role, self.cohort)]
        if role == "arm" and (not pattern or (fitting and not _has_digits(fitting[0]))):  # people's names
            fitting = [*(each for each in self.free() if _holds_ids(each, self.columns)), *fitting]
        elif role == "state" and not pattern:
            personal = self.free(f"name|{_ARMS}|phone|mobile|^age$")
            fitting.sort(key=lambda each: each in personal or self._is_one_for_each_arm(each))
        self.take(role, (each for each in fitting if pattern or role != self.done or each.kind == "yes or no"))

    def arm_by_variety(self) -> None:
        states = self.free(_WORDS["state"][0])
        free = [each for each in self.free() if each not in states and each.kind != "dates"]
        likely = [each for each in free if each.kind == "text" or each is self.columns[0]]
        self.take("arm", sorted(likely, key=lambda each: (not _holds_ids(each, self.columns), -each.distinct)))

    def step_by_dates(self) -> None:
        dates = (each for each in self.free("^(?!.*(birth|born|dob))") if each.kind == "dates")
        if self.kind != "sheet":
            self.take("step", (each for each in dates if not self._is_one_for_each_arm(each)))

    def _is_one_for_each_arm(self, column: ColumnPreview) -> bool:
        arms = next((each.distinct for each in self.columns if each.header == self.headers.get("arm")), 0)
        return column.distinct == arms > _FEW_ARMS

    def year(self) -> None:
        step = next((each for each in self.columns if each.header == self.headers.get("step")), None)
        if step and (step.highest or 54) <= 53 and re.search(r"\b(week|month|quarter)\b", words_of(step.header)):
            self.take("year", self.free("^((fiscal |financial )?(year|yr)|fy)$"))


def ticked_actions(columns: Mapping[str, str]) -> list[str]:
    """Those that have a yes/no column each."""
    return [role.partition(":")[2] for role in columns if role.startswith("action:")]


def guess_stems(headers: Sequence[str], guessed: dict[str, str]) -> bool:
    """Whether two sets of headers count periods, as status_1, called_1, status_2 and called_2 do."""
    stems = [found[1] for header in headers if (found := re.fullmatch(r"([^\W\d_].*?)[\W_]*[0-9][0-9\W_]*", header))]
    repeated = [stem for stem in dict.fromkeys(stems) if stems.count(stem) > 1 and not stem.startswith("feature")]
    actions = [stem for stem in repeated if re.search(ACTIVATED, stem.lower())]
    if not actions or len(repeated) < 2 or "step" in guessed or "step" in map(header_key, headers):
        return False
    others = [stem for stem in repeated if stem != actions[0]]
    guessed.setdefault("action", actions[0])
    guessed.setdefault(
        "state", next((stem for stem in others if re.search(_WORDS["state"][0], stem.lower())), others[0])
    )
    return True


def _ticks(columns: Sequence[ColumnPreview], actions: Sequence[str]) -> dict[str, str]:
    """Two or more yes/no columns whose headers are actions."""
    found = {}
    for column in [each for each in columns if each.kind == "yes or no"]:
        name = re.sub(r"(?i)^(action|was_activated)[\W_]+", "", column.header)
        if code := action_code(name, actions):
            found[f"action:{actions[code - 1]}"] = column.header
        elif not actions and "=" not in name and (name != column.header or re.search(DONE, words_of(name))):
            found[f"action:{name}"] = column.header
    return found if (0 if actions else 1) < len(found) <= MAX_ACTIONS else {}


def _are_states(column: ColumnPreview, states: Sequence[str]) -> bool:
    return column.kind == "text" and all(position_of(value, states) is not None for value in column.values)


def _has_digits(column: ColumnPreview) -> bool:
    return all(re.search("[0-9]", value) for value in column.values)


def _holds_ids(column: ColumnPreview, columns: Sequence[ColumnPreview]) -> bool:
    """Codes such as P-0041, of which there are as many as of anything else written as text."""
    most = max(each.distinct for each in columns if each.kind == "text") if column.kind == "text" else 0
    return (
        bool(most)
        and column.distinct >= most
        and all(re.fullmatch(r"[^\W\d]+[\w/-]*\d\w*", value) for value in column.values)
    )


def _could_be(column: ColumnPreview, role: str, cohort: Vocabulary) -> bool:
    if role in ("action", "was_activated") and column.kind == "text" and column.distinct <= 2 * MAX_ACTIONS:
        if cohort.actions:
            return any(action_code(value, cohort.actions) for value in column.values)
        has_rest = column.unseen or any(is_rest(value) or YES_OR_NO.get(value.lower()) == 0 for value in column.values)
        return not cohort.states and bool(has_rest)
    if role in ("action", "was_activated", "eligible"):
        return column.kind == "yes or no"
    if role == "probability":
        return column.kind == "numbers" and 0 <= (column.lowest or 0) <= (column.highest or 0) <= 1
    if role in ("step", "stop"):
        return column.kind in ("numbers", "dates", "yes or no") or any(
            re.search("[0-9]", each) for each in column.values
        )
    if role == "state":
        return column.kind == "numbers" or (column.kind != "dates" and column.distinct <= limits.MAX_STATES)
    return role == "opted_out" or column.kind != "dates"
