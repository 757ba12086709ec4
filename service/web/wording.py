"""The service's facts as sentences for a page, in a cohort's own words."""

import json
import re
from collections.abc import Iterator
from typing import Any

from nswhittle.service.cohorts.phrases import capital, one, several
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import counted, quoted, shown
from nswhittle.service.replays import result
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.schemas.views import EventView
from nswhittle.service.web.reading_forms import Trouble

# Said once, on the page that follows a change.
NOTICES = {
    "created": "The cohort is ready.",
    "deleted": "The cohort is deleted.",
    "saved": "Saved. It holds from the next list on.",
    "taken": "The list is confirmed.",
    "outdated": "Nothing was confirmed, because something changed after you saw the list. Please look again.",
    "undone": "Undone. You can upload that sheet again.",
    "corrected": "Corrected. The cohort has learned again from the right facts.",
    "unchanged": "The record said so already, so nothing changed.",
    "retired": "Retired.",
    "reinstated": "Brought back.",
    "renamed": "Renamed. Use the new name in your sheets from now on.",
    "merged": "Merged. Use this name in your sheets from now on.",
    "erased": "Erased. Take the name out of your sheets too, or it will join again as new.",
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

_ROLES = {
    "was_activated": "whether there was {an_activation}",
    "action": "whether there was {an_activation}",
    "outcome": "the state that followed",
    "eligible": "who may be chosen",
    "previous_state": "the state before",
    "probability": "the chance of {an_activation}",
    "stop": "the end of a spell",
}
_OWN_NOUN = re.compile(r'"[^"]*"|\b(?:(an?|An?) )?([Aa]rms?|[Aa]ctivations?|[Ss]teps?)\b')


def sentence(text: str) -> str:
    return capital(text) + "." * (text[-1:].isalnum() or text[-1:] in '")%')


def decimal(value: float | None, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}z,.3f}".replace("-", "−")


def step_name(words: Words, step: int, date: str | None = None) -> str:
    return f"{words.step} {step:,}" + (f" ({date})" if date else "")


def in_words(text: str, words: Words) -> str:
    """One of the service's messages. Quoted names stay as they are, and so does all that speaks of a header."""

    def own(found: re.Match[str]) -> str:
        if not found[2]:
            return found[0]
        word = getattr(words, found[2].lower())
        word = one(word) if found[1] else word
        return capital(word) if found[0][0].isupper() else word

    return sentence(text if re.search(r"column|header|states are", text) else _OWN_NOUN.sub(own, text))


def without_flags(message: str) -> list[str]:
    return Trouble.of(Invalid(message)).lines


def verdict(found: result.ReplayResult) -> str:
    if found.best_policy is None or not all(check.passed for check in found.checks):
        return "This history cannot show whether other choices would have done better."
    best, base = found.policies[found.best_policy], found.policies["logged"].reward
    who = "the service’s lists" if found.best_policy == "adaptive" else f"the policy {found.best_policy}"
    size = f"{change(best.gain, base)}, and likely between {change_range(best, base).replace(' to ', ' and ')}"
    if found.verdict == "unclear":
        return f"It is not clear that {who} would have done better than you did. The estimate is {size}."
    return f"{capital(who)} would probably have done {found.verdict} than you did: about {size}."


def receipt_lines(receipt: Receipt, words: Words) -> Iterator[str]:
    activations = several(words, receipt.activations, "activation")
    if receipt.steps is None:
        known = several(words, receipt.known_arms, "arm")
        yield f"{counted(receipt.rows, 'row')}: {known} already known, and {receipt.new_arms:,} new."
        assumed = f" The sheet does not say for {receipt.assumed_activations:,} of them, so that list is believed."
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
    return f"the {vars(words).get(role, role)}"


def event_lines(event: EventView, words: Words) -> list[str]:
    detail = event.detail
    arm = quoted(detail["arm"]) if detail.get("arm") else f"{one(words.arm)} since erased"
    if event.kind == "changed":
        return list(_changes(detail.get("from") or {}, detail.get("to") or {}))
    if event.kind in ("renamed", "merged") and detail.get("from"):
        way = "to" if event.kind == "renamed" else "into"
        return [f"{capital(event.kind)} {quoted(detail['from'])} {way} {quoted(detail.get('to'))}."]
    if event.kind == "imported":
        steps, arms = (several(words, detail.get(f"{noun}s", 0), noun) for noun in ("step", "arm"))
        return [f"Imported {steps} of {arms}."]
    if event.kind == "corrected":
        first = step_name(words, detail.get("first_step", 0))
        return [f"Made {counted(detail.get('corrections', 0), 'correction')}, the earliest to {first}."]
    said = {
        "created": "Created the cohort.",
        "restored": "Restored the cohort from an archive.",
        "voided": f"Undid {step_name(words, detail.get('step', event.step))}.",
        "reinstated": f"Brought back {arm}.",
        "erased": f"Erased {one(words.arm)}.",
    }
    return [said.get(event.kind, f"{capital(event.kind)} {arm}.")]


def settings_lines(settings: CohortSettings) -> list[str]:
    shown_ones = settings.model_dump(mode="json", include=set(CohortSettings.model_fields) - {"prior", "seed"})
    return [f"{capital(name)}: {_value(value)}." for name, value in shown_ones.items()]


def _changes(before: dict[str, Any], after: dict[str, Any], within: str = "") -> Iterator[str]:
    for name in dict.fromkeys([*after, *before]):
        old, new = before.get(name), after.get(name)
        label = f"{within}, {name}" if within else name
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(old, new, label)
        elif old != new:
            yield f"Changed {label} from {_value(old)} to {_value(new)}."


def _value(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name.replace('_', ' ')} {_value(each)}" for name, each in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_value, value)) or "none"
    plain = {"null": "none", "true": "yes", "false": "no"}
    return plain.get(json.dumps(value)) or (f"{value:g}" if isinstance(value, float) else shown(value))
