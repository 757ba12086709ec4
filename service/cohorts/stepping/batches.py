"""From a step's request, in names, to the core's batch, in positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.service.cohorts.limits import check_arm_count
from nswhittle.service.cohorts.stepping.fingerprints import fingerprint
from nswhittle.service.cohorts.stepping.forcing import forced_actions, forced_arms, known_positions
from nswhittle.service.cohorts.stepping.profiles import given_profiles
from nswhittle.service.cohorts.stepping.receipts import step_receipt
from nswhittle.service.cohorts.stepping.reported_actions import action_codes
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted, shown
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.schemas.cohort_settings import CohortSettings, check_known
from nswhittle.service.schemas.observations import Columns, DryRunRequest, SheetRequest, StepRequest
from nswhittle.service.schemas.parsing import Misfit
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.traces.cells.bands import BELOW, banded, below_the_bands

_UNKNOWN = -3
_INTEGER = re.compile("0|-?[1-9][0-9]*")


@dataclass(frozen=True)
class Incoming:
    """A batch, with the cohort's names as they will be once it is taken."""

    batch: Batch
    directory: Directory
    groups: tuple[str, ...]
    fingerprint: str
    receipt: KeptReceipt
    label: str | None  # what a sheet calls the step: its date, or a number of its own
    remember: dict[str, Any]  # the cohort's settings that change with this step


def encode(
    request: StepRequest, columns: Columns, cohort: Cohort, directory: Directory, settings: Settings
) -> Incoming:
    """Check the whole request, whose observations are `columns`. It changes nothing."""
    _check_lengths(columns)
    _check_terms(request, cohort.settings)
    before = directory
    directory, positions = positions_of(columns["arm"], directory, cohort, settings)

    def spread(values: NDArray[Any], blank: object) -> NDArray[Any]:
        dense = np.full(len(directory.names), blank, values.dtype)
        dense[positions] = values
        return dense

    states = spread(state_codes(columns["state"], columns["arm"], cohort), ABSENT)
    if np.count_nonzero(states != ABSENT) != len(positions):
        raise repeated_arm(columns["arm"], "observations")
    was_activated = spread(action_codes(columns.get("was_activated"), columns["arm"], cohort.settings), AS_DECIDED)
    eligible = spread(_eligible(columns.get("eligible"), len(positions)), True)
    eligible[known_positions(request.force_out, "force_out", directory)] = False
    budget = cohort.settings.budget if request.budget is None else request.budget
    forced = forced_arms(request, directory, states, eligible)
    is_next = request.step in (None, cohort.step + 1)  # a retry was checked against the budget of its time
    if is_next and not cohort.settings.actions and forced is not None and forced.sum() > budget:
        raise Invalid(f"force_in names {forced.sum()} arms, and the budget is {budget}", field="force_in")
    previous = None
    if reported := columns.get("previous_state"):
        found = state_codes(reported, columns["arm"], cohort, field="previous_state")
        previous = spread(found, UNSEEN) if (found >= 0).any() else None
    groups, profiles = given_profiles(columns, positions, cohort)
    batch = Batch(
        states,
        budget,
        was_activated,
        eligible,
        forced,
        profiles,
        previous,
        forced_actions(request, directory, cohort.settings),
    )
    receipt = step_receipt(request, columns, batch, positions, (before, directory), (cohort.groups, groups))
    label, remember = (request.label, request.remember) if isinstance(request, SheetRequest) else (request.date, {})
    return Incoming(batch, directory, groups, fingerprint(request, columns, positions, batch), receipt, label, remember)


def _check_lengths(columns: Columns) -> None:
    named = {
        f"{kind}.{shown(name)}": values
        for kind, table in columns.items()
        if isinstance(table, dict)
        for name, values in table.items()
    }
    for name, values in (dict(columns) | named).items():
        if isinstance(values, list) and len(values) != len(columns["arm"]):
            raise Invalid(
                f"observations.{name} has {len(values)} values and observations.arm has {len(columns['arm'])}; "
                "columns must be of equal length",
                field=f"observations.{name}",
            )


def _check_terms(request: StepRequest, settings: CohortSettings) -> None:
    try:
        for budget in request.budgets if isinstance(request, DryRunRequest) else ():
            settings.check_budget(budget, "budgets")
        settings.check_budget(request.budget or 0)
        check_known("caps", request.caps, "action", settings.actions)
        settings.check_workers(request.workers or {})
    except Misfit as misfit:
        raise Invalid(str(misfit), field=misfit.field) from None


def positions_of(
    arms: list[str], directory: Directory, cohort: Cohort, settings: Settings, place: str = "observations"
) -> tuple[Directory, Ints]:
    """The directory with the new arms in it, and each arm's position."""
    if arms == directory.names:  # the usual step, and far quicker to compare than to look up
        return directory, np.arange(len(arms))
    positions = np.fromiter(map(directory.positions.get, arms, repeat(_UNKNOWN)), np.int64, len(arms))
    if len(rows := np.flatnonzero(positions == _UNKNOWN)):
        check_arm_count(len(directory.names) + len(rows), cohort, settings)
        joining = [arms[row] for row in rows.tolist()]
        if len(set(joining)) != len(joining):
            raise repeated_arm(arms, place)
        positions[rows] = len(directory.names) + np.arange(len(rows))
        directory = directory.joined(joining)
    return directory, positions


def state_codes(
    values: Sequence[str | float | None],
    arms: Sequence[str],
    cohort: Cohort,
    field: str = "state",
    place: str = "observations",
) -> Ints:
    """Text names a state. A number falls in one of the cohort's bands; without bands, it is a name too."""
    states, bands = cohort.settings.states, cohort.settings.bands
    known: dict[str | float | None, int] = {None: UNSEEN, **{name: code for code, name in enumerate(states)}}
    if not bands:
        known |= {int(name): code for code, name in enumerate(states) if _INTEGER.fullmatch(name)}
    codes = np.fromiter(map(known.get, values, repeat(_UNKNOWN)), np.int8, len(values))
    if bands and (rows := [row for row in np.flatnonzero(codes == _UNKNOWN).tolist() if type(values[row]) is not str]):
        found = banded(np.array([values[row] for row in rows], np.float64), bands, states)
        codes[rows] = np.where(found == BELOW, _UNKNOWN, found)
    if (codes == _UNKNOWN).any():
        row = int(np.argmax(codes == _UNKNOWN))
        arm, state = arms[row], values[row]
        is_banded = bands and not isinstance(state, str)
        cause = f"it {below_the_bands(bands)}" if bands and is_banded else f"this cohort's states are {listed(states)}"
        raise Invalid(
            f"{place}[{row}]: arm {quoted(arm)} has {field} {quoted(state if is_banded else str(state))}; {cause}",
            field=f"{place}[{row}].{field}",
            arm=arm,
            allowed=states,
        )
    return codes


def _eligible(values: Sequence[bool | None] | None, count: int) -> Bools:
    return np.ones(count, np.bool_) if values is None else np.array([value is not False for value in values], np.bool_)


def repeated_arm(arms: list[str], place: str) -> Invalid:
    first: dict[str, int] = {}
    row, arm = next((row, arm) for row, arm in enumerate(arms) if first.setdefault(arm, row) != row)
    message = f"{place}[{row}]: arm {quoted(arm)} is also at {place}[{first[arm]}]; give each arm once"
    return Invalid(message, field=f"{place}[{row}].arm", arm=arm)
