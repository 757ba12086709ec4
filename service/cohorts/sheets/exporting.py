"""The audit as a table: the whole history as a trace."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nswhittle.core.actions import NO_WORKER, label_profile
from nswhittle.core.arrays import ABSENT, Arrays, Bools, Ints
from nswhittle.core.decision import Reason
from nswhittle.core.evidence.control_share import control_arms
from nswhittle.service.cohorts.learners.loading import load_cohort, load_directory, retried
from nswhittle.service.store.columns import (
    NOT_CHOSEN,
    actions_of,
    blank_column,
    decided_actions,
    probabilities_of,
    reached_by_correction,
)
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, StepHeader, StepRecord
from nswhittle.service.store.register.facts import USUAL_COST, Profiles, laid_over, unset_facts
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.writing import decoded

_FRAME_ROWS = 100_000
_REASONS = [*(reason.name.lower() for reason in Reason), "logged"]


class _StepRows(NamedTuple):
    header: StepHeader
    arms: Ints  # those present, and those that a correction says were activated
    columns: Arrays  # over them


@retried
def audit_frames(stores: Stores, name: str, first: int = 1, positions: Ints | None = None) -> Iterator[pl.DataFrame]:
    """Frames of whole steps, with the corrected facts. `action` is what really happened; `decided` what was chosen.

    They may be only the steps from `first` on, or only some arms.
    """
    cohort = load_cohort(stores, name)
    return _Export(stores, cohort, load_directory(stores, cohort), positions).frames(first)


class _Export:
    """A column that few cohorts use is there only if some step has it."""

    def __init__(self, stores: Stores, cohort: Cohort, directory: Directory, positions: Ints | None) -> None:
        self._stores, self._cohort = stores, cohort
        self._wanted = None if positions is None else np.isin(np.arange(len(directory.names)), positions)
        self._names, self._values = (
            pl.Series(each, dtype=pl.String) for each in (directory.names, directory.label_values)
        )
        headers = stores.audit.headers(cohort, 1, cohort.step)
        self._has_dates = any(header.summary.date for header in headers)
        self._has_found = any(header.summary.has_previous_states for header in headers)
        self._has_opt_outs = any(header.summary.has_opt_outs for header in headers)
        self._workers = list(dict.fromkeys(name for header in headers for name in header.terms.workers))
        given = {name for profiles in stores.audit.profiles(cohort) for name in profiles if len(profiles[name].arms)}
        unset = unset_facts(cohort.settings)
        unset["rewards"] = unset["rewards"] * np.nan
        self._facts = {
            name: np.repeat(value[None], len(directory.names), axis=0)
            for name, value in unset.items()
            if name in given or name not in ("rewards", "costs", "weight", "barred")
        }
        self._is_reset = np.zeros((len(directory.names), cohort.settings.action_count), np.bool_)  # to the usual cost
        self._in_control = _control_shares(stores, cohort, len(directory.names))

    def frames(self, first: int) -> Iterator[pl.DataFrame]:
        for _, profiles in self._stores.audit.amended_profiles(replace(self._cohort, step=first - 1)):
            self._take(profiles)
        steps, rows = [], 0
        for record, following in pairwise(chain(self._stores.audit.records(self._cohort, first), [None])):
            assert record is not None
            steps.append(self._step(record, following))
            if following is None or (rows := rows + len(steps[-1].arms)) >= _FRAME_ROWS:
                yield self._frame(steps)
                steps, rows = [], 0

    def _take(self, profiles: Profiles) -> None:
        for name in self._facts.keys() & profiles.keys():
            changed, values = profiles[name]
            self._facts[name][changed] = laid_over(self._facts[name][changed], values)
            if name == "costs":
                self._is_reset[changed] = np.where(np.isnan(values), self._is_reset[changed], values == USUAL_COST)

    def _step(self, record: StepRecord, following: StepRecord | None) -> _StepRows:
        self._take(record.profiles)
        columns, listed, count = record.columns, record.activations, len(record.columns["state"])
        columns = columns | self._facts | {"control": self._in_control(record.header)}
        columns["action"] = actions_of(record.columns, following.columns if following else None)
        if self._is_reset.any():  # a blank would be read back as the arm's last cost
            terms = record.header.terms.actions
            usual = [terms[name].cost if name in terms else np.nan for name in self._cohort.settings.action_names]
            columns["costs"] = np.where(self._is_reset, usual, columns["costs"])
        if (chances := probabilities_of(columns, self._cohort.settings.action_count)) is not None:
            columns["chances"] = chances
        if listed.costs is not None:
            columns["decided_cost"] = np.full(count, np.nan)
            columns["decided_cost"][listed.arms] = listed.costs
        if listed.workers is not None:
            places = np.array([*map(self._workers.index, record.header.terms.workers), NO_WORKER])
            columns["worker"] = np.full(count, NO_WORKER)
            columns["worker"][listed.arms] = places[listed.workers]
        is_reached = reached_by_correction(columns, columns["action"])
        arms = np.flatnonzero((columns["state"] != ABSENT) | is_reached)
        arms = arms if self._wanted is None else arms[self._wanted[arms]]
        return _StepRows(record.header, arms, {name: values[arms] for name, values in columns.items()})

    def _frame(self, steps: list[_StepRows]) -> pl.DataFrame:
        settings, sizes = self._cohort.settings, [len(step.arms) for step in steps]
        places = np.repeat(np.arange(len(steps)), sizes)

        def column(name: str, blank: Any = None) -> Any:
            def of(step: _StepRows) -> Any:
                if name in step.columns:
                    return step.columns[name]
                count = len(step.arms)
                return blank_column(name, count) if blank is None else np.full((count, *np.shape(blank)), blank)

            return np.concatenate(list(map(of, steps)))

        def named(codes: Ints) -> Any:
            return decoded(codes, settings.action_names) if settings.actions else codes.astype(np.int8)

        reasons, chances = column("reason"), column("chances", np.full(settings.action_count, np.nan))
        is_logged = np.array([step.header.source == "imported" for step in steps])[places] & (reasons != NOT_CHOSEN)
        by_action = list(enumerate(settings.actions, 1))
        table = {
            "step": np.array([step.header.step for step in steps], np.int32)[places],
            "arm": self._names.gather(np.concatenate([step.arms for step in steps])),
            "state": decoded(column("state"), settings.states),
            "action": named(column("action")),
            "decided": named(decided_actions({"reason": reasons, "decided": column("decided")})),
            "reason": decoded(np.where(is_logged, len(Reason), reasons), _REASONS),
            "index": column("index"),
            **{f"probability:{name}": chances[:, code] for code, name in by_action},
            **({} if by_action else {"probability": chances[:, 1]}),
            "eligible": column("eligible").astype(np.int8),
            "group": decoded(column("group"), list(self._cohort.groups)),
            "control": column("control").astype(np.int8),
        }
        extras: dict[str, Any] = {}
        if self._has_dates:
            extras["date"] = decoded(places, [step.header.summary.date for step in steps])
        if self._has_found:
            extras["previous_state"] = decoded(column("previous_state"), settings.states)
        if by_action:
            extras["decided_cost"] = column("decided_cost", np.nan)
        if self._workers:
            extras["worker"] = decoded(column("worker", NO_WORKER), self._workers)
        if self._has_opt_outs:
            extras["opted_out"] = column("opted_out").astype(np.int8)
        extras |= self._own_terms({name: column(name) for name in self._facts})
        own = [("feature", name, values) for name, values in zip(settings.features, column("features").T, strict=True)]
        own += [("label", name, decoded(column(label_profile(name)), self._values)) for name in settings.labels]
        for kind, name, values in own:
            table[f"{kind}:{name}" if name in table or name in extras else name] = values
        return self._with_empty_steps(pl.DataFrame(table | extras, nan_to_null=True), steps)

    def _own_terms(self, facts: Arrays) -> dict[str, Any]:
        """The columns of arms' own rewards, costs, weights and bars."""
        states, actions, columns = self._cohort.settings.states, self._cohort.settings.action_names, {}
        if "rewards" in facts:
            for state, code in np.ndindex(len(states), len(actions)):
                columns[f"reward:{states[state]}:{actions[code]}"] = facts["rewards"][:, state, code]
        if "costs" in facts:
            columns |= {f"cost:{actions[code]}": facts["costs"][:, code] for code in range(1, len(actions))}
        if "weight" in facts:
            columns["weight"] = facts["weight"]
        if "barred" in facts:
            kinds, codes = np.unique(facts["barred"] @ (1 << np.arange(len(actions))), return_inverse=True)
            texts = [";".join(name for code, name in enumerate(actions) if kind >> code & 1) for kind in kinds]
            return columns | {"barred": decoded(codes, [text or "none" for text in texts])}
        return columns

    def _with_empty_steps(self, frame: pl.DataFrame, steps: list[_StepRows]) -> pl.DataFrame:
        """Each is one row with no arm, so that the step is still there when the export is read back."""
        known = [
            {"step": step.header.step, "date": step.header.summary.date if self._has_dates else None}
            for step in steps
            if not len(step.arms)
        ]
        if not known:
            return frame
        empty = pl.DataFrame([{name: row.get(name) for name in frame.columns} for row in known], frame.schema)
        return pl.concat([frame, empty]).sort("step", maintain_order=True)


def _control_shares(stores: Stores, cohort: Cohort, count: int) -> Callable[[StepHeader], Bools]:
    """Who was in the control share at a step. A cohort may have had several, one after another."""
    problem, periods = cohort.settings.problem(), {cohort.amendments: cohort.control_period}
    drawn = lru_cache(maxsize=1)(lambda share, start: control_arms(problem, share, count, start))
    nobody = np.zeros(count, np.bool_)

    def at(header: StepHeader) -> Bools:
        if header.amendments not in periods:
            periods[header.amendments] = cohort.control_period and stores.audit.as_known(cohort, header).control_period
        period = periods[header.amendments]
        runs = period is not None and period.made().runs_at(header.step)
        return drawn(period.share, period.start) if period and runs else nobody

    return at
