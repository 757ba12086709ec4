"""A policy and its roster: the loop that the service, the simulator and the replay all run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nswhittle.core.allocation.allowances import Limits, eligible_arms
from nswhittle.core.allocation.other_budgets import budget_gains
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.allocation.top_k import current_indices, marginal_index, top
from nswhittle.core.allocation.under_rules import Choice, Chooser
from nswhittle.core.arrays import Arrays, Bools, Floats, Ints, prefixed, unprefixed
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.benefit import Benefit
from nswhittle.core.evidence.control_share import Control, Trial
from nswhittle.core.policies import made_policy
from nswhittle.core.policy import Estimate, PolicyMaker, Ranking
from nswhittle.core.problem import Problem
from nswhittle.core.roster import Moves, Roster


class Learner:
    """A step is `observe`, `decide`, `record`. A rebuild leaves out `decide`, which changes nothing.

    Policies work on rewards scaled to 0 to 1. All that a learner takes and gives is in the user's units.
    """

    def __init__(self, problem: Problem, policy: PolicyMaker | str, control: Control | None = None) -> None:
        self.problem = problem
        self.roster = Roster(problem)
        self.policy = made_policy(policy, problem.scaled)
        self.trial = None if control is None else Trial(problem.scaled, control)

    @property
    def running_trial(self) -> Trial | None:
        """The trial, if its control share is served apart at this step."""
        return self.trial if self.trial and self.trial.control.runs_at(self.roster.step) else None

    @property
    def in_control(self) -> Bools:
        """[arm]: whether the control policy serves it."""
        return trial.in_control if (trial := self.running_trial) else np.zeros(len(self.roster), np.bool_)

    def step(self, batch: Batch, rules: Rules = NO_RULES) -> Decision:
        self.observe(batch)
        decision = self.decide(batch, rules)
        self.record(decision.activate, decision.price, decision.actions)
        return decision

    def observe(self, batch: Batch) -> Moves:
        batch.check(len(self.roster), self.problem.state_count, self.problem.actions)
        if (joining := len(batch.states) - len(self.roster)) > 0:
            self.policy.join(joining)
            if self.trial:
                self.trial.join(joining)
        moves = self.roster.admit(batch)
        self.policy.observe(moves, self.roster)
        if self.trial:
            self.trial.observe(moves, self.roster)
        return moves

    def decide(self, batch: Batch, rules: Rules = NO_RULES) -> Decision:
        """Choose for the batch just observed."""
        ranking = self.policy.rank(self.roster, batch.budget)
        current = current_indices(ranking, self.roster)
        candidates = np.flatnonzero(eligible_arms(self.roster, batch, rules))
        if self.problem.actions:
            return self._spend(batch, ranking, current, candidates)
        budget = int(batch.budget)
        price = marginal_index(current[candidates], budget) if ranking.price is None else ranking.price
        if rules or self.running_trial or (batch.forced is not None and batch.forced.any()):
            choice = self.chooser(batch, rules, current).choose(budget, current)
        else:
            ties = self.problem.random(self.roster.step, "ties")
            activate = top(candidates[current[candidates] >= 0], current, budget, ties)
            choice = Choice(activate, np.zeros(len(activate), np.uint8))
        if (span := self.roster.scale.span) != 1:
            price, current, ranking = price * span, current * span, _stretched(ranking, span)
        return Decision(
            choice.activate, choice.reasons, price, current, ranking, choice.probabilities, choice.conflicts
        )

    def _spend(self, batch: Batch, ranking: Ranking, current: Floats, candidates: Ints) -> Decision:
        """Greedily, by gain for cost."""
        gains = np.column_stack([current * 0, current]) if ranking.gains is None else ranking.gains
        costs, span, left = self.roster.costs, self.roster.scale.span, batch.budget
        arms, codes = np.nonzero(((gains > 0) & self.roster.allowed)[candidates])
        arms, taken, price = candidates[arms], {}, 0.0
        ratios = gains[arms, codes] / costs[arms, codes].clip(1e-200)
        for place in np.argsort(-ratios, kind="stable"):
            arm, code = arms[place], codes[place]
            if arm not in taken and costs[arm, code] <= left:
                taken[arm], left, price = code, left - costs[arm, code], float(ratios[place])
        activate, actions = np.array(list(taken), np.int64), np.array(list(taken.values()), np.int8)
        return Decision(
            activate, np.zeros(len(taken), np.uint8), price * span, current * span, _stretched(ranking, span),
            actions=actions, spent=batch.budget - left, gains=gains * span,
        )  # fmt: skip

    def chooser(self, batch: Batch, rules: Rules, current: Floats) -> Chooser:
        """For the batch just observed, given the main policy's current indices."""
        if trial := self.running_trial:
            baseline = current_indices(trial.policy.rank(self.roster, batch.budget), self.roster)
            current = np.where(self.in_control, baseline, current)
        return Chooser(self.roster, Limits(self.roster, batch, rules), current, self.in_control)

    def forecast(self) -> Floats:
        """[arm, action, next_state]: the chances at the next step, given all that is known, without optimism."""
        chances = self.policy.forecast(self.roster, np.arange(len(self.roster)))
        if chances is None:
            raise ValueError(f"{type(self.policy).__name__} keeps no model of the arms, so it has no forecast")
        return chances

    def estimate(self, arm: int) -> Estimate | None:
        """What the policy knows of one arm. None from a policy that keeps no model."""
        found, span = self.policy.estimate(self.roster, arm), self.roster.scale.span
        in_rewards = "indices", "effect", "effect_sd", "effects", "effects_sd"
        return found and replace(found, **{name: getattr(found, name) * span for name in in_rewards})

    def budget_gains(self, batch: Batch, rules: Rules, budgets: Sequence[int] | Ints) -> Floats:
        """What other budgets would buy for the batch just observed."""
        current = current_indices(self.policy.rank(self.roster, batch.budget), self.roster)
        return budget_gains(self.chooser(batch, rules, current), current, budgets) * self.roster.scale.span

    def benefit(self, level: float = 0.95) -> Benefit:
        """The treated share's reward against the control share's, over the steps of the trial."""
        if self.trial is None:
            raise ValueError("benefit is measured against a control share, and this cohort has none")
        return self.trial.benefit(level)

    def record(self, activate: Ints, price: float, actions: Ints | None = None) -> None:
        """`actions` are codes, beside `activate`. By default each arm gets the first action."""
        self.roster.record(activate, price, actions)

    def dump(self) -> Arrays:
        """The whole state. The arrays are the learner's own, not copies."""
        clock = {"step": np.array(self.roster.step), "price": np.array(self.roster.given_price)}
        trial = prefixed("control", self.trial.dump()) if self.trial else {}
        return clock | prefixed("roster", self.roster.arrays) | prefixed("policy", self.policy.dump()) | trial

    def restore(self, arrays: Arrays) -> None:
        self.roster.restore(int(arrays["step"]), float(arrays["price"]), unprefixed("roster", arrays))
        self.policy.restore(unprefixed("policy", arrays))
        if self.trial:
            self.trial.restore(unprefixed("control", arrays))


def _stretched(ranking: Ranking, span: float) -> Ranking:
    gains = None if ranking.gains is None else ranking.gains * span
    return replace(ranking, indices=ranking.indices * span, price=ranking.price and ranking.price * span, gains=gains)
