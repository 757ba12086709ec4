"""Answering a step that was taken already."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from nswhittle.service.cohorts.stepping.batches import encode
from nswhittle.service.cohorts.stepping.fingerprints import inbox_fingerprint
from nswhittle.service.cohorts.stepping.recording import decision_view
from nswhittle.service.errors import Conflict, Invalid
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.observations import StepRequest
from nswhittle.service.schemas.views import DecisionView
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.stores import Stores


def repeat_step(stores: Stores, cohort: Cohort, directory: Directory, request: StepRequest) -> DecisionView:
    """The request is read with the settings of that step, and may name the arms as they were then or as they are."""
    if not 1 <= (step := request.step or 0) <= cohort.step:
        raise unexpected(cohort, f"step {step} is out of order")
    header, activations = stores.audit.decision(cohort, step)
    then = replace(cohort, settings=_settings_at(stores, cohort, header))

    def is_repeat(names: Directory) -> bool:
        if request.inbox:
            return header.fingerprint == inbox_fingerprint(request)
        return header.fingerprint == encode(request, request.columns(), then, names, stores.settings).fingerprint

    if former := _as_named_at(stores, cohort, directory, header):
        with suppress(Invalid):
            if is_repeat(former):
                return decision_view(cohort, directory, header, activations)
    if not is_repeat(directory):
        raise unexpected(cohort, f"step {step} was already taken with another batch")
    return decision_view(cohort, directory, header, activations)


def unexpected(cohort: Cohort, cause: str) -> Conflict:
    return Conflict(f"{cause}; the step expected is {cohort.step + 1}", field="step", expected_step=cohort.step + 1)


def _settings_at(stores: Stores, cohort: Cohort, header: StepHeader) -> CohortSettings:
    """The settings as they were at that step. Bands and the actions on offer change without an amendment."""
    then: dict[str, Any] = {"actions": header.terms.actions}
    for event in stores.audit.events_since(cohort, header, ["changed"]):
        if "bands" in event["from"]:
            then["bands"] = event["from"]["bands"]
    return stores.audit.as_known(cohort, header).settings.model_copy(update=then)


def _as_named_at(stores: Stores, cohort: Cohort, directory: Directory, header: StepHeader) -> Directory | None:
    """The directory as it was at that step, or None if no arm has changed its name since."""
    if not (renamings := stores.audit.events_since(cohort, header, ["renamed", "merged"])):
        return None
    names, merges = [*directory.names], [*stores.audit.merges(cohort).values()]
    for event in renamings:
        position = event["position"]
        if event["kind"] == "merged":
            merge = merges.pop()
            named = merge.kept if merge.named is None else merge.named
            names[named], position = event["to"], merge.gone + merge.kept - named
        names[position] = event["from"]
    return directory.with_names(names[: header.position_count])
