"""What control shares measured within a span, by the same code that measures a cohort's whole benefit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nswhittle.core.arrays import Ints
from nswhittle.core.evidence.benefit import compare_shares
from nswhittle.core.evidence.control_share import Control, Trial
from nswhittle.core.learner import Learner
from nswhittle.core.policies.round_robin import RoundRobin
from nswhittle.service.schemas.cohort_settings import ControlPeriod
from nswhittle.service.schemas.report import Trialled
from nswhittle.service.store.records import Cohort, StepHeader
from nswhittle.service.store.stores import Stores

_LEVEL = 0.95


def control_spans(stores: Stores, cohort: Cohort, headers: Sequence[StepHeader]) -> list[tuple[ControlPeriod, range]]:
    """Each control share that ran at some of these steps, with those steps. The latest step does not count yet."""
    if cohort.control_period is None:
        return []
    known: dict[int, ControlPeriod | None] = {cohort.amendments: cohort.control_period}
    found: dict[tuple[int, float], tuple[ControlPeriod, range]] = {}
    for header in headers:
        if header.amendments not in known:
            known[header.amendments] = stores.audit.as_known(cohort, header).control_period
        period = known[header.amendments]
        if period and period.made().runs_at(header.step) and header.step < cohort.step:
            key = period.start, period.share
            found[key] = period, range(found[key][1].start if key in found else header.step, header.step + 1)
    return list(found.values())


def measured(
    stores: Stores, cohort: Cohort, period: ControlPeriod, steps: range, parts: Ints, part_count: int
) -> Iterator[Trialled]:
    """The benefit in the whole cohort, then in each part. `parts[arm]` holds at the start of the report's span."""
    trial = _trial(stores, cohort, period, steps)
    span = {"first_step": steps[0], "last_step": steps[-1]}
    yield Trialled(benefit=trial.benefit(_LEVEL), **span)
    parts = parts[: len(trial.in_control)]
    order = np.argsort(parts, kind="stable")
    for arms in np.split(order, np.searchsorted(parts[order], np.arange(1, part_count))):
        totals = trial.arms["earned"][arms], trial.arms["steps"][arms], trial.in_control[arms]
        yield Trialled(benefit=compare_shares(*totals, _LEVEL), **span)


def _trial(stores: Stores, cohort: Cohort, period: ControlPeriod, steps: range) -> Trial:
    """Nothing is decided here, so a policy that learns nothing stands in for both shares'."""
    learner = Learner(cohort.settings.problem(), RoundRobin, Control(period.share, RoundRobin, period.start))
    trial = learner.trial
    assert trial is not None
    for record in stores.audit.records(replace(cohort, step=steps.stop)):
        learner.observe(record.batch())
        if record.header.step == steps.start:  # what was earned until now is outside the span
            trial.arms["earned"][:], trial.arms["steps"][:], trial.first_count = 0, 0, 0
    return trial
