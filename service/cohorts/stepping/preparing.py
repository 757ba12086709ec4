"""A step's request together with what the register holds: all that is settled before the learner is needed."""

from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.arrays import ABSENT, UNSEEN, Arrays, Bools
from nswhittle.core.batch import Batch
from nswhittle.service.cohorts.register.entries import read_entries, read_flags, with_flags
from nswhittle.service.cohorts.register.leaving import without_expired
from nswhittle.service.cohorts.register.namesakes import Namesakes, doubt_namesakes, find_namesakes
from nswhittle.service.cohorts.stepping.batches import Incoming, encode
from nswhittle.service.cohorts.stepping.mentions import Mention
from nswhittle.service.cohorts.stepping.surprises import dated_earlier, retired_in
from nswhittle.service.cohorts.unattended.gathering import Intake, gather
from nswhittle.service.schemas.observations import SheetRequest, StepRequest
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import NO_TERMS, Cohort, Terms
from nswhittle.service.store.register.details import Details
from nswhittle.service.store.register.facts import given_column, overlaid
from nswhittle.service.store.register.registered import waiting_facts
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.doubts import MOST_LISTED


@dataclass(frozen=True)
class Prepared:
    """The cohort's settings, groups and directory are as they will be once the step is taken."""

    cohort: Cohort
    incoming: Incoming  # its batch has retired arms absent, those who opted out ineligible, and every fact given
    intake: Intake
    terms: Terms
    details: Details
    columns: Arrays  # for the step's record, besides what the batch and the decision give it
    namesakes: Namesakes
    kept_off: list[int]
    expired: int
    mentions: list[Mention]
    is_sheet: bool


def prepare(stores: Stores, cohort: Cohort, before: Directory, request: StepRequest) -> Prepared:
    """Check the whole request; change nothing."""
    if isinstance(request, SheetRequest) and request.remember:
        cohort = replace(cohort, settings=cohort.settings.model_copy(update=request.remember))
    intake = gather(stores, cohort, before, request)
    settings, step, columns = cohort.settings, cohort.step + 1, intake.columns
    flagged = with_flags(before, read_flags(columns, before), step)
    known = without_expired(stores, cohort, flagged)
    incoming = encode(request, columns, cohort, known, stores.settings)
    directory, labels, details = read_entries(columns, incoming.directory, settings, "observations")
    if len(directory.names) > len(before.names):
        directory = with_flags(directory, read_flags(columns, directory, first=len(before.names)), step)

    workers = settings.workers if request.workers is None else request.workers
    terms = NO_TERMS
    if settings.actions or workers:
        terms = Terms.model_construct(actions=settings.actions, caps=request.caps, workers=workers)
    profiles = overlaid(waiting_facts(stores.database, cohort), incoming.batch.profiles | labels)
    batch = terms.binding(replace(incoming.batch, profiles=profiles), directory)
    noted: Arrays = {"given": given_column(profiles, settings, len(batch.states))} if profiles else {}
    if request.force_out:
        noted["left_out"] = _marked(batch, [directory.positions[arm] for arm in request.force_out])
    if directory.opted_out:
        noted["opted_out"] = _marked(batch, list(directory.opted_out))
    forced = [] if batch.forced is None else np.flatnonzero(batch.forced).tolist()
    mentions = [*dated_earlier(stores, cohort, request), *retired_in(request, batch, directory)]
    namesakes = find_namesakes(stores, cohort, before, directory)
    if isinstance(request, SheetRequest):
        doubt_namesakes(namesakes, directory, request.accept)
    return Prepared(
        replace(cohort, groups=incoming.groups),
        replace(incoming, batch=_without_leavers(batch, directory), directory=directory),
        intake,
        terms,
        details,
        noted,
        namesakes,
        kept_off=[arm for arm in forced if arm in directory.retired or arm in directory.opted_out][:MOST_LISTED],
        expired=len(known.retired) - len(flagged.retired),
        mentions=mentions,
        is_sheet=isinstance(request, SheetRequest),
    )


def _marked(batch: Batch, positions: list[int]) -> Bools:
    marked = np.zeros(len(batch.states), np.bool_)
    marked[positions] = True
    return marked


def _without_leavers(batch: Batch, directory: Directory) -> Batch:
    """The batch with retired arms absent, and those who opted out ineligible. It is changed in place."""
    retired, opted_out = directory.retired_positions, list(directory.opted_out)
    batch.states[retired] = ABSENT
    if batch.previous_state is not None:
        batch.previous_state[retired] = UNSEEN
    if batch.eligible is not None:
        batch.eligible[retired], batch.eligible[opted_out] = True, False
    return batch
