"""From a step's request, in names, to the core's batch, in positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from nswhittle.core.arrays import ABSENT, UNSEEN, Bools, Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.service.cohorts.limits import check_arm_count
from nswhittle.service.cohorts.stepping.profiles import given_profiles
from nswhittle.service.cohorts.stepping.receipts import step_receipt
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.schemas.observations import Columns, SheetRequest, StepRequest
from nswhittle.service.schemas.receipts import KeptReceipt
from nswhittle.service.store.records import Cohort, Directory
from nswhittle.service.traces.bands import BELOW, banded, below_the_bands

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


def encode(request: StepRequest, cohort: Cohort, directory: Directory, settings: Settings) -> Incoming:
    """Check the whole request; change nothing."""
    columns = request.columns()
    _check_lengths(columns)
    before = directory
    directory, positions = _positions(columns["arm"], directory, cohort, settings)

    def spread(values: NDArray[Any], blank: object) -> NDArray[Any]:
        dense = np.full(len(directory.names), blank, values.dtype)
        dense[positions] = values
        return dense

    states = spread(state_codes(columns["state"], columns["arm"], cohort), ABSENT)
    if np.count_nonzero(states != ABSENT) != len(positions):
        raise _repeated_arm(columns["arm"])
    was_activated = spread(_flags(columns.get("was_activated"), len(positions), AS_DECIDED), AS_DECIDED)
    eligible = spread(_flags(columns.get("eligible"), len(positions), 1), 1).astype(np.bool_)
    eligible[_known(request.force_out, "force_out", directory)] = False
    budget = cohort.settings.budget if request.budget is None else request.budget
    forced = _forced(request.forced_arms, directory, (states != ABSENT) & eligible)
    is_next = request.step in (None, cohort.step + 1)  # a retry was checked against the budget of its time
    if is_next and forced is not None and forced.sum() > budget:
        raise Invalid(f"force_in names {forced.sum()} arms, and the budget is {budget}", field="force_in")
    found = state_codes(columns.get("previous_state") or [], columns["arm"], cohort, field="previous_state")
    previous = spread(found, UNSEEN) if (found >= 0).any() else None
    groups, profiles = given_profiles(columns, positions, cohort)
    batch = Batch(states, budget, was_activated, eligible, forced, profiles, previous)
    receipt = step_receipt(request, columns, batch, positions, (before, directory), (cohort.groups, groups))
    label, remember = (request.label, request.remember) if isinstance(request, SheetRequest) else (None, {})
    return Incoming(batch, directory, groups, _fingerprint(batch, request.budget), receipt, label, remember)


def _check_lengths(columns: Columns) -> None:
    features = {f"features.{name}": values for name, values in (columns.get("features") or {}).items()}
    for name, values in (dict(columns) | features).items():
        if isinstance(values, list) and len(values) != len(columns["arm"]):
            raise Invalid(
                f"observations.{name} has {len(values)} values and observations.arm has {len(columns['arm'])}; "
                "columns must be of equal length",
                field=f"observations.{name}",
            )


def _positions(arms: list[str], directory: Directory, cohort: Cohort, settings: Settings) -> tuple[Directory, Ints]:
    if arms == directory.names:  # the usual step, and far quicker to compare than to look up
        return directory, np.arange(len(arms))
    positions = np.fromiter(map(directory.positions.get, arms, repeat(_UNKNOWN)), np.int64, len(arms))
    if len(rows := np.flatnonzero(positions == _UNKNOWN)):
        check_arm_count(len(directory.names) + len(rows), cohort, settings)
        joining = [arms[row] for row in rows.tolist()]
        if len(set(joining)) != len(joining):
            raise _repeated_arm(arms)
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


def _flags(values: Sequence[bool | None] | None, count: int, default: int) -> Ints:
    if values is None:
        return np.full(count, default, np.int8)
    return np.fromiter(map({None: default, False: 0, True: 1}.__getitem__, values), np.int8, count)


def _known(arms: list[str], field: str, directory: Directory) -> list[int]:
    for place, arm in enumerate(arms):
        if arm not in directory.positions:
            raise Invalid(f"{field}[{place}]: this cohort has no arm {quoted(arm)}", field=field, arm=arm)
    return [directory.positions[arm] for arm in arms]


def _forced(arms: list[str], directory: Directory, candidates: Bools) -> Bools | None:
    if not arms:
        return None
    forced = np.zeros(len(candidates), np.bool_)
    forced[_known(arms, "force_in", directory)] = True
    if barred := directory.named(np.flatnonzero(forced & ~candidates)[:1]):
        message = f"force_in: arm {quoted(barred[0])} must be among the observations, eligible, and not in force_out"
        raise Invalid(message, field="force_in", arm=barred[0])
    return forced


def _repeated_arm(arms: list[str]) -> Invalid:
    first: dict[str, int] = {}
    row, arm = next((row, arm) for row, arm in enumerate(arms) if first.setdefault(arm, row) != row)
    message = f"observations[{row}]: arm {quoted(arm)} is also at observations[{first[arm]}]; give each arm once"
    return Invalid(message, field=f"observations[{row}].arm", arm=arm)


def _fingerprint(batch: Batch, budget: int | None) -> str:
    """The same for the same observations, as rows or columns, in any order, and whatever arms join later."""
    present = np.flatnonzero(batch.states != ABSENT)
    digest = xxhash.xxh3_128(f"{budget} {len(present)} {sorted(batch.profiles)}".encode())
    columns = batch.states, batch.was_activated, batch.eligible, batch.forced
    digest.update(present.astype("<i4").tobytes())
    for column in columns:
        digest.update(b"" if column is None else column[present].tobytes())
    for _, (arms, values) in sorted(batch.profiles.items()):
        digest.update(np.sort(arms).tobytes() + values[np.argsort(arms)].tobytes())
    if batch.previous_state is not None:
        digest.update(b"previous_state" + batch.previous_state[present].astype(np.int8).tobytes())
    return digest.hexdigest()
