"""Recomputing every stored decision from SQL alone."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from safetensors import SafetensorError
from zstandard import ZstdError

from nswhittle.core.decision import Decision
from nswhittle.service.cohorts.loading import load_directory, retried
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.store.records import NOT_CHOSEN, Directory, StepRecord
from nswhittle.service.store.stores import Stores

_TOLERANCE = 1e-8  # another processor or library may round differently


@dataclass
class Verification:
    cohort: str
    verified: int = 0
    unchecked: Counter[str] = field(default_factory=Counter)  # steps, by why they cannot be recomputed
    first_difference: int | None = None
    difference: str | None = None

    def __str__(self) -> str:
        parts = [f"{self.verified} steps verified", *(f"{count} {why}" for why, count in self.unchecked.items())]
        if self.difference:
            parts.append(f"step {self.first_difference} DIFFERS: {self.difference}")
        return f"{quoted(self.cohort)}: {'; '.join(parts)}"


@retried
def verify_cohort(stores: Stores, name: str) -> Verification:
    """Stops at the first step that differs."""
    cohort = stores.audit.cohort(name)
    directory, learner, result = load_directory(stores, cohort), cohort.settings.learner(), Verification(name)
    records = stores.audit.records(cohort)
    for step in range(1, cohort.step + 1):
        try:
            record = next(records, None)
        except (ZstdError, SafetensorError, ValueError, LookupError):
            record = None
        if record is None or record.header.step != step:
            result.first_difference, result.difference = step, "its record is missing or damaged"
            break
        header, batch = record.header, record.batch()
        rules = header.rules.coded(cohort.groups, header.usual_budget, cohort.settings.states)
        learner.observe(batch)
        if header.source != "live":
            result.unchecked["imported" if header.source == "imported" else "held an arm since erased"] += 1
        elif header.policy_version != cohort.settings.policy_version():
            result.unchecked[f"made by another version of the policy ({header.policy_version})"] += 1
        elif difference := _difference(record, learner.decide(batch, rules), directory):
            result.first_difference, result.difference = step, difference
            break
        else:
            result.verified += 1
        learner.record(record.activations.arms, header.price)
    return result


def _difference(stored: StepRecord, decision: Decision, directory: Directory) -> str | None:
    arms, indices, reasons = stored.activations
    if not np.array_equal(arms, decision.activate):
        was, now = (listed(directory.named(each)) or "no arm" for each in (arms, decision.activate))
        return f"it activates {was}; recomputed, it activates {now}"
    if abs(stored.header.price - decision.price) > _TOLERANCE:
        return f"its price is {stored.header.price}; recomputed, it is {decision.price}"
    index = stored.columns["index"]
    if len(wrong := np.flatnonzero(~np.isclose(index, decision.current, rtol=0, atol=_TOLERANCE, equal_nan=True))):
        arm = quoted(directory.names[wrong[0]])
        return f"arm {arm} has index {index[wrong[0]]}; recomputed, it has {decision.current[wrong[0]]}"
    by_arm = stored.columns["reason"]
    agree = np.array_equal(by_arm[arms], reasons) and np.count_nonzero(by_arm != NOT_CHOSEN) == len(arms)
    if not (agree and np.array_equal(reasons, decision.reasons) and np.array_equal(indices, index[arms])):
        return "the reasons or indices of its chosen arms are not the recomputed ones"
    return None
