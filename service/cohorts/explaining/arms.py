"""Inspecting arms: a page of them, or all that is known of one."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nswhittle.core.arrays import ABSENT, Arrays, Ints
from nswhittle.core.learner import Learner
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.cohorts.explaining.explanation import explain
from nswhittle.service.cohorts.learners.loading import load_directory, reading, retried
from nswhittle.service.cohorts.stepping.recording import reason_name, state_name, warnings_of
from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import ArmRow, ArmView, Forecast, HistoryEntry, Page, page_of
from nswhittle.service.store.records import (
    COLUMNS,
    NOT_CHOSEN,
    Cohort,
    Directory,
    StepHeader,
    actions_of,
    blank_column,
    widened,
)
from nswhittle.service.store.stores import Stores

Sort = Literal["index", "arm"]


@dataclass(frozen=True)
class _Standing:
    """A cohort's arms as its latest step left them. An arm whose only step was voided is in no step's columns."""

    cohort: Cohort
    directory: Directory
    learner: Learner
    header: StepHeader | None
    columns: Arrays
    order: Ints  # positions by index; a tie goes as the decision broke it, and absent arms come last
    ranks: Ints

    @classmethod
    def of(cls, stores: Stores, cohort: Cohort, learner: Learner) -> "_Standing":
        directory, latest = load_directory(stores, cohort), stores.audit.latest(cohort) if cohort.step else None
        columns = latest.columns if latest else {name: blank_column(name, 0) for name in COLUMNS}
        columns = widened(columns, len(directory.names))
        order = np.flatnonzero(columns["reason"] == NOT_CHOSEN)
        order = np.concatenate([latest.activations.arms, order]) if latest else order
        order = order[np.argsort(-columns["index"][order], kind="stable")]
        ranks = np.empty_like(order)
        ranks[order] = np.arange(1, len(order) + 1)
        return cls(cohort, directory, learner, latest.header if latest else None, columns, order, ranks)

    def rows(self, positions: Ints) -> list[ArmRow]:
        roster, columns, in_control = self.learner.roster, self.columns, self.learner.in_control

        def row(arm: int, name: str) -> ArmRow:
            known = arm < len(roster)
            state, group = (roster.last_states[arm], roster.groups[arm]) if known else (ABSENT, NO_GROUP)
            return ArmRow(
                arm=name,
                state=state_name(self.cohort, int(state)),
                seen_at=int(roster.seen_at[arm]) if state >= 0 else None,
                index=_number(columns["index"][arm]),
                rank=None if math.isnan(columns["index"][arm]) else int(self.ranks[arm]),
                reason=self.header and reason_name(int(columns["reason"][arm]), self.header),
                group=None if group == NO_GROUP else self.cohort.groups[group],
                control=known and bool(in_control[arm]),
                retired=arm in self.directory.retired,
            )

        return list(map(row, positions.tolist(), self.directory.named(positions)))


@retried
def list_arms(
    stores: Stores, name: str, offset: int, limit: int, sort: Sort = "index", search: str = "", retired: bool = False
) -> Page[ArmRow]:
    """`search` keeps the names that hold it, in any case. `retired` lists the retired arms in place of the rest."""
    with reading(stores, name) as (cohort, learner):
        standing = _Standing.of(stores, cohort, learner)
        names, text = standing.directory.names, search.casefold()
        wanted = np.full(len(names), not retired)
        wanted[list(standing.directory.retired)] = retired
        if text or len(standing.directory.positions) < len(names):
            wanted &= np.array([each is not None and text in each.casefold() for each in names], np.bool_)
        if sort == "arm":
            order = np.array(sorted(np.flatnonzero(wanted).tolist(), key=lambda arm: names[arm] or ""), np.int64)
        else:
            order = standing.order[wanted[standing.order]]
        return page_of(standing.rows(order[offset : offset + limit]), len(order), offset)


@retried
def describe_arm(stores: Stores, name: str, arm: str, history: int = 100) -> ArmView:
    with reading(stores, name) as (cohort, learner):
        directory = load_directory(stores, cohort)
        position = position_of(cohort, directory, arm)
        standing, roster, settings = _Standing.of(stores, cohort, learner), learner.roster, cohort.settings
        row, header = standing.rows(np.array([position]))[0], standing.header
        if header is None or position >= len(roster):
            blank = {"rewards": learner.problem.rewards.tolist(), "features": dict.fromkeys(settings.features)}
            explanation = "It is in no step: the one at which it joined was voided."
            return ArmView(**vars(row) | blank, explanation=explanation, price=0, warnings=[], history=[])
        eligible = bool(standing.columns["eligible"][position])
        model, rewards = _model_fields(cohort, learner, position), roster.given_rewards[position].tolist()
        steps_rested = cohort.step - int(roster.activated_at[position])
        return ArmView(
            **vars(row) | model,
            explanation=explain(row, header, eligible, steps_rested, settings, model.get("forecast"), rewards),
            price=header.price,
            rewards=rewards,
            features=dict(zip(settings.features, map(_number, roster.features[position]), strict=True)),
            warnings=warnings_of(header.summary),
            history=_history(stores, cohort, directory.with_merged(position), history),
        )


def position_of(cohort: Cohort, directory: Directory, arm: str) -> int:
    if arm not in directory.positions:
        raise unknown_arm(cohort, arm)
    return directory.positions[arm]


def present_name(stores: Stores, cohort: Cohort, directory: Directory, former: str) -> str | None:
    """Of the arm that last gave up this name."""
    position = stores.audit.former_names(cohort).get(former)
    return None if position is None else directory.name_at(position)


def unknown_arm(cohort: Cohort, arm: str) -> NotFound:
    return NotFound(f"cohort {quoted(cohort.name)} has no arm {quoted(arm)}")


def _model_fields(cohort: Cohort, learner: Learner, position: int) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if estimate := learner.estimate(position):
        fields = {name: np.asarray(value).tolist() for name, value in vars(estimate).items()}
        fields["optimistic_transitions"] = fields.pop("optimistic")
        fields.pop("effects", None)
    if (chances := learner.policy.forecast(learner.roster, np.array([position]))) is not None:
        rest, activate = (dict(zip(cohort.settings.states, row, strict=True)) for row in chances[0].tolist())
        fields["forecast"] = Forecast(rest=rest, activate=activate)
    if drift := learner.policy.drift(learner.roster):
        fields["effective_window"] = float(drift.windows[position])
        fields["changed_at"] = int(drift.changed_at[position]) or None
    return fields


def _history(stores: Stores, cohort: Cohort, positions: list[int], length: int) -> list[HistoryEntry]:
    first = max(1, cohort.step - length + 1)
    stored = stores.audit.arm_columns(cohort, positions, first)
    return [
        HistoryEntry(
            step=header.step,
            date=header.summary.date,
            state=state_name(cohort, columns["state"][0]),
            previous_state=state_name(cohort, columns["previous_state"][0]),
            eligible=bool(columns["eligible"][0]),
            index=_number(columns["index"][0]),
            price=header.price,
            reason=reason_name(int(columns["reason"][0]), header),
            activated=bool(actions_of(columns, stored.get(header.step + 1))[0]),
            corrected=bool(columns["corrected"][0]),
        )
        for header in stores.audit.headers(cohort, first, cohort.step)
        if (columns := stored.get(header.step)) and columns["state"][0] != ABSENT
    ]


def _number(value: float) -> float | None:
    """The shortest decimal that gives the stored value, so that a 32-bit feature reads back as it was posted."""
    return None if math.isnan(value) else float(str(value))
