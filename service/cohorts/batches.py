"""From a step's request, in names, to the core's batch, in positions."""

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
from nswhittle.service.cohorts.profiles import given_profiles
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.runtime.settings import Settings
from nswhittle.service.schemas.observations import Columns, StepRequest
from nswhittle.service.store.records import Cohort, Directory

_UNKNOWN = -3


@dataclass(frozen=True)
class Incoming:
    """A batch, with the cohort's names as they will be once it is taken."""

    batch: Batch
    directory: Directory
    groups: tuple[str, ...]
    fingerprint: str


def encode(request: StepRequest, cohort: Cohort, directory: Directory, settings: Settings) -> Incoming:
    """Check the whole request; change nothing."""
    columns = request.columns()
    _check_lengths(columns)
    directory, positions = _positions(columns["arm"], directory, cohort, settings)

    def spread(values: NDArray[Any], blank: object) -> NDArray[Any]:
        dense = np.full(len(directory.names), blank, values.dtype)
        dense[positions] = values
        return dense

    states = spread(_state_codes(columns, cohort.settings.states), ABSENT)
    if np.count_nonzero(states != ABSENT) != len(positions):
        raise _repeated_arm(columns["arm"])
    was_activated = spread(_flags(columns.get("was_activated"), len(positions), AS_DECIDED), AS_DECIDED)
    eligible = spread(_flags(columns.get("eligible"), len(positions), 1), 1).astype(np.bool_)
    eligible[_known(request.force_out, "force_out", directory)] = False
    budget = cohort.settings.budget if request.budget is None else request.budget
    forced = _forced(request.force_in, directory, (states != ABSENT) & eligible, budget)
    groups, profiles = given_profiles(columns, positions, cohort)
    batch = Batch(states, budget, was_activated, eligible, forced, profiles)
    return Incoming(batch, directory, groups, _fingerprint(batch, request.budget))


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


def _state_codes(columns: Columns, states: list[str]) -> Ints:
    known: dict[str | None, int] = {None: UNSEEN, **{name: code for code, name in enumerate(states)}}
    codes = np.fromiter(map(known.get, columns["state"], repeat(_UNKNOWN)), np.int8, len(columns["state"]))
    if (codes == _UNKNOWN).any():
        row = int(np.argmax(codes == _UNKNOWN))
        arm, state = columns["arm"][row], columns["state"][row]
        raise Invalid(
            f"observations[{row}]: arm {quoted(arm)} has state {quoted(state)}; "
            f"this cohort's states are {listed(states)}",
            field=f"observations[{row}].state",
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


def _forced(arms: list[str], directory: Directory, candidates: Bools, budget: int) -> Bools | None:
    if not arms:
        return None
    forced = np.zeros(len(candidates), np.bool_)
    forced[_known(arms, "force_in", directory)] = True
    if barred := directory.named(np.flatnonzero(forced & ~candidates)[:1]):
        message = f"force_in: arm {quoted(barred[0])} must be among the observations, eligible, and not in force_out"
        raise Invalid(message, field="force_in", arm=barred[0])
    if forced.sum() > budget:
        raise Invalid(f"force_in names {forced.sum()} arms, and the budget is {budget}", field="force_in")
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
    return digest.hexdigest()
