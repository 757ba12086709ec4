"""Where a step's observations go against what the cohort was told before. The step says so."""

from dataclasses import replace

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.roster import Roster
from nswhittle.service.cohorts.stepping.mentions import Mention, mention
from nswhittle.service.schemas.observations import SheetRequest, StepRequest
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.calendar import is_before


def retired_in(request: StepRequest, batch: Batch, directory: Directory) -> list[Mention]:
    """The retired arms that have a row in a sheet. For a program, the receipt counts them."""
    if not isinstance(request, SheetRequest):
        return []
    is_retired = np.zeros(len(batch.states), np.bool_)
    is_retired[directory.retired_positions] = True
    return mention("the retired are left out, and the sheet has a row for {}", is_retired & (batch.states != ABSENT))


def dated_earlier(stores: Stores, cohort: Cohort, request: StepRequest) -> list[Mention]:
    """A step whose `date` is before the last step's. A sheet's dates raise doubts of their own."""
    if request.date is None or not cohort.step:
        return []
    last = stores.audit.labels(cohort, cohort.step).get(cohort.step)
    if last is None or not is_before(request.date, last):
        return []
    text = f"date {request.date} is before the last step's, {last}, but this step counts as the one after it"
    return [Mention(f"{text}; if that is wrong, void it. Earlier steps take corrections", 0, [])]


def reconciled(batch: Batch, roster: Roster, corrected: Ints | None, is_sheet: bool) -> tuple[Batch, list[Mention]]:
    """Before the learner observes it: the batch with the last step's `corrected` actions, and its surprises.

    The later report wins. But a sheet's cell that only repeats the list was probably filled in before the correction.
    """
    said, mentions = batch.was_activated, []
    assert said is not None

    def replaces(field: str, what: str, arms: Bools) -> list[Mention]:
        if is_sheet:
            return mention(f"the sheet {what} at the last step for {{}}", arms)
        return mention(f"{field} {what} at step {roster.step} for {{}}", arms, most_named=0)

    if batch.previous_state is not None:
        found, held = batch.previous_state[: len(roster)], roster.states
        mentions += replaces("previous_state", "replaces the state seen", (found >= 0) & (held >= 0) & (found != held))
    if (is_acted_on := said > REST).any():
        text = "reports an activation that is not recorded, for {} that the last step did not have"
        source = "the sheet" if is_sheet else "was_activated"
        mentions += mention(f"{source} {text}", is_acted_on & _not_in_last_step(batch, roster))
    if corrected is None:
        return batch, mentions
    differs = (said != AS_DECIDED) & (corrected != AS_DECIDED) & (said != corrected)
    is_stale = differs & is_sheet & (said == np.pad(roster.chosen_actions, (0, len(said) - len(roster))))
    mentions += mention("the sheet only repeats the last list, so a correction still stands for {}", is_stale)
    mentions += replaces("was_activated", "overrides the action corrected", differs & ~is_stale)
    return replace(batch, was_activated=np.where((said == AS_DECIDED) | is_stale, corrected, said)), mentions


def _not_in_last_step(batch: Batch, roster: Roster) -> Bools:
    """Of the batch's arms. A `previous_state` puts an arm in the last step after all."""
    arms: Bools = batch.states != ABSENT
    arms[: len(roster)] &= roster.states == ABSENT
    return arms if batch.previous_state is None else arms & (batch.previous_state < 0)
