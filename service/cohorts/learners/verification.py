"""Recomputing every stored decision from SQL alone, each from what was known when it was made."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
from safetensors import SafetensorError
from zstandard import ZstdError

from nswhittle.core.arrays import Arrays
from nswhittle.core.decision import Decision
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.learners.rebuilding import observe_stored, record_stored, relive
from nswhittle.service.quoting import listed, quoted
from nswhittle.service.store.records import NOT_CHOSEN, Cohort, Directory, StepHeader, StepRecord
from nswhittle.service.store.snapshots import RECENT_STEPS, damaged_snapshots, oldest_needed
from nswhittle.service.store.stores import Stores

DAMAGE = (ZstdError, SafetensorError, MemoryError, ValueError, LookupError, TypeError)  # what a broken record raises

_TOLERANCE = 1e-8  # of the rewards' span; another processor or library may round differently


@dataclass
class Verification:
    cohort: str
    verified: int = 0
    unchecked: Counter[str] = field(default_factory=Counter)  # steps, by why they cannot be recomputed
    first_difference: int | None = None
    difference: str | None = None
    damaged_snapshots: list[int] = field(default_factory=list)  # by step

    @property
    def sound(self) -> bool:
        return not (self.difference or self.damaged_snapshots)

    def __str__(self) -> str:
        parts = [f"{self.verified} steps verified", *(f"{count} {why}" for why, count in self.unchecked.items())]
        if self.difference:
            parts.append(f"step {self.first_difference} DIFFERS: {self.difference}")
        parts += [
            f"the snapshot of step {step} is DAMAGED (nothing is lost: `nswhittle upgrade` replaces it)"
            for step in self.damaged_snapshots
        ]
        return f"{quoted(self.cohort)}: {'; '.join(parts)}"


@retried
def verify_cohort(stores: Stores, name: str) -> Verification:
    """Stops at the first step that differs."""
    cohort = load_cohort(stores, name)
    result = Verification(name, damaged_snapshots=damaged_snapshots(stores.database, cohort))
    directory, past, records = (
        load_directory(stores, cohort),
        _Past(stores, cohort),
        stores.audit.stored_records(cohort),
    )
    for step in range(1, cohort.step + 1):
        try:
            record = next(records, None)
            if record and record.header.step == step:
                past.come_to(record.header)
                observe_stored(past.learner, record)
        except DAMAGE:
            record = None
        if record is None or record.header.step != step:
            result.first_difference, result.difference = step, "its record is missing or damaged"
            break
        header, learner = record.header, past.learner
        if header.source != "live":
            result.unchecked["imported" if header.source == "imported" else "held an arm since erased"] += 1
        elif header.policy_version != past.cohort.settings.policy_version():
            result.unchecked[f"made by another version of the policy ({header.policy_version})"] += 1
        elif difference := _difference(record, learner.decide(record.batch(), past.cohort.rules(header)), directory):
            result.first_difference, result.difference = step, difference
            break
        else:
            result.verified += 1
        record_stored(learner, record)
    if cohort.step and not result.difference:
        try:
            past.learn(cohort)  # the amendments since the last step
        except DAMAGE:
            result.first_difference, result.difference = cohort.step + 1, "an amendment made before it is damaged"
    return result


class _Past:
    """The learner as the service had it, which goes back and learns again wherever the service did."""

    def __init__(self, stores: Stores, present: Cohort) -> None:
        self._audit, self._present = stores.audit, present
        self.cohort, self.learner = replace(present, amendments=-1), present.learner()
        self._copies: dict[int, Arrays] = {}

    def come_to(self, header: StepHeader) -> None:
        """Stand just before this step."""
        self._copy()
        if header.amendments != self.cohort.amendments:
            self.learn(self._audit.as_known(self._present, header))

    def learn(self, then: Cohort) -> None:
        if then.amendments == self.cohort.amendments:
            return
        first = self._audit.first_amended_step(then, after=self.cohort.amendments) or 1
        self._copies = {step: arrays for step, arrays in self._copies.items() if step < first}
        latest, step = self.learner.dump(), self.learner.roster.step
        self.cohort, self.learner = then, then.learner()
        if 0 < step < first:
            self.learner.restore(latest)
        elif self._copies:
            self.learner.restore(deepcopy(self._copies[max(self._copies)]))
        for record in self._audit.records(then, self.learner.roster.step + 1):
            self._copy()
            relive(self.learner, record)

    def _copy(self) -> None:
        step = self.learner.roster.step
        if self._present.amendments and step and step % RECENT_STEPS == 0:
            oldest = oldest_needed(self._copies, step)
            self._copies = {earlier: arrays for earlier, arrays in self._copies.items() if earlier >= oldest}
            self._copies[step] = deepcopy(self.learner.dump())


def _difference(stored: StepRecord, decision: Decision, directory: Directory) -> str | None:
    (arms, indices, reasons, *_), tolerance = stored.activations, _TOLERANCE * stored.header.summary.reward_span
    if not np.array_equal(arms, decision.activate):
        was, now = (listed(directory.named(each)) or "no arm" for each in (arms, decision.activate))
        return f"it activates {was}; recomputed, it activates {now}"
    if abs(stored.header.price - decision.price) > tolerance:
        return f"its price is {stored.header.price}; recomputed, it is {decision.price}"
    index = stored.columns["index"]
    if len(wrong := np.flatnonzero(~np.isclose(index, decision.current, rtol=0, atol=tolerance, equal_nan=True))):
        arm = quoted(directory.name_at(wrong[0]))
        return f"arm {arm} has index {index[wrong[0]]}; recomputed, it has {decision.current[wrong[0]]}"
    by_arm = stored.columns["reason"]
    agree = np.array_equal(by_arm[arms], reasons) and np.count_nonzero(by_arm != NOT_CHOSEN) == len(arms)
    if not (agree and np.array_equal(reasons, decision.reasons) and np.array_equal(indices, index[arms])):
        return "the reasons or indices of its chosen arms are not the recomputed ones"
    return None
