"""Where a step's observations go against what the cohort was told before. The step says so."""

import numpy as np

from nswhittle.core.arrays import Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.roster import Roster
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.observations import SheetRequest, StepRequest
from nswhittle.service.store.records import Cohort, Directory
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.doubts import MOST_LISTED, Remarks

Namesakes = list[tuple[int, int]]  # the position of a new arm, and of the one that used to have its name


def find_namesakes(
    stores: Stores, cohort: Cohort, request: StepRequest, before: Directory, after: Directory
) -> Namesakes:
    """An old id that comes back has lost its arm's history and retirement. In a sheet that is a doubt, which raises."""
    if not 0 < len(before.names) < len(after.names):
        return []
    pairs = ((after.positions.get(name, -1), known) for name, known in stores.audit.former_names(cohort).items())
    namesakes = [(new, known) for new, known in pairs if new >= len(before.names)][:MOST_LISTED]
    if isinstance(request, SheetRequest):
        remarks = Remarks()
        for message in about_namesakes(namesakes, after):
            remarks.doubt("arm", message)
        remarks.settle(request.accept)
    return namesakes


def about_namesakes(namesakes: Namesakes, directory: Directory) -> list[str]:
    pairs = ((directory.name_at(new), directory.name_at(known)) for new, known in namesakes)
    return [
        f"the new arm {quoted(new)} has a former name of {quoted(known)}; if they are one, send the present name, "
        "or merge them"
        for new, known in pairs
        if new and known and new != known
    ]


def contradictions(batch: Batch, roster: Roster, corrected_actions: Ints | None) -> list[str]:
    """Before the learner observes the batch. The later report wins."""
    warnings = []
    if batch.previous_state is not None:
        found, held = batch.previous_state[: len(roster)], roster.states
        if count := int(np.count_nonzero((found >= 0) & (held >= 0) & (found != held))):
            warnings.append(f"previous_state replaces the state seen at step {roster.step} for {counted(count, 'arm')}")
    if corrected_actions is not None and (said := batch.was_activated) is not None:
        both = (said != AS_DECIDED) & (corrected_actions != AS_DECIDED)
        if count := int(np.count_nonzero(both & (said != corrected_actions))):
            warnings.append(
                f"was_activated overrides the action corrected at step {roster.step} for {counted(count, 'arm')}"
            )
    return warnings
