"""Recomputing every stored decision from SQL alone, each from what was known when it was made."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field, replace

from safetensors import SafetensorError
from zstandard import ZstdError

from nswhittle.core.arrays import Arrays
from nswhittle.service.cohorts.learners import differences
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.cohorts.learners.rebuilding import observe_stored, record_stored, relive, under_settings
from nswhittle.service.quoting import quoted
from nswhittle.service.store.copies.snapshots import RECENT_STEPS, damaged_snapshots, oldest_needed
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepHeader, StepRecord
from nswhittle.service.store.stores import Stores

DAMAGE = (ZstdError, SafetensorError, MemoryError, ValueError, LookupError, TypeError)  # what a broken record raises


@dataclass
class Verification:
    cohort: str
    verified: int = 0
    unchecked: Counter[str] = field(default_factory=Counter)  # steps, by why they cannot be recomputed
    first_difference: int | None = None
    difference: str | None = None
    damaged_snapshots: list[int] = field(default_factory=list)  # by step
    rounded: int = 0  # of the steps verified, those whose indices came out the same but for rounding
    checked: int = 0  # of the others, those made by another version, whose lists fit their stored indices and rules

    @property
    def sound(self) -> bool:
        return not (self.difference or self.damaged_snapshots)

    def __str__(self) -> str:
        parts = [
            f"{self.verified} steps verified" + (f", {self.rounded} of them but for rounding" * bool(self.rounded))
        ]
        parts += [f"{count} {why}" for why, count in self.unchecked.items()]
        if self.checked:
            parts.append(f"the {self.checked} lists of other versions fit their stored indices and rules")
        if self.difference:
            parts.append(f"step {self.first_difference} DIFFERS: {self.difference}")
        parts += [
            f"the snapshot of step {step} is DAMAGED (nothing is lost: `nswhittle upgrade` replaces it)"
            for step in self.damaged_snapshots
        ]
        return f"{quoted(self.cohort)}: {'; '.join(parts)}"


@retried
def verify_cohort(stores: Stores, name: str) -> Verification:
    """Stops at the first step that differs by more than rounding."""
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
        if record.header.source != "live":
            result.unchecked["imported" if record.header.source == "imported" else "held an arm since erased"] += 1
        elif difference := _check(record, past, directory, result):
            result.first_difference, result.difference = step, difference
            break
        record_stored(past.learner, record)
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
        """Make the learner what it was just before this step was taken."""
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


def _check(record: StepRecord, past: _Past, directory: Directory, result: Verification) -> str | None:
    """Gives the difference, or counts the step in the result. The learner has just observed it."""
    header, settings = record.header, past.cohort.settings
    then = replace(past.cohort, settings=settings.model_copy(update={"actions": header.terms.actions}))
    learner, rules = under_settings(past.learner, then), then.rules(header)
    batch = header.terms.binding(record.batch(), directory)
    if header.policy_version != settings.policy_version():
        difference = differences.within_record(record)
        if not (difference := difference or differences.against_rules(record, learner, batch, rules, directory)):
            result.unchecked[f"made by another version of the policy ({header.policy_version})"] += 1
            result.checked += 1
        return difference
    decision = learner.decide(batch, rules)
    if rounded := not differences.is_exact(record, decision):
        if difference := differences.in_values(record, decision, learner, directory):
            return difference
        decision = differences.from_stored_values(record, decision, learner, batch, rules)
    difference = differences.in_list(record, decision, learner, directory, rounded) or differences.within_record(record)
    if not difference:
        result.verified, result.rounded = result.verified + 1, result.rounded + rounded
    return difference
