"""A guess at the role of each of a file's columns, from its header and from what it holds."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from pydantic import BaseModel

from nswhittle.service.files import limits
from nswhittle.service.files.headers import header_key
from nswhittle.service.files.names import position_of
from nswhittle.service.schemas.fields import MAX_ACTIONS
from nswhittle.service.traces import roles
from nswhittle.service.traces.actions import ACTIVATED, DONE, action_code, is_rest
from nswhittle.service.traces.cells import YES_OR_NO
from nswhittle.service.traces.header_doubts import is_opt_out
from nswhittle.service.traces.shapes import suggests_outcome
from nswhittle.service.traces.vocabulary import Vocabulary

Kind = Literal["history", "sheet", "corrections", "register"]

_ROLES = {
    "history": (
        *roles.HISTORY,
        "group",
        "eligible",
        "probability",
        "previous_state",
        "next_state",
        "opted_out",
        "stop",
        "year",
    ),
    "wide": ("arm", "group"),
    "sheet": (*roles.SHEET, "was_activated", "eligible", "group", "previous_state", "step", "opted_out"),
    "corrections": (*roles.CORRECTIONS, "state", "action"),
    "register": roles.REGISTER + roles.REGISTER_EXTRAS,
}
# Roles that are not guessed from the words of a header (True), or for want of a likelier column (False).
_UNGUESSED = {"sheet": [("step", True), ("was_activated", False)], "corrections": [("state", False), ("action", False)]}
_ARMS = "record|case|patient|participant|subject|user|client|person|member|customer|student|unit|asset"
# For each role, the words that its header may hold, the surest first.
_WORDS = {
    "arm": [
        rf"({_ARMS}|study|hospital|nhs) ?(id|index|no|number|ref|code)$",
        r"^(id|mrn|ref|reference|uid|uuid|code)$",
        r"^(?!.*(site|clinic|ward|group|team|worker|visit|house)).*(\bid\b|identifier|\bmrn\b)",
        r"orgunit|organisation unit|\bid\b",
        rf"({_ARMS})$",
        r"serial|facility|asset",
        r"name",
    ],
    "step": [
        r"repeat instance|event name",
        r"\b(t|weeks?|period|round|wave|months?|days?|t?start)\b|^decision( index)?$",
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
    guessed, wanted = dict(given), _ROLES[kind]
    done = "was_activated" if kind == "sheet" else "action"

    def is_open(role: str) -> bool:
        is_taken = (role == "state" and "outcome" in guessed) or (role == done and ticked_actions(guessed))
        return role in wanted and role not in guessed and not is_taken

    def free() -> list[ColumnPreview]:
        unnamed = (each for each in columns if not re.match("(?i)(cost|probability|reward) ?:", each.header))
        return [column for column in unnamed if column.kind != "empty" and column.header not in guessed.values()]

    def take(role: str, fitting: Sequence[ColumnPreview]) -> None:
        if fitting and is_open(role):
            guessed[role] = fitting[0].header

    for role in [role for role in wanted if role != "year"]:
        for header in filter(None, (cohort.usual.get(role), role)):
            named = [each for each in free() if header_key(each.header) == header_key(header)]
            take(role, [each for each in named if header != role or role == done or _could_be(each, role, cohort)])
    take("state", [each for each in free() if cohort.states and _are_states(each, cohort.states)])
    take("opted_out", [each for each in free() if is_opt_out(each.header) and header_key(each.header) != "barred"])
    if is_open(done):
        guessed |= _ticks(free(), cohort.actions or ())
    for role, pattern in [*((role, each) for role, patterns in _WORDS.items() for each in patterns), ("arm", "")]:
        if role == "group":  # which may be the arm, if nothing else is
            texts = [
                each
                for each in free()
                if each.kind == "text" and not re.search(_WORDS["state"][0], _words(each.header))
            ]
            take("arm", sorted(texts, key=lambda each: (not _holds_ids(each, columns), -each.distinct)))
        role = done if role == "action" else role
        if (role, bool(pattern)) not in _UNGUESSED.get(kind, ()):
            fitting = [
                each for each in free() if re.search(pattern, _words(each.header)) and _could_be(each, role, cohort)
            ]
            if role == "state" and not pattern:
                fitting.sort(key=lambda each: bool(re.search(f"name|{_ARMS}|phone|mobile|^age$", _words(each.header))))
            if role == "arm" and (not pattern or (fitting and not _has_digits(fitting[0]))):  # people's names
                fitting = [*(each for each in free() if _holds_ids(each, columns)), *fitting]
            take(role, [each for each in fitting if pattern or role != done or each.kind == "yes or no"])
    if any(each.header == guessed.get("step") and (each.highest or 54) <= 53 for each in columns):
        are_parts = re.search(r"\b(week|month|quarter)\b", _words(guessed["step"]))
        take(
            "year",
            [
                each
                for each in free()
                if are_parts and re.fullmatch("(fiscal |financial )?(year|yr)|fy", _words(each.header))
            ],
        )
    if kind == "history" and "state" in guessed.keys() - given.keys() and suggests_outcome(guessed["state"]):
        guessed["outcome"] = guessed.pop("state")
    return guessed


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
        elif not actions and "=" not in name and (name != column.header or re.search(DONE, _words(name))):
            found[f"action:{name}"] = column.header
    return found if (0 if actions else 1) < len(found) <= MAX_ACTIONS else {}


def _words(header: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", header).lower()))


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
