"""Where a step's observations go against what the cohort was told before. The step says so."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import ABSENT, Bools, Ints
from nswhittle.core.batch import AS_DECIDED, Batch
from nswhittle.core.roster import Roster
from nswhittle.service.quoting import counted, quoted
from nswhittle.service.schemas.observations import SheetRequest, StepRequest
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.calendar.scales import times_of_label
from nswhittle.service.traces.doubts import MOST_LISTED, Remarks

Namesakes = list[tuple[int, int]]  # the position of a new arm, and of the one that used to have its name
Mention = tuple[str, int, list[int]]  # a warning, how many arms it is about, and the positions of the first few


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
            remarks.doubt("former_name", message, role="arm")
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


def retired_in(request: StepRequest, batch: Batch, directory: Directory) -> list[Mention]:
    """The retired arms that have a row in a sheet. For a program, the receipt counts them."""
    if not isinstance(request, SheetRequest):
        return []
    is_retired = np.zeros(len(batch.states), np.bool_)
    is_retired[directory.retired_positions] = True
    return _mention("the retired are left out, and the sheet has a row for {}", is_retired & (batch.states != ABSENT))


def dated_earlier(stores: Stores, cohort: Cohort, request: StepRequest) -> list[Mention]:
    """A step whose `date` is before the last step's. A sheet's dates raise doubts of their own."""
    if request.date is None or not cohort.step:
        return []
    last = stores.audit.labels(cohort, cohort.step).get(cohort.step)
    if last is None or not _is_before(request.date, last):
        return []
    text = f"date {request.date} is before the last step's, {last}, but this step counts as the one after it"
    return [(f"{text}; if that is wrong, void it. Earlier steps take corrections", 0, [])]


def _is_before(date: str, label: str) -> bool:
    """By the time of day only where both have one, and by their zones only where both have one."""
    new, old = times_of_label(date), times_of_label(label)
    if new is None or old is None or not (new.is_dated and old.is_dated):
        return False
    if new.offsets is None or old.offsets is None:
        return bool(new.days()[0] < old.days()[0])
    are_zoned = all(datetime.fromisoformat(each).tzinfo for each in (date, label))
    return bool(new.universal[0] < old.universal[0] if are_zoned else new.values[0] < old.values[0])


def reconciled(batch: Batch, roster: Roster, corrected: Ints | None, is_sheet: bool) -> tuple[Batch, list[Mention]]:
    """Before the learner observes it: the batch with the last step's `corrected` actions, and its surprises.

    The later report wins. But a sheet's cell that only repeats the list was probably filled in before the correction.
    """
    said, newcomers, mentions = batch.was_activated, (0, len(batch.states) - len(roster)), []

    def replaces(field: str, what: str, arms: Bools) -> list[Mention]:
        if is_sheet:
            return _mention(f"the sheet {what} at the last step for {{}}", arms)
        return _mention(f"{field} {what} at step {roster.step} for {{}}", arms, most_named=0)

    if batch.previous_state is not None:
        found, held = batch.previous_state[: len(roster)], roster.states
        mentions += replaces("previous_state", "replaces the state seen", (found >= 0) & (held >= 0) & (found != held))
    if said is not None:
        is_back = np.pad(roster.states == ABSENT, newcomers, constant_values=True) & (batch.states != ABSENT)
        if batch.previous_state is not None:  # it puts the arm in the last step after all
            is_back &= batch.previous_state < 0
        text = "reports an activation that is not recorded, for {} that the last step did not have"
        is_acted_on = (said != REST) & (said != AS_DECIDED)
        mentions += _mention(f"{'the sheet' if is_sheet else 'was_activated'} {text}", is_back & is_acted_on)
    if corrected is None or said is None:
        return replace(batch, was_activated=corrected if said is None else said), mentions
    differs = (said != AS_DECIDED) & (corrected != AS_DECIDED) & (said != corrected)
    is_stale = differs & is_sheet & (said == np.pad(roster.chosen_actions, newcomers))
    mentions += _mention("the sheet only repeats the last list, so a correction still stands for {}", is_stale)
    mentions += replaces("was_activated", "overrides the action corrected", differs & ~is_stale)
    return replace(batch, was_activated=np.where((said == AS_DECIDED) | is_stale, corrected, said)), mentions


def about_mentions(mentions: list[Mention], directory: Directory) -> list[str]:
    """With the arms named as they are now."""
    warnings = []
    for text, count, arms in mentions:
        names = [quoted(name) for name in map(directory.name_at, arms) if name]
        more = f" and {count - len(names):,} more" * (count > len(names))
        warnings.append(f"{text}: {', '.join(names)}{more}" if names else text)
    return warnings


def _mention(text: str, arms: Bools, most_named: int = 5) -> list[Mention]:
    found = np.flatnonzero(arms)
    return [(text.format(counted(len(found), "arm")), len(found), found[:most_named].tolist())] if len(found) else []
