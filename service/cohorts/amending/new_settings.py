"""The settings that a change leads to. What the audit refers to by its place in a list keeps that place."""

from typing import Any

import numpy as np

from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.actions import ActionSettings
from nswhittle.service.schemas.changes import CohortChange
from nswhittle.service.schemas.cohort_settings import CohortSettings, PriorSettings, lookalikes
from nswhittle.service.schemas.parsing import validate

_REMOVABLE = {"control", "bands", "retire_after", "workers", "schedule", "webhook"}


def changed_settings(settings: CohortSettings, change: CohortChange, has_past: bool) -> CohortSettings:
    removed = change.model_fields_set & _REMOVABLE
    news: dict[str, Any] = {field: value for field, value in change if value is not None or field in removed}
    for field in ("states", "features", "labels"):
        _check_added(field, getattr(settings, field), news.get(field))
    if change.details is not None:
        _check_details(settings.details, change.details)
    news.pop("past_action", None)
    news["rewards"] = settings.rewards | (change.rewards or {})
    news["actions"] = _changed_actions(settings, change, has_past)
    news["workers"] = news.get("workers", settings.workers) or {}
    if settings.prior and not change.prior:
        news["prior"] = _extended(settings.prior, len(change.states or settings.states), len(news["actions"]) + 1)
    return validate(CohortSettings, vars(settings) | news)


def _check_added(field: str, present: list[str], given: list[str] | None) -> None:
    if given is None:
        return
    if given[: len(present)] != present:
        raise Invalid(
            f"{field}: they can only be added, at the end; the list must start with {listed(present)}",
            field=field,
            allowed=present,
        )
    for name, other in lookalikes(given):
        if name not in present:
            raise Invalid(f"{field}: {quoted(name)} differs from {quoted(other)} only in case or spacing", field=field)


def _check_details(present: list[str], given: list[str]) -> None:
    """Someone who sends only the new detail does not mean to delete the others."""
    if (dropped := [name for name in present if name not in given]) and set(given) - set(present):
        raise Invalid(
            f"details: this would delete every arm's {listed(dropped)}; keep the present details in the list, or "
            "remove them in a change of their own",
            field="details",
            allowed=present,
        )


def _changed_actions(settings: CohortSettings, change: CohortChange, has_past: bool) -> dict[str, ActionSettings]:
    actions = dict(settings.actions)
    if change.actions and not actions:
        actions[_past_action(change, has_past)] = ActionSettings()
    elif change.past_action not in (None, next(iter(actions), None)):  # a retry names the first again
        raise Invalid("past_action goes with the change that first gives a cohort `actions`", field="past_action")
    for name, given in (change.actions or {}).items():
        if given is None and name not in actions:
            known = listed(actions) or "none"
            raise Invalid(f"actions: no action {quoted(name)} to stop offering; there are {known}", field="actions")
        news = given.model_dump(exclude_unset=True) if given else {"offered": False}
        actions[name] = actions.get(name, ActionSettings()).model_copy(update=news)
    if actions and not settings.actions and change.budget is None and next(iter(actions.values())).cost != 1:
        raise Invalid(
            f"budget: until now it counted {settings.budget:,} activations, and with `actions` it is the most that a "
            "step may cost; give it in the same change",
            field="budget",
        )
    return actions


def _past_action(change: CohortChange, has_past: bool) -> str:
    """It takes the code that the audit holds for an activation."""
    names = list(change.actions or ())
    if change.past_action in names or (change.past_action is None and (len(names) == 1 or not has_past)):
        return change.past_action or names[0]
    raise Invalid(
        f"past_action: say which of the actions this cohort's activations have been so far: {listed(names)}",
        field="past_action",
        allowed=names,
    )


def _extended(prior: PriorSettings, state_count: int, action_count: int) -> PriorSettings:
    """The guess led to no new state, and says nothing of where one leads. A new action is an average one."""
    known = np.array(prior.transitions)
    others = known[:, 1:].mean(1, keepdims=True)
    known = np.concatenate([known, others.repeat(max(action_count - known.shape[1], 0), 1)], 1)
    transitions = np.full((state_count, known.shape[1], state_count), 1 / state_count)
    transitions[: len(known)] = np.pad(known, ((0, 0), (0, 0), (0, state_count - len(known))))
    return PriorSettings(transitions=transitions.tolist(), strength=prior.strength)
