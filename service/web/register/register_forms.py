"""The fields of an arm's lasting facts: as a form for one arm, and as the columns of a sheet."""

from typing import Any

from nswhittle.service.cohorts.phrases import capital
from nswhittle.service.errors import Invalid
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.views import ArmView
from nswhittle.service.web.common.forms import Typed
from nswhittle.service.web.uploads.review import Role

SHOWN = "shown:"  # before a field's name: its text when the page was made


def lasting_roles(settings: CohortSettings) -> list[Role]:
    roles = [
        Role("group", "Group", "Such as a district"),
        Role("opted_out", "Opted out", "Yes for those who must not be chosen"),
    ]
    roles += [Role(name, name, "Kept for people to read") for name in settings.details]
    roles += [Role(name, name, "A label") for name in settings.labels]
    roles += [Role(name, name, "A number") for name in settings.features]
    if settings.actions:
        own = f"This {settings.words.arm}’s own"
        roles += [Role(f"cost:{name}", f"Cost of {name}", own) for name in settings.actions]
        roles += [Role("weight", "Weight", "How much it counts"), Role("barred", "Never gets", "Names of actions")]
    return roles


def fields_of(arm: ArmView, settings: CohortSettings) -> Typed:
    values: dict[str, object] = {"group": arm.group, "weight": arm.weight}
    for fact, named in (("details", arm.details), ("labels", arm.labels), ("costs", arm.costs)):
        values |= {f"{fact}:{name}": value for name, value in (named or {}).items()}
    typed = Typed.showing(values | {f"barred:{name}": "yes" for name in arm.barred or ()})
    return Typed(typed | {SHOWN + name: text for name, text in typed.items()})


def facts_in(typed: Typed, settings: CohortSettings) -> dict[str, Any]:
    """Only what she changed, so that a page left open undoes no one else's change."""

    def changed(name: str) -> bool:
        return typed[name].split() != typed[SHOWN + name].split()

    facts: dict[str, Any] = {
        fact: {name: typed[f"{fact}:{name}"] for name in names if changed(f"{fact}:{name}")}
        for fact, names in (("details", settings.details), ("labels", settings.labels))
    }
    facts["costs"] = {}
    for name in settings.actions:
        if changed(field := f"costs:{name}"):
            cost = typed.amount(field, f"The cost of {name}")
            facts["costs"][name] = "usual" if cost is None else cost
    facts = {fact: values for fact, values in facts.items() if values}
    if changed("group"):
        if not typed["group"]:
            raise Invalid(f"{capital(settings.words.arms)} cannot leave their group but for another; type its name")
        facts["group"] = typed["group"]
    if changed("weight"):
        facts["weight"] = 1 if (weight := typed.number("weight", "The weight")) is None else weight
    if any(changed(f"barred:{name}") for name in settings.actions):
        facts["barred"] = [name for name in settings.actions if typed[f"barred:{name}"]]
    return facts
