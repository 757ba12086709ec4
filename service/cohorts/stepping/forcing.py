"""A step's `force_in`. What cannot be done as it was asked is refused, by the arm's name."""

import numpy as np

from nswhittle.core.allocation.money import total
from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.roster import Roster
from nswhittle.service.cohorts.phrases import money
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import counted, listed, quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.observations import Forced, StepRequest
from nswhittle.service.store.directory import Directory

_NOT_FORCED = {
    "absent": "is not among the observations; send its state, or null",
    "forced_out": "is in force_out too; take it out of one of them",
    "ineligible": "is sent as not eligible; make it eligible, or do not force it",
}


def known_positions(arms: list[str], field: str, directory: Directory) -> list[int]:
    for place, arm in enumerate(arms):
        if arm not in directory.positions:
            message = f"{field}[{place}]: this cohort has no arm {quoted(arm)}"
            raise Invalid(message, field=field, arm=arm, cause="unknown")
    return [directory.positions[arm] for arm in arms]


def forced_arms(request: StepRequest, directory: Directory, states: Ints, eligible: Bools) -> Bools | None:
    if not request.force_in:
        return None
    forced = np.zeros(len(states), np.bool_)
    forced[known_positions(request.forced_arms, "force_in", directory)] = True
    if barred := directory.named(np.flatnonzero(forced & ((states == ABSENT) | ~eligible))[:1]):
        arm = barred[0]
        is_absent = states[directory.positions[arm]] == ABSENT
        cause = "absent" if is_absent else "forced_out" if arm in request.force_out else "ineligible"
        raise Invalid(f"force_in: arm {quoted(arm)} {_NOT_FORCED[cause]}", field="force_in", arm=arm, cause=cause)
    return forced


def forced_actions(request: StepRequest, directory: Directory, settings: CohortSettings) -> Ints | None:
    """The action that each arm is forced to get, or 0 where any will do. None if no action is named."""
    named: dict[str, str] = {}
    for place, item in enumerate(request.force_in):
        if isinstance(item, Forced) and item.action is not None:
            offered = [name for name, action in settings.actions.items() if action.offered]
            at, facts = f"force_in[{place}]: arm {quoted(item.arm)}", {"field": "force_in", "arm": item.arm}
            if item.action not in offered:
                others = f"those offered are {listed(offered)}" if offered else "this cohort offers none by name"
                raise Invalid(f"{at} cannot get the action {quoted(item.action)}; {others}", allowed=offered, **facts)
            if named.setdefault(item.arm, item.action) != item.action:
                raise Invalid(f"{at} is given two actions, and gets at most one in a step", **facts)
    if not named:
        return None
    actions = np.zeros(len(directory.names), np.int8)
    actions[[directory.positions[arm] for arm in named]] = list(map(settings.action_code, named.values()))
    return actions


def check_forced(batch: Batch, roster: Roster, directory: Directory, settings: CohortSettings) -> None:
    """Refuse forced actions that are not allowed, or cost too much. The learner must have observed the batch."""
    if batch.forced is None or not settings.actions:
        return
    arms = np.flatnonzero(batch.forced & (roster.states != ABSENT) & ~roster.opted_out)
    named = np.zeros(len(arms), np.int8) if batch.forced_actions is None else batch.forced_actions[arms]
    codes = np.arange(settings.action_count)
    wanted = np.where(named[:, None] > 0, codes == named[:, None], codes > 0)
    least = np.where(wanted & roster.allowed[arms], roster.costs[arms], np.inf).min(1)
    if np.isinf(least).any():
        row = int(least.argmax())
        arm, action = directory.named(arms[row : row + 1])[0], settings.action_names[named[row]]
        why = "is barred for it" if roster.barred[arms[row], named[row]] else "is not for the state it was last seen in"
        what = f"{quoted(action)}, which {why}" if named[row] else "any action: each is barred, or not for its state"
        raise Invalid(f"force_in: arm {quoted(arm)} cannot get {what}", field="force_in", arm=arm, cause="not_allowed")
    if (cost := total(least)) > batch.budget:
        raise Invalid(
            f"force_in names {counted(len(arms), 'arm')}, at a cost of {money(cost)} or more, and the budget is "
            f"{money(batch.budget)}",
            field="force_in",
        )
