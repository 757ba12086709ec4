"""A policy and its roster: the loop that the service, the simulator and the replay all run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nswhittle.core.allocation.allowances import Limits
from nswhittle.core.allocation.money import count_within
from nswhittle.core.allocation.other_budgets import budget_gains
from nswhittle.core.allocation.rules import NO_RULES, Rules
from nswhittle.core.allocation.top_k import current_gains, current_indices
from nswhittle.core.allocation.under_rules import Chooser, top_choice
from nswhittle.core.arrays import Arrays, Bools, Floats, Ints, prefixed, unprefixed
from nswhittle.core.batch import Batch
from nswhittle.core.decision import Decision
from nswhittle.core.evidence.benefit import Benefit
from nswhittle.core.evidence.control_share import Control, Trial
from nswhittle.core.policies import check_able, made_policy
from nswhittle.core.policy import Estimate, Policy, PolicyMaker, Ranking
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
        if self.trial:
            check_able(self.trial.policy, problem)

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
        roster, span = self.roster, self.roster.scale.span
        ranking, current, gains = self._ranked(self.policy, batch)
        is_forcing = batch.forced is not None and batch.forced.any()
        if rules or is_forcing or self.running_trial or self.problem.actions or batch.caps or len(batch.workers):
            choice = self.chooser(batch, rules, current, gains).choose(current)
        else:
            choice = top_choice(roster, batch, current)
        price, has_actions = choice.price if ranking.price is None else ranking.price, bool(self.problem.actions)
        return Decision(
            choice.activate,
            choice.reasons,
            price * span,
            current * span,
            ranking if span == 1 else _stretched(ranking, span),
            None if choice.probabilities is None else choice.probabilities[:, 1:].sum(1).clip(max=1),
            choice.conflicts,
            choice.actions,
            choice.spent,
            _as_gains(current, gains) * span if has_actions else None,
            choice.workers,
            choice.probabilities if has_actions else None,
        )

    def chooser(self, batch: Batch, rules: Rules, current: Floats, gains: Floats | None = None) -> Chooser:
        """For the batch just observed, given the main policy's current indices, and its gains if it gave any."""
        values, by_index = _as_gains(current, gains), np.full(len(current), gains is None)
        if trial := self.running_trial:
            _, baseline, baseline_gains = self._ranked(trial.policy, batch)
            values = np.where(trial.in_control[:, None], _as_gains(baseline, baseline_gains), values)
            by_index[trial.in_control] = baseline_gains is None
        return Chooser(self.roster, Limits(self.roster, batch, rules), values, by_index, self.in_control)

    def _ranked(self, policy: Policy, batch: Batch) -> tuple[Ranking, Floats, Floats | None]:
        """With the arms' current indices and gains. A policy that knows one action counts activations, not money."""
        if not self.problem.actions:
            ranking = policy.rank(self.roster, int(batch.budget))
        elif policy.several_actions:
            ranking = policy.rank(self.roster, batch.budget)
        else:
            cost = self.roster.activation_cost
            ranking = policy.rank(self.roster, count_within(batch.budget, cost, len(self.roster) + 1))
            ranking = replace(ranking, price=ranking.price and cost and ranking.price / cost)
        return ranking, current_indices(ranking, self.roster), current_gains(ranking, self.roster)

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

    def budget_gains(self, batch: Batch, rules: Rules, budgets: Sequence[float] | Ints | Floats) -> Floats:
        """What other budgets would buy for the batch just observed."""
        _, current, gains = self._ranked(self.policy, batch)
        chooser = self.chooser(batch, rules, current, gains)
        return budget_gains(chooser, _as_gains(current, gains), budgets) * self.roster.scale.span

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


def _as_gains(current: Floats, gains: Floats | None) -> Floats:
    return np.column_stack([np.where(np.isnan(current), np.nan, 0), current]) if gains is None else gains


def _stretched(ranking: Ranking, span: float) -> Ranking:
    gains = None if ranking.gains is None else ranking.gains * span
    return replace(ranking, indices=ranking.indices * span, price=ranking.price and ranking.price * span, gains=gains)
