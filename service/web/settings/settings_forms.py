"""A cohort's settings as the fields of one form, and an edited form as a change."""

import re
from typing import Any
from urllib.parse import quote

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.parsing import validate
from nswhittle.service.store.records import Cohort
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.settings import programme_forms
from nswhittle.service.web.uploads import reading_forms

Change = dict[str, Any]
NEW = "new"  # in place of a row's number
_NOUNS = ("arm", "activation", "step")
_PLURALS = {"person$": "people", "child$": "children", r"(?<![a-z])(wo)?man$": r"\1men", r"(?<=[^aeiou])y$": "ies"}


def budget(typed: Typed, is_money: bool) -> float:
    if (most := typed.amount("budget", "The budget") if is_money else typed.whole("budget", "The budget")) is None:
        raise Invalid(f"give the budget: how {'much you can spend' if is_money else 'many you can act on'} each time")
    return most


def control(typed: Typed) -> Change | None:
    if (share := typed.share("control", "The control share")) == 1:
        raise Invalid("the control share must be under 100%, or there is nothing to compare it with")
    return {"share": share} if share else None


def words(typed: Typed) -> dict[str, str]:
    given = {noun: word for noun in _NOUNS if (word := typed[f"word:{noun}"])}
    return given | {f"{noun}s": typed[f"word:{noun}s"] or _plural(word) for noun, word in given.items()}


def lower_bound(typed: Typed, field: str, state: str) -> float:
    if (bound := typed.number(field, f"The start of {quoted(state)}")) is None:
        raise Invalid(f"give the number from which the band {quoted(state)} starts")
    return bound


def fields_of(cohort: Cohort) -> Typed:
    """As they now stand. A group's fields go by its name, since its place in the list may pass to another."""
    settings, rules = cohort.settings, cohort.settings.rules
    fields: dict[str, object] = {"budget": settings.budget, "exploration": _percent(rules.exploration_share)}
    fields |= {"cooldown": rules.cooldown or None, "longest_wait": rules.longest_wait, "fill": rules.fill_budget}
    fields |= {"control": settings.control and _percent(settings.control.share), "discount": settings.discount}
    for group, own in rules.groups.items():
        fields |= {f"floor:{quote(group)}": own.floor or None, f"cap:{quote(group)}": own.cap}
    for row, state in enumerate(settings.states):
        rest, activate = settings.rewards[state]
        fields |= {f"rest:{row}": rest, f"activate:{row}": None if activate == rest else activate}
        fields |= {f"never:{row}": state in rules.never_in, f"from:{row}": (settings.bands or {}).get(state)}
    fields |= {f"word:{noun}": word for noun, word in settings.words}
    return Typed.showing(fields | programme_forms.fields_of(settings) | reading_forms.fields_of(settings.reading))


def change_of(typed: Typed, cohort: Cohort) -> CohortChange:
    """Only the settings whose fields were edited."""
    before, after = _settings_in(fields_of(cohort), cohort), _settings_in(typed, cohort)
    return validate(CohortChange, {name: value for name, value in after.items() if value != before.get(name)})


def _plural(noun: str) -> str:
    for ending, several in _PLURALS.items():
        if re.search(ending, noun):
            return re.sub(ending, several, noun)
    return noun + ("es" if re.search(r"(s|x|ch|sh)$", noun) else "s")


def _percent(share: float) -> float | None:
    return round(100 * share, 12) or None


def _settings_in(typed: Typed, cohort: Cohort) -> Change:
    settings, share = cohort.settings, control(typed)
    change: Change = _states(typed, settings) | {
        "budget": budget(typed, is_money=bool(settings.actions)),
        "rules": _rules(typed, cohort),
        "control": share and (vars(settings.control) if settings.control else {}) | share,
        "words": _words(typed, settings),
        "discount": typed.number("discount", "The discount"),
        "features": [*settings.features, *filter(None, [typed["feature"]])],
        "reading": reading_forms.edited(settings.reading, typed),
    }
    return change | programme_forms.settings_in(typed, settings, change["budget"])


def _rules(typed: Typed, cohort: Cohort) -> Change:
    groups = {}
    for group in filter(None, cohort.groups):
        floor = typed.whole(f"floor:{quote(group)}", f"The least for {quoted(group)}")
        cap = typed.whole(f"cap:{quote(group)}", f"The most for {quoted(group)}")
        if floor or cap is not None:
            groups[group] = {"floor": floor or 0, "cap": cap}
    return {
        "cooldown": typed.whole("cooldown", "The pause") or 0,
        "longest_wait": typed.whole("longest_wait", "The longest wait", least=1),
        "groups": groups,
        "fill_budget": bool(typed["fill"]),
        "exploration_share": typed.share("exploration", "The share drawn at random") or 0.0,
        "never_in": [state for row, state in _rows(typed, cohort.settings) if typed[f"never:{row}"] == "yes"],
        "one_per": typed["one_per"] or None,
    }


def _rows(typed: Typed, settings: CohortSettings) -> list[tuple[int | str, str]]:
    """Each state with its row, a new one included."""
    return [*enumerate(settings.states), *([(NEW, typed[f"state:{NEW}"])] if typed[f"state:{NEW}"] else [])]


def _states(typed: Typed, settings: CohortSettings) -> Change:
    added = typed[f"state:{NEW}"]
    if added in settings.states:
        raise Invalid(f"there is already a state {quoted(added)}")
    if not added and any(typed[f"{field}:{NEW}"] for field in ("rest", "activate", "from")):
        raise Invalid("give the new state a name")
    rewards, bands = {}, {}
    for row, state in _rows(typed, settings):
        label = f"The worth of {quoted(state)}"
        rest, activate = (typed.number(f"{action}:{row}", label) for action in ("rest", "activate"))
        if rest is None:
            raise Invalid(f"say what the state {quoted(state)} is worth")
        rewards[state] = [rest, rest if activate is None else activate]
        if typed[f"from:{row}"]:
            bands[state] = lower_bound(typed, f"from:{row}", state)
    if added and not typed[f"never:{NEW}"]:
        raise Invalid(f"say whether those in the new state {quoted(added)} may be chosen")
    return {"states": list(rewards), "rewards": rewards, "bands": bands or None}


def _words(typed: Typed, settings: CohortSettings) -> dict[str, str]:
    """A plural that was left as it stood follows its new singular."""
    old = vars(settings.words)
    stale = [
        noun for noun in _NOUNS if typed[f"word:{noun}"] != old[noun] and typed[f"word:{noun}s"] == old[f"{noun}s"]
    ]
    return words(Typed(typed | {f"word:{noun}s": "" for noun in stale}))
