"""The part of a large trace that is modelled, with its share of the budget and the rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nswhittle.core.actions import Worker
from nswhittle.core.allocation.rules import Rules
from nswhittle.core.arrays import Floats, Ints
from nswhittle.core.evidence.trace import Trace
from nswhittle.core.problem import Problem


def with_weights(trace: Trace, problem: Problem) -> Trace:
    """The trace with each arm's latest weight folded into its own rewards."""
    if trace.weights is None:
        return trace
    weights = np.ones(len(trace.arm_names))
    weights[trace.arms] = np.nan_to_num(trace.weights, nan=1)  # of repeated positions, the last is kept
    own = problem.rewards if trace.rewards is None else trace.rewards
    own = np.where(np.isnan(own), problem.rewards, own)
    return replace(trace, rewards=own * weights[:, None, None], weights=None)


@dataclass(frozen=True)
class SampleShare:
    """A sample's share of each limit that counts arms or money."""

    scale: float  # the arms that each sampled one stands for

    def of_count(self, count: int) -> int:
        """Rounded, but a limit that allows something still does."""
        return max(round(count / self.scale), min(count, 1))

    def budgets(self, budgets: Floats | Ints, problem: Problem) -> Floats:
        """[step]. Where a budget counts arms, fractions are carried forward."""
        if problem.actions:
            return np.asarray(budgets / self.scale)
        return np.asarray(np.diff((np.append(0, np.cumsum(budgets)) / self.scale).round()))

    def problem(self, problem: Problem) -> Problem:
        actions = [replace(action, cap=action.cap and self.of_count(action.cap)) for action in problem.actions]
        return replace(problem, actions=tuple(actions))

    def workers(self, workers: Sequence[Worker]) -> list[Worker]:
        """Fractions of a capacity are carried from each worker to the next."""
        totals = np.cumsum([0, *(worker.capacity or 0 for worker in workers)]) / self.scale
        capacities = np.diff(totals.round()).astype(np.int64).tolist()
        return [
            replace(worker, capacity=worker.capacity and own) for worker, own in zip(workers, capacities, strict=True)
        ]

    def rules(self, rules: Rules, budgets: Floats, problem: Problem) -> Rules:
        """The rules for the sample, whose own budgets[step] are given."""
        floors = {group: int(floor / self.scale) for group, floor in rules.floors.items()}
        caps = {group: self.of_count(cap) for group, cap in rules.caps.items()}
        usual = float(budgets.mean())
        return replace(rules, floors=floors, caps=caps, usual_budget=usual if problem.actions else round(usual))
