"""Inspecting arms: a page of them, or all that is known of one."""

from typing import Any, Literal

import numpy as np

from nswhittle.core.arrays import ABSENT, Ints
from nswhittle.service.cohorts.explaining.choices import WITHOUT_MODEL
from nswhittle.service.cohorts.explaining.explanation import explain
from nswhittle.service.cohorts.explaining.standing import Standing
from nswhittle.service.cohorts.learners.loading import load_directory, reading, retried
from nswhittle.service.cohorts.register.looking_up import matching
from nswhittle.service.cohorts.stepping.recording import reason_name, state_name
from nswhittle.service.cohorts.stepping.step_warnings import warnings_of
from nswhittle.service.errors import NotFound
from nswhittle.service.quoting import quoted
from nswhittle.service.schemas.views import ArmRow, ArmView, HistoryEntry, Page, page_of
from nswhittle.service.store.columns import actions_of, decided_actions, gains_of
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort
from nswhittle.service.store.register.facts import as_posted
from nswhittle.service.store.stores import Stores

Sort = Literal["index", "arm"]


@retried
def list_arms(
    stores: Stores,
    name: str,
    offset: int,
    limit: int,
    sort: Sort = "index",
    search: str = "",
    retired: bool = False,
    forecasts: bool = False,
) -> Page[ArmRow]:
    """`search` looks in names and details. `retired` lists the retired arms in place of the rest."""
    with reading(stores, name) as (cohort, learner):
        directory = load_directory(stores, cohort)
        standing, names = Standing(stores, cohort, directory, learner), directory.names
        wanted = np.isin(np.arange(len(names)), directory.retired_positions) if retired else standing.is_active
        if search:
            wanted = wanted & matching(stores, cohort, directory, search)
        order: Ints
        if sort == "arm":
            order = np.array(sorted(np.flatnonzero(wanted).tolist(), key=lambda arm: names[arm] or ""), np.int64)
        else:
            order = standing.order[wanted[standing.order]]
        rows = standing.rows(shown := order[offset : offset + limit])
        if forecasts:
            found = standing.forecasts(shown)
            for row, position in zip(rows, shown.tolist(), strict=True):
                row.forecast = found.get(position)
        return page_of(rows, len(order), offset)


@retried
def describe_arm(stores: Stores, name: str, arm: str, history: int = 100) -> ArmView:
    with reading(stores, name) as (cohort, learner):
        directory = load_directory(stores, cohort)
        position, standing = position_of(cohort, directory, arm), Standing(stores, cohort, directory, learner)
        row = standing.rows(np.array([position]))[0]
        fields = vars(row) | _lasting_facts(standing, position)
        if standing.latest is None or position >= len(learner.roster):
            explanation = (
                "It is in no step yet: it was registered since the last, or the one that it joined was voided."
            )
            return ArmView(**fields, explanation=explanation, price=0, warnings=[], history=[])
        row.forecast = standing.forecasts(np.array([position])).get(position)
        return ArmView(
            **fields | _model_fields(standing, position) | {"forecast": row.forecast},
            explanation=explain(standing, standing.latest, position, row),
            price=standing.latest.header.price,
            warnings=warnings_of(standing.latest.header.summary, directory),
            history=_history(stores, cohort, directory.with_merged(position), history),
        )


def position_of(cohort: Cohort, directory: Directory, arm: str) -> int:
    if arm not in directory.positions:
        raise unknown_arm(cohort, arm)
    return directory.positions[arm]


def present_name(stores: Stores, cohort: Cohort, directory: Directory, former: str) -> str | None:
    """The name that the arm has now which last gave up this one."""
    position = stores.audit.former_names(cohort).get(former)
    return None if position is None else directory.name_at(position)


def unknown_arm(cohort: Cohort, arm: str) -> NotFound:
    return NotFound(f"cohort {quoted(cohort.name)} has no arm {quoted(arm)}")


def _lasting_facts(standing: Standing, position: int) -> dict[str, Any]:
    settings, own = standing.cohort.settings, {name: values[position] for name, values in standing.facts.items()}
    fields: dict[str, Any] = {
        "rewards": own["rewards"].tolist(),
        "features": dict(zip(settings.features, map(as_posted, own.get("features", ())), strict=True)),
        "weight": None if own["weight"] == 1 else float(own["weight"]),
    }
    if settings.actions:
        costs = np.where(np.isnan(own["costs"]), settings.problem().costs, own["costs"])
        fields["costs"] = dict(zip(settings.actions, costs[1:].tolist(), strict=True))
        fields["barred"] = [name for name, barred in zip(settings.actions, own["barred"][1:], strict=True) if barred]
    return fields


def _model_fields(standing: Standing, position: int) -> dict[str, Any]:
    learner, actions, policy = standing.learner, standing.cohort.settings.actions, standing.cohort.settings.policy
    fields: dict[str, Any] = {}
    if estimate := learner.estimate(position):
        fields = {name: np.asarray(value).tolist() for name, value in vars(estimate).items()}
        fields["optimistic_transitions"] = fields.pop("optimistic")
        fields["effects"] = dict(zip(actions, estimate.effects.T[1:].tolist(), strict=True)) if actions else None
    if actions:
        allowed = learner.roster.allowed[position, 1:]
        fields["allowed"] = [name for name, may in zip(actions, allowed, strict=True) if may]
    own = {name: column[position : position + 1] for name, column in standing.columns.items()}
    if policy.kind not in WITHOUT_MODEL and (gains := gains_of(own, len(actions) + 1)) is not None:
        fields["gains"] = {name: gain for name, gain in zip(actions, gains[0, 1:], strict=True) if not np.isnan(gain)}
    if drift := learner.policy.drift(learner.roster):
        fields["effective_window"] = float(drift.windows[position])
        fields["changed_at"] = int(drift.changed_at[position]) or None
    return fields


def _history(stores: Stores, cohort: Cohort, positions: list[int], length: int) -> list[HistoryEntry]:
    first, entries = max(1, cohort.step - length + 1), []
    stored = stores.audit.arm_columns(cohort, positions, first)
    names = cohort.settings.action_names if cohort.settings.actions else [None, None]
    for header in stores.audit.headers(cohort, first, cohort.step):
        if not (columns := stored.get(header.step)) or columns["state"][0] == ABSENT:
            continue
        done = actions_of(columns, stored.get(header.step + 1))[0]
        entries.append(
            HistoryEntry(
                step=header.step,
                date=header.summary.date,
                state=state_name(cohort, columns["state"][0]),
                previous_state=state_name(cohort, columns["previous_state"][0]),
                eligible=bool(columns["eligible"][0]),
                index=as_posted(columns["index"][0]),
                price=header.price,
                reason=reason_name(int(columns["reason"][0]), header),
                activated=bool(done),
                corrected=bool(columns["corrected"][0]),
                listed_action=names[decided_actions(columns)[0]],
                action=names[done],
            )
        )
    return entries
