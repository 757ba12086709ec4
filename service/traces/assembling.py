"""From a log's ordered rows and its arms' standing facts to a Trace."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nswhittle.core.arrays import ACTION_COUNT, Bools, Floats, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.service.errors import Invalid
from nswhittle.service.files.headers import Wanted
from nswhittle.service.files.names import position_of, unescaped
from nswhittle.service.quoting import quoted
from nswhittle.service.traces import roles
from nswhittle.service.traces.cells import EMPTY
from nswhittle.service.traces.panel import Panel, latest
from nswhittle.service.traces.steps import Timeline
from nswhittle.service.traces.values import Meanings


def standing_facts(found: Meanings, steps: Ints, wanted: Wanted) -> dict[str, Any]:
    """Each arm's latest group, features and rewards."""

    def of_arms(role: str, is_set: Bools | None = None, default: float = np.nan) -> Floats:
        values = found.values[role]
        is_set = ~np.isnan(values) if is_set is None else is_set
        return latest(values[is_set], steps[is_set], found.arms[is_set], len(found.arm_names), default)

    facts: dict[str, Any] = {}
    if found.group_names:
        facts |= {"group_names": found.group_names, "groups": of_arms("group", found.values["group"] != EMPTY, EMPTY)}
    if wanted.features:
        facts["features"] = np.column_stack([of_arms(role) for role in wanted.features])
    if given := [role for role in found.values if roles.REWARD.fullmatch(role)]:
        rewards = np.full((len(found.arm_names), len(found.state_names), ACTION_COUNT), np.nan)
        for role, name in zip(given, unescaped(pl.Series(given)), strict=True):
            if (state := position_of(name.partition(":")[2].rpartition(":")[0], found.state_names)) is not None:
                rewards[:, state, int(role.endswith("activate"))] = of_arms(role)
        is_given = ~np.isnan(rewards)
        if len(partial := np.flatnonzero(is_given.any((1, 2)) & ~is_given.all((1, 2)))):
            raise Invalid(f"arm {quoted(found.arm_names[partial[0]])} has some rewards of its own; give all or none")
        facts["rewards"] = rewards if is_given.any() else None
    return facts


def assembled(
    panel: Panel, found: Meanings, timeline: Timeline, facts: dict[str, Any], keeps_last_steps: bool
) -> Trace:
    steps = (panel.slots // panel.arm_count).astype(np.int32)
    trace = Trace(
        found.arm_names,
        found.state_names,
        timeline.labels if keeps_last_steps else timeline.labels[: steps[-1] + 1],
        steps=steps,
        arms=(panel.slots % panel.arm_count).astype(np.int32),
        states=panel.values["state"],
        actions=panel.values["action"],
        probability=panel.values.get("probability"),
        eligible=panel.values["eligible"] != 0 if "eligible" in panel.values else None,
        previous_state=panel.values.get("previous_state"),
        **facts,
    )
    return _without_unused_arms(trace)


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
