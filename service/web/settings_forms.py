"""A cohort's settings as the fields of forms, and those fields as changes."""

from collections.abc import Callable
from typing import Any

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.store.records import Cohort
from nswhittle.service.web.forms import Typed
from nswhittle.service.web.guesses import plural

Change = dict[str, Any]
_LISTS = ("missing", "yes", "no")
_NOUNS = ("arm", "activation", "step")


def budget(typed: Typed) -> int:
    if (count := typed.whole("budget", "The budget")) is None:
        raise Invalid("give the budget: how many you can act on each time")
    return count


def control(typed: Typed) -> Change | None:
    if (share := typed.share("control", "The control share")) == 1:
        raise Invalid("the control share must be under 100%, or there is nothing to compare it with")
    return {"share": share} if share else None


def words(typed: Typed) -> dict[str, str]:
    given = {noun: word for noun in _NOUNS if (word := typed[f"word:{noun}"])}
    return given | {f"{noun}s": typed[f"word:{noun}s"] or plural(word) for noun, word in given.items()}


def lower_bound(typed: Typed, field: str, state: str) -> float:
    if (bound := typed.number(field, f"The start of {quoted(state)}")) is None:
        raise Invalid(f"give the number from which the band {quoted(state)} starts")
    return bound


def fields_of(cohort: Cohort) -> dict[str, Typed]:
    """For each form, its fields as they now stand."""
    settings, rules = cohort.settings, cohort.settings.rules
    limits: dict[str, object] = {"budget": settings.budget, "exploration": _percent(rules.exploration_share)}
    limits |= {"cooldown": rules.cooldown or None, "longest_wait": rules.longest_wait, "fill": rules.fill_budget}
    for row, group in enumerate(cohort.groups):
        if own := rules.groups.get(group):
            limits |= {f"floor:{row}": own.floor or None, f"cap:{row}": own.cap}
    states: dict[str, object] = {}
    for row, state in enumerate(settings.states):
        rest, activate = settings.rewards[state]
        limits[f"never:{row}"] = state in rules.never_in
        states |= {f"rest:{row}": rest, f"activate:{row}": None if activate == rest else activate}
        states[f"from:{row}"] = (settings.bands or {}).get(state)
    reading = settings.reading
    forms: dict[str, Change] = {
        "budget": limits,
        "states": states,
        "words": {f"word:{noun}": word for noun, word in settings.words},
        "control": {"control": settings.control and _percent(settings.control.share)},
        "planning": {"discount": settings.discount},
        "files": {name: ", ".join(getattr(reading, name)) for name in _LISTS}
        | {"timezone": reading.timezone, "date_order": reading.date_order}
        | {f"column:{role}": header for role, header in reading.columns.items()},
    }
    return {form: Typed.showing(values) for form, values in forms.items()}


def _percent(share: float) -> float | None:
    return round(100 * share, 12) or None


def _budget_and_rules(typed: Typed, cohort: Cohort) -> Change:
    groups = {}
    for row, group in enumerate(cohort.groups):
        floor = typed.whole(f"floor:{row}", f"The least for {quoted(group)}")
        cap = typed.whole(f"cap:{row}", f"The most for {quoted(group)}")
        if group and (floor or cap is not None):
            groups[group] = {"floor": floor or 0, "cap": cap}
    rules = {
        "cooldown": typed.whole("cooldown", "The pause") or 0,
        "longest_wait": typed.whole("longest_wait", "The longest wait", least=1),
        "groups": groups,
        "fill_budget": bool(typed["fill"]),
        "exploration_share": typed.share("exploration", "The share drawn at random") or 0.0,
        "never_in": [state for row, state in enumerate(cohort.settings.states) if typed[f"never:{row}"]],
    }
    return {"budget": budget(typed), "rules": rules}


def _states(typed: Typed, cohort: Cohort) -> Change:
    settings, added = cohort.settings, typed["state:new"]
    if added in settings.states:
        raise Invalid(f"there is already a state {quoted(added)}")
    if not added and any(typed[f"{field}:new"] for field in ("rest", "activate", "from")):
        raise Invalid("give the new state a name")
    rewards, bands = {}, {}
    for row, state in [*enumerate(settings.states), *[("new", added)] * bool(added)]:
        label = f"The worth of {quoted(state)}"
        rest, activate = (typed.number(f"{action}:{row}", label) for action in ("rest", "activate"))
        if rest is None:
            raise Invalid(f"say what the state {quoted(state)} is worth")
        rewards[state] = [rest, rest if activate is None else activate]
        if typed[f"from:{row}"]:
            bands[state] = lower_bound(typed, f"from:{row}", state)
    return {"states": list(rewards), "rewards": rewards, "bands": bands or None}


def _control(typed: Typed, cohort: Cohort) -> Change:
    new, old = control(typed), cohort.settings.control
    if new and old:  # a percentage does not always give the same share back
        return {} if abs(new["share"] - old.share) < 1e-12 else {"control": vars(old) | new}
    return {"control": new}


def _words(typed: Typed, cohort: Cohort) -> Change:
    """A plural that was left as it stood follows its new singular."""
    old = vars(cohort.settings.words)
    stale = [
        noun for noun in _NOUNS if typed[f"word:{noun}"] != old[noun] and typed[f"word:{noun}s"] == old[f"{noun}s"]
    ]
    return {"words": words(Typed(typed | {f"word:{noun}s": "" for noun in stale}))}


def _planning(typed: Typed, cohort: Cohort) -> Change:
    features = [*cohort.settings.features, *filter(None, [typed["feature"]])]
    return {"discount": typed.number("discount", "The discount"), "features": features}


def _files(typed: Typed, cohort: Cohort) -> Change:
    options: Change = {name: typed[name] for name in (*_LISTS, "timezone", "date_order") if typed[name]}
    for name in _LISTS:  # a value may itself hold a comma
        if typed[name] == ", ".join(values := getattr(cohort.settings.reading, name)):
            options[name] = values
    return {"reading": options | {"columns": typed.under("column:")}}


CHANGES: dict[str, Callable[[Typed, Cohort], Change]] = {
    "budget": _budget_and_rules,
    "states": _states,
    "words": _words,
    "control": _control,
    "planning": _planning,
    "files": _files,
}
