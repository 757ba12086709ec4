"""The settings that the simple cohort does without, as fields: actions, the register, workers, schedule and webhook."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.actions import Worker
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.fields import as_read
from nswhittle.service.web.common.forms import Typed

NEW_ACTIONS = ("new", "newer")
NEW_WORKERS = ("+1", "+2", "+3")  # no name is quoted as one of these


def fields_of(settings: CohortSettings) -> dict[str, object]:
    fields: dict[str, object] = {"retire_after": settings.retire_after, "one_per": settings.rules.one_per}
    fields |= {f"detail:{quote(name)}": True for name in settings.details}
    for row, action in enumerate(settings.actions.values()):
        fields |= {f"cost:{row}": action.cost, f"most:{row}": action.cap, f"offered:{row}": action.offered}
        for place, state in enumerate(settings.states):
            fields[f"not_in:{row}:{place}"] = state not in (action.only_in or settings.states)
        fields[f"leads_to:{row}"] = action.leads_to and settings.states.index(action.leads_to)
    for name, worker in settings.workers.items():
        row_name = quote(name)
        fields |= {f"worker:{row_name}": name, f"capacity:{row_name}": worker.capacity}
        fields[f"does:{row_name}"] = worker.actions
        for place, label in enumerate(settings.labels):
            fields[f"serves:{row_name}:{place}"] = worker.serves.get(label)
    if settings.schedule:
        fields |= {"cron": settings.schedule.cron, "cron_zone": settings.schedule.timezone}
    return fields | {"webhook": settings.webhook and settings.webhook.url}


def settings_in(typed: Typed, settings: CohortSettings, budget: float) -> dict[str, Any]:
    details = [name for name in settings.details if typed[f"detail:{quote(name)}"]]
    return _actions(typed, settings, budget) | {
        "details": details + typed.several("details"),
        "labels": settings.labels + typed.several("labels"),
        "retire_after": typed.whole("retire_after", "“Retire after”", least=1),
        "workers": _workers(typed, settings),
        "schedule": {"cron": typed["cron"], "timezone": typed["cron_zone"] or "UTC"} if typed["cron"] else None,
        "webhook": {"url": typed["webhook"], "secret": typed["secret"] or None} if typed["webhook"] else None,
    }


def unknown_values(
    workers: Mapping[str, Worker], before: Mapping[str, Worker], known: Collection[str | None]
) -> Iterator[str]:
    """A sentence for each value that a worker is newly said to serve, and that no arm has."""
    spellings = {as_read(value): value for value in known if value}
    for name, worker in workers.items():
        for label, values in worker.serves.items():
            for value in set(values).difference(known, before.get(name, Worker()).serves.get(label, ())):
                like = f", though some have {quoted(spellings[as_read(value)])}" if as_read(value) in spellings else ""
                yield f"{quoted(name)} would serve the {label} {quoted(value)}, which no one has{like}."


def cost_and_cap(typed: Typed, row: int | str, name: str) -> dict[str, Any]:
    if (cost := typed.amount(f"cost:{row}", f"The cost of {quoted(name)}")) is None:
        raise Invalid(f"give the cost of {quoted(name)}; it may be 0")
    return {"cost": cost, "cap": typed.whole(f"most:{row}", f"The most for {quoted(name)}")}


def typed_actions(typed: Typed, rows: Sequence[int | str], others: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """From the rows in which an action can be named."""
    actions: dict[str, dict[str, Any]] = {}
    for row in rows:
        if (name := typed[f"action:{row}"]) in (*others, *actions):
            raise Invalid(f"there is already an action {quoted(name)}")
        if name:
            actions[name] = cost_and_cap(typed, row, name)
        elif typed[f"cost:{row}"] or typed[f"most:{row}"]:
            raise Invalid("give the new action a name")
    return actions


def check_buys_one(budget: float, actions: Mapping[str, Mapping[str, Any]]) -> None:
    """A budget that was a head count is easily left as it stood."""
    costs = [action["cost"] for action in actions.values() if action["cost"]]
    if 0 < budget < min(costs, default=0):
        raise Invalid(
            f"the budget is {budget:,.15g}, and the cheapest action costs {min(costs):,.15g}; "
            "give the budget in the same money as the costs"
        )


def _actions(typed: Typed, settings: CohortSettings, budget: float) -> dict[str, Any]:
    if settings.actions:
        present = {name: _action(typed, row, name, settings.states) for row, name in enumerate(settings.actions)}
        return {"actions": present | typed_actions(typed, NEW_ACTIONS, list(present))}
    if not (actions := typed_actions(typed, ("past", *NEW_ACTIONS))):
        return {}
    if not typed["action:past"]:
        raise Invalid(f"in the first row, name the action that your {settings.words.activations} so far have been")
    if (money := typed.amount("money", "The budget in money")) is None:
        raise Invalid(f"give the budget in money, which takes the place of the count of {budget:,}")
    check_buys_one(money, actions)
    return {"actions": actions, "past_action": typed["action:past"], "budget": money}


def _action(typed: Typed, row: int, name: str, states: Sequence[str]) -> dict[str, Any]:
    only_in = [state for place, state in enumerate(states) if not typed[f"not_in:{row}:{place}"]]
    if not only_in:
        raise Invalid(f"{quoted(name)} could be chosen in no state; to stop offering it, clear “Offered”")
    return cost_and_cap(typed, row, name) | {
        "offered": bool(typed[f"offered:{row}"]),
        "only_in": only_in if len(only_in) < len(states) else None,
        "leads_to": {str(place): state for place, state in enumerate(states)}.get(typed[f"leads_to:{row}"]),
    }


def _workers(typed: Typed, settings: CohortSettings) -> dict[str, Any]:
    workers: dict[str, Any] = {}
    rows = {quote(name): worker for name, worker in settings.workers.items()} | dict.fromkeys(NEW_WORKERS, Worker())
    for row, old in rows.items():
        serves = {
            label: typed.several(f"serves:{row}:{place}", old.serves.get(label, ()))
            for place, label in enumerate(settings.labels)
            if typed[f"serves:{row}:{place}"] or old.serves.get(label) == []
        }
        does = typed.several(f"does:{row}", old.actions or ()) or (None if old.actions else old.actions)
        if (name := typed[f"worker:{row}"]) in workers:
            raise Invalid(f"two workers are called {quoted(name)}; give each their own name")
        if name:
            capacity = typed.whole(f"capacity:{row}", f"The most for {quoted(name)}")
            workers[name] = {"capacity": capacity, "actions": does, "serves": serves}
        elif row in NEW_WORKERS and (serves or does or typed[f"capacity:{row}"]):
            raise Invalid("give the new worker a name")
    return workers
