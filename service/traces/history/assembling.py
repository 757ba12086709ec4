"""From a log's ordered rows and its arms' standing facts to a Trace."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.errors import Invalid
from nswhittle.service.files.faults import refused, remark
from nswhittle.service.files.names import position_of, unescaped
from nswhittle.service.files.table import Table
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.remarks import Ask
from nswhittle.service.traces.calendar.timeline import Timeline
from nswhittle.service.traces.cells.lasting import USUAL, in_force
from nswhittle.service.traces.cells.meanings import Meanings
from nswhittle.service.traces.cells.plain import EMPTY, named
from nswhittle.service.traces.columns.roles import REWARD, WantedColumns
from nswhittle.service.traces.doubts import Remarks
from nswhittle.service.traces.history.panel import Panel, latest

_ROUNDING = 0.011  # by which chances written to two places may add up to more than 1


class LastingFacts(NamedTuple):
    """What a history last said of each arm."""

    facts: dict[str, Any]  # the trace's fields for groups, features and rewards
    entries: dict[str, Any]  # the register's columns for details, labels and opt-outs


def lasting_facts(found: Meanings, steps: Ints, wanted: WantedColumns) -> LastingFacts:
    def of_arms(role: str) -> NDArray[Any]:
        values = found.values[role]
        is_set, default = (~np.isnan(values), np.nan) if values.dtype.kind == "f" else (values != EMPTY, EMPTY)
        return latest(values[is_set], steps[is_set], found.arms[is_set], len(found.arm_names), default)

    facts: dict[str, Any] = {}
    if found.texts.get("group"):
        facts |= {"group_names": found.texts["group"], "groups": of_arms("group")}
    if wanted.features:
        facts["features"] = np.column_stack([of_arms(role) for role in wanted.features])
    if given := {role: of_arms(role) for role in found.values if REWARD.fullmatch(role)}:
        facts["rewards"] = _own_rewards(given, found)
    entries: dict[str, Any] = {"arm": found.arm_names}
    for kind, roles in (("details", wanted.details), ("labels", wanted.labels)):
        entries[kind] = {
            name: named(found.texts[role], of_arms(role)) for role, name in roles.items() if role in found.texts
        }
    if "opted_out" in found.values:
        entries["opted_out"] = of_arms("opted_out") == 1
    return LastingFacts(facts, entries)


def _own_rewards(given: Mapping[str, Floats], found: Meanings) -> Floats | None:
    actions = ["rest", *(found.action_names or ["activate"])]
    rewards = np.full((len(found.arm_names), len(found.state_names), len(actions)), np.nan)
    meant = {"activate": [*range(1, len(actions))]} | {action: [code] for code, action in enumerate(actions)}
    for values, header in zip(given.values(), unescaped(pl.Series(list(given))), strict=True):
        for action, codes in meant.items():
            name = header.removeprefix("reward:").removesuffix(f":{action}")
            if header.endswith(f":{action}") and (state := position_of(name, found.state_names)) is not None:
                rewards[:, state, codes] = values[:, None]
                break
    is_given = ~np.isnan(rewards)
    if len(partial := np.flatnonzero(is_given.any((1, 2)) & ~is_given.all((1, 2)))):
        raise Invalid(f"arm {quoted(found.arm_names[partial[0]])} has some rewards of its own; give all or none")
    return rewards if is_given.any() else None


def settle_chances(table: Table, found: Meanings, remarks: Remarks) -> None:
    """Where actions have names, each has a column of chances or none has, and a row's add up to 1 at most."""
    values, roles = found.values, [f"probability:{name}" for name in found.action_names]
    if roles and "probability" in values:
        plain = values.pop("probability")
        if len(roles) == 1 and roles[0] not in values:
            values[roles[0]], table[roles[0]] = plain, table["probability"]
        elif not values.keys() & set(roles) and not np.isnan(plain).all():
            message = (
                f"the column {quoted(table.headers['probability'])} was ignored; give one for each action, such as "
            )
            remarks.warnings.append(message + quoted(roles[0]))
            table.ignore("probability")
    if not (given := [role for role in roles if role in values]):
        return
    for code, role in enumerate(roles, 1):
        if role not in given and (values["action"] == code).any():
            message = f"there are chances for some actions, but no column {quoted(role)}; add it, or name it"
            raise refused(remark("no_column", message, Ask(option="column", role=role), role=role))
    if (is_over := np.nansum([values[role] for role in given], 0) > 1 + _ROUNDING).any():
        over = table[given[0]].where(is_over)
        raise over.refusal("not_a_number", over.every, "and the row's other chances add up to more than 1; mend them")


def assembled(panel: Panel, found: Meanings, timeline: Timeline, facts: dict[str, Any], is_export: bool) -> Trace:
    steps, arms = (panel.slots // panel.arm_count).astype(np.int32), (panel.slots % panel.arm_count).astype(np.int32)
    values = panel.values

    def held(role: str) -> NDArray[Any]:
        """An export writes what is in force in every row."""
        return values[role] if is_export else in_force(values[role], values[role] >= 0, arms)

    def costs_held(role: str) -> Floats:
        costs = values[role] if is_export else in_force(values[role], ~np.isnan(values[role]), arms)
        return np.where(costs == USUAL, np.nan, costs)

    def by_action(kind: str, of: Callable[[str], NDArray[Any]]) -> Floats | None:
        roles, blank = [f"{kind}:{name}" for name in found.action_names], np.full(len(steps), np.nan)
        return (
            np.column_stack([blank, *(of(role) if role in values else blank for role in roles)])
            if values.keys() & roles
            else None
        )

    eligible = values["eligible"] != 0 if "eligible" in values else None
    if "opted_out" in values:
        eligible = ((held("opted_out") != 1) | (values["action"] > 0)) & (True if eligible is None else eligible)
    chances, codes = by_action("probability", values.__getitem__), np.arange(len(found.action_names) + 1)
    trace = Trace(
        found.arm_names,
        found.state_names,
        timeline.labels if is_export else timeline.labels[: steps[-1] + 1],
        steps=steps,
        arms=arms,
        states=values["state"],
        actions=values["action"],
        probability=values.get("probability"),
        eligible=eligible,
        previous_state=values.get("previous_state"),
        action_names=tuple(found.action_names),
        probabilities=None if chances is None else _with_rest(chances, values["action"]),
        costs=by_action("cost", costs_held),
        weights=held("weight") if "weight" in values else None,
        barred=np.maximum(held("barred"), 0)[:, None] >> codes & 1 == 1 if "barred" in values else None,
        **facts,
    )
    return _without_unused_arms(trace)


def _with_rest(chances: Floats, actions: Ints) -> Floats:
    """A blank beside other chances is 0, unless that action was taken."""
    is_unknown = np.isnan(chances).all(1) | (np.isnan(chances[np.arange(len(actions)), actions]) & (actions > 0))
    chances = np.nan_to_num(chances)
    chances /= np.where((total := chances.sum(1, keepdims=True)) > 1 + 1e-6, total, 1)
    chances[:, 0] = np.maximum(1 - chances.sum(1), 0)
    chances[is_unknown] = np.nan
    return chances


def _without_unused_arms(trace: Trace) -> Trace:
    """An arm that was enrolled and never visited has no row."""
    is_used = np.zeros(len(trace.arm_names), np.bool_)
    is_used[trace.arms] = True
    if is_used.all():
        return trace
    facts = {
        name: fact[is_used] for name in ("groups", "features", "rewards") if (fact := getattr(trace, name)) is not None
    }
    names = [name for name, used in zip(trace.arm_names, is_used, strict=True) if used]
    return replace(trace, arm_names=names, arms=(np.cumsum(is_used, dtype=np.int32) - 1)[trace.arms], **facts)
