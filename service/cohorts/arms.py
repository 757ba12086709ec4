"""Inspecting arms: a page of them, or all that is known of one."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nswhittle.core.arrays import ABSENT, Ints
from nswhittle.core.learner import Learner
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.cohorts.explanation import explain
from nswhittle.service.cohorts.loading import load_directory, reading, retried
from nswhittle.service.cohorts.recording import reason_name, warnings_of
from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import ArmRow, ArmView, HistoryEntry, Page, page_of
from nswhittle.service.store.records import NOT_CHOSEN, Cohort, Directory, StepRecord
from nswhittle.service.store.stores import Stores

Sort = Literal["index", "arm"]


@dataclass(frozen=True)
class _Standing:
    """A cohort's arms as its latest step left them."""

    cohort: Cohort
    directory: Directory
    learner: Learner
    latest: StepRecord
    order: Ints  # positions by index; a tie goes as the decision broke it, and absent arms come last
    ranks: Ints

    @classmethod
    def of(cls, stores: Stores, cohort: Cohort, learner: Learner) -> "_Standing":
        latest = stores.audit.latest(cohort)
        order = np.concatenate([latest.activations.arms, np.flatnonzero(latest.columns["reason"] == NOT_CHOSEN)])
        order = order[np.argsort(-latest.columns["index"][order], kind="stable")]
        ranks = np.empty_like(order)
        ranks[order] = np.arange(1, len(order) + 1)
        return cls(cohort, load_directory(stores, cohort), learner, latest, order, ranks)

    def rows(self, positions: Ints) -> list[ArmRow]:
        roster, columns, in_control = self.learner.roster, self.latest.columns, self.learner.in_control
        return [
            ArmRow(
                arm=name,
                state=_state_name(self.cohort, int(roster.last_states[arm])),
                seen_at=int(roster.seen_at[arm]) if roster.last_states[arm] >= 0 else None,
                index=_number(columns["index"][arm]),
                rank=None if math.isnan(columns["index"][arm]) else int(self.ranks[arm]),
                reason=reason_name(int(columns["reason"][arm]), self.latest.header),
                group=None if roster.groups[arm] == NO_GROUP else self.cohort.groups[roster.groups[arm]],
                control=bool(in_control[arm]),
                retired=arm in self.directory.retired,
            )
            for arm, name in zip(positions.tolist(), self.directory.named(positions), strict=True)
        ]


@retried
def list_arms(
    stores: Stores, name: str, offset: int, limit: int, sort: Sort = "index", search: str = "", retired: bool = False
) -> Page[ArmRow]:
    """`search` keeps the names that hold it, in any case. `retired` lists the retired arms in place of the rest."""
    with reading(stores, name) as (cohort, learner):
        if not cohort.step:
            return page_of([], 0, offset)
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
        position = position_of(cohort, load_directory(stores, cohort), arm)
        standing, roster = _Standing.of(stores, cohort, learner), learner.roster
        row, header = standing.rows(np.array([position]))[0], standing.latest.header
        eligible = bool(standing.latest.columns["eligible"][position])
        return ArmView(
            **vars(row),
            **_model_fields(learner, position),
            explanation=explain(row, header, eligible, steps_rested=cohort.step - int(roster.activated_at[position])),
            price=header.price,
            rewards=roster.given_rewards[position].tolist(),
            features=dict(zip(cohort.settings.features, map(_number, roster.features[position]), strict=True)),
            warnings=warnings_of(header.summary),
            history=_history(stores, cohort, position, history),
        )


def position_of(cohort: Cohort, directory: Directory, arm: str) -> int:
    if arm not in directory.positions:
        raise unknown_arm(cohort, arm)
    return directory.positions[arm]


def unknown_arm(cohort: Cohort, arm: str) -> NotFound:
    return NotFound(f"cohort {quoted(cohort.name)} has no arm {quoted(arm)}")


def _model_fields(learner: Learner, position: int) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if estimate := learner.estimate(position):
        fields = {name: np.asarray(value).tolist() for name, value in vars(estimate).items()}
        fields["optimistic_transitions"] = fields.pop("optimistic")
    if drift := learner.policy.drift(learner.roster):
        fields["effective_window"] = float(drift.windows[position])
        fields["changed_at"] = int(drift.changed_at[position]) or None
    return fields


def _history(stores: Stores, cohort: Cohort, position: int, length: int) -> list[HistoryEntry]:
    first = max(1, cohort.step - length + 1)
    stored = stores.audit.arm_columns(cohort, position, first, cohort.step)
    return [
        HistoryEntry(
            step=header.step,
            state=_state_name(cohort, values["state"]),
            eligible=values["eligible"],
            index=_number(values["index"]),
            price=header.price,
            reason=reason_name(values["reason"], header),
            activated=stored.get(header.step + 1, {}).get("was_activated", values["reason"] != NOT_CHOSEN),
        )
        for header in stores.audit.headers(cohort, first, cohort.step)
        if (values := stored.get(header.step)) and values["state"] != ABSENT
    ]


def _state_name(cohort: Cohort, code: int) -> str | None:
    return cohort.settings.states[code] if code >= 0 else None


def _number(value: float) -> float | None:
    """The shortest decimal that gives the stored value, so that a 32-bit feature reads back as it was posted."""
    return None if math.isnan(value) else float(str(value))
