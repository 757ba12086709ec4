"""The audit's events and a cohort's settings as sentences, under the labels that the settings page gives them."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from nswhittle.service.cohorts.phrases import capital, money, one, several
from nswhittle.service.quoting import counted, quoted, shown
from nswhittle.service.schemas.cohort_settings import CohortSettings, Words
from nswhittle.service.schemas.views import EventView

_LABELS = {
    "rules": "",
    "fill_budget": "spending the whole budget",
    "exploration_share": "share drawn at random",
    "never_in": "states in which no one is chosen",
    "one_per": "at most one for each",
    "control": "control share",
    "reading": "reading of files",
    "missing": "codes for “not seen”",
    "only_in": "only in the states",
    "floor": "at least",
    "cap": "at most",
    "cron": "times",
    "url": "address",
    "webhook": "posting of lists",
}
_BY_USERS_NAMES = {
    "rewards": "the worth of",
    "groups": "the group",
    "actions": "the action",
    "workers": "the worker",
    "serves": "those served by",
    "bands": "the start of the band",
    "where": "the rows kept under",
}
_REGISTERED = {
    "retired": "retired",
    "reinstated": "brought back",
    "opted_out": "opted out",
    "opted_in": "opted in again",
}


def event_lines(event: EventView, words: Words, named: Callable[[int], str]) -> list[str]:
    detail = event.detail
    arm = quoted(detail["arm"]) if detail.get("arm") else f"{one(words.arm)} since erased"
    match event.kind:
        case "changed":
            return list(_changes(detail.get("from") or {}, detail.get("to") or {}, words))
        case "renamed" | "merged" if detail.get("from"):
            way = "to" if event.kind == "renamed" else "into"
            return [f"{capital(event.kind)} {quoted(detail['from'])} {way} {quoted(detail.get('to'))}."]
        case "imported":
            steps, arms = (several(words, detail.get(f"{noun}s", 0), noun) for noun in ("step", "arm"))
            return [f"Imported {steps} of {arms}."]
        case "corrected":
            count, first = counted(detail.get("corrections", 0), "correction"), named(detail.get("first_step", 0))
            return [f"Made {count}, the earliest to {first}."]
        case "registered":
            among = ", ".join(f"{detail[kind]:,} {said}" for kind, said in _REGISTERED.items() if kind in detail)
            added = several(words, detail.get("added", 0), "arm")
            return [f"Added {added} and changed {detail.get('changed', 0):,}{among and ': '}{among}."]
        case "voided":
            return [f"Undid {named(detail.get('step', event.step))}."]
    said = {
        "created": "Created the cohort.",
        "restored": "Restored the cohort from an archive.",
        "reinstated": f"Brought back {arm}.",
        "opted_out": f"Recorded that {arm} opted out.",
        "opted_in": f"Lifted the opt-out of {arm}.",
        "erased": f"Erased {one(words.arm)}.",
    }
    return [said.get(event.kind, f"{capital(event.kind)} {arm}.")]


def settings_lines(settings: CohortSettings) -> list[str]:
    values = settings.model_dump(mode="json", include=set(CohortSettings.model_fields) - {"prior", "seed"})
    values |= values.pop("rules") | {"control": _control_in_words(values.get("control"))}
    return [f"{capital(_label([name], settings.words))}: {value_of(value)}." for name, value in values.items()]


def value_of(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(_entry(name, each) for name, each in value.items() if each not in (None, {}, [])) or "none"
    if isinstance(value, list):
        return ", ".join(map(value_of, value)) or "none"
    plain = {"null": "none", "true": "yes", "false": "no"}
    return plain.get(json.dumps(value)) or (money(value) if isinstance(value, int | float) else shown(value, 200))


def _control_in_words(control: dict[str, Any] | None) -> str | None:
    if not control:
        return None
    kind = (control.get("policy") or {}).get("kind", "round-robin")
    return f"{100 * control['share']:g}%, " + ("taking turns" if kind == "round-robin" else f"chosen by {kind}")


def _entry(name: str, value: object) -> str:
    """Such as "call (cost 4.50, offered)"."""
    name = name.replace("_", " ")
    if isinstance(value, bool):
        return name if value else f"not {name}"
    return f"{name} ({value_of(value)})" if isinstance(value, dict) else f"{name} {value_of(value)}"


def _changes(before: dict[str, Any], after: dict[str, Any], words: Words, within: Sequence[str] = ()) -> Iterator[str]:
    for name in dict.fromkeys([*after, *before]):
        old, new, path = before.get(name), after.get(name), [*within, name]
        if path == ["control"] and _control_in_words(old) != _control_in_words(new):
            old, new = _control_in_words(old), _control_in_words(new)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(old, new, words, path)
        elif old is None and new is not None:
            yield f"Set {_label(path, words)}: {value_of(new)}."
        elif old is not None and new is None:
            yield f"Took away {_label(path, words)}, which was: {value_of(old)}."
        elif old != new:
            yield f"Changed {_label(path, words)} from {value_of(old)} to {value_of(new)}."


def _label(path: Sequence[str], words: Words) -> str:
    """Such as `budget`, or `the action "call" (cost)`."""
    labels = _LABELS | {"cooldown": f"pause after {one(words.activation)}"}
    parts, rest = [], list(path)
    while rest:
        name = rest.pop(0)
        if name in _BY_USERS_NAMES and rest:
            parts.append(f"{_BY_USERS_NAMES[name]} {quoted(rest.pop(0))}")
        else:
            parts.append(labels.get(name, name.replace("_", " ")))
    first, *within = [*filter(None, parts)] or path
    return first + f" ({', '.join(within)})" * bool(within)
