"""What a step's `was_activated` says that each arm got, as the codes of actions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.roster import Roster
from nswhittle.service.errors import Invalid
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.store.directory import Directory

AS_LISTED = 127  # a bare `true` among several actions, until `with_listed_actions` has looked up which
_UNKNOWN = -2


def action_codes(values: Sequence[bool | str | None] | None, arms: Sequence[str], settings: CohortSettings) -> Ints:
    """Each row's action as a code. A row that says nothing gets AS_DECIDED."""
    if values is None:
        return np.full(len(arms), AS_DECIDED, np.int8)
    known: dict[bool | str | None, int] = {None: AS_DECIDED, False: REST, "rest": REST}
    known[True] = AS_LISTED if len(settings.actions) > 1 else 1
    known |= {name: code for code, name in enumerate(settings.actions, 1)}
    codes = np.fromiter(map(known.get, values, repeat(_UNKNOWN)), np.int8, len(values))
    if (codes == _UNKNOWN).any():
        row = int(np.argmax(codes == _UNKNOWN))
        allowed = settings.action_names if settings.actions else ["true", "false"]
        raise Invalid(
            f"observations[{row}]: arm {quoted(arms[row])} has was_activated {quoted(values[row])}; "
            f"it must be one of {listed(allowed)}",
            field=f"observations[{row}].was_activated",
            arm=arms[row],
            allowed=allowed,
        )
    return codes


def with_listed_actions(
    batch: Batch, roster: Roster, corrected: Ints | None, directory: Directory, settings: CohortSettings
) -> Batch:
    """The batch with each bare `true` as the action meant. `corrected` is as `corrected_actions` gives it."""
    if batch.was_activated is None or not (bare := batch.was_activated == AS_LISTED).any():
        return batch
    meant = np.pad(roster.chosen_actions, (0, len(bare) - len(roster)))
    if corrected is not None:
        meant = np.where(corrected > REST, corrected, meant)
    offered = [code for code, action in enumerate(settings.actions.values(), 1) if action.offered]
    if len(offered) == 1:
        meant[meant == REST] = offered[0]
    if unlisted := directory.named(np.flatnonzero(bare & (meant == REST))[:1]):
        raise Invalid(
            f"arm {quoted(unlisted[0])} was not on the last list, so was_activated must say which action it got: "
            f"{listed(settings.actions)}",
            field="was_activated",
            arm=unlisted[0],
            allowed=settings.action_names,
        )
    return replace(batch, was_activated=np.where(bare, meant, batch.was_activated))
