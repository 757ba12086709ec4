"""The cohort that an outlook starts from, and the part of it that is modelled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nswhittle.core.actions import Worker
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.arrays import ABSENT, Bools
from nswhittle.core.evidence.control_share import Control
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.outlook.effort import OutlookEffort, spread_sample
from nswhittle.core.outlook.grounds import TooLittleHistory
from nswhittle.core.policy import PolicyMaker
from nswhittle.core.problem import Problem
from nswhittle.core.replay.history import History
from nswhittle.core.replay.sampling import SampleShare, with_weights


@dataclass(frozen=True, eq=False)
class Programme:
    """A cohort as it runs today. Arrays cover the trace's arms."""

    trace: Trace
    problem: Problem
    policy: PolicyMaker
    rules: Rules = NO_RULES
    control: Control | None = None
    workers: Sequence[Worker] = ()
    facts: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # profiles as they stand now
    retired: Bools | None = None  # since the last step
    arm_count: int | None = None  # how many arms go on, where the trace holds only a sample of them


@dataclass(frozen=True, eq=False)
class ModelledPart:
    """The latest steps of a sample of the arms."""

    history: History
    first_step: int  # of the trace
    staying: Bools  # [arm]: it goes on
    arm_count: int  # how many those stand for

    @property
    def share(self) -> SampleShare:
        return SampleShare(self.arm_count / int(self.staying.sum()))

    @classmethod
    def of(cls, programme: Programme, effort: OutlookEffort) -> "ModelledPart":
        trace, problem = with_weights(programme.trace, programme.problem), programme.problem
        last_step = int(trace.steps[-1]) if len(trace.steps) else 0
        first_row = np.searchsorted(trace.steps, last_step + 1 - effort.steps)
        latest, is_last = np.full(len(trace.arm_names), ABSENT), trace.steps == last_step
        latest[trace.arms[is_last]] = trace.states[is_last]
        if programme.retired is not None:
            latest[programme.retired] = ABSENT
        if (latest == ABSENT).all():
            raise TooLittleHistory("an outlook starts from the arms of the latest step, and there are none")
        arms = np.flatnonzero(np.bincount(trace.arms[first_row:]))
        arms = arms[spread_sample(latest[arms], effort.arms, problem.random(0, "sample"))]
        first_step = int(trace.steps[first_row + np.isin(trace.arms[first_row:], arms).argmax()])
        history = History.of(replace(trace, step_labels=trace.step_labels[: last_step + 1]), problem, arms, first_step)
        arm_count = programme.arm_count or int((latest != ABSENT).sum())
        return cls(history, first_step, latest[history.places] != ABSENT, arm_count)
