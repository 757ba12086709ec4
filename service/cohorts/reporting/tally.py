"""Adding up a span's steps: arms, actions, exact money and states, for each part."""

from collections import Counter, defaultdict
from decimal import Decimal
from functools import cached_property

import numpy as np

from nswhittle.core.actions import REST
from nswhittle.core.arrays import ABSENT, UNSEEN, Floats, Ints
from nswhittle.core.batch import AS_DECIDED
from nswhittle.service.cohorts.reporting.parts import Parts
from nswhittle.service.schemas.cohort_settings import CohortSettings
from nswhittle.service.schemas.report import Census, Outlay, Work
from nswhittle.service.store.columns import actions_of, found_states, reached_by_correction, widened
from nswhittle.service.store.records import StepRecord
from nswhittle.service.store.register.facts import Profiles, laid_over

_KINDS = "listed", "done", "missed", "unlisted", "pending"
_PRESENT = 1 << REST  # among an arm's marks, which have a bit for each action that it got


def exact(amount: float) -> Decimal:
    """An amount means the decimal that it prints as."""
    return Decimal(repr(amount))


class SpanTally:
    """Give it the facts of every step from the first, and then add those of the span. A `part` of None is the whole."""

    def __init__(self, settings: CohortSettings, parts: Parts) -> None:
        self._settings, self._parts = settings, parts
        self._counts = {kind: np.zeros((len(parts.values), settings.action_count), np.int64) for kind in _KINDS}
        self._money = {kind: np.full(self._counts[kind].shape, Decimal(0)) for kind in Outlay.model_fields}
        self._marks = np.zeros(len(parts.of), np.int16)
        self._former: list[tuple[Ints, Ints, Ints]] = []  # arms, the parts that they left, and their marks there
        self._own_costs: Floats | None = None
        self._states: dict[str, Ints] = {}
        self.first_parts = parts.of  # as they were at the span's first step
        self.unpriced: Counter[str] = Counter()  # actions, by kind, that had no cost at their step
        self.unplaced = 0  # actions reported for arms that their step did not have
        self.dropped, self.dropped_money = 0, Decimal(0)  # from the lists, by erasures and merges

    def take_facts(self, profiles: Profiles) -> None:
        arms, left = self._parts.moves(profiles)
        self._former.append((arms, left, self._marks[arms]))
        self._marks[arms] = 0
        if "costs" in profiles:
            if self._own_costs is None:
                self._own_costs = np.full((len(self._marks), self._settings.action_count), np.nan)
            arms, costs = profiles["costs"]
            self._own_costs[arms] = laid_over(self._own_costs[arms], costs)

    def add(self, record: StepRecord, following: StepRecord | None, is_last: bool) -> None:
        self.take_facts(record.profiles)
        later, on_list = following.columns if following else None, record.activations
        columns = widened(record.columns, len(later["state"])) if later else record.columns  # it may speak of newcomers
        states, done = found_states(columns, later), actions_of(columns, later)
        states = np.where((states == ABSENT) & reached_by_correction(columns, done), UNSEEN, states)
        if not self._states:
            self._states["start"], self.first_parts = self._census(states), self._parts.of.copy()
        if is_last:
            self._states["end"] = self._census(states)

        listed = np.zeros(len(states), np.int8)
        listed[on_list.arms] = on_list.codes
        is_open = following is None and record.header.source != "imported"
        is_pending = is_open & (columns.get("action", np.full(len(states), AS_DECIDED)) == AS_DECIDED)
        self.unplaced += int(np.count_nonzero(done[states == ABSENT]))
        done = np.where(is_pending | (states == ABSENT), REST, done)
        self._marks[: len(states)] |= np.where(states == ABSENT, 0, 1 << done.astype(np.int16) | _PRESENT)
        differs = (done != listed) & ~is_pending
        by_kind = listed, done, listed * differs, done * differs, listed * is_pending
        for kind, actions in zip(_KINDS, by_kind, strict=True):
            arms = np.flatnonzero(actions)
            np.add.at(self._counts[kind], (self._parts.of[arms], actions[arms]), 1)
            if self._settings.actions and kind in self._money:
                self._spend(kind, arms, actions[arms], self._costs(record, arms, actions[arms], listed))
        self._note_dropped(record)

    def arms(self, part: int | None) -> int:
        return self._marked(part, _PRESENT)

    def work(self, part: int | None, action: int | None = None) -> Work:
        cells = slice(None) if part is None else part, slice(None) if action is None else action
        money = {kind: float(np.sum(amounts[cells])) for kind, amounts in self._money.items()}
        return Work(
            reached=self._marked(part, ~_PRESENT if action is None else 1 << action),
            money=Outlay(**money) if self._settings.actions else None,
            **{kind: int(counts[cells].sum()) for kind, counts in self._counts.items()},
        )

    def census(self, part: int | None, end: str) -> Census:
        unseen, *seen = (self._states[end].sum(0) if part is None else self._states[end][part]).tolist()
        states = dict(zip(self._settings.states, seen, strict=True))
        return Census(states=states, unseen=unseen, absent=self.arms(part) - unseen - sum(seen))

    def _census(self, states: Ints) -> Ints:
        """[part, 1 + state], with the unseen first."""
        arms, width = np.flatnonzero(states != ABSENT), len(self._settings.states) + 1
        cells = self._parts.of[arms].astype(np.int64) * width + states[arms] - UNSEEN
        return np.bincount(cells, minlength=len(self._parts.values) * width).reshape(-1, width)

    def _costs(self, record: StepRecord, arms: Ints, actions: Ints, listed: Ints) -> Floats:
        """What the list said; for another action, the arm's own cost then, or the action's. NaN if there was none."""
        terms, on_list = record.header.terms.actions, record.activations
        usual = [terms[name].cost if name in terms else np.nan for name in self._settings.action_names]
        costs = np.array(usual, np.float64)[actions]
        if self._own_costs is not None:
            costs = laid_over(costs, self._own_costs[arms, actions])
        if on_list.costs is None:
            return costs
        said = np.full(len(listed), np.nan)
        said[on_list.arms] = on_list.costs
        return np.where(actions == listed[arms], said[arms], costs)

    def _spend(self, kind: str, arms: Ints, actions: Ints, costs: Floats) -> None:
        has_cost = ~np.isnan(costs)
        self.unpriced[kind] += int(np.count_nonzero(~has_cost))
        alike = zip(*(each[has_cost].tolist() for each in (self._parts.of[arms], actions, costs)), strict=True)
        for (part, action, cost), count in Counter(alike).items():
            self._money[kind][part, action] += exact(cost) * count

    def _note_dropped(self, record: StepRecord) -> None:
        summary, on_list = record.header.summary, record.activations
        if count := summary.activation_count - len(on_list.arms):
            self.dropped += count
            if summary.spent is not None and on_list.costs is not None:
                self.dropped_money += exact(summary.spent) - sum(map(exact, on_list.costs.tolist()))

    def _marked(self, part: int | None, bits: int) -> int:
        return sum(count for marks, count in self._arms_by_marks[part].items() if marks & bits)

    @cached_property
    def _arms_by_marks(self) -> dict[int | None, Counter[int]]:
        """Once all steps are added. An arm counts once in the whole, and once in each part that it was in."""
        present = np.arange(len(self._marks)), self._parts.of, self._marks
        arms, parts, marks = (
            np.concatenate(each).astype(np.int64) for each in zip(*self._former, present, strict=True)
        )
        found: dict[int | None, Counter[int]] = defaultdict(Counter)
        for is_whole, keys in ((True, arms), (False, parts * len(self._marks) + arms)):
            distinct, places = np.unique(keys, return_inverse=True)
            joint = np.zeros(len(distinct), np.int64)
            np.bitwise_or.at(joint, places, marks)
            kinds, counts = np.unique(distinct // max(len(self._marks), 1) << 16 | joint, return_counts=True)
            for kind, count in zip(kinds.tolist(), counts.tolist(), strict=True):
                found[None if is_whole else kind >> 16][kind & 0xFFFF] = count
        return found
