"""What a replay or an outlook is made from: a trace, with the problem and the rules that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from nswhittle.core.actions import Worker, label_profile
from nswhittle.core.allocation.feasibility import check_feasible
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import Arrays, Floats, Ints
from nswhittle.core.batch import Batch
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.policies import made_policy
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.roster import NO_GROUP
from nswhittle.service.cohorts.sheets.exporting import audit_frames
from nswhittle.service.cohorts.sheets.naming_steps import calendar_of
from nswhittle.service.errors import Invalid, Raced
from nswhittle.service.files.writing import write_table
from nswhittle.service.quoting import listed
from nswhittle.service.schemas.actions import ActionName, ActionSettings
from nswhittle.service.schemas.cohort_settings import CohortSettings, RuleSettings, check_known
from nswhittle.service.schemas.fields import MAX_ACTIONS, MAX_FEATURES, Name, Reward, when_set
from nswhittle.service.schemas.reading import Reading
from nswhittle.service.schemas.receipts import Receipt
from nswhittle.service.store.directory import Directory
from nswhittle.service.store.records import Cohort, Terms
from nswhittle.service.store.stores import Stores
from nswhittle.service.traces.reading import read_history, receipt_of
from nswhittle.service.traces.rewards import rewards_for

_MAX_REWARDS = 1000


class TraceOptions(Reading):
    """What a cohort's settings would say, for a trace that has no cohort."""

    rewards: Annotated[dict[Name, Reward], Field(max_length=_MAX_REWARDS)] | None = Field(
        None, description="For each state, a number or [rest, activate]. Numeric states default to even spacing"
    )
    actions: dict[ActionName, ActionSettings] = when_set(
        "The kinds of action, as for a cohort. A number stands for an action's cost", dict, max_length=MAX_ACTIONS
    )
    discount: float = Field(0.9, ge=0, lt=1, description="What reward one step later is worth")
    seed: int = Field(0, ge=-(2**63), lt=2**64, description="The same seed gives the same result")
    rules: RuleSettings = Field(RuleSettings(), description="As for a cohort. They bind the policies, not the log")
    features: list[Name] = Field(default_factory=list, max_length=MAX_FEATURES, description="Their columns' headers")

    @field_validator("rewards", mode="before")
    @classmethod
    def _pairs_as_lists(cls, rewards: object) -> object:
        if not isinstance(rewards, dict):
            return rewards
        return {state: list(reward) if isinstance(reward, tuple) else reward for state, reward in rewards.items()}

    @field_validator("actions", mode="before")
    @classmethod
    def _costs_as_actions(cls, actions: object) -> object:
        if not isinstance(actions, dict):
            return actions
        return {name: {"cost": each} if isinstance(each, int | float) else each for name, each in actions.items()}

    @staticmethod
    def of(settings: CohortSettings) -> dict[str, Any]:
        """The fields that a cohort gives."""
        given = {field: getattr(settings, field) for field in ("actions", "discount", "rules", "features")}
        return given | {"rewards": {state: settings.rewards[state] for state in settings.states}}


@dataclass(frozen=True, eq=False)
class Subject:
    trace: Trace
    receipt: Receipt
    problem: Problem
    rules: Rules
    note: str | None  # for the user, if the rewards are a default
    workers: Sequence[Worker] = ()

    @cached_property
    def spending(self) -> Floats:
        """[step]: what the log spent."""
        trace, costs = self.trace, self.problem.costs[self.trace.actions]
        if trace.costs is not None:
            own = trace.costs[np.arange(len(costs)), trace.actions]
            costs = np.where(np.isnan(own) | (trace.actions == 0), costs, own)
        return np.bincount(trace.steps, costs, len(trace.step_labels)).round(9).astype(np.float64)


def check_programme(subject: Subject, policies: Sequence[PolicyMaker], budget: float | None = None) -> None:
    """As the service checks a cohort: the rules, if a budget is given, against the first step's arms."""
    trace, problem = subject.trace, subject.problem
    arms = trace.arms[trace.steps == trace.steps[0]]
    groups = np.full(len(arms), NO_GROUP) if trace.groups is None else trace.groups[arms]
    if budget and not problem.actions and budget % 1:
        raise Invalid(f"budget: without actions it counts activations, and must be a whole number; it is {budget}")
    try:
        for policy in policies if problem.action_count > 2 else ():
            made_policy(policy, problem)
        if subject.rules and budget is not None:
            least = None if trace.costs is None else 0
            check_feasible(subject.rules, budget, groups, trace.group_names, problem.actions, least)
    except ValueError as error:
        raise Invalid(str(error)) from error


def read_subject(source: Path | str | Trace | Any, options: TraceOptions) -> Subject:
    """The subject of a file, a data frame or a `Trace`."""
    if isinstance(source, Trace):
        return _subject(source, receipt_of(source), options)
    return _subject(*_read(Path(source) if isinstance(source, str) else source, options), options)


def _read(source: Path | Any, options: TraceOptions, groups: Sequence[str] = ()) -> tuple[Trace, Receipt]:
    states, actions = list(options.rewards) if options.rewards else None, list(options.actions)
    history = read_history(source, options, states=states, features=options.features, groups=groups, actions=actions)
    return history.trace, history.receipt


def _subject(trace: Trace, receipt: Receipt, options: TraceOptions) -> Subject:
    states, given = trace.state_names, options.actions or dict.fromkeys(trace.action_names, ActionSettings())
    if len(given) == 1 and not trace.action_names:
        trace = replace(trace, action_names=list(given))
    if set(given) != set(trace.action_names):
        raise Invalid(f"actions: {listed(given)} are given, but the trace has {listed(trace.action_names) or 'one'}")
    try:
        for name, action in given.items():
            check_known(f"actions.{name}", [*(action.only_in or ()), *filter(None, [action.leads_to])], "state", states)
        check_known("rules.one_per", filter(None, [options.rules.one_per]), "label", trace.labels)
        rules = options.rules.coded(trace.group_names, states=states)
    except ValueError as error:
        raise Invalid(str(error)) from error
    rewards, note = rewards_for(states, options.rewards)
    problem = Problem(
        rewards[:, np.sign(range(trace.action_count))],
        options.discount,
        options.seed % 2**64,
        0 if trace.features is None else trace.features.shape[1],
        actions=tuple(given[name].coded(name, states) for name in trace.action_names),
    )
    return Subject(trace, receipt, problem, rules, note)


def cohort_subject(
    stores: Stores,
    cohort: Cohort,
    directory: Directory,
    options: TraceOptions,
    facts: Arrays,
    first_step: int = 1,
    sample: Ints | None = None,
) -> tuple[Subject, Ints]:
    """A cohort's own history as corrected, and the position of each of its arms. Call it under `retried`.

    `facts` are the `present_facts`, of which a cohort without labels needs none. `sample` are the positions to keep.
    """
    with TemporaryDirectory(prefix="nswhittle-") as folder:
        write_table(audit_frames(stores, cohort.name, first_step, sample), file := Path(folder, "trace"), "parquet")
        trace, receipt = _read(file, options, list(cohort.groups))
    if not directory.positions.keys() >= set(trace.arm_names):
        raise Raced(cohort.name)
    positions, settings = np.array([directory.positions[name] for name in trace.arm_names]), cohort.settings
    labels = {name: facts[label_profile(name)][positions] for name in settings.labels}
    calendar = calendar_of(stores, cohort)
    steps = [calendar.name(first_step + step) for step in range(len(trace.step_labels))]
    trace = replace(trace, labels=labels, step_labels=steps)
    terms = Terms(actions=options.actions, workers=settings.workers)
    workers = terms.binding(Batch(positions[:0], 0), directory).workers
    return replace(_subject(trace, receipt, options), workers=workers), positions
