"""The service's facts as sentences for a page, in a cohort's own words."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

from nswhittle.service.cohorts.phrases import capital, one, several
from nswhittle.service.cohorts.register.doubles import NAME, PHONE
from nswhittle.service.errors import Invalid
from nswhittle.service.files.faults import as_role, read_as
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.replays import result
from nswhittle.service.schemas.cohort_settings import Words
from nswhittle.service.schemas.health import AlertCode
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.remarks import Choice, Remark
from nswhittle.service.web.common import record_wording
from nswhittle.service.web.common.trouble import Trouble

# Said once, on the page that follows a change.
NOTICES = {
    "created": "The cohort is ready.",
    "deleted": "The cohort is deleted.",
    "saved": "Saved. It holds from the next list on.",
    "taken": "The list is confirmed.",
    "registered": "Saved. It holds from the next list on.",
    "added": "Added. They are on the next blank sheet, and can be chosen once a sheet has their row.",
    "opted_out": "Opted out. They are on no list until you lift it, here or by a no in a sheet’s column of opt-outs.",
    "opted_in": "The opt-out is lifted.",
    "undone": "Undone. You can upload that sheet again.",
    "corrected": "Corrected. The cohort has learned again from the right facts.",
    "retired": "Retired.",
    "reinstated": "Brought back.",
    "renamed": "Renamed. Use the new name in your sheets from now on.",
    "merged": "Merged. Use this name in your sheets from now on.",
    "erased": "Erased. Take the name out of your sheets too, or it will join again as new.",
}
SETBACKS = {
    "outdated": "Nothing was confirmed, because something changed after you saw the list. Please look again.",
    "too_late": "This list was already confirmed, so nothing was changed. To change it, undo it and upload again.",
    "look again": "Nothing was done, because something changed after you saw this page. Please look again.",
    "unchanged": "The record said so already, so nothing changed.",
    "no_file": "You had to sign in first, so your file was not taken. Please choose it again.",
}
REASONS = {
    "index": "Ranks high",
    "forced": "Forced in",
    "floor": "For its group",
    "longest_wait": "Waited longest",
    "fill_budget": "Fills the budget",
    "exploration": "Drawn at random",
    "control": "Control share",
    "logged": "In the history",
}
DEFAULT_WORDS = Words()
UNCHECKED, change, change_range = result.UNCHECKED, result.change, result.change_range
event_lines, settings_lines, value_of = (
    record_wording.event_lines,
    record_wording.settings_lines,
    record_wording.value_of,
)

_MOST_SAID = 10
_ROLES = {
    "was_activated": "what was done",
    "action": "whether there was {an_activation}",
    "outcome": "the state that followed",
    "eligible": "who may be chosen",
    "previous_state": "the state before",
    "probability": "the chance of {an_activation}",
    "stop": "the end of a spell",
    "opted_out": "who has opted out",
    "retired": "who has left",
    "barred": "the actions that are never allowed",
    "next_state": "the state that followed",
    "slot": "the part of the day",
}
_GAVE_WAY = re.compile(r"the rule (\w+) gave way by (\d+)")
_ALERT = re.compile(f"^({'|'.join(get_args(AlertCode))}): ")
_VARIABLE = re.compile(r" \(NSWHITTLE_\w+\)")  # which only the operator can set
_RULES = {
    "forced": "{} of those forced in could not be listed",
    "cooldown": "the pause after an activation was cut short for {} on this list",
    "cap": "the most activations for a group were passed by {}",
    "floor": "the fewest activations for a group were missed by {}",
    "longest_wait": "the longest wait was passed for {}",
    "action_cap": "forcing in passed an action’s cap by {}",
    "one_per": "forcing in listed {} more with the same label as another",
}
_VERB = re.compile(r'"[^"]*"|\bactivating\b|(?<=after )resting\b')
_OWN_NOUN = re.compile(r'"[^"]*"|\b(?:(an?|An?) )?([Aa]rms?|[Aa]ctivations?|[Ss]teps?)\b')

# Where a message speaks of headers, a noun is surely no header only after one of these words.
_SURE_NOUN = re.compile(
    r'"[^"]*"|\b(?:(an?|An?) |(?<=each )|(?<=that )|(?<=the )|(?<=last )|(?<=own )|(?<=cohort\'s )|(?<=[Ee]arlier ))'
    r"(arms?|activations?|steps?)\b(?! column|, (?:arm|state))"
)
_ROLE_OF_CELL = re.compile(r'^(rows? [^:"]*: )(?:arm|step|was_activated|opted_out|previous_state|next_state) (?=")')
_PLAINER = {
    "as retire_after says": "as the settings say",
    "so was_activated must say": "so the sheet must say",
    "has was_activated ": "is said to have had ",
    "what adaptive earns": "what the service’s lists earn",
    "the log spent": "you spent",
    "void the step": "do not confirm the step, or undo it",
    ", and only Gregorian dates are read": ". Dates of other calendars cannot be read",
    "write Gregorian dates": "write dates of the calendar that runs from January to December",
}


def sentence(text: str) -> str:
    return capital(text) + "." * (text[-1:].isalnum() or text[-1:] in '")%')


def decimal(value: float | None, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}z,.3f}".replace("-", "−")


def telling(headers: Sequence[str]) -> list[str]:
    """A name and a phone first, for a table that has room for only a few."""
    firsts = [next((each for each in headers if kind.search(each)), None) for kind in (NAME, PHONE)]
    return list(dict.fromkeys([*filter(None, firsts), *headers]))


def fact_name(field: str) -> str:
    """Of one of the register's fields, such as `details.Phone`."""
    kind, _, name = field.partition(".")
    plain = {"costs": f"Cost of {name}", "barred": "Never gets", "rewards": "Own rewards"}
    return plain.get(kind) or name or capital(kind.replace("_", " "))


def in_words(text: str, words: Words) -> str:
    """One of the service's messages. Quoted names stay as they are, and so does a word that may be a header."""

    def own(found: re.Match[str]) -> str:
        if not found[2]:
            return found[0]
        word = getattr(words, found[2].lower())
        word = one(word) if found[1] else word
        return capital(word) if found[0][0].isupper() else word

    text = _VARIABLE.sub("", _ALERT.sub("", text))
    for phrase, plain in _PLAINER.items():
        text = text.replace(phrase, plain)
    if words.activation != DEFAULT_WORDS.activation:
        verbs = {"activating": one(words.activation), "resting": f"no {words.activation}"}
        text = _VERB.sub(lambda found: verbs.get(found[0], found[0]), text)
    text = _GAVE_WAY.sub(lambda found: _RULES.get(found[1], "a rule gave way by {}").format(found[2]), text)
    return sentence((_SURE_NOUN if re.search(r"column|header|states are", text) else _OWN_NOUN).sub(own, text))


def remark_in_words(remark: Remark, words: Words) -> str:
    """A page puts the column's own header before it, so the cell needs no role."""
    is_headed = remark.column and remark.column not in remark.message
    return in_words(_ROLE_OF_CELL.sub(r"\1", remark.message) if is_headed else remark.message, words)


def choice_in_words(choice: Choice, words: Words) -> str:
    """For its button."""
    role, _, header = choice.value.partition("=")
    if choice == as_role(header, role):
        return f"Read {quoted(header)} as {role_name(role, words)}"
    return in_words(choice.label, words).removesuffix(".")


def state_choices(cell: str, states: Sequence[str]) -> list[tuple[str, str]]:
    """The values and labels of a menu."""
    return [(f"read_as={read_as('state', {cell: state}).value}", state) for state in [*states, "not seen"]]


def replacements(cells: Mapping[str, str | None]) -> str:
    """Of one role's cells, as `Reading.read_as` has them."""
    said = []
    for cell, other in cells.items():
        subject = quoted(cell) if cell else "an empty cell"
        said.append(f"rows with {subject} are left out" if other is None else f"{subject} is read as {quoted(other)}")
    more = f"; and {len(said) - _MOST_SAID:,} more" * (len(said) > _MOST_SAID)
    return f"{'; '.join(said[:_MOST_SAID])}{more}."


def is_about_a_rule(warning: str) -> bool:
    return bool(_GAVE_WAY.match(warning))


def without_flags(message: str) -> list[str]:
    return Trouble.of(Invalid(message)).lines


def receipt_lines(receipt: Receipt, words: Words) -> Iterator[str]:
    activations = several(words, receipt.activations, "activation")
    if receipt.steps is None:
        known = several(words, receipt.known_arms, "arm")
        unread = receipt.rows - receipt.known_arms - receipt.new_arms
        rest = f" Repeated, or of the retired: {unread:,}." * (unread > 0)
        yield f"{counted(receipt.rows, 'row')}: {known} already known, and {receipt.new_arms:,} new.{rest}"
        assumed = f" The sheet does not say for {receipt.assumed_activations:,} of them, so they are taken as done."
        yield f"{activations} since the last list.{assumed if receipt.assumed_activations else ''}"
    else:
        span = f"from {receipt.first_step} to {receipt.last_step}"
        apart = f", {receipt.period} apart" if receipt.period and not receipt.period.isdigit() else ""
        counts = f"{several(words, receipt.new_arms, 'arm')} over {several(words, receipt.steps, 'step')}"
        yield f"{counted(receipt.rows, 'row')}: {counts}, {span}{apart}."
        moves = counted(receipt.transitions or 0, "move")
        yield f"{activations}, and {moves} from one {words.step} to the next to learn from."
    place = "this sheet" if receipt.steps is None else f"the last {words.step}"
    for count, what in (
        (receipt.absent_arms, f"Missing from {place}"),
        (receipt.unseen_arms, f"Without a state in {place}"),
        (receipt.ineligible_arms, "Not to be chosen"),
    ):
        if count:
            yield f"{what}: {several(words, count, 'arm')}."


def role_name(role: str, words: Words) -> str:
    if role in _ROLES:
        return _ROLES[role].format(an_activation=one(words.activation))
    kind, _, action = role.partition(":")
    of_an_action = {"cost": "the cost of {}", "probability": "the chance of {}", "action": "whether there was {}"}
    if action and kind in of_an_action:
        return of_an_action[kind].format(action)
    return f"the {vars(words).get(role, role)}"
