"""A cohort's arms as its latest step left them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nswhittle.core.actions import NO_WORKER
from nswhittle.core.arrays import ABSENT, Arrays, Bools, Ints
from nswhittle.core.learner import Learner
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.cohorts.register.looking_up import Entry, entries_of, present_facts
from nswhittle.service.cohorts.stepping.recording import reason_name, state_name
from nswhittle.service.schemas.views import ArmRow, Forecast, Forecasts
from nswhittle.service.store.columns import COLUMNS, NOT_CHOSEN, blank_column, decided_actions, widened
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepRecord
from nswhittle.service.store.register.facts import as_posted
from nswhittle.service.store.stores import Stores


@dataclass(frozen=True)
class Standing:
    """An arm that was registered since, or whose only step was voided, counts as absent from that step."""

    stores: Stores
    cohort: Cohort
    directory: Directory
    learner: Learner

    @cached_property
    def latest(self) -> StepRecord | None:
        return self.stores.audit.latest(self.cohort) if self.cohort.step else None

    @cached_property
    def columns(self) -> Arrays:
        columns = self.latest.columns if self.latest else {name: blank_column(name, 0) for name in COLUMNS}
        return widened(columns, len(self.directory.names))

    @cached_property
    def facts(self) -> Arrays:
        return present_facts(self.stores, self.cohort, self.directory, self.learner.roster)

    @cached_property
    def is_active(self) -> Bools:
        is_active = np.zeros(len(self.directory.names), np.bool_)
        is_active[self.directory.active()] = True
        return is_active

    @cached_property
    def order(self) -> Ints:
        """Positions by index. A tie goes as the decision broke it, and absent arms come last."""
        order = np.flatnonzero(self.columns["reason"] == NOT_CHOSEN)
        order = np.concatenate([self.latest.activations.arms, order]) if self.latest else order
        return order[np.argsort(-self.columns["index"][order], kind="stable")]

    @cached_property
    def ranks(self) -> Ints:
        """Among the arms that are still active; 0 for the others, and for those that were absent."""
        ranked = self.order[(self.is_active & ~np.isnan(self.columns["index"]))[self.order]]
        ranks = np.zeros(len(self.directory.names), np.int64)
        ranks[ranked] = np.arange(1, len(ranked) + 1)
        return ranks

    def rows(self, positions: Ints) -> list[ArmRow]:
        cohort, roster, columns, in_control = self.cohort, self.learner.roster, self.columns, self.learner.in_control
        settings, listed_for, workers = cohort.settings, decided_actions(columns), self._workers(positions)

        def row(arm: int, name: str, entry: Entry) -> ArmRow:
            state, group = roster.last_states[arm] if arm < len(roster) else ABSENT, self.facts["group"][arm]
            return ArmRow(
                arm=name,
                state=state_name(cohort, int(state)),
                seen_at=int(roster.seen_at[arm]) if state >= 0 else None,
                index=as_posted(columns["index"][arm]),
                rank=int(self.ranks[arm]) or None,
                reason=self.latest and reason_name(int(columns["reason"][arm]), self.latest.header),
                group=None if group == NO_GROUP else cohort.groups[group],
                control=arm < len(roster) and bool(in_control[arm]),
                retired=arm in self.directory.retired,
                action=settings.action_names[listed_for[arm]] if settings.actions else None,
                worker=workers.get(arm),
                details=entry.details or None,
                labels=entry.labels or None,
                opted_out=entry.opted_out if self._keeps_register else None,
            )

        entries = entries_of(self.stores, cohort, self.directory, roster, positions)
        return list(map(row, positions.tolist(), self.directory.named(positions), entries))

    def forecasts(self, positions: Ints) -> dict[int, Forecasts]:
        """By position. There are none from a policy that keeps no model, nor for an arm that is in no step."""
        settings, roster = self.cohort.settings, self.learner.roster
        arms = positions[positions < len(roster)]
        if not len(arms) or (chances := self.learner.policy.forecast(roster, arms)) is None:
            return {}

        def named(rows: list[list[float]]) -> Forecasts:
            by_state = (dict(zip(settings.states, row, strict=True)) for row in rows)
            by_action = dict(zip(settings.action_names, by_state, strict=True))
            return by_action if settings.actions else Forecast(**by_action)

        return dict(zip(arms.tolist(), map(named, chances.tolist()), strict=True))

    @cached_property
    def _keeps_register(self) -> bool:
        cohort, settings = self.cohort, self.cohort.settings
        if settings.details or settings.labels or self.directory.opted_out or "opted_out" in self.columns:
            return True
        return cohort.has_registered and bool(self.stores.audit.event_details(cohort, ["registered", "opted_in"]))

    def _workers(self, positions: Ints) -> dict[int, str]:
        if not self.latest or (places := self.latest.activations.workers) is None:
            return {}
        arms, names = self.latest.activations.arms, list(self.latest.header.terms.workers)
        wanted = np.isin(arms, positions) & (places != NO_WORKER)
        return {arm: names[place] for arm, place in zip(arms[wanted].tolist(), places[wanted].tolist(), strict=True)}
